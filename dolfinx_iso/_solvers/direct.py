"""Sparse factorisations with a good ordering, and the rule for when to use one."""

import sys
from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._compiler.scalars import IS_COMPLEX
from .._parallel import FreeMemory, global_count

MAX_ITERATIONS = 1000
_AMF, _METIS = "2", "5"
# An unknown of a cut cell counts for less, and ever less in a wall that is thinner than the cell:
# thin walls factorise fast, and iterate slowly.
_DIRECT_LIMIT, _CUT_CELL_SHARE = {2: 150_000, 3: 5_000}, {2: 1 / 30, 3: 1 / 2}
_WALL_CELL_SHARE, _THIN_CELL_SHARE = 1 / 30, 1 / 150
_WALL = 2.5  # the `thicknesses` of a wall that is as thick as its cells are high, over that height

# Some options are read only at the first solve, so they have to stay in the database. This tells
# such an entry from one that the user made.
_our_options: dict[str, str] = {}


def suits_direct_solver(V: fem.FunctionSpace) -> bool:
    """Whether to factorise on a domain's space, and not to use `set_preconditioner`. Collective."""
    domain, comm = V.mesh.ufl_domain(), V.mesh.comm
    covered = domain.active.selection.covered
    shares = np.where(covered, 1, _CUT_CELL_SHARE[V.mesh.topology.dim])
    if not domain.stabilisation.has_tree:  # the preconditioner would factorise the cut cells too
        shares[~covered] = _WALL_CELL_SHARE
    if domain.active.side.has_volume:
        is_wall = domain.stabilisation.thicknesses < _WALL * domain.active.heights
        shares[is_wall[: len(covered)]] = _WALL_CELL_SHARE
    if domain.active.side.has_volume and V.dofmap.index_map_bs > 1:  # only they can bend
        shares[domain.stabilisation.thin_cells()[: len(covered)]] = _THIN_CELL_SHARE
    share = comm.allreduce(shares.sum()) / comm.allreduce(len(covered))
    unknowns = V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    return comm.bcast(unknowns * share <= _DIRECT_LIMIT[V.mesh.topology.dim])


def iterations_worth_trying(spaces: Sequence[fem.FunctionSpace]) -> int:
    """After how many iterations without success a matrix is better factorised. Collective.

    That is about what the factorisation costs, but ever more where its memory becomes a risk. With
    thin walls it costs less, and the iteration is less likely to end soon.
    """
    if all(map(suits_direct_solver, spaces)):
        return 50
    unknowns = sum(V.dofmap.index_map.size_global * V.dofmap.index_map_bs for V in spaces)
    thin = sum(
        global_count(V.mesh.comm, V.mesh.ufl_domain().stabilisation.thin_cells()) for V in spaces
    )
    least = 50 if thin else 100
    return max(least, int((unknowns / _DIRECT_LIMIT[spaces[0].mesh.topology.dim]) ** 2 / 4))


def factor_bytes(unknowns: int, dim: int) -> float:
    """About the most memory that `use_factorisation` takes on all ranks, as on a bulky domain."""
    return (4 if IS_COMPLEX else 1) * (2000 * unknowns if dim == 2 else 350 * unknowns ** (4 / 3))


def factor_fits(matrix: PETSc.Mat, dim: int) -> bool:
    """Whether the free memory would hold the factors of a matrix. Collective."""
    comm = matrix.comm.tompi4py()
    return FreeMemory(comm).demand(factor_bytes(matrix.getSize()[0], dim) / comm.size).fits


