"""A matrix with its solver, for one load after another."""

from collections.abc import Sequence
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from dolfinx.la import InsertMode
from numpy.typing import NDArray
from petsc4py import PETSc

from .._compiler.scalars import REAL
from .._forms.form import form
from .._solvers.direct import suits_direct_solver, use_cholesky
from .._solvers.objects import Owner
from .._solvers.preconditioner import set_preconditioner
from .progress import Monitor, detail

type Blocks = Sequence[Sequence[ufl.Form | None]]


class LinearSystem:
    """A context in which to solve. Vectors are this rank's rows, and all methods are collective.

    Args:
        spaces: That of each block.
        operator: The blocks of the bilinear form.
        loads: The linear form of each block, or 0.
        is_definite: Whether no body is free, so that a small system may be factorised.
        tolerance: The relative one of an iteration.
        second: For a saddle point, the blocks of a definite matrix to precondition with.
    """

    def __init__(
        self,
        spaces: Sequence[fem.FunctionSpace],
        operator: Blocks,
        loads: Sequence[Any],
        is_definite: bool,
        tolerance: float,
        second: Blocks | None = None,
    ) -> None:
        self._spaces, self._own, mesh = spaces, Owner(), spaces[0].mesh
        self._loads = [form(load) if load else None for load in loads]
        matrices = [self._own(assembled(blocks)) for blocks in (operator, second) if blocks]
        self._ksp = ksp = self._own(PETSc.KSP().create(mesh.comm))
        ksp.setOptionsPrefix("part_")
        ksp.setOperators(*matrices)
        self._is_direct = is_definite and len(spaces) == 1 and suits_direct_solver(spaces[0])
        if self._is_direct:
            use_cholesky(ksp, dissect=mesh.topology.dim == 3)
            ksp.setFromOptions()
        else:
            set_preconditioner(ksp, list(spaces))
            ksp.setTolerances(rtol=tolerance)
            ksp.setMonitor(Monitor())
        self._x, self._b = map(self._own, matrices[0].createVecs())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._own.release()

    def load(self) -> NDArray:
        """The load, with the present values of the Constants in it."""
        rows = []
        for space, load in zip(self._spaces, self._loads, strict=True):
            rows.append(np.zeros(_size(space), dtype=PETSc.ScalarType))
            if load is not None:
                (vector := fem.assemble_vector(load)).scatter_reverse(InsertMode.add)
                rows[-1][:] = vector.array[: _size(space)]
        return np.concatenate(rows)

    def solve(self, load: NDArray, tolerance: float | None = None) -> NDArray[np.float64]:
        """The solution for a load. A `tolerance` holds from now on."""
        self._ksp.setTolerances(rtol=tolerance)
        self._b.array[:] = load
        self._ksp.solve(self._b, self._x)
        reason = self._ksp.getConvergedReason()
        if not self._is_direct and reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            detail("  The iteration was slow, so the matrix was factorised instead.")
        if self._spaces[0].mesh.comm.allreduce(reason, op=MPI.MIN) <= 0:
            raise RuntimeError(
                "The linear solve failed. Fix larger faces, or choose a smaller --h."
            )
        return self._x.array_r.real.copy()


def assembled(blocks: Blocks) -> PETSc.Mat:
    """The matrix of some blocks. Collective."""
    compiled = form(blocks if len(blocks) > 1 else blocks[0][0])
    if len(blocks) > 1 or compiled.function_spaces[0].dofmap.bs == 1:
        (matrix := assemble_matrix(compiled)).assemble()
        return matrix
    # PETSc inserts a vector's entries twice as fast in blocks, but the solvers need its rows.
    with Owner() as own:
        (matrix := own(assemble_matrix(compiled, kind=PETSc.Mat.Type.BAIJ))).assemble()
        return matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())


def functions_of(spaces: Sequence[fem.FunctionSpace], vector: NDArray) -> list[fem.Function]:
    """A real Function in each space, from this rank's rows of them all. Collective."""
    functions = [fem.Function(space, dtype=REAL) for space in spaces]
    rows = np.split(vector, np.cumsum(list(map(_size, spaces)))[:-1])
    for function, own in zip(functions, rows, strict=True):
        function.x.array[: len(own)] = own
        function.x.scatter_forward()
    return functions


def _size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.bs
