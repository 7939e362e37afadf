"""Sparse Cholesky factorisation with a good ordering."""

from petsc4py import PETSc

# MUMPS's own choice of ordering is several times slower in 3D.
_AMF, _METIS = "2", "5"

# MUMPS reads its ordering from the options database when it first factorises, so that entry
# has to stay there. This tells such an entry from one that the user made.
_our_options: dict[str, str] = {}


def use_cholesky(ksp: PETSc.KSP, dim: int) -> None:
    """Make a solver factorise its symmetric matrix, which comes from a mesh of this dimension."""
    ksp.setType(PETSc.KSP.Type.PREONLY)
    pc = ksp.getPC()
    if not PETSc.Sys.hasExternalPackage("mumps"):
        pc.setType(PETSc.PC.Type.LU)  # PETSc finds whichever package it has
        return
    pc.setType(PETSc.PC.Type.CHOLESKY)
    pc.setFactorSolverType("mumps")
    options, key = PETSc.Options(), f"{ksp.getOptionsPrefix() or ''}mat_mumps_icntl_7"
    if key not in options or options[key] == _our_options.get(key):
        options[key] = _our_options[key] = _AMF if dim == 2 else _METIS
