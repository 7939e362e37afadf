"""Watches each solve: factorises if the iteration fails, and reports a load out of balance."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .._adapter.petsc import raise_in_callback
from .._compiler.scalars import IS_COMPLEX
from .._parallel import global_count, warn
from .balance import find_imbalance, name_free_motion, name_motion
from .blocks import Block
from .bodies import Bodies
from .cycle import Cycle
from .direct import MAX_ITERATIONS, factor_fits, iterations_worth_trying
from .free_motions import FreeMotions
from .objects import Owner, product, values_of
from .refinement import refine

_Reason = PETSc.KSP.ConvergedReason
# A real matrix is factorised as a symmetric one, which is what CG promises.
_FACTORISABLE = ("cg", "gmres") if IS_COMPLEX else ("cg",)
# An imbalance up to the first share of the load comes from quadrature, and up to the second it may
# come from the error in the geometry.
_BALANCED, _NEARLY_BALANCED = 1e-4, 2e-2
# A factorisation that needs more steps than this has met rounding, where CG does not end.
_STEPS_IF_EXACT = 10
# Rounding may spoil the solution this much without a warning, and this much without an error.
_ACCURATE, _USABLE = 1e-2, 0.2

_TAKEN_OUT = "That part is spread over the body with the opposite sign."
_SINGULAR = (
    "The solver has not converged, and a factorisation has not helped. The matrix is singular to "
    "within rounding, or not symmetric, or not finite. Check that no part of a body is loose, or "
    "thousands of times longer than it is thick. Without symmetry, use ksp_type gmres."
)


class SupervisedCycle(Cycle):
    """A `Cycle` that also takes singular matrices, and problems on which it would be too slow.

    It works on the part of the load that is in balance, and returns no free motion.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        bcs: Sequence[fem.DirichletBC],
        wide_band: bool | None,
        coarse_prefix: str,
    ) -> None:
        super().__init__(blocks, bcs, wide_band, coarse_prefix)
        self._bodies = [Bodies.of(block) for block in blocks]
        self._patience = iterations_worth_trying([block.space for block in blocks])
        self._may_factorise = wide_band is not False
        self._users_settings: tuple[bool, int] | None = None  # while a solve has others
        self._largest_load, self._factor_fits = 0.0, False

    def setUp(self, pc: PETSc.PC) -> None:
        """Find the free motions, and set up the cycle."""
        matrix = self._fresh_matrix(pc)
        with Owner() as own:
            system, second = map(own, pc.getOperators())
            self._motions = motions = FreeMotions(matrix, self._bodies)
            has_own_remedy = bool(own(system.getNullSpace()))
            self._is_system = system == second
            # Without symmetry, as in Newton's method, a motion may be free as a test function only.
            self.is_singular = (motions.count > 0 and not has_own_remedy) and (
                motions.are_free_in(system)
                or (self._is_system and motions.are_free_in(matrix, transpose=True))
            )
        self._set_up_parts(pc, matrix)
        if self._may_factorise and not self.is_exact:
            self._factor_fits = factor_fits(matrix, self.dim)

    def approximate(self, load: NDArray) -> NDArray:
        """The cycle's solution for the balanced part of a load, without any free motion."""
        if not self.is_singular:
            return super().approximate(load)
        return self._motions.at_rest(super().approximate(self._motions.balanced(load)))

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Let the iteration stop early and without an error, as `postSolve` may have a remedy."""
        self._restore(ksp)  # after an interrupt
        limit = ksp.getTolerances()[3]
        is_default = ksp.getType() in _FACTORISABLE and limit == MAX_ITERATIONS
        self._has_fallback = is_default and self._is_system and self._may_factorise
        if self._has_fallback or self.is_singular:
            self._users_settings = ksp.getErrorIfNotConverged(), limit
            ksp.setErrorIfNotConverged(False)
        if self._has_fallback and not self.is_exact:
            self._has_fallback = self._factor_fits
        if self._has_fallback:
            ksp.setTolerances(
                max_it=_STEPS_IF_EXACT if self.is_exact else min(self._patience, limit)
            )

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Check the balance of the load, and factorise if the iteration has failed."""
        self._restore(ksp)
        comm, load = pc.comm.tompi4py(), values_of(b)
        if ksp.getType() == PETSc.KSP.Type.PREONLY or global_count(comm, ~np.isfinite(load)):
            return
        if ksp.getConvergedReason() < 0 and self._has_fallback:
            self._solve_directly(pc, ksp, b, x)
        is_symmetric = ksp.getType() in (PETSc.KSP.Type.CG, PETSc.KSP.Type.MINRES)
        if self.is_singular and (is_symmetric or ksp.getConvergedReason() > 0):
            self._check_balance(ksp, b, x)
        if self._motions.compliance.nnz and self._is_system and ksp.getConvergedReason() > 0:
            self._check_supports(ksp, b, x)
        if self._has_fallback and ksp.getConvergedReason() < 0 and ksp.getErrorIfNotConverged():
            raise_in_callback(RuntimeError(_SINGULAR))

    def _restore(self, ksp: PETSc.KSP) -> None:
        if self._users_settings:
            raises, limit = self._users_settings
            ksp.setErrorIfNotConverged(raises)
            ksp.setTolerances(max_it=limit)
        self._users_settings = None

    def _solve_directly(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Factorise, for later solves too. The solver then counts the steps of refinement."""
        if not self.is_exact:
            self.factorise_all(pc)
        with Owner() as own:
            matrix, _ = map(own, pc.getOperators())
            balanced = self._motions.balanced if self.is_singular else np.asarray
            steps, error = refine(
                matrix, super().approximate, balanced, b, x, ksp.getTolerances()[0]
            )
        if not error < _USABLE:
            return
        if self.is_singular:
            with x as values:
                values[:] = self._motions.at_rest(values)
        ksp.setIterationNumber(steps)
        ksp.setConvergedReason(_Reason.CONVERGED_ITS)
        if error > _ACCURATE:
            warn(
                pc.comm.tompi4py(),
                f"The matrix is so nearly singular that rounding spoils the solution by about "
                f"{error:.1%}. If a wall is far thinner than the cells, use smaller cells or a "
                "lower degree.",
            )

    def _check_balance(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        comm, load, residual = ksp.comm.tompi4py(), values_of(b), values_of(b)
        if ksp.getConvergedReason() > 0:
            with Owner() as own:
                matrix, _ = map(own, ksp.getOperators())
                residual = load - product(matrix, values_of(x))
        work, gross, noise, motion = find_imbalance(self._motions, load, residual)
        if ksp.getTabLevel():  # Newton's last residuals are all imbalance, however small that is
            self._largest_load = max(self._largest_load, gross.max())
            gross = np.maximum(gross, self._largest_load)
        # A body without a load of its own may still get the rounding of another's.
        shares = work / np.maximum(gross, max(1e-8 * gross.max(), np.finfo(float).tiny))
        shares[(work < noise) & (shares < 0.5)] = 0  # a load that is zero but for its rounding
        if not (share := shares.max()) > _BALANCED:
            return
        name = name_free_motion(self._motions, int(shares.argmax()), residual, motion)
        cause = f"The load is not in balance: {name}, and"
        if share < _NEARLY_BALANCED or (work < noise)[shares.argmax()]:
            warn(comm, f"{cause} {min(share, 1):.2%} of the load drives that. {_TAKEN_OUT}")
            return
        message = f"{cause} the load drives that. Hold the body against it, or balance the load."
        ksp.setConvergedReason(_Reason.DIVERGED_NULL)
        if ksp.getErrorIfNotConverged():
            raise_in_callback(ValueError(message))
        warn(comm, message)

    def _check_supports(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Warn if the load does much of its work in a motion that next to nothing resists."""
        forces = self._motions.forces(values_of(b))
        motion = self._motions.compliance @ forces
        if abs(np.vdot(motion, forces)) > abs(x.dot(b)) / 10 > 0:
            name = name_motion(self._motions, max(motion.real, motion.imag, key=np.linalg.norm))
            warn(
                ksp.comm.tompi4py(),
                f"The load is not in balance: {name}, or nearly so, as in a round sleeve. The size "
                "of that motion depends on the mesh. Hold the body against it.",
            )
