"""Samplers of expressions that may have Functions on any meshes of a geometry."""

import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._compiler.sampling import Sampler
from .._compiler.signature import Orientation
from .relations import Relations

_NEWTON_STEPS = 12


def sampler_on(domain: ufl.Mesh, expression: Expr, cells: NDArray) -> Sampler:
    """A sampler for an expression, which must have values on these cells of an active mesh."""
    return sampler_on_pieces(domain, expression, cells, None, None)[0]


def sampler_on_pieces(
    domain: ufl.Mesh,
    expression: Expr,
    cells: NDArray,
    across: NDArray | None,
    orientation: Orientation | None,
) -> tuple[Sampler, NDArray]:
    """A `Sampler` of an expression on a `Region`, and the region's cells renumbered for it."""
    active: ActiveMesh = domain.active
    expression = ufl.as_ufl(expression)
    relations, functions = Relations(active.geometry, domain), extract_coefficients(expression)
    cells = relations.place(active, cells[:, None], across, functions)[:, 0]
    maps, joint = relations.entity_maps(functions), (relations.mesh, relations.cells_in(domain))
    sampler = Sampler(
        expression, active.mesh, active.curved, relations.is_straight, maps, orientation, joint
    )
    relations.require_defined(sampler.functions, cells)
    return sampler, cells
