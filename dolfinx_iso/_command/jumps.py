"""Finds the edges between faces that are held at different values, where energy has no limit."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._faces.face import enclosing_balls
from .._output.create import create_grid
from .conditions import Condition
from .meshed import MeshedPart
from .progress import caution
from .values import as_field

_SAME = 1e-3  # of the largest difference between prescribed values
_TOUCH = 0.05  # of the smallest cell


def weights_beside_jumps(part: MeshedPart, held: Sequence[Condition]) -> NDArray | None:
    """What each owned background cell's error in energy counts for; None without a jump.

    The error at a jump never falls, but spoils the values elsewhere ever less. There is a warning.
    Collective.
    """
    held = [c for c in held if c.faces and c.flag != "roller"]
    if len({c.values or (0.0,) * part.dim for c in held}) < 2:
        return None
    centres, radii = enclosing_balls(*part.background.boxes)
    reach = _TOUCH * min(part.comm.allgather(radii.min(initial=np.inf)))
    samples = [_prescribed(part, condition) for condition in held]
    values = np.concatenate([own for _, own in samples])
    least = _SAME * np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)).max()
    edges = []
    for (first, (x, a)), (second, (y, b)) in combinations(zip(held, samples, strict=True), 2):
        gaps, nearest = KDTree(y).query(x, distance_upper_bound=reach)
        rows = np.flatnonzero(np.isfinite(gaps))
        if len(rows := rows[(np.abs(a[rows] - b[nearest[rows]]) > least).any(axis=1)]):
            edges.append(x[rows])
            result = "heat that flows" if first.flag == "temperature" else "force that acts"
            caution(
                f"Two faces that touch are held at different values: {first}, and {second}. The "
                f"{result} between them has no limit, and grows on every finer mesh. Leave a gap."
            )
    if not edges:
        return None
    distances = KDTree(np.concatenate(edges)).query(centres.T)[0] + radii
    return np.minimum(4 * distances / max(part.comm.allgather(distances.max(initial=0))), 1) ** 2


def _prescribed(part: MeshedPart, condition: Condition) -> tuple[NDArray, NDArray]:
    """All ranks' (n, d) points on a condition's faces, and its (n, m) values; NaN if free."""
    given, rows = condition.values or (0.0,) * part.dim, []
    for n, measure in part.measures(condition.faces):
        mesh, is_free = part.members[n].omega.mesh, [False] * part.dim + [v is None for v in given]
        fields = [*ufl.SpatialCoordinate(mesh), *(as_field(value or 0.0, mesh) for value in given)]
        found = create_grid(measure, []).points.sample(ufl.as_vector(fields)).real
        rows.append(np.where(is_free, np.nan, found))
    table = np.concatenate(part.comm.allgather(np.concatenate(rows)))
    return table[:, : part.dim], table[:, part.dim :]
