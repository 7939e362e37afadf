"""Refines the triangles of a curved surface where a face of another shape runs close beside it.

The flat triangles decide the Booleans. So a wall, a gap or a cut that is thinner than their sag
would get holes, be bridged or be missed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import equal_rows
from .._cut.pruning import materials_at
from .._faces.face import enclosing_balls
from .._faces.faces import Faces
from .._faces.sags import largest_sags
from .._parallel import RowGroups
from ..shapes._analytic import RADIAL
from ..shapes._curved.tessellation import Tessellation
from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._program import Program
from ..shapes._repair.soup import lengths
from ..shapes._triangles import Triangles
from .clearances import SAGS, clearances
from .ridges import FacesInCells

# Faces touch if their clearance falls to this share of the usual sag, unless it is even.
_TOUCHING = 1 / 256
_USUAL = 0.045  # the largest sag over the radius that any tessellation has
_SAME = 1e-6  # as a share of the size: faces that are closer are meant to be one
# Between two looks at the clearances, a sag falls by at most this factor.
_STEP, _MOST_STEPS = 16, 6
_MOST_GROWTH, _SPARE_FACETS = 4, 200_000
_WITNESSES = 64  # how many points of a pair of faces are tried for a film


class Film(NamedTuple):
    """A false layer between the triangles of two faces that are too close to be told apart."""

    place: tuple[float, ...]
    width: float  # between the true faces; zero if they are meant to be one


class _Pair(NamedTuple):
    """A curved shell, another face, and this rank's cells that have both."""

    shell: int  # its place in the list of shells
    other: int | NDArray[np.float64]  # likewise, or the row of a plane
    centres: NDArray[np.float64]  # (n, d) of the balls around the cells
    radii: NDArray[np.float64]  # (n,)


def separated(
    background: Background, program: Program, faces: Faces, nearby: FacesInCells, degree: int
) -> tuple[list[Triangles] | None, Film | None]:
    """The shells with finer triangles, or None if they stay; and a film that is left. Collective.

    All ranks get the same triangles, whatever the partition.
    """
    comm, shells = background.comm, list(faces.shells.values())
    pairs = list(_pairs(background, faces, nearby))
    if not comm.allreduce(len(pairs)):
        return None, None
    given = list({s.tessellation: None for s in shells if isinstance(s, CurvedTriangles)})
    current, suspects = given, [np.empty((0, 1 + 2 * background.dim))]
    most = _MOST_GROWTH * sum(len(t.facets) for t in given) + _SPARE_FACETS
    has_failed = False
    for _ in range(_MOST_STEPS):
        limits = {t: np.full(len(t.facets), np.inf) for t in current}
        found = [_lower_limits(limits, shells, pair, degree) for pair in pairs]
        suspects += found if current is given else []
        for values in limits.values():
            comm.Allreduce(MPI.IN_PLACE, values, op=MPI.MIN)
        finer = {t: t.refined(np.maximum(values, t.sags / _STEP)) for t, values in limits.items()}
        has_failed = sum(len(t.facets) for t in finer.values()) > most
        if has_failed or list(finer.values()) == current:
            break
        current = list(finer.values())
        shells = [
            s.on(finer[s.tessellation]) if isinstance(s, CurvedTriangles) else s for s in shells
        ]
    witnesses = np.concatenate(comm.allgather(np.concatenate(suspects)))
    film = _film(background, program, faces, witnesses[has_failed | (witnesses[:, 0] == 0)])
    return None if has_failed or current is given else shells, film


def _pairs(background: Background, faces: Faces, nearby: FacesInCells) -> Iterator[_Pair]:
    """The pairs of faces in this rank's cells. Solids of one file keep apart by themselves."""
    shells, places = list(faces.shells.values()), {n: i for i, n in enumerate(faces.shells)}
    curved = [number for number, shell in faces.shells.items() if shell.sags.any()]
    planes = np.flatnonzero(faces.analytic[:, RADIAL] == 0)
    own = nearby.take(np.isin(nearby.faces, curved))
    others = nearby.take(np.isin(nearby.faces, [*planes, *places]))
    second, first = equal_rows(own.cells, others.cells)
    numbers, cells = np.column_stack([own.faces[first], others.faces[second]]), own.cells[first]
    groups = RowGroups(numbers)
    for group, (number, other) in enumerate(numbers[groups.first].tolist()):
        if other in places and faces.shells[number].assembly == shells[places[other]].assembly:
            continue
        centres, radii = enclosing_balls(*background.boxes[:, :, cells[groups.group == group]])
        face = places[other] if other in places else faces.analytic[other]
        yield _Pair(places[number], face, centres.T, radii)


def _lower_limits(
    limits: dict[Tessellation, NDArray], shells: Sequence[Triangles], pair: _Pair, degree: int
) -> NDArray[np.float64]:
    """Lower the limits of the sags to what a pair of faces needs.

    Returns:
        Some places where the faces are evenly closer than the sag, as rows of a `Film`'s width
        and the two `Clearances.ends`.
    """
    shell = shells[pair.shell]
    assert isinstance(shell, CurvedTriangles)
    other = shells[pair.other] if isinstance(pair.other, int) else pair.other
    sizes = shell.least_near(pair.centres, pair.radii, 2 * pair.radii / shell.dim**0.5)
    found = clearances(shell, np.flatnonzero(np.isfinite(sizes) & (shell.sags > 0)), other)
    triangles, least = found.triangles, found.least
    radii, same = shell.radii[triangles], _SAME * shell.motion.scale * shell.tessellation.size
    usual = np.minimum(largest_sags(sizes[triangles], radii, degree), _USUAL * radii)
    # No triangles are fine enough where faces touch, and the ribbons do without them there.
    touches = least < np.maximum(same, _TOUCHING * usual * ~found.is_even)
    needed, (rows, opposite) = np.where(touches, np.inf, least / SAGS), found.facing
    for each, own, values in ((shell, triangles, needed), (other, opposite, needed[rows])):
        if isinstance(each, CurvedTriangles):
            np.minimum.at(limits[each.tessellation], each.rows[own], values / each.motion.scale)
    rows = np.flatnonzero((found.is_even & (least < shell.sags[triangles])) | (found.widest < same))
    rows = rows[:: 1 + len(rows) // _WITNESSES]
    return np.column_stack([(least * ~touches)[rows], *found.ends[rows].swapaxes(0, 1)])


def _film(
    background: Background, program: Program, faces: Faces, witnesses: NDArray
) -> Film | None:
    """The thinnest of some places that has a material of its own between two faces. Collective."""
    widths, (starts, ends) = witnesses[:, 0], np.hsplit(witnesses[:, 1:], 2)
    if not len(widths):
        return None
    before, between, after = (
        materials_at(background, program, faces, starts + share * (ends - starts))
        for share in (-0.25, 0.5, 1.25)
    )
    is_apart = lengths(ends - starts) > 1e-9 * background.reach
    # A void between faces that are meant to be one is a crack, which has a warning of its own.
    is_crack = (widths == 0) & (between == program.num_materials)
    rows = np.flatnonzero((between != before) & (between != after) & is_apart & ~is_crack)
    if len(rows) < 3:  # a few points may have a third face in between
        return None
    row = rows[np.argmin(widths[rows])]
    return Film(tuple(starts[row].tolist()), float(widths[row]))
