"""Makes the penalties safe for a weight that varies in space, however sharply.

Nitsche's method is definite if its penalty is at least w²/m, where w is the coefficient on the
boundary and m the least coefficient in the cells that control the gradient there. The ghost
penalty must pass that control on, so it needs a weight of about m, on all of both cells.
"""

from functools import reduce

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl import classes
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._active.mesh import ActiveMesh
from .._base.cells import lattice
from .._compiler.scalars import DerivedData, GeometryData
from .._compiler.traversal import mesh_of, nodes_of
from .._forms.samplers import sampler_on_pieces
from .._parallel import global_count
from .._regions.ufl_domain import ActiveDomain, active_mesh_of
from .._sides.containment import distances_outside
from .._stabilisation.tree import FILLED

# The default penalties have this factor to spare, so a weight that varies less is used as it is.
_MARGIN = 1.25
# The ghost penalty's weight is at most this times the largest value in the softer cell.
_MOST = 2.0
# Samples keep this share of the way off facets and faces, where a weight may jump.
_INSET = 1e-3
_HUGE = 1e300
# The interpolant of a positive field may be negative at this share of the samples.
_UNDERSHOOT = 0.3

_JUMPING = classes.Conditional, classes.MinValue, classes.MaxValue, classes.Abs
_ON_FACETS = classes.Restricted, classes.GeometricFacetQuantity


class WeightRange(DerivedData):
    """A DG0 Function with the extremes of a weight in the domain's part of each cell.

    Its components are the least value, the largest, and the least that the cell can count on with
    the support of its neighbours. Only positive values count, and none of a weight that is
    negative in much of the domain. Construction is collective.
    """

    neutral = (-_HUGE, _HUGE, _HUGE)

    def __init__(self, weight: Expr, mesh: Mesh) -> None:
        self._weight = weight
        super().__init__(fem.functionspace(mesh, ("DG", 0, (3,))), sources=_data_in(weight))

    def compute(self) -> NDArray[np.float64]:
        """The values at all owned and ghost cells. Collective."""
        domain: ActiveDomain = self.function_space.mesh.ufl_domain()
        active = domain.active
        least, largest = map(active.layer.extend, _extremes(self._weight, domain))
        own = least * np.minimum(active.volume_fractions / FILLED, 1)
        support = np.fmax(domain.stabilisation.least_nearby(least), own)
        return np.where(np.isnan(least)[:, None], self.neutral, np.c_[least, largest, support])


def on_facet(value: complex | Expr) -> complex | Expr:
    """The mean of a field over a facet's two sides. A number stays as it is."""
    return ufl.avg(value) if isinstance(value, Expr) and extract_domains(value) else value


def weight_on_patches(weight: complex | Expr, u: Expr, omega_mesh: Mesh) -> complex | Expr:
    """The mean of a weight over a facet's two cells, within the values that it has in the domain.

    Beyond the domain and beyond its own cell, a weight may be anything: negative, huge or NaN.
    One that depends on the unknown `u` is left as it is.
    """
    mean = on_facet(weight)
    if not varies(weight) or _is_nonlinear(weight, u):
        return mean
    if _has_foreign_function(weight, omega_mesh.ufl_domain()):
        return mean
    least, largest, _ = WeightRange(weight, omega_mesh)
    low = ufl.min_value(least("+"), least("-")) / _MARGIN
    high = ufl.min_value(largest("+"), largest("-")) * _MOST
    capped = ufl.conditional(ufl.real(mean) < high, mean, high)
    return ufl.conditional(ufl.real(mean) > low, capped, low)


def penalty_factor(weight: complex | Expr, u: Expr, omega_mesh: Mesh) -> float | Expr:
    """By how much Nitsche's penalty must exceed that for a constant weight."""
    if not varies(weight) or _is_nonlinear(weight, u):
        return 1
    fields = [(weight, omega_mesh)]
    if _has_foreign_function(weight, omega_mesh.ufl_domain()):
        # On an interface, each material's coefficient has values on its own side only.
        scalars = [f for f in _data_in(weight) if isinstance(f, fem.Function) and not f.ufl_shape]
        fields = [(f, f.function_space.mesh) for f in scalars if active_mesh_of(mesh_of(f))]
    factors = []
    for field, mesh in fields:
        _, largest, support = WeightRange(field, mesh)
        # A factor that is constant in a cell costs no quadrature points, but samples miss peaks.
        peak = ufl.max_value(largest, ufl.real(field)) if may_jump(field) else largest
        factors.append(peak / support / _MARGIN)
    return reduce(ufl.max_value, factors, 1)


