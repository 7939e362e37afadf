"""Finds the edges of a part at which the stress has no limit."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.cells import cell_corners
from .._forms.domain import require_domain
from .._output.trimmed import Trimmed, trim
from .conditions import ALL, Condition
from .meshed import Member, MeshedPart

# An inner edge is sharp from this angle on: between true faces, and between flat facets.
_SHARP, _SHARP_FACETS = np.radians(2), np.radians(25)
_FLAT = np.radians(0.1)
# By how much an angle may exceed a right one at a support.
_SLACK = np.radians(3)

# Each with its remedy.
CAUSES = (
    ("at a sharp inner corner", "Round the corner in the model, or --watch other faces."),
    ("at the edge of a support", "--watch faces that do not touch it, or --probe beside it."),
    ("at an edge where two solids are bonded", "--watch other faces, or --probe beside it."),
)


class _Hold(IntEnum):
    FREE, ROLLER, CLAMP, BOND = range(4)


class SingularEdges(NamedTuple):
    """Points along the edges at which the stress grows without bound, alike on all ranks."""

    points: NDArray[np.float64]  # (n, d)
    causes: NDArray[np.intp]  # (n,) an index into CAUSES, or -1 between flat facets
    kinks: NDArray[np.float64]  # (n,) the angle between the normals on the two sides


def singular_edges(
    part: MeshedPart,
    member: Member,
    supports: Sequence[Condition],
    poisson: float,
    cells: NDArray[np.bool_],
) -> SingularEdges:
    """The singular edges in a mask of a member's cells. Collective.

    They follow from Williams's solutions for a wedge, whose sides are free, sliding or clamped.
    """
    active, dim = require_domain(member.omega).active, part.dim
    pieces = trim(member.omega.dGamma, cells)
    corners = cell_corners(active.mesh, pieces.cells)
    origins = corners[:, :1]
    flat = origins + pieces.vertices @ (corners[:, 1:] - origins)
    # The side of a piece that is opposite its corner i has the others.
    middles = (1 - np.eye(dim)) / (dim - 1)
    normals = pieces.points(middles).sample(member.omega.normal).reshape(flat.shape)
    own = flat, normals, *_holds(part, member, supports, pieces), active.heights[pieces.cells]
    faces = np.zeros(len(flat), dtype=np.intp) if pieces.faces is None else pieces.faces[1]
    flat, normals, holds, moves, heights, faces = (
        np.concatenate(part.comm.allgather(array)) for array in (*own, faces)
    )

    places = (middles @ flat).reshape(-1, dim)
    sides = KDTree(places).query_pairs(1e-7 * heights.min(initial=np.inf), output_type="ndarray")
    pairs, normals = sides // dim, normals.reshape(-1, dim)[sides]
    # Which way the boundary bends shows in where each piece lies beside the other's plane.
    inwards = flat.mean(axis=1)[pairs] - places[sides]
    reach = np.linalg.norm(inwards, axis=2)
    turn = np.vecdot(inwards / np.maximum(reach, 1e-300)[..., None], normals[:, ::-1])
    kinks = np.arccos(np.clip(np.vecdot(normals[:, 0], normals[:, 1]), -1, 1))
    wedges = np.pi + np.sign(turn.sum(axis=1)) * kinks
    if not active.geometry.cut.has_shells or part.has_true_faces:  # no edge lies within a face
        wedges[faces[pairs[:, 0]] == faces[pairs[:, 1]]] = np.pi
    has_facets = not part.has_true_faces
    sharp = _SHARP_FACETS if has_facets else _SHARP
    causes = _causes(
        wedges, np.sort(holds[pairs], axis=1), np.ptp(moves[pairs], axis=1) > 0, poisson, sharp
    )
    is_real = (reach.min(axis=1) > 1e-5 * heights[pairs[:, 0]]) & (pairs[:, 0] != pairs[:, 1])
    found = np.flatnonzero(is_real & ((causes >= 0) | (has_facets & (wedges > np.pi + _FLAT))))

    ends = flat[pairs[found, :1], (sides[found, :1] + np.arange(1, dim)) % dim]
    shares = np.linspace(0, 1, 5)[:, None]
    points = ends[:, :1] * shares + ends[:, -1:] * (1 - shares)
    rows = found.repeat(len(shares))
    return SingularEdges(points.reshape(-1, dim), causes[rows], kinks[rows])


def _holds(
    part: MeshedPart, member: Member, supports: Sequence[Condition], pieces: Trimmed
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """How each piece is held, and a number for what is prescribed on it. Collective."""
    domain, count = require_domain(member.omega), len(pieces.cells)
    assert pieces.subfacets is not None
    rows, holds, moves = pieces.subfacets.rows, np.full(count, _Hold.BOND), np.zeros(count, np.intp)

    def on(faces: Sequence[str]) -> NDArray[np.bool_]:
        if (measure := part.surface(member, faces)) is None or not measure.faces:
            return np.full(count, measure is not None)
        chosen = domain.regions.names.select(measure.faces)
        return np.isin(rows, domain.active.selection.boundary.rows[chosen])

    holds[on([ALL])] = _Hold.FREE
    normals = pieces.points(np.full((1, part.dim), 1 / part.dim)).sample(member.omega.normal)
    for support in supports:
        own, axes = on(support.faces), [value is not None for value in support.values]
        slides = np.full(count, support.flag == "roller")
        if sum(axes) == 1:  # to prescribe just the normal component is to have a roller
            slides = np.abs(normals[:, axes.index(True)]) > 1 - 1e-6
        holds[own] = np.maximum(holds[own], np.where(slides[own], _Hold.ROLLER, _Hold.CLAMP))
        is_plain = (slides | (None not in support.values)) & (not any(support.values))
        moves[own & ~is_plain] += (
            1 << [other.values for other in supports].index(support.values) % 60
        )
    return holds, moves


def _causes(
    wedges: NDArray, holds: NDArray, differ: NDArray, poisson: float, sharp: float
) -> NDArray[np.intp]:
    """An index into CAUSES for each wedge with its angle and (n, 2) sorted holds, or else -1."""
    looser, firmer = holds.T
    is_obtuse, is_straight = wedges > np.pi / 2 + _SLACK, np.abs(wedges - np.pi) < sharp
    beside_free = is_obtuse | (np.sin(np.minimum(wedges, np.pi / 2)) ** 2 > 1.01 - poisson)
    at_support = np.select(
        [
            (firmer == _Hold.CLAMP) & (looser == _Hold.FREE),
            (firmer == _Hold.CLAMP) & (looser == _Hold.CLAMP),
            (firmer == _Hold.ROLLER) & (looser == _Hold.ROLLER),
            (firmer == _Hold.ROLLER) | (firmer == _Hold.CLAMP),
        ],
        [beside_free, differ, np.where(is_straight, differ, is_obtuse), is_obtuse],
        False,
    )
    is_mirrored = (looser == _Hold.ROLLER) & (np.abs(wedges - np.pi / 2) < _SLACK)
    at_bond = (firmer == _Hold.BOND) & np.where(looser == _Hold.BOND, ~is_straight, ~is_mirrored)
    return np.select([at_bond, at_support, wedges > np.pi + sharp], [2, 1, 0], -1)
