"""A velocity at the nodes of a level set, from whatever it is given on."""

import basix
import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._base.arrays import expand_ranges
from .._base.cells import barycentric, owned_cells
from .._base.matrices import inverse
from .._compiler.scalars import real_values
from .._fields.cells import sampler_for
from .._fields.interpolate import as_expression, check_terminals, meshes_of
from .._forms.relations import orientation_on
from .._forms.samplers import sampler_on_pieces
from .._parallel import global_count, mean_over_ranks
from .._quadrature.region import Support
from .._regions.ufl_domain import active_mesh_of
from .closest import NEAR_CELLS, FacetSearch, Feet
from .nodes import Nodes

_NEWTON_STEPS = 3
_CLOSE = NEAR_CELLS + 1.47  # in cells from a cell's centre; a grid would tie with a round number
_REACH = 0.25  # how far a closest point may leave its cell, in barycentric coordinates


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
    if count := global_count(nodes.comm, ~np.isfinite(owned).all(axis=1)):
        raise ValueError(
            f"The velocity is NaN or infinite at {count} nodes. Give it a value on the whole "
            "background, or pass it as a Function on omega.mesh, which is then extended."
        )
    return values


def _sampled(expression: Expr, nodes: Nodes) -> NDArray[np.float64]:
    """The expression at the nodes. Where it jumps, a node gets the mean over its cells."""
    cells, dofs = owned_cells(nodes.mesh), nodes.dofs.ravel()
    values = sampler_for(nodes.mesh, expression, cells).on_cells(cells, nodes.element.points)
    values = real_values(nodes.comm, values, "The velocity")
    columns = [*values.reshape(-1, nodes.dim).T, None]
    local = np.column_stack([np.bincount(dofs, c, nodes.count) for c in columns])
    return mean_over_ranks(nodes.index_map, local)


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
    sizes, centres = nodes.sizes[active.parents[cells]], curved.mean(axis=1)

    def values_at(feet: Feet) -> NDArray[np.float64]:
        points = np.einsum("nc,nci->ni", feet.weights, corners[feet.facets])
        offsets = feet.x - centres[feet.facets]
        close = np.linalg.norm(offsets, axis=1) < _CLOSE * sizes[feet.facets]
        facets = feet.facets[close]
        points[close] = _slide(
            element, curved[facets], normals[facets], points[close], feet.x[close]
        )
        values = sampler.at_points(placed[feet.facets], points, normals[feet.facets])
        return real_values(nodes.comm, values, "The velocity")

    return surface.spread(nodes, values_at)[:, 1:]


def _slide(
    element: basix.finite_element.FiniteElement,
    curved: NDArray,
    normals: NDArray,
    points: NDArray,
    x: NDArray,
) -> NDArray[np.float64]:
    """Move reference `points` within their subfacets until, once curved, they are nearest to x."""
    if element.degree == 1 or not len(points):
        return points
    for _ in range(_NEWTON_STEPS):
        mapped = element.tabulate(1, points)[..., 0].transpose(1, 0, 2) @ curved
        gradients = inverse(mapped[:, 1:])  # of the reference coordinates, in its columns
        n = np.einsum("naj,nj->na", gradients, normals)
        offsets = x - mapped[:, 0]
        offsets -= n * (np.vecdot(offsets, n) / np.vecdot(n, n))[:, None]
        steps = np.einsum("naj,na->nj", gradients, offsets)
        falls = np.column_stack([steps.sum(axis=1), -steps])  # of the barycentric coordinates
        slack = barycentric(points) + _REACH
        room = np.divide(slack, falls, np.ones_like(falls), where=falls > 1e-14)
        points = points + np.clip(room.min(axis=1, keepdims=True), 0, 1) * steps
    return points
