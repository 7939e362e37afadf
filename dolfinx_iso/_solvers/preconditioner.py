"""A preconditioner whose quality depends on neither the mesh size nor the cuts."""

from collections.abc import Sequence

import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._adapter.petsc import raise_in_callback
from .._compiler.scalars import IS_COMPLEX
from .blocks import create_blocks
from .cycle import Cycle, require_size
from .direct import MAX_ITERATIONS, has_users_options, name_of
from .objects import Owner
from .options import COARSE, SPLIT, with_field_split
from .supervisor import SupervisedCycle

_RESTART = 200  # waves need a long memory; PETSc allocates it as it is needed


def set_preconditioner(
    ksp: PETSc.KSP,
    V: fem.FunctionSpace | Sequence[fem.FunctionSpace] | ufl.MixedFunctionSpace,
    bcs: Sequence[fem.DirichletBC] = (),
    *,
    wide_band: bool | None = None,
) -> None:
    """Set up an iterative solver for a symmetric problem, scalar, elastic or in blocks. Collective.

    One application sweeps over small clusters of unknowns, corrects on the P1 functions by
    algebraic multigrid, and sweeps back. The matrix must be positive definite, and the method is
    CG. For a saddle point, give the solver several spaces and a second, definite matrix to
    precondition with, as `LinearProblem(..., P=...)` does; then the method is MINRES.

    With complex PETSc the method is GMRES, and the matrix need only be definite on the clusters, as
    for waves. If it has an imaginary part, the P1 functions are solved for by LU.

    A body may be free to move, as on rollers or with Neumann conditions alone. The solution then
    has no mean translation, rotation or constant that is free, and a load out of balance raises.

    The relative tolerance becomes 1e-10. If the default method is slow or breaks down, the matrix
    is factorised instead, unless you have set a limit on the iterations. A solve that still fails
    raises. Entries in PETSc's options database under the solver's prefix override all of this.

    Args:
        ksp: For example `problem.solver`. Its matrix may be assembled later.
        V: A continuous Lagrange space on `omega.mesh`. For a matrix in blocks, their spaces in
            order, as a list or a `ufl.MixedFunctionSpace`. If one has as many components as the
            mesh has dimensions, multigrid is told the rigid-body modes.
        bcs: The strong Dirichlet conditions of the problem, if any.
        wide_band: Factorise the cut cells and their neighbours, in place of their clusters. That
            pays for a penalty much stronger than the default, such as the paper's. False also
            rules out the factorisation of the whole matrix after a slow iteration.
    """
    if not isinstance(ksp, PETSc.KSP):
        raise TypeError(
            f"ksp must be a PETSc.KSP, not {type(ksp).__name__}. Give problem.solver, or for a "
            "NonlinearProblem problem.solver.ksp."
        )
    bcs = [bcs] if isinstance(bcs, fem.DirichletBC) else bcs or ()
    if isinstance(V, ufl.MixedFunctionSpace):
        V = V.ufl_sub_spaces()
    blocks = create_blocks(list(V) if isinstance(V, list | tuple) else [V])
    with Owner() as own:
        pc = own(ksp.getPC())
        system, second = map(own, ksp.getOperators())
        if has_matrix := bool(second.getType()):  # else PETSc has just made two empty ones
            require_size(second, sum(block.size * block.width for block in blocks))
        is_saddle = has_matrix and len(blocks) > 1 and system != second
        if IS_COMPLEX:
            ksp.setType(PETSc.KSP.Type.GMRES)
            ksp.setGMRESRestart(_RESTART)
        else:
            ksp.setType(PETSc.KSP.Type.MINRES if is_saddle else PETSc.KSP.Type.CG)
        ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=MAX_ITERATIONS)
        ksp.setErrorIfNotConverged(True)
        ksp.setPostSolve(_raise_if_failed)
        pc.setType(PETSc.PC.Type.NONE)  # drops the parts of an earlier call
        kind: type[Cycle] = SupervisedCycle
        if len(blocks) == 1 and has_users_options(ksp, SPLIT):
            # PETSc does not tell a part of a composite when a solve begins and ends.
            pc, kind = with_field_split(pc, blocks[0], wide_band, own), Cycle
        pc.setType(PETSc.PC.Type.PYTHON)
        coarse_prefix = COARSE if has_users_options(ksp, COARSE) else "coarse_"
        pc.setPythonContext(kind(blocks, bcs, wide_band, coarse_prefix))
        ksp.setFromOptions()


def _raise_if_failed(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Raise with a remedy if a solve has not converged.

    At the iteration limit PETSc raises only once: it takes later solves for inner ones, which may
    stop there.
    """
    count, reason = ksp.getIterationNumber(), ksp.getConvergedReason()
    at_limit = reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
    may_stop = at_limit and ksp.getTabLevel() > 0 and count < MAX_ITERATIONS
    if reason < 0 and ksp.getErrorIfNotConverged() and not may_stop:
        message = (
            f"The solver has not converged in {count} iterations ({name_of(reason)}). Check that "
            "the data is finite and that no part of a body is loose, and use ksp_type gmres if "
            f"the matrix is not symmetric.{' Or raise ksp_max_it.' if at_limit else ''}"
        )
        raise_in_callback(RuntimeError(message))
