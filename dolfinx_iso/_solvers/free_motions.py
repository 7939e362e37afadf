"""Finds the rigid motions that a matrix does not resist, and keeps them out of a solution."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from .._parallel import local_components
from .bodies import Bodies, side_by_side
from .objects import Owner, product

# A motion is free if its energy is below this share of the diagonal, which is rounding...
_ROUNDING = 1e-14
# ...or this share of what its supports could give. A flat face from an STL file is that uneven.
_UNEVEN = 1e-9
# A stiff support that is slightly askew answers a motion with forces whose squares, over the
# diagonal, add up to about its energy. For a weak spring or a mass they are far below this share.
_ASKEW = 3e-3
# Such a motion is nearly free if the square of the support's tilt is below this times that share.
# The error in the normal of a curved face is that small, and a spring then is not mistaken for it.
_NEARLY_FREE = 5e-4
# More bodies than this, which the matrix couples, are only tried as a whole.
_LARGEST_GROUP = 50


class FreeMotions:
    """The combinations of rigid motions that cost no energy in a matrix. All is collective.

    The candidates are the motions of each body. Bodies that the matrix couples, as at an interface,
    form a group, within which a free motion may combine those of several.

    Attributes:
        bodies: Those of each space.
        candidates: The motions at the owned unknowns, as columns.
        body_of: For each candidate its body, counted through all spaces.
        group_of: For each candidate its group.
        count: How many independent motions are free.
        diagonal: The sizes of the matrix's owned diagonal entries.
        compliance: The displacement in the nearly free motions, from forces on the candidates.
    """

    def __init__(self, matrix: PETSc.Mat, bodies: Sequence[Bodies]) -> None:
        self._comm = matrix.comm.tompi4py()
        with Owner() as own:
            diagonal = np.abs(own(matrix.getDiagonal()).array_r)
        self.diagonal = np.maximum(diagonal, np.finfo(float).tiny)
        energy, reactions, groups = self._couple(matrix, bodies)
        if (crowded := np.bincount(groups)[groups] > _LARGEST_GROUP).any():
            keys = np.where(crowded, -1 - groups, np.arange(len(groups)))
            by_space = np.split(keys, np.cumsum([part.count for part in bodies])[:-1])
            merged = list(map(Bodies.merged, bodies, by_space))
            energy, reactions, groups = self._couple(matrix, merged)
        self.group_of = groups[self.body_of]

        supported, rounding = (
            self._gram(self._supports(matrix)),
            self._gram(_ROUNDING * self.diagonal),
        )
        self._negligible = rounding + _UNEVEN * supported
        self._free, compliances = [], []
        for columns in self._batches():
            motions, costs = _modes(*(_blocks(m, columns) for m in (energy, self._negligible)))
            could, noise, reaction = (
                np.einsum("gim,gij,gjm->gm", motions, _blocks(m, columns), motions)
                for m in (supported, rounding, reactions)
            )
            is_askew = reaction > _ASKEW * costs
            is_free = (costs < noise) | ((costs < 1) & is_askew)
            self._free.append((columns, motions * is_free[:, None]))
            is_nearly_free = (
                ~is_free & is_askew & (costs < np.sqrt(_NEARLY_FREE * np.abs(could * reaction)))
            )
            yielding = motions * (is_nearly_free / np.maximum(costs, 1))[:, None]
            compliances.append((columns, yielding @ motions.mT))
        self.count = sum(int(free.any(axis=1).sum()) for _, free in self._free)
        self.compliance = self._from_blocks(compliances)

    def are_free_in(self, other: PETSc.Mat, transpose: bool = False) -> bool:
        """Whether a matrix of any type, or its transpose, maps the free motions to nothing."""
        mixture, random = np.zeros(len(self.body_of)), np.random.default_rng(0)
        for columns, free in self._free:
            mixture[columns] = np.einsum("gim,gm->gi", free, random.uniform(1, 2, columns.shape))
        forces = np.abs(product(other, self.candidates @ mixture, transpose))
        # In a definite matrix, this sum is a small multiple of the energy at most.
        size = self._comm.allreduce(np.sum(forces**2 / self.diagonal))
        return bool(size < 1e3 * mixture @ (self._negligible @ mixture))

    def forces(self, load: NDArray) -> NDArray:
        """The work of a load in each candidate: the net forces and moments on the bodies."""
        return self._comm.allreduce(load @ self.candidates)

    def accelerations(self, forces: NDArray) -> NDArray:
        """How some `forces` would set the bodies moving at unit density, in the same terms."""
        return forces @ self._inverse_mass

    def balanced(self, load: NDArray) -> NDArray:
        """A load less the forces of inertia, so that it does no work in any free motion."""
        return load - self._inertias @ self.accelerations(self.forces(load))

    def at_rest(self, solution: NDArray) -> NDArray:
        """A solution less its mean of each free motion."""
        means = self._inverse_mass @ self._comm.allreduce(solution @ self._inertias)
        return solution - self.candidates @ means

    def summed_at_nodes(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """At each owned unknown, the sum of the values of all unknowns at its node."""
        widths = self._widths()
        nodes = np.repeat(np.arange(len(widths)), widths)
        return np.bincount(nodes, values)[nodes].astype(float)

    def basis(self, group: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The candidates of a group, and its free motions as columns in terms of them."""
        for columns, free in self._free:
            for row in np.flatnonzero(self.group_of[columns[:, 0]] == group):
                return columns[row], free[row][:, free[row].any(axis=0)]
        raise KeyError(group)

    @cached_property
    def _inertias(self) -> sparse.csr_array:
        return side_by_side([part.inertias() for part in self.bodies])

    @cached_property
    def _inverse_mass(self) -> sparse.csr_array:
        """The inverse of the mass matrix on the free motions, in terms of the candidates."""
        mass = self._comm.allreduce(sparse.csr_array(self._inertias.T @ self.candidates))
        return self._from_blocks(
            [
                (columns, free @ np.linalg.pinv(free.mT @ _blocks(mass, columns) @ free) @ free.mT)
                for columns, free in self._free
            ]
        )

    def _couple(
        self, matrix: PETSc.Mat, bodies: Sequence[Bodies]
    ) -> tuple[sparse.csr_array, sparse.csr_array, NDArray[np.int32]]:
        """Make the candidates Z, and find their energies in the matrix A with its diagonal D.

        Returns Zᵀ A Z, the real part of (A Z)ᴴ D⁻¹ A Z, and the group of each body.
        """
        self.bodies, self.candidates = bodies, side_by_side([part.motions() for part in bodies])
        sizes = np.repeat([b.motions_per_body for b in bodies], [b.count for b in bodies])
        self.body_of = np.repeat(np.arange(len(sizes)), sizes)
        forces = _sparse_product(matrix, self.candidates)
        energy = self._comm.allreduce(sparse.csr_array(self.candidates.T @ forces))
        squares = forces.conj().T @ (sparse.diags_array(1 / self.diagonal) @ forces)
        groups = local_components(len(sizes), *self.body_of[np.array(energy.nonzero())])[1]
        return energy, self._comm.allreduce(sparse.csr_array(squares.real)), groups

    def _supports(self, matrix: PETSc.Mat) -> NDArray[np.float64]:
        """At each unknown, the stiffness of the supports in any direction."""
        widths = self._widths()
        firsts = np.cumsum(widths) - widths
        reactions = np.zeros(len(self.diagonal))
        for axis in range(max(part.width for part in self.bodies)):
            # All bodies shift together, which no interface resists.
            shift = np.zeros(len(self.diagonal))
            shift[firsts[widths > axis] + axis] = 1
            reactions += np.abs(product(matrix, shift))
        return self.summed_at_nodes(reactions)

    def _widths(self) -> NDArray[np.int64]:
        """The number of unknowns at each owned node."""
        return np.repeat([b.width for b in self.bodies], [len(b.x) for b in self.bodies])

    def _gram(self, weights: NDArray) -> sparse.csr_array:
        weighted = sparse.diags_array(weights) @ self.candidates
        return self._comm.allreduce(sparse.csr_array(self.candidates.T @ weighted))

    def _batches(self) -> Iterator[NDArray[np.intp]]:
        """(groups, m) the candidates of all groups that have m of them, for each m."""
        order = np.argsort(self.group_of, kind="stable")
        sizes = np.bincount(self.group_of)[self.group_of[order]]
        for size in np.unique(sizes):
            yield order[sizes == size].reshape(-1, size)

    def _from_blocks(self, batches: Sequence[tuple[NDArray, NDArray]]) -> sparse.csr_array:
        entries = [np.broadcast_arrays(values, c[:, :, None], c[:, None]) for c, values in batches]
        values, *places = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
        result = sparse.csr_array((values, tuple(places)), shape=(len(self.body_of),) * 2)
        result.eliminate_zeros()
        return result


