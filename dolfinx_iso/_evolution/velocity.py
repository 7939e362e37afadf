"""A velocity at the nodes of a level set, from whatever it is given on."""

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._base.arrays import expand_ranges
from .._base.cells import owned_cells
from .._compiler.scalars import real_values
from .._fields.cells import sampler_for
from .._fields.interpolate import as_expression, check_terminals, meshes_of
from .._forms.relations import orientation_on
from .._forms.samplers import sampler_on_pieces
from .._parallel import global_count
from .._quadrature.region import Support
from .._regions.ufl_domain import active_mesh_of
from .closest import NEAR_CELLS, FacetSearch, Feet
from .curved import monomials
from .nodes import Nodes

_CLOSE = NEAR_CELLS + 1.47  # in cells from a cell's centre; a grid would tie with a round number


def nodal_velocity(velocity: Expr | ArrayLike, nodes: Nodes) -> NDArray[np.float64]:
    """(count, d) the velocity at the nodes, extended if it lives on a domain. Collective."""
    expression = as_expression(velocity)
    if expression.ufl_shape != (nodes.dim,):
        raise ValueError(
            f"The velocity must be a vector with {nodes.dim} components, but has the shape "
            f"{expression.ufl_shape}."
            + " For a speed along the normal, pass speed * omega.normal."
            * (not expression.ufl_shape)
        )
    check_terminals(expression)
    located = meshes_of(expression)
    backgrounds = [
        d.active.background.mesh.ufl_domain() if active_mesh_of(d) else d for d in located
    ]
    if any(background != nodes.mesh.ufl_domain() for background in backgrounds):
        raise ValueError(
            "The velocity lives on another background than φ. Bring it there with iso.transfer."
        )
    domains = list(filter(active_mesh_of, located))
    values = _extended(expression, domains[0], nodes) if domains else _sampled(expression, nodes)
    owned = values[: nodes.index_map.size_local]
    if count := global_count(nodes.comm, ~np.logical_and.reduce([*np.isfinite(owned).T])):
        raise ValueError(
            f"The velocity is NaN or infinite at {count} nodes. Give it a value on the whole "
            "background, or pass it as a Function on omega.mesh, which is then extended."
        )
    return values


def _sampled(expression: Expr, nodes: Nodes) -> NDArray[np.float64]:
    """The expression at the nodes. Where it jumps, a node gets the mean over its cells."""
    cells = owned_cells(nodes.mesh)
    values = sampler_for(nodes.mesh, expression, cells).on_cells(cells, nodes.element.points)
    return nodes.mean(np.asarray(real_values(nodes.comm, values, "The velocity"), np.float64))


def _extended(expression: Expr, domain: ufl.Mesh, nodes: Nodes) -> NDArray[np.float64]:
    """Each node gets the value at its closest point on Γ_h, which keeps φ a distance."""
    active: ActiveMesh = domain.active
    moving = np.isin(active.selection.boundary.faces, list(active.geometry.movable))
    if not global_count(nodes.comm, moving):
        moving[:] = True
    if not global_count(nodes.comm, moving):
        raise ValueError(
            "The velocity lives on a domain that has no boundary within the background, so there "
            "is nothing to extend it from. Give it on the background."
        )
    region = domain.regions.interface(moving)
    assert region.normals is not None and region.across is not None
    owners, pieces = expand_ranges(*region.ranges.T)
    cells = region.entities[owners, 0]
    corners, normals = region.corners[pieces], region.normals[pieces]
    orientation = orientation_on(active, Support.INTERFACE)
    sampler, placed = sampler_on_pieces(
        domain, expression, cells, region.across[owners], orientation
    )

    element, geometry = domain.ufl_coordinate_element().basix_element, active.mesh.geometry
    curved = geometry.x[geometry.dofmaps[0][cells], : nodes.dim]
    basis = element.tabulate(0, corners.reshape(-1, nodes.dim))[0, :, :, 0]
    surface = FacetSearch(nodes.comm, basis.reshape(len(cells), nodes.dim, element.dim) @ curved)
    centres, shape = curved.mean(axis=1), np.array([element.degree, element.dim], np.int64)
    maps = monomials(element.degree, element.points, (curved - centres[:, None]).swapaxes(1, 2))
    facets = corners, normals, centres, maps, _CLOSE * nodes.sizes[active.parents[cells]]

    def values_at(feet: Feet) -> NDArray[np.float64]:
        arrays = shape, *feet, *facets
        (points,) = nodes.routines.call("slide_feet", len(feet.x), arrays, [np.float64])
        points = points.reshape(feet.x.shape)
        values = sampler.at_points(placed[feet.facets], points, normals[feet.facets])
        return real_values(nodes.comm, values, "The velocity")

    return surface.spread(nodes, values_at)[:, 1:]
