"""The preconditioner as PETSc calls it."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._compiler.scalars import IS_COMPLEX
from .._parallel import warn
from .band import BandCorrection, DirectRows
from .blocks import Block
from .clusters import create_clusters
from .coarse import CoarseCorrection, create_coarse_space
from .objects import Owner
from .smoother import Smoother

_INDEFINITE = (
    "The matrix is not positive definite near the boundary, so the preconditioner factorises all "
    "of it. Give iso.nitsche and iso.ghost_penalty the size of the coefficient "
    "as their weight, such as 2 * mu + lmbda, and give each space its ghost penalty. "
    "For a saddle point, give the solver a second, definite matrix P. A negative coefficient, or a "
    "wave of two cells or less, has this effect too."
)


class Cycle:
    """The preconditioner, as the context of a PETSc PC of type "python". All is collective.

    It keeps no space: PETSc may free it late, and a mesh holds communicators.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        bcs: Sequence[fem.DirichletBC],
        wide_band: bool | None,
        coarse_prefix: str,
    ) -> None:
        self._lasting, self._own = Owner(), Owner()
        self._dim = blocks[0].space.mesh.topology.dim
        self._size = sum(block.size * block.width for block in blocks)
        widths = dict.fromkeys(block.width for block in blocks)
        groups = [[block for block in blocks if block.width == width] for width in widths]
        self._spaces = [create_coarse_space(group, blocks, bcs) for group in groups]
        for space in self._spaces:
            self._lasting(space.prolongation)

        self._clusters, self._coarse_prefix = create_clusters(groups), coarse_prefix
        self._direct = [DirectRows(block, wide_band) for block in blocks]

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the clusters, and set up multigrid."""
        self._own.release()
        own, comm = self._own, pc.comm.tompi4py()
        prefix = (pc.getOptionsPrefix() or "").removesuffix("sub_0_")  # see `with_field_split`
        coarse, band = prefix + self._coarse_prefix, prefix + "band_"
        _, matrix = map(own, pc.getOperators())
        require_size(matrix, self._size)
        if matrix.getType() not in (PETSc.Mat.Type.SEQAIJ, PETSc.Mat.Type.MPIAIJ):
            matrix = own(matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()))
        self._x, self._b = map(own, matrix.createVecs())
        rows = np.concatenate([direct.in_matrix(matrix) for direct in self._direct])
        smoother = Smoother(matrix, self._clusters.without(rows, matrix), own)
        self._smoother, self._band, self._coarse = smoother, None, []
        if not smoother.is_definite:
            # CG would break down, unless its first step is the solution.
            warn(comm, _INDEFINITE)
            rows = np.arange(*matrix.getOwnershipRange())
        direct = comm.allreduce(len(rows))
        if direct:
            self._band = BandCorrection(matrix, rows, self._dim, band, own)
        if direct < matrix.getSize()[0]:
            self._coarse = [CoarseCorrection(matrix, space, coarse, own) for space in self._spaces]

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        """Sweep, correct on the coarse space, and sweep back."""
        b, x = self._b, self._x
        with b as values, load.getBuffer(readonly=True) as given:  # which may be a nest
            values[:] = given
        x.zeroEntries()
        if self._band:
            self._band.correct(b, x)
        if self._coarse:
            self._smoother.forward(b, x)
            for coarse in self._coarse:
                coarse.prepare(b, x)
            for coarse in self._coarse:
                coarse.add_to(x)
            self._smoother.backward(b, x)
        if self._band:
            self._band.correct(b, x)
        with result as values:
            values[:] = x.array_r

    if not IS_COMPLEX:  # a complex matrix need not be symmetric
        applyTranspose = apply

    def destroy(self, pc: PETSc.PC) -> None:
        """Free all parts."""
        self._own.release()
        self._lasting.release()


def require_size(matrix: PETSc.Mat, size: int) -> None:
    """Raise unless each rank has `size` rows and columns of the matrix. Collective."""
    if matrix.comm.tompi4py().allreduce(matrix.getLocalSize() != (size, size)):
        raise ValueError(
            "The matrix does not have the size of the spaces. Give set_preconditioner the spaces "
            "of all its blocks, in their order."
        )
