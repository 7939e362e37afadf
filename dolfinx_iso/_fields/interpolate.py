"""Functions from UFL expressions on the meshes of one geometry."""

from functools import partial
from numbers import Complex

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from .._active.pullback import pull_back
from .._active.twins import cell_map
from .._base.cells import owned_cells
from .._compiler.traversal import mesh_of
from .._forms.relations import WRONG_MESH
from .._forms.samplers import sampler_on
from .._parallel import collective_errors
from .._regions.ufl_domain import active_mesh_of
from ..shapes import Shape
from .cells import background_of, physical_points, sampler_for
from .dofs import from_values, require_space


def interpolate(expr: Expr | ArrayLike | Shape, V: fem.FunctionSpace) -> fem.Function:
    """The Function in V that interpolates an expression, at the physical points. Collective.

    Where the expression jumps and V does not, the cells' values are averaged. The result is
    complex if the expression or PETSc's scalars are.

    Args:
        expr: A number, a UFL expression, or a list of these, with the shape of V's values. As in
            a form, it may mix the background and the domains of one geometry. A Shape stands for
            its `distance`.
        V: A space on a domain or on the background. On the background, an expression that lives
            on a domain gives NaN beyond the domain's mesh.
    """
    if not isinstance(V, fem.FunctionSpace):
        raise TypeError(f"V must be a dolfinx.fem.FunctionSpace, not {type(V).__name__}.")
    background = background_of(V.mesh)
    if isinstance(expr, Shape):
        return _distances(expr, V)
    expression = as_expression(expr)
    require_space(V, expression.ufl_shape)
    check_terminals(expression)
    domains = list(filter(active_mesh_of, meshes_of(expression)))
    if V.mesh is background and domains:
        if any(domain.active.background.mesh is not background for domain in domains):
            raise ValueError(WRONG_MESH)
        maps = [cell_map(domains[0].active, domain.active) for domain in domains]
        rows = np.flatnonzero(np.min(maps, axis=0)[: len(domains[0].active.parents)] >= 0)
        return from_domain(expression, domains[0], rows, V, domains[0].active.parents[rows])
    cells = owned_cells(V.mesh)
    return from_values(V, cells, partial(sampler_for(V.mesh, expression, cells).on_cells, cells))


def from_domain(
    expression: Expr, domain: ufl.Mesh, old_cells: NDArray, V: fem.FunctionSpace, cells: NDArray
) -> fem.Function:
    """Interpolate an expression on `domain` into V, whose `cells[i]` is its `old_cells[i]`.

    The two meshes may curve that cell differently.
    """
    old, new = domain.active, active_mesh_of(V.mesh.ufl_domain())
    source = sampler_on(domain, expression, old_cells)
    rows = np.flatnonzero(old.curved[old_cells] | (new.curved[cells] if new else False))

    def values_at(points: NDArray) -> NDArray:
        values = source.on_cells(old_cells, points)
        if new and new.geometry is old.geometry:
            return values
        x = physical_points(V.mesh, cells[rows], points)
        twins = np.repeat(old_cells[rows], len(points))
        moved = source.at_points(twins, pull_back(old, twins, x.reshape(-1, x.shape[2])))
        values[rows] = moved.reshape(len(rows), *values.shape[1:])
        return values

    return from_values(V, cells, values_at)


def as_expression(expr: Expr | ArrayLike) -> Expr:
    """A number, an array, or nested lists of numbers and expressions, as one UFL expression."""
    if isinstance(expr, np.ndarray):
        return as_expression(expr.tolist())
    if isinstance(expr, list | tuple) and expr:
        return ufl.as_tensor([as_expression(entry) for entry in expr])
    if isinstance(expr, Expr) and not isinstance(expr, classes.Condition):
        return expr
    if isinstance(expr, Complex):
        return ufl.as_ufl(complex(expr))
    raise TypeError(
        f"Expected a number or a UFL expression, not {type(expr).__name__}. Give a "
        "Python function to Function.interpolate, and put a condition into ufl.conditional."
    )


def meshes_of(expression: Expr) -> list[ufl.Mesh]:
    """The meshes that an expression varies on, oldest first. A Constant's does not count."""
    kinds = classes.FormArgument | classes.GeometricQuantity
    located = [t for t in traverse_unique_terminals(expression) if isinstance(t, kinds)]
    return sorted(set(map(mesh_of, located)), key=ufl.Mesh.ufl_id)


def _distances(shape: Shape, V: fem.FunctionSpace) -> fem.Function:
    require_space(V, ())
    cells = owned_cells(V.mesh)

    def values_at(points: NDArray) -> NDArray:
        x = physical_points(V.mesh, cells, points).reshape(-1, V.mesh.topology.dim)
        # A surface of triangles is slow to search, and the cells share most of their points.
        distinct, rows = np.unique(x, axis=0, return_inverse=True)
        with collective_errors(V.mesh.comm):
            return shape.distance(np.pad(distinct.T, ((0, 3 - x.shape[1]), (0, 0))))[rows]

    return from_values(V, cells, values_at)


def check_terminals(expression: Expr) -> None:
    """Raise if an expression has a facet quantity, which has no value within a cell."""
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, classes.GeometricFacetQuantity):
            raise ValueError(
                f"{type(terminal).__name__} exists on facets only, so it cannot be interpolated. "
                "The normal of Γ_h is omega.normal."
            )
