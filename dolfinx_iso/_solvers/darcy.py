"""The part of a preconditioner for Stokes flow that the many walls of a porous sample call for.

Over distances longer than the pores, the pressure obeys Darcy's law. Its Schur complement is then
a Laplacian, weighted by the permeability, and no longer the mass matrix that the user has given. So
the inverses of both are added, as Cahouet and Chabard did for short time steps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._base.cells import cell_corners, cell_of, owned_cells
from .._base.matrices import determinant
from .._parallel import global_count, sum_over_ranks
from .blocks import Block
from .direct import use_factorisation
from .objects import Owner, index_set, product, values_of

type Approximate = Callable[[NDArray], NDArray]

# The weights of the two inverses. Small ones draw the saddle point's positive eigenvalues together,
# which halves the iterations (Pearson, Pestana and Silvester, 2018).
_OF_MASS, _OF_DARCY = 0.05, 0.1
# Relative to the Laplacian's first eigenvalue: what makes it regular. With more, the constant
# pressure stalls the iteration if the user has fixed it by a little compressibility.
_SHIFT = 1e-5


class Pores(NamedTuple):
    """What the correction needs of a velocity's and a pressure's space, which it must not keep."""

    velocities: NDArray[np.int64]  # the owned global rows of the one
    pressures: NDArray[np.int64]  # and of the other
    volumes: tuple[NDArray[np.float64], ...]  # each one's share of the domain at these rows
    length: float  # of the box around the domain
    dim: int

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Pores | None":
        """None unless the blocks are a vector and a scalar in one domain. Collective."""
        mesh, blocks = blocks[0].space.mesh, sorted(blocks, key=lambda block: -block.width)
        is_flow = [block.width for block in blocks] == [mesh.topology.dim, 1]
        if not (is_flow and all(b.space.mesh is mesh and b.active.side.has_volume for b in blocks)):
            return None
        extremes = np.hstack([mesh.geometry.x, -mesh.geometry.x]).max(axis=0, initial=-np.inf)
        mesh.comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        u, p = (block.start + np.arange(block.size * block.width) for block in blocks)
        length = (extremes[:3] + extremes[3:]).max()
        return cls(u, p, tuple(map(_volumes, blocks)), length, mesh.topology.dim)

    def are_saddle_of(self, system: PETSc.Mat, second: PETSc.Mat) -> bool:
        """Whether a matrix lacks the positive diagonal of a second at the pressures. Collective."""
        if system.getType() not in ("seqaij", "mpiaij", "nest"):
            return False
        with Owner() as own:
            diagonals = np.real([values_of(own(each.getDiagonal())) for each in (system, second)])
        diagonal, masses = diagonals[:, self.pressures - system.getOwnershipRange()[0]]
        # A strong condition puts a 1 there, and rounding a little.
        is_positive = (diagonal > 0.1 * np.abs(masses)) & (diagonal != 1)
        return not global_count(system.comm.tompi4py(), is_positive)


class DarcyCorrection:
    """Solves for the pressure as if the flow were Darcy's. All is collective.

    Args:
        system: The saddle point.
        matrix: The definite matrix of the preconditioner.
        pores: Their rows.
        approximate: Approximates the inverse of that matrix.
        prefix: For the options of the factorisation.
        own: Takes the PETSc objects.
    """

    def __init__(
        self,
        system: PETSc.Mat,
        matrix: PETSc.Mat,
        pores: Pores,
        approximate: Approximate,
        prefix: str,
        own: Owner,
    ) -> None:
        comm, first = matrix.comm.tompi4py(), matrix.getOwnershipRange()[0]
        self._rows, (volumes, at_pressures) = pores.pressures - first, pores.volumes
        load = np.zeros(matrix.getLocalSize()[0], dtype=PETSc.ScalarType)
        load[pores.velocities - first] = volumes
        # The speed under a unit force, if no pressure held it back.
        speeds = np.abs(_improved(matrix, approximate, load)[pores.velocities - first])
        mean = comm.allreduce(speeds @ volumes) / comm.allreduce(volumes.sum())
        with Owner() as temporary:
            if system.getType() == PETSc.Mat.Type.NEST:
                system = temporary(system.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()))
            u, p = (
                temporary(index_set(rows, comm)) for rows in (pores.velocities, pores.pressures)
            )
            divergence = temporary(system.createSubMatrix(p, u))
            gradient = temporary(divergence.transpose(PETSc.Mat()))
            weights = temporary(gradient.createVecLeft())
            weights.array[:] = speeds / np.where(volumes > 0, volumes, np.inf)
            gradient.diagonalScale(weights)
            laplacian = own(divergence.matMult(gradient))
            penalty = temporary(system.createSubMatrix(p, p))
            self._x, self._b = map(own, laplacian.createVecs())
            penalty.getDiagonal(self._b)
            self._b.array[:] = (
                2 * np.maximum(self._b.array.real, 0)
                + _SHIFT * mean / pores.length**2 * at_pressures
            )
            laplacian.axpy(-1, penalty)
            laplacian.setDiagonal(self._b, PETSc.InsertMode.ADD)
        laplacian.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = solver = own(PETSc.KSP().create(matrix.comm))
        solver.setOptionsPrefix(prefix)
        solver.setOperators(laplacian)
        # Multigrid does poorly across narrow throats, and the pressure has few of the unknowns.
        use_factorisation(solver, dissect=pores.dim == 3)
        solver.setFromOptions()

    def add_to(self, solution: NDArray, load: NDArray) -> None:
        """Add the correction for a load to the pressure of an approximate solution."""
        self._b.array[:] = load[self._rows]
        self._solver.solve(self._b, self._x)
        solution[self._rows] = _OF_MASS * solution[self._rows] + _OF_DARCY * self._x.array_r


def _volumes(block: Block) -> NDArray[np.float64]:
    """For each owned unknown, an equal share of what each of its cells has of the domain."""
    mesh, dofmap = block.space.mesh, block.space.dofmap
    cell, cells = cell_of(mesh), owned_cells(mesh)
    sizes = np.abs(determinant(cell.jacobians(cell_corners(mesh, cells)))) * cell.volume
    nodes, count = dofmap.list[cells], block.size + dofmap.index_map.num_ghosts
    shares = (sizes * block.active.volume_fractions[cells] / nodes.shape[1]).repeat(nodes.shape[1])
    sums = sum_over_ranks(dofmap.index_map, np.bincount(nodes.ravel(), shares, count))
    return sums[: block.size].repeat(block.width)


def _improved(matrix: PETSc.Mat, approximate: Approximate, load: NDArray) -> NDArray:
    """A solution after two steps of Richardson's iteration."""
    solution = approximate(load)
    return solution + approximate(load - product(matrix, solution))
