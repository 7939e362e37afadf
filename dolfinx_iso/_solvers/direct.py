"""Sparse Cholesky factorisation with a good ordering."""

from petsc4py import PETSc

_AMF, _METIS = "2", "5"

# Some options are read only at the first solve, so they have to stay in the database. This tells
# such an entry from one that the user made.
_our_options: dict[str, str] = {}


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
        pc.setType(PETSc.PC.Type.LU)  # PETSc finds whichever package it has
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


def negative_pivots(ksp: PETSc.KSP) -> int:
    """How many negative eigenvalues a factorisation by `use_cholesky` has found; else 0."""
    pc = ksp.getPC()
    if pc.getType() != PETSc.PC.Type.CHOLESKY or pc.getFactorSolverType() != "mumps":
        return 0
    return pc.getFactorMatrix().getMumpsInfog(12)


def set_default_options(solver: PETSc.KSP | PETSc.PC, **defaults: str) -> None:
    """Enter options under the solver's prefix, unless the user has."""
    options = PETSc.Options()
    for name, value in defaults.items():
        key = f"{solver.getOptionsPrefix() or ''}{name}"
        if key not in options or options[key] == _our_options.get(key):
            options[key] = _our_options[key] = value
