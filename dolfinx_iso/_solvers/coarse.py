"""The coarse space: the P1 functions, solved for by a factorisation or by algebraic multigrid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from .._adapter.petsc import local_rows
from .._compiler.scalars import IS_COMPLEX
from .._parallel import global_count, offset, with_ghosts
from .blocks import Block
from .direct import has_users_options, set_default_options, use_factorisation
from .objects import Owner, shift_diagonal

# Row sums below this share of the diagonal are rounding.
_SINGULAR = 1e-13
# Multigrid would magnify rounding in a singular matrix. So that gets a shift, of this much of its
# other eigenvalues, which go like h². Less will do if all loads are in balance.
_SHIFT, _SHIFT_IF_BALANCED = 1e-2, 1e-4
# With GAMG's defaults, the iteration count creeps up with the number of levels.
_MULTIGRID_OPTIONS = {"pc_mg_cycle_type": "w", "pc_gamg_aggressive_coarsening": "0"}
# The factor may have this many entries for each of the whole matrix, in 2D and 3D. It pays most for
# a displacement, as multigrid misses how slender parts bend.
_FILL, _FILL_IF_ELASTIC = {2: 1.1, 3: 0.15}, {2: 1.1, 3: 1.0}
_MOST_ENTRIES = {2: 2e7, 3: 2e8}  # beyond which the time would outgrow the unknowns
# This share of the diagonal outweighs rounding in the pivots of motions that are free.
_PIVOT_SHIFT = 1e-12


class CoarseSpace(NamedTuple):
    """The P1 functions within one or several spaces."""

    prolongation: PETSc.Mat  # from their vertex values to the unknowns of the matrix
    coordinates: NDArray[np.float64] | None  # of the owned vertices, if it is a displacement
    dim: int
    factor_entries: float  # about how many a Cholesky factor on it has


def create_coarse_space(
    group: Sequence[Block], blocks: Sequence[Block], bcs: Sequence[fem.DirichletBC]
) -> CoarseSpace:
    """The P1 coarse space for some of the spaces of a block matrix. Collective.

    `blocks` has all its spaces, and `group` the chosen ones, with equally many components.
    """
    mesh, width = group[0].space.mesh, group[0].width
    counts = [block.space.mesh.topology.index_map(0).size_local for block in group]
    starts = dict(
        zip(group, offset(mesh.comm, sum(counts)) + np.cumsum([0, *counts]), strict=False)
    )
    total = mesh.comm.allreduce(sum(counts)) * width
    parts = [
        _embedding(block, starts[block], total, bcs)
        if block in starts
        else sparse.csr_array((block.size * block.width, total))
        for block in blocks
    ]
    matrix = sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0]
    prolongation = PETSc.Mat().createAIJ(
        ((matrix.shape[0], None), (sum(counts) * width, None)),
        bsize=(width if len(group) == len(blocks) else 1, width),
        csr=(
            matrix.indptr.astype(PETSc.IntType),
            matrix.indices.astype(PETSc.IntType),
            matrix.data,
        ),
        comm=mesh.comm,
    )
    dim = mesh.topology.dim
    x = np.concatenate(list(map(_coordinates, group))) if width == dim else None
    # The fill of nested dissection, as measured on balls, rings and machined parts.
    fill = 40 * width if dim == 2 else 0.5 * sum(map(_separator, group))
    return CoarseSpace(prolongation, x, dim, fill * total)


def _separator(block: Block) -> float:
    """About how many unknowns at vertices divide a 3D mesh, from cuts across each axis."""
    mesh, background = block.space.mesh, block.active.background
    comm, count = mesh.comm, mesh.topology.index_map(3).size_global
    cuts = []
    for lower, upper in background.boxes[..., block.active.parents].transpose(1, 0, 2):
        mean = comm.allreduce(lower.sum()) / count
        spread = (comm.allreduce(((lower - mean) ** 2).sum()) / count) ** 0.5
        places = mean + spread * np.array([[-0.7], [0.1], [0.8]])  # one alone might find a neck
        cuts.append(comm.allreduce(((lower <= places) & (upper > places)).sum(axis=1)).max())
    return min(cuts) / 6 * block.width * (1 + background.periods.any())


def _embedding(
    block: Block, start: int, total: int, bcs: Sequence[fem.DirichletBC]
) -> sparse.csr_array:
    (cell, node), width, corners = block.places, block.width, block.hats.shape[1]
    vertex_map = block.space.mesh.topology.index_map(0)
    numbers = start + np.arange(vertex_map.size_local + vertex_map.num_ghosts)
    numbers = with_ghosts(vertex_map, numbers).astype(PETSc.IntType)
    weights = np.repeat(block.hats[node][:, None], width, axis=1)
    columns = (
        numbers[block.vertices][cell][:, None] * width + np.arange(width, dtype=np.int8)[:, None]
    )
    if bcs:
        # A constrained vertex keeps just its own dof, so that the coarse matrix stays regular.
        fixed = block.fixed(bcs)
        touches = fixed[block.space.dofmap.list[cell, :corners]].transpose(0, 2, 1)
        weights[(touches | fixed[: block.size, :, None]) & (node >= corners)[:, None, None]] = 0
    offsets = np.arange(block.size * width + 1, dtype=PETSc.IntType) * corners
    matrix = sparse.csr_array(
        (weights.ravel(), columns.ravel(), offsets), shape=(block.size * width, total)
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _coordinates(block: Block) -> NDArray[np.float64]:
    mesh = block.space.mesh
    dim, vertex_map = mesh.topology.dim, mesh.topology.index_map(0)
    nodes = np.empty(vertex_map.size_local + vertex_map.num_ghosts, dtype=np.int32)
    nodes[block.vertices] = mesh.geometry.dofmaps[0][:, : block.vertices.shape[1]]
    return mesh.geometry.x[nodes[: vertex_map.size_local], :dim]


class CoarseCorrection:
    """Solves on a coarse space by one multigrid cycle, or exactly. All is collective.

    It is factorised if that is cheap beside the whole matrix, or if it is complex.
    """

    def __init__(
        self, matrix: PETSc.Mat, space: CoarseSpace, is_singular: bool, prefix: str, own: Owner
    ) -> None:
        self._prolongation = space.prolongation
        with Owner() as temporary:
            restriction = temporary(space.prolongation.transpose(PETSc.Mat()))
            # With this product, the coarse residual costs a fraction of the fine one.
            self._restricted = own(restriction.matMult(matrix))
        coarse = own(self._restricted.matMult(space.prolongation))
        coarse.setBlockSize(space.prolongation.getBlockSizes()[1])
        self._x, self._b = map(own, coarse.createVecs())
        if is_singular or self._maps_ones_to_zero(coarse):
            share = _SHIFT_IF_BALANCED if is_singular else _SHIFT
            shift_diagonal(coarse, share * coarse.getSize()[0] ** (-2 / space.dim))

        self._solver = solver = own(PETSc.KSP().create(matrix.comm))
        solver.setOptionsPrefix(prefix)
        solver.setOperators(coarse)
        if IS_COMPLEX and global_count(matrix.comm.tompi4py(), local_rows(coarse)[0].values.imag):
            use_factorisation(solver, dissect=space.dim == 3)
            solver.setFromOptions()
            return
        is_symmetric = self._is_symmetric(coarse)
        if is_symmetric and _suits_factor(matrix, space) and not has_users_options(solver, ""):
            shift_diagonal(coarse, _PIVOT_SHIFT)
            use_factorisation(solver, dissect=space.dim == 3)
            solver.setFromOptions()
            solver.setUp()
            return
        if is_symmetric:  # then GAMG estimates eigenvalues by CG
            coarse.setOption(PETSc.Mat.Option.SPD, True)
        solver.setType(PETSc.KSP.Type.PREONLY)
        multigrid = own(solver.getPC())
        multigrid.setType(PETSc.PC.Type.GAMG)
        set_default_options(solver, **_MULTIGRID_OPTIONS)
        solver.setFromOptions()
        if space.coordinates is not None:  # for the rigid-body modes
            multigrid.setCoordinates(space.coordinates)
        solver.setUp()

    def _maps_ones_to_zero(self, coarse: PETSc.Mat) -> bool:
        diagonal, sums = self._x, self._b
        coarse.getRowSum(sums)
        coarse.getDiagonal(diagonal)
        return sums.norm(PETSc.NormType.N1) < _SINGULAR * abs(diagonal.sum())

    def _is_symmetric(self, coarse: PETSc.Mat) -> bool:
        with self._x as values:
            values[:] = np.random.default_rng(0).uniform(-1, 1, len(values))
        coarse.mult(self._x, self._b)
        size = self._b.norm()
        self._b.scale(-1)
        coarse.multTransposeAdd(self._x, self._b, self._b)
        return self._b.norm() <= 1e-8 * size

    def prepare(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Find the coarse correction of x for A x = b, and keep it for `add_to`."""
        self._restricted.mult(x, self._b)
        self._b.scale(-1)
        self._prolongation.multTransposeAdd(b, self._b, self._b)
        self._solver.solve(self._b, self._x)

    def add_to(self, x: PETSc.Vec) -> None:
        """Add the correction that `prepare` has found to x."""
        self._prolongation.multAdd(self._x, x, x)


def _suits_factor(matrix: PETSc.Mat, space: CoarseSpace) -> bool:
    """Whether a coarse space is better factorised. That gains less from more ranks. Collective."""
    fill = (_FILL if space.coordinates is None else _FILL_IF_ELASTIC)[space.dim]
    allowed = min(fill * matrix.getInfo()["nz_used"], _MOST_ENTRIES[space.dim])
    cost = space.factor_entries * (4 if IS_COMPLEX else 1) * max(matrix.comm.size / 4, 1) ** 0.5
    return cost <= allowed and PETSc.Sys.hasExternalPackage("mumps")
