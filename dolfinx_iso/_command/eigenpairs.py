"""The lowest eigenpairs of a stiffness and a mass, by the solver that suits their size."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .._compiler.scalars import IS_COMPLEX
from .._parallel import collective_errors
from .._solvers.direct import (
    factor_fits,
    has_users_options,
    suits_direct_solver,
    use_factorisation,
)
from .._solvers.lobpcg import Eigenpairs, lowest_pairs
from .._solvers.objects import Owner, product, values_of
from .._solvers.preconditioner import set_preconditioner

_PREFIX = "part_modes_"
# In 3D, a factorisation with its solves costs as much as iterating for one mode, and for one more
# with each of these many unknowns.
_UNKNOWNS_PER_MODE = 16_000
_MOST_MODES = 12  # more would take too much memory in the iteration
_TOLERANCE, _MOST_STEPS = 1e-7, 80


def lowest(
    spaces: Sequence[fem.FunctionSpace],
    stiffness: PETSc.Mat,
    mass: PETSc.Mat,
    rigid: NDArray,
    count: int,
) -> Eigenpairs:
    """The least eigenvalues of a definite stiffness, but for those of `rigid`. Collective."""
    mesh, unknowns = spaces[0].mesh, stiffness.getSize()[0]
    fits = factor_fits(stiffness, mesh.topology.dim)
    is_large = unknowns > _UNKNOWNS_PER_MODE * (count - 1) and not all(
        map(suits_direct_solver, spaces)
    )
    pays = count <= _MOST_MODES and (not fits or (is_large and mesh.topology.dim == 3))
    with Owner() as own:
        ksp = own(PETSc.KSP().create(mesh.comm))
        ksp.setOptionsPrefix(_PREFIX)
        if pays and not has_users_options(ksp, ""):
            ksp.setOperators(stiffness)
            if found := _by_iteration(ksp, spaces, mass, rigid, count):
                return found
    return _by_inversion(spaces, stiffness, mass, rigid, count, fits)


def _by_iteration(
    ksp: PETSc.KSP, spaces: Sequence[fem.FunctionSpace], mass: PETSc.Mat, rigid: NDArray, count: int
) -> Eigenpairs | None:
    """By LOBPCG, in which all vectors share the solver's preconditioner. None if that is slow."""
    set_preconditioner(ksp, spaces)
    with Owner() as own:
        pc, (stiffness, _) = own(ksp.getPC()), map(own, ksp.getOperators())
        result, load = map(own, stiffness.createVecs())

        def precondition(values: NDArray) -> NDArray:
            load.array[:] = values
            pc.apply(load, result)
            return values_of(result)

        operators = partial(product, stiffness), partial(product, mass), precondition
        return lowest_pairs(spaces[0].mesh.comm, operators, rigid, count, _TOLERANCE, _MOST_STEPS)


def _by_inversion(
    spaces: Sequence[fem.FunctionSpace],
    stiffness: PETSc.Mat,
    mass: PETSc.Mat,
    rigid: NDArray,
    count: int,
    may_factorise: bool,
) -> Eigenpairs:
    """By SLEPc's Krylov-Schur method, with a whole solve for each step."""
    comm = spaces[0].mesh.comm
    with collective_errors(comm):
        try:
            slepc = import_module("slepc4py.SLEPc")
        except ImportError as error:
            raise ImportError("Modes need SLEPc. Install the slepc4py of your PETSc.") from error
    with Owner() as own:
        solver = own(slepc.EPS().create(comm))
        solver.setOptionsPrefix(_PREFIX)
        solver.setOperators(mass, stiffness)
        solver.setProblemType(slepc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(slepc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(count + 2)  # so that a double eigenvalue at the end shows twice
        solver.setTolerances(1e-7, 100)
        ksp = own(own(solver.getST()).getKSP())
        if may_factorise:
            use_factorisation(ksp, dissect=spaces[0].mesh.topology.dim == 3)
        else:
            set_preconditioner(ksp, spaces)
        vectors = [own(mass.createVecRight()) for _ in range(len(rigid) + 1)]
        for vector, row in zip(vectors[1:], rigid, strict=True):
            vector.array[:] = row
        if len(rigid):
            solver.setDeflationSpace(vectors[1:])
        if IS_COMPLEX:  # from a complex start, SLEPc takes rounding for a lack of symmetry
            vectors[0].array[:] = np.random.default_rng(comm.rank).normal(size=rigid.shape[1])
            solver.setInitialSpace(vectors[0])
        solver.solve()
        if solver.getConverged() < count:
            raise RuntimeError(
                f"Only {solver.getConverged()} modes were found. Ask for fewer --modes, or choose "
                "a smaller --h."
            )
        values, rows = [], []
        for number in range(count):
            values.append(1 / solver.getEigenpair(number, vectors[0]).real)
            rows.append(vectors[0].array.copy())
    return Eigenpairs(np.array(values), np.array(rows))
