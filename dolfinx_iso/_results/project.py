"""The L² projection on a domain."""

from typing import Literal

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT, converted, needed_type, parts
from .._fields.dofs import require_space
from .._fields.interpolate import as_expression, check_terminals
from .._forms.domain import Domain, require_domain
from .._forms.form import form
from .._methods.ghost_penalty import ghost_penalty
from .._parallel import global_count
from .._regions.ufl_domain import active_mesh_of
from .._solvers.direct import suits_direct_solver, use_cholesky
from .._solvers.objects import Owner
from .._solvers.preconditioner import set_preconditioner

# Of the ghost penalty, relative to that of a mass matrix. A mean over a cell needs next to none.
_WEIGHT, _WEIGHT_OF_MEANS = 1.0, 1e-8


def project(expr: Expr | ArrayLike, V: fem.FunctionSpace) -> fem.Function:
    """The Function in V that is nearest to an expression, in L² on the domain. Collective.

    A ghost penalty makes nearly empty cells follow their neighbours. So the projection of a stress
    into a continuous space is smooth, and is right at the boundary too.

    Args:
        expr: A number, a UFL expression, or a list of these, with the shape of V's values. It is
            read in the domain only.
        V: A space on `omega.mesh`. The components of a vector or tensor share one matrix.

    Returns:
        The projection, which is complex if the expression or PETSc's scalars are.
    """
    if not isinstance(V, fem.FunctionSpace):
        raise TypeError(f"V must be a dolfinx.fem.FunctionSpace, not {type(V).__name__}.")
    if not active_mesh_of(V.mesh.ufl_domain()):
        raise ValueError(
            "project needs a space on the mesh of a domain, such as omega.mesh. iso.transfer takes "
            "the result to the background."
        )
    expression = as_expression(expr)
    require_space(V, expression.ufl_shape)
    check_terminals(expression)
    if ufl.algorithms.extract_arguments(expression):
        raise ValueError(
            "The expression has a test or trial function. Use a Function in its place."
        )
    dtype = np.result_type(needed_type(expression), DEFAULT)
    result, omega, width = fem.Function(V, dtype=dtype), Domain(V.mesh), V.dofmap.bs
    if isinstance(expression, ufl.classes.Zero):
        return result

    space = fem.functionspace(V.mesh, V.ufl_element().sub_elements[0]) if width > 1 else V
    own = np.zeros(_size(V), dtype=np.intp)  # V's node for each of `space`
    own[space.dofmap.list] = V.dofmap.list
    own = own[: V.dofmap.index_map.size_local]
    dx = omega.dx(degree=_quadrature_degree(V, expression))
    loads = _loads(converted(expression, dtype), V, dx, dtype).reshape(-1, width)[own]
    if global_count(V.mesh.comm, ~np.isfinite(loads)):
        raise ValueError("The expression to project is NaN or infinite somewhere in the domain.")
    result.x.array.reshape(-1, width)[own] = _solve(space, omega, dx, loads)
    result.x.scatter_forward()
    return result


def _quadrature_degree(V: fem.FunctionSpace, expression: Expr) -> int:
    """One degree for the mass matrix and the load, so that V's own functions come out exactly."""
    functions = ufl.algorithms.extract_coefficients(expression)
    k = V.ufl_element().embedded_superdegree
    highest = max([k, 1, *(f.ufl_element().embedded_superdegree for f in functions)])
    return k + highest + V.mesh.ufl_domain().active.degree - 1


def _size(V: fem.FunctionSpace) -> int:
    return V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts


def _loads(expression: Expr, V: fem.FunctionSpace, dx: ufl.Measure, dtype: np.dtype) -> NDArray:
    """The integrals of an expression times V's functions, for each component by itself."""
    vector = fem.assemble_vector(form(ufl.inner(expression, ufl.TestFunction(V)) * dx, dtype))
    vector.scatter_reverse(la.InsertMode.add)
    if V.ufl_element().is_symmetric:  # a function off the diagonal stands in two places
        rows, columns = np.tril_indices(V.value_shape[0])
        vector.array.reshape(-1, V.dofmap.bs)[:, rows != columns] /= 2
    return vector.array


def _solve(space: fem.FunctionSpace, omega: Domain, dx: ufl.Measure, loads: NDArray) -> NDArray:
    """Solve with the stabilised mass matrix, for each column of this rank's (n, m) loads."""
    u, v, element = ufl.TrialFunction(space), ufl.TestFunction(space), space.ufl_element()
    weight = omega.h**2 * (_WEIGHT if element.embedded_superdegree else _WEIGHT_OF_MEANS)
    facets: Literal["tree", "cut"] = (
        "tree" if require_domain(omega).stabilisation.has_tree else "cut"
    )
    a = ufl.inner(u, v) * dx + ghost_penalty(u, v, omega, weight=weight, facets=facets)
    solutions = np.zeros_like(loads)
    with Owner() as own:
        matrix, ksp = own(assemble_matrix(form(a))), own(PETSc.KSP().create(space.mesh.comm))
        matrix.assemble()
        ksp.setOperators(matrix)
        ksp.setOptionsPrefix("iso_project_")
        is_lagrange = not element.sub_elements and element.family_name == "P" and element in ufl.H1
        if is_lagrange and not suits_direct_solver(space):
            set_preconditioner(ksp, space)
        else:
            use_cholesky(ksp, dissect=space.mesh.topology.dim == 3)
            ksp.setErrorIfNotConverged(True)
            ksp.setFromOptions()
        x, b = map(own, matrix.createVecs())
        for load, solution in zip(parts(loads), parts(solutions), strict=True):
            for column in range(loads.shape[1]):
                b.array[:] = load[:, column]
                ksp.solve(b, x)
                solution[:, column] = x.array_r.real
    return solutions