def may_jump(weight: complex | Expr) -> bool:
    """Whether a weight may have a jump or a kink within a cell."""
    return varies(weight) and any(isinstance(node, _JUMPING) for node in nodes_of(weight))


def is_transcendental(data: Expr) -> bool:
    """Whether a function such as sin or sqrt acts on a field in the data."""
    nodes = nodes_of(data)
    return any(isinstance(node, classes.MathFunction) and varies(node) for node in nodes)


def varies(weight: complex | Expr) -> bool:
    """Whether a weight is a field in the cells, other than their size or a Constant."""
    if not isinstance(weight, Expr):
        return False
    nodes = nodes_of(weight)
    if weight.ufl_shape or any(isinstance(node, _ON_FACETS) for node in nodes):
        return False
    fields = classes.SpatialCoordinate, fem.Function
    return any(isinstance(node, fields) and not isinstance(node, GeometryData) for node in nodes)


def _is_nonlinear(weight: Expr, u: Expr) -> bool:
    """Whether a weight depends on the unknown. Samples of it would spoil Newton's Jacobian."""
    return any(isinstance(f, fem.Function) for f in {*_data_in(weight)} & {*_data_in(u)})


def _data_in(weight: Expr) -> list[fem.Function | fem.Constant]:
    data = (node for node in nodes_of(weight) if isinstance(node, fem.Function | fem.Constant))
    return sorted({node for node in data if not isinstance(node, GeometryData)}, key=_age)


def _age(data: fem.Function | fem.Constant) -> tuple[bool, int]:
    return isinstance(data, fem.Function), data.count()


def _has_foreign_function(weight: Expr, domain: ActiveDomain) -> bool:
    """Whether a weight has Functions that may lack values in some of a domain's cells."""
    own = domain, domain.active.background.mesh.ufl_domain()
    return any(isinstance(f, fem.Function) and mesh_of(f) not in own for f in nodes_of(weight))


def _extremes(weight: Expr, domain: ActiveDomain) -> tuple[NDArray, NDArray]:
    """The least and the largest positive sample in each owned cell, or NaN. Collective."""
    active, dim = domain.active, domain.topological_dimension
    cells = np.arange(len(active.parents), dtype=np.int32)
    is_trimmed = active.selection.is_cut & ~active.selection.untrimmed
    sampler, numbers = sampler_on_pieces(domain, weight, cells, None, None)

    points = lattice(dim, 3)[:, -dim:] / 3
    points += _INSET * (points.mean(axis=0) - points)
    values = sampler.on_cells(numbers, points).real
    rows = cells[is_trimmed]
    trimmed = np.repeat(rows, len(points))
    distances = distances_outside(active.selection, trimmed, np.tile(points, (len(rows), 1)))
    values[rows] *= distances.reshape(-1, len(points)) == 0
    comm = active.mesh.comm
    if global_count(comm, values < 0) > _UNDERSHOOT * global_count(comm, values > 0):
        return np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    values[~(values > 0)] = np.nan
    least, largest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)

    owners, corners = _corners_of_pieces(active, is_trimmed)
    values = sampler.at_points(numbers[owners], corners).real
    values[~(values > 0)] = np.nan
    np.fmin.at(least, owners, values)
    np.fmax.at(largest, owners, values)
    return least, largest


def _corners_of_pieces(active: ActiveMesh, chosen: NDArray[np.bool_]) -> tuple[NDArray, NDArray]:
    """The cells and (n, d) reference points just inside the corners of the chosen cells' parts."""
    pieces = active.selection.part_pieces(chosen)
    corners, sizes = pieces.vertices[..., 1:], pieces.measure + np.finfo(float).tiny
    moments = [np.bincount(pieces.parent, sizes * x) for x in corners.mean(axis=1).T]
    centroids = np.column_stack(moments)[pieces.parent]
    centroids = centroids / np.bincount(pieces.parent, sizes)[pieces.parent, None]
    corners = corners + _INSET * (centroids[:, None] - corners)
    return np.repeat(pieces.parent, corners.shape[1]), corners.reshape(-1, corners.shape[2])