def use_cholesky(ksp: PETSc.KSP, *, dissect: bool, compress: bool = False) -> None:
    """Make a solver factorise its symmetric positive definite matrix.

    Args:
        ksp: The solver.
        dissect: Order by nested dissection, which pays for large 3D problems, instead of by
            minimum fill. MUMPS's own choice is up to several times slower.
        compress: Keep the factor in block low-rank form. That is no longer exact.
    """
    ksp.setType(PETSc.KSP.Type.PREONLY)
    pc = ksp.getPC()
    if not PETSc.Sys.hasExternalPackage("mumps"):
        _use_lu(pc)
        return
    pc.setType(PETSc.PC.Type.CHOLESKY)
    pc.setFactorSolverType("mumps")
    set_default_options(
        ksp,
        mat_mumps_icntl_7=_METIS if dissect else _AMF,
        # A definite matrix needs no pivoting. MUMPS would, and overrun its own memory estimate.
        mat_mumps_cntl_1="0.0",
        mat_mumps_icntl_14="100",
        mat_mumps_icntl_35="2" if compress else "0",
        mat_mumps_cntl_7="1e-9",  # the accuracy of the compression, after scaling
        mat_mumps_icntl_8="7" if compress else "77",
    )


def use_factorisation(ksp: PETSc.KSP, *, dissect: bool, compress: bool = False) -> None:
    """Like `use_cholesky`, but with LU in a complex build, where a matrix may lack symmetry."""
    use_cholesky(ksp, dissect=dissect, compress=compress)
    pc = ksp.getPC()
    if IS_COMPLEX and pc.getType() == PETSc.PC.Type.CHOLESKY:
        pc.setType(PETSc.PC.Type.LU)
        pc.setFactorSolverType("mumps")
        set_default_options(ksp, mat_mumps_cntl_1="1e-6")


def _use_lu(pc: PETSc.PC) -> None:
    """Choose the best LU factorisation that a PETSc without MUMPS has."""
    several_ranks = pc.getComm().getSize() > 1
    if several_ranks and PETSc.Sys.hasExternalPackage("superlu_dist"):
        pc.setType(PETSc.PC.Type.LU)
        pc.setFactorSolverType("superlu_dist")
        return
    # PETSc's own LU is serial, so each rank factorises a copy. Its test for a zero pivot is
    # absolute, and would refuse the small entries of a small mesh.
    pc.setType(PETSc.PC.Type.REDUNDANT if several_ranks else PETSc.PC.Type.LU)
    inner = "redundant_" if several_ranks else ""
    set_default_options(pc, **{f"{inner}pc_factor_zeropivot": str(sys.float_info.min)})
    pc.setFromOptions()


def refine_solution(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Improve a direct solve by one step of iterative refinement. Collective.

    On a regular mesh a factorisation makes the same rounding errors over and over, so they add up.
    Those of a residual do not, even in double precision.
    """
    if ksp.getType() != PETSc.KSP.Type.PREONLY:
        return
    matrix = ksp.getOperators()[0]
    correction, residual = matrix.createVecs()
    matrix.mult(x, residual)
    residual.aypx(-1, b)
    ksp.solve(residual, correction)
    x.axpy(1, correction)
    for reference in (residual, correction, matrix):
        reference.destroy()


def negative_pivots(ksp: PETSc.KSP) -> int:
    """How many negative eigenvalues a factorisation by `use_cholesky` has found; else 0."""
    if IS_COMPLEX:  # MUMPS counts them in real arithmetic only
        return 0
    pc = ksp.getPC()
    if pc.getType() != PETSc.PC.Type.CHOLESKY or pc.getFactorSolverType() != "mumps":
        return 0
    return pc.getFactorMatrix().getMumpsInfog(12)


def name_of(reason: int) -> str:
    """PETSc's name for the reason why a solve has ended."""
    names = vars(PETSc.KSP.ConvergedReason).items()
    return next((name for name, value in names if name.isupper() and value == reason), str(reason))


def set_default_options(solver: PETSc.KSP | PETSc.PC, **defaults: str) -> None:
    """Enter options under the solver's prefix, unless the user has."""
    options = PETSc.Options()
    for name, value in defaults.items():
        key = f"{solver.getOptionsPrefix() or ''}{name}"
        if key not in options or options[key] == _our_options.get(key):
            options[key] = _our_options[key] = value


def has_users_options(solver: PETSc.KSP, part: str) -> bool:
    """Whether the user has set a PETSc option that starts with the solver's prefix plus `part`."""
    prefix, options = (solver.getOptionsPrefix() or "") + part, PETSc.Options().getAll()
    return any(key.startswith(prefix) and options[key] != _our_options.get(key) for key in options)
