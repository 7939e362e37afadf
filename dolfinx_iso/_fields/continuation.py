"""Continues a Function smoothly into cells where it has no values."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc

from .._compiler.scalars import parts
from .._forms.form import form
from .._forms.measures import CutMeasure
from .._parallel import global_count, marked_on_any_rank
from .._regions.regions import RegionKind
from .._solvers.direct import use_cholesky
from .._solvers.objects import Owner, index_set

_UNDETERMINED = (
    "A piece of the new mesh has too few values of the Function to continue it from. Transfer "
    "from a mesh that reaches further, such as that of omega.extended(distance)."
)


def continue_into(u: fem.Function, cells: NDArray, *, verify: bool = False) -> None:
    """Give the NaN dofs of these cells the values that minimise the patch penalty. Collective.

    Args:
        u: A Function on a domain's mesh, which is changed in place.
        cells: Owned cells that are cut or in the strip.
        verify: Spend a second solve on checking that there is only one minimum.
    """
    V, dofmap = u.function_space, u.function_space.dofmap
    dofs = dofmap.list[cells][..., None] * dofmap.bs + np.arange(dofmap.bs)
    unknown = np.isnan(u.x.array) & marked_on_any_rank(dofmap.index_map, dofs, dofmap.index_map_bs)
    if not global_count(V.mesh.comm, unknown):
        return
    u.x.array[unknown] = 0

    with Owner() as own:
        matrix = own(_patch_matrix(V, cells))
        first, end = matrix.getOwnershipRange()
        rows = np.flatnonzero(unknown[: end - first])
        chosen = index_set(rows + first, V.mesh.comm)
        block = own(matrix.createSubMatrix(own(chosen), chosen))
        known, load = map(own, matrix.createVecs())
        loads = []
        for part in parts(u.x.array):  # PETSc may be real where u is not
            known.array[:] = part[: end - first]
            matrix.mult(known, load)
            loads.append(-load.array_r[rows].real)
        for part, values in zip(parts(u.x.array), _solve(block, loads, verify), strict=True):
            part[rows] = values
    u.x.scatter_forward()


def _patch_matrix(V: fem.FunctionSpace, cells: NDArray) -> PETSc.Mat:
    topology, dim, domain = V.mesh.topology, V.mesh.topology.dim, V.mesh.ufl_domain()
    topology.create_connectivity(dim, dim - 1)
    facets = mesh.compute_incident_entities(topology, cells.astype(np.int32), dim, dim - 1)
    tags = mesh.meshtags(V.mesh, dim - 1, np.sort(facets), 1)
    patches = CutMeasure(RegionKind.PATCHES, domain, subdomain_id=1, subdomain_data=tags)
    trial, test = (w("+") - w("-") for w in (ufl.TrialFunction(V), ufl.TestFunction(V)))
    matrix = petsc.assemble_matrix(form(ufl.inner(trial, test) * patches))
    matrix.assemble()
    return matrix


def _solve(matrix: PETSc.Mat, loads: list[NDArray], verify: bool) -> list[NDArray]:
    comm = matrix.comm.tompi4py()
    with Owner() as own:
        x, b = map(own, matrix.createVecs())
        # Rescale: the entries shrink with the cells, and PETSc's zero-pivot bound is absolute.
        matrix.getDiagonal(x)
        if global_count(comm, x.array_r.real <= 0):
            raise ValueError(_UNDETERMINED)
        x.array[:] = scale = x.array_r.real**-0.5
        matrix.diagonalScale(x, x)

        ksp = own(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix("iso_transfer_")
        ksp.setOperators(matrix)
        use_cholesky(ksp, dissect=False)
        if verify:  # rounding can hide a singular matrix from the factorisation
            x.array[:] = expected = np.random.default_rng(comm.rank).uniform(-1, 1, len(scale))
            matrix.mult(x, b)
            ksp.solve(b, x)
            if global_count(comm, ~(np.abs(x.array_r - expected) < 1e-2)):
                raise ValueError(_UNDETERMINED)
        solutions = []
        for load in loads:
            b.array[:] = scale * load
            ksp.solve(b, x)
            if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
                raise ValueError(_UNDETERMINED)
            solutions.append(scale * x.array_r.real)
        return solutions
