"""Stresses at their peak and at probes, with the error that each cell may cause in them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.spatial import KDTree
from ufl.core.expr import Expr

from .._base.cells import cell_entities
from .._fields.evaluate import evaluate
from .._forms.domain import require_domain
from .._parallel import global_count, marked_on_any_rank
from ..shapes import Shape
from .analysis import Analysis
from .conditions import SUPPORTS
from .errors import on_background
from .hooke import largest_principal, von_mises
from .meshed import MeshedPart
from .progress import in_brackets
from .samples import SamplePoints, cells_near, is_on_boundary, size_at
from .singularities import CAUSES, SingularEdges, singular_edges
from .solution import OF_POINT_VALUES, Reading
from .voxels import Roughness, roughness_at

# The recovered stress at a point is off by at most about this times the mean error around it.
_MARGIN = 1.5
# Where that error is large, the mesh may hide a much higher peak: up to this times the error.
_HIDDEN = 4.0
# A point within this many cells of a singular edge counts as on it.
_NEAR = 0.75
# Flat facets raise the stress by about this share for each radian between them.
_PER_KINK = 0.35
# And what is left of the voxels' steps, by up to these shares.
_ON_IMAGES = {Roughness.GREY: 0.05, Roughness.STEPPED: 0.35}
# A principal stress below this share of the von Mises stress is not worth a finer mesh.
_MINOR = 0.5


class StressFields(NamedTuple):
    """For each member: the recovered stress, and the mean error of the stress around each point."""

    in_volume: Sequence[Expr]
    on_faces: Sequence[Expr]
    errors: Sequence[Expr]


class Stresses:
    """Reads figures off the recovered stress. All methods are collective.

    Args:
        part: The part.
        analysis: Its supports and materials.
        fields: Its stress.
        least: A stress so small that no error needs to be below a share of it.
        shape: The shape of the whole part.

    Attributes:
        omits_edges: Whether a singular edge would pass one of the `peaks` on a finer mesh.
    """

    def __init__(
        self,
        part: MeshedPart,
        analysis: Analysis,
        fields: StressFields,
        least: float,
        shape: Shape,
    ) -> None:
        self._part, self._analysis, self._fields = part, analysis, fields
        self._least, self._shape, self.omits_edges = least, shape, False

    def peaks(self, samples: SamplePoints) -> list[Reading]:
        """The largest von Mises stress and the largest principal stress."""
        peak = self._peak("peak_stress", "peak von Mises stress", von_mises, samples, 0)
        title, scale = "largest principal stress", peak.scale * (peak.value is not None)
        principal = self._peak("max_principal_stress", title, largest_principal, samples, scale)
        is_minor = principal.value is not None and principal.value < _MINOR * scale
        return [peak, principal._replace(is_watched=not is_minor)]

    def probe(self, number: int, member: int) -> Reading:
        """The components of the stress at one of the probes, which is in that member."""
        point, fields = self._analysis.probes[number], self._fields
        is_on_face = is_on_boundary(self._part, member, point)
        value = evaluate((fields.on_faces if is_on_face else fields.in_volume)[member], point)
        key, title = f"probes/{number}/stress", f"stress at {in_brackets(point, 6)}"
        title += f" in {self._part.members[member].name}" * (len(self._part.members) > 1)
        scale = max(np.abs(value).max(), self._least)
        return self._at_point(key, title, value, scale, member, point)

    def _peak(
        self, key: str, title: str, of: Callable[[Expr], Expr], samples: SamplePoints, scale: float
    ) -> Reading:
        """The largest value of a stress. Its errors are relative to itself, or a larger `scale`."""
        fields = [list(map(of, own)) for own in (self._fields.in_volume, self._fields.on_faces)]
        part, (found,) = self._part, samples.extremes(fields[0], fields[1])
        scale = max(abs(found.value), scale, self._least)
        face, watched = (
            None if found.is_inside else self._shape.face_at(found.place),
            self._analysis.watched,
        )
        if watched and face not in watched:  # the peak is on an edge
            face = watched[0] if len(watched) == 1 else None
        reading = self._at_point(key, title, found.value, scale, found.member, found.place)
        if reading.value is None:
            return reading._replace(face=face)
        assert reading.local is not None
        lowest, doubt = found.value - scale * reading.doubt / _MARGIN, reading.doubt
        local = [np.zeros(len(require_domain(omega).active.parents)) for _, omega in part.members]
        for (n, _, points), field in zip(samples.sets, samples.choose(*fields), strict=True):
            values, errors = points.sample(ufl.as_vector([field, self._fields.errors[n]])).T
            rivals = np.flatnonzero(values + _HIDDEN * errors > lowest)
            cells = points.cells[points.hosts[rivals]]
            is_regular = ~self._beside_edges(n, cells, points.straight_positions()[rivals])
            self.omits_edges |= global_count(part.comm, ~is_regular) > 0
            values, errors = values[rivals[is_regular]], errors[rivals[is_regular]]
            doubts = errors * np.minimum(_MARGIN + 5 * errors / scale, _HIDDEN)
            # A rival is off by its doubt at most, but counts only as far as it may pass the peak.
            doubt = max(doubt, (values + doubts - found.value).max(initial=0) / scale)
            # More is refined than that: else the next mesh would only bring up new rivals.
            excess = np.minimum(values + _HIDDEN * errors - lowest, doubts)
            np.maximum.at(local[n], cells[is_regular], excess / scale)
        local = np.maximum(on_background(part, local, np.maximum), reading.local)
        return reading._replace(local=local, doubt=max(part.comm.allgather(doubt)), face=face)

    def _at_point(
        self, key: str, title: str, value: object, scale: float, member: int, point: NDArray
    ) -> Reading:
        part = self._part
        error = float(evaluate(self._fields.errors[member], point, outside="extend"))
        doubt = _MARGIN * error / scale
        local = np.where(cells_near(part, point, 0.75), doubt, 0.0)
        reading = Reading(key, title, value, scale, OF_POINT_VALUES, local, doubt, place=point)
        parents = require_domain(part.members[member].omega).active.parents
        edges = self._edges(member, np.flatnonzero(cells_near(part, point)[parents]))
        is_near = np.linalg.norm(edges.points - point, axis=1) < _NEAR * size_at(part, point)
        if (roughness := roughness_at(self._shape, point)) is Roughness.NOTCH:
            remark, advice = "in a notch as sharp as the voxels", "--probe beside it."
            return reading._replace(value=None, remark=remark, advice=advice)
        if (cause := edges.causes[is_near].max(initial=-1)) >= 0:
            return reading._replace(value=None, remark=CAUSES[cause][0], advice=CAUSES[cause][1])
        if roughness is not Roughness.NONE:
            remark, advice = "on the rough boundary of an image", "--probe a few voxels below it."
            return reading._replace(floor=_ON_IMAGES[roughness], remark=remark, advice=advice)
        if kink := edges.kinks[is_near].max(initial=0):
            remark = f"on flat facets that meet at {np.degrees(kink):.2g} degrees"
            advice = "Use the STEP file, or --smooth."
            return reading._replace(floor=_PER_KINK * kink, remark=remark, advice=advice)
        return reading

    def _beside_edges(self, member: int, cells: NDArray, x: NDArray) -> NDArray[np.bool_]:
        """Which points, each in one of a member's cells, are near a singular edge."""
        edges, active = (
            self._edges(member, cells),
            require_domain(self._part.members[member].omega).active,
        )
        low, high = self._part.background.boxes[..., active.parents[cells]]
        distances = KDTree(edges.points[edges.causes >= 0]).query(x)[0]
        return distances < 1.5 * (high - low).max(axis=0)

    def _edges(self, member: int, cells: NDArray) -> SingularEdges:
        """The singular edges in some of a member's cells, and in those around them."""
        name, omega = self._part.members[member]
        vertices = cell_entities(omega.mesh, 0)
        near = marked_on_any_rank(omega.mesh.topology.index_map(0), vertices[cells])
        supports, poisson = self._analysis.given(*SUPPORTS), self._analysis.materials[name].poisson
        within = near[vertices].any(axis=1)
        return singular_edges(self._part, self._part.members[member], supports, poisson, within)