def _blocks(matrix: sparse.csr_array, columns: NDArray[np.intp]) -> NDArray:
    """(groups, m, m) the diagonal blocks of a matrix at (groups, m) indices."""
    first, second = np.broadcast_arrays(columns[:, :, None], columns[:, None])
    return matrix[first.ravel(), second.ravel()].reshape(first.shape)


def _modes(energy: NDArray, unit: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For stacks of matrices, real columns that are orthonormal in `unit`, and their energies.

    The energies are singular values, as the matrix may be complex, indefinite or not symmetric.
    """
    if not (np.isfinite(energy).all() and np.isfinite(unit).all()):  # the solver will report it
        return np.zeros(unit.shape), np.full(unit.shape[:2], np.finfo(float).max)
    scale = np.diagonal(unit, axis1=1, axis2=2)[:, :, None] ** -0.5
    sizes, axes = np.linalg.eigh(scale * unit * scale.mT)
    axes = scale * axes / np.sqrt(np.maximum(sizes, 1e-14))[:, None]
    energy = axes.mT @ energy @ axes
    _, costs, rows = np.linalg.svd(np.concatenate([energy.real, energy.imag], axis=1))
    return axes @ rows.mT, costs


def _sparse_product(matrix: PETSc.Mat, factor: sparse.csr_array) -> sparse.csr_array:
    """The owned rows of a matrix times another, of which each rank gives its rows."""
    comm: MPI.Comm = matrix.comm.tompi4py()
    offsets, columns = (part.astype(PETSc.IntType) for part in (factor.indptr, factor.indices))
    sizes = (factor.shape[0], None), (None, factor.shape[1])
    with Owner() as own:
        right = own(PETSc.Mat().createAIJ(sizes, csr=(offsets, columns, factor.data), comm=comm))
        return sparse.csr_array(own(matrix.matMult(right)).getValuesCSR()[::-1], shape=factor.shape)
