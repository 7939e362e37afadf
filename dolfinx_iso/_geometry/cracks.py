"""Finds cracks: thin films of void between a surface of triangles and another shape.

Points on the surface's part of the boundary look across the void for a face that lies opposite.
Where shapes cross, or touch in a line or a point, the gap opens steadily: most of the area with a
fairly narrow gap does not have a very narrow one. In a crack, most of it does.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, equal_rows
from .._base.cells import scattered
from .._base.matrices import determinant
from .._cut.cut import Cut
from .._cut.native import routines
from .._cut.programs import Programs
from .._cut.pruning import programs_near
from .._faces.face import CROSSED, SNAP
from .._faces.faces import Faces
from .._parallel import RowGroups, least_per_row
from ..shapes._program import Program
from ..shapes._repair.sags import estimated_sags

# A gap is thin if it is within this share of a cell, or within this many sags of its triangle.
_THIN, _SAGS = 0.01, 1.5
# A gap is narrow up to this many times that. Along a line of contact, the thin gaps then have a
# third of the narrow gaps' area. In a crack they have more than _MOST of it.
_NARROW, _MOST = 9, 0.7
# A point looks this many times its distance from a face along its normal. The gap is thin only if
# the cosine between that and the face's normal exceeds _PARALLEL.
_LOOK, _PARALLEL = 1.5, 0.9
# How many points there are on a cell's area, on a face within a cell, and on a suspected face.
_PER_AREA, _PER_CELL, _PER_SUSPECT = 16, 4, 1000
# A crack needs this many thin points, and this share of a cell's area.
_FEWEST, _SMALLEST = 30, 0.01


class Crack(NamedTuple):
    """A film of void between two shapes."""

    place: tuple[float, ...]  # where it is widest
    width: float
    area: float  # in 2D, its length


class _Exposed(NamedTuple):
    """The n subfacets of surfaces that have the void on one side."""

    cells: NDArray[np.intp]  # (n,)
    shell: NDArray[np.int32]  # (n,) the number of the surface among the program's faces
    patch: NDArray[np.int64]  # (n,) a number for the surface's own face, alike on all ranks
    corners: NDArray[np.float64]  # (n, d, d)
    normal: NDArray[np.float64]  # (n, d) of unit length, into the void
    area: NDArray[np.float64]  # (n,)
    size: NDArray[np.float64]  # (n,) of the cell
    thin: NDArray[np.float64]  # (n,) the widest gap that is thin


class _Gaps(NamedTuple):
    """The n points that look across a narrow gap."""

    rows: NDArray[np.intp]  # (n,) the exposed subfacet
    x: NDArray[np.float64]  # (n, d)
    area: NDArray[np.float64]  # (n,) that it stands for
    face: NDArray[np.int32]  # (n,) the one that lies opposite
    gap: NDArray[np.float64]  # (n,) to the true face; negative if only the planar cut leaves one
    error: NDArray[np.float64]  # (n,) how far the planar cut may be from that face
    is_thin: NDArray[np.bool_]  # (n,)


def find_cracks(cut: Cut, program: Program, faces: Faces) -> tuple[Crack, ...]:
    """The cracks of a cut, largest first, and alike on all ranks. Collective."""
    background, comm = cut.background, cut.background.comm
    if not faces.shells or not len(shells := _shells_beside_others(cut, program, faces)):
        return ()
    exposed, nearby = _exposed(cut, program, faces, shells)
    groups = RowGroups(np.column_stack([exposed.cells, exposed.patch]))
    block, unit = groups.group, exposed.size ** (background.dim - 1)
    areas = np.maximum(np.bincount(block, exposed.area)[block], _SMALLEST * unit)
    gaps = _look(cut, faces, exposed, nearby, np.maximum(_PER_AREA / unit, _PER_CELL / areas))

    suspects = np.unique(exposed.patch[gaps.rows[gaps.is_thin]])
    if not len(suspects := np.unique(np.concatenate(comm.allgather(suspects)))):
        return ()
    rows = np.flatnonzero(np.isin(block, block[gaps.rows]) & np.isin(exposed.patch, suspects))
    suspect, density = np.searchsorted(suspects, exposed.patch[rows]), np.zeros(len(block))
    areas = comm.allreduce(np.bincount(suspect, exposed.area[rows], len(suspects)).astype(float))
    density[rows] = np.maximum(_PER_AREA / unit[rows], _PER_SUSPECT / areas[suspect])
    return _judged(cut, exposed, _look(cut, faces, exposed, nearby, density))


def _shells_beside_others(cut: Cut, program: Program, faces: Faces) -> NDArray[np.int64]:
    """The surfaces on both of whose sides there may be material."""
    shells = np.array(list(faces.shells))
    programs = Programs.copies(program.tokens, 2 * len(shells))
    places, owners, numbers = programs.faces()
    sides = np.where(numbers == shells[owners // 2], 1 + owners % 2, CROSSED)
    library = routines(cut.background.comm, cut.background.dim)
    materials = programs.simplified(library, places, sides).materials(cut.void)
    return shells[(materials != cut.void).reshape(-1, 2).all(axis=1)]


def _exposed(
    cut: Cut, program: Program, faces: Faces, shells: NDArray
) -> tuple[_Exposed, Programs]:
    """The exposed subfacets of some shells near other faces, and what may fill the void at each."""
    background, table, dim = cut.background, cut.subfacets, cut.background.dim
    is_void = np.append(cut.parts.material == cut.void, False)
    is_open = (is_void[table.behind] != is_void[table.ahead]) & (table.ahead != NONE)
    rows = np.flatnonzero(is_open & np.isin(table.face, shells))
    cells, owners = np.unique(cut.parts.cell[table.behind[rows]], return_inverse=True)
    jacobians = background.jacobians(background.cells[cells])
    volumes = np.abs(determinant(jacobians))
    sizes = volumes ** (1 / dim)
    sags, patches = _of_triangles(faces, shells, table.triangle[rows], table.face[rows])
    thin, margins = np.maximum(_THIN * sizes[owners], _SAGS * sags), np.zeros(len(cells))
    np.maximum.at(margins, owners, _LOOK * _NARROW * thin)
    programs = programs_near(background, program, faces, cells, margins + sizes / 2)

    is_shared = (np.bincount(programs.faces()[1], minlength=len(cells)) > 1)[owners]
    rows, owners = rows[is_shared], owners[is_shared]
    thin, patches = thin[is_shared], patches[is_shared]
    corners = table.corners[rows] @ background.x[background.cells[cells], :dim][owners]
    normal = np.einsum("na,nab->nb", table.normal[rows], np.linalg.inv(jacobians)[owners])
    stretch = np.linalg.norm(normal, axis=1)
    normal *= (np.where(is_void[table.ahead[rows]], 1, -1) / stretch)[:, None]
    area, shell = table.measure[rows] * stretch * volumes[owners], table.face[rows]
    exposed = _Exposed(cells[owners], shell, patches, corners, normal, area, sizes[owners], thin)

    # With the sides of its own file fixed, a gap between that file's bodies leaves only void.
    beside = corners.mean(axis=1) + 100 * SNAP * background.reach * normal
    programs = programs.take(owners)
    places, members, numbers = programs.faces()
    files, sides = _files(faces), np.full(len(numbers), CROSSED)
    own = np.flatnonzero(files[numbers] == files[shell[members]])
    sides[own] = faces.sides_of_balls(numbers[own], beside[members[own]].T, np.zeros(len(own)))
    return exposed, programs.simplified(routines(background.comm, dim), places, sides)


def _files(faces: Faces) -> NDArray[np.intp]:
    """A number for each face, which the solids of one file share if they were moved together."""
    files, first = np.arange(max(faces.shells) + 1), dict[Hashable, int]()
    for number, shell in faces.shells.items():
        files[number] = first.setdefault(shell.assembly, number)
    return files


def _of_triangles(
    faces: Faces, shells: NDArray, ids: NDArray, numbers: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The sag and the patch of subfacets on these triangles and shells."""
    sags, patches = np.zeros(len(ids)), numbers.astype(np.int64)
    for (number, shell), first in zip(faces.shells.items(), faces.first_ids, strict=True):
        triangles = (ids - first) // (shell.dim + 1)
        rows = np.flatnonzero((triangles >= 0) & (triangles < len(shell.corners)))
        if number in shells and len(rows):
            own = shell.sags if shell.is_curved else estimated_sags(shell.corners)
            sags[rows], patches[rows] = own[triangles[rows]], first + shell.faces[triangles[rows]]
    return sags, patches


def _look(cut: Cut, faces: Faces, exposed: _Exposed, nearby: Programs, density: NDArray) -> _Gaps:
    """Spread points over the subfacets, so many to an area, and find their gaps. Collective."""
    background, dim = cut.background, cut.background.dim
    ends = np.floor(np.cumsum(exposed.area * density * (nearby.sizes > 0)))
    rows = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0).astype(np.intp))
    x = np.einsum("nc,nca->na", scattered(dim - 1, len(rows)), exposed.corners[rows])

    _, owners, numbers = nearby.faces()
    is_known = ~np.isin(numbers, list(faces.level_sets))
    point, pair = equal_rows(owners[is_known], rows)
    rows, x, face = rows[point], x[point], numbers[is_known][pair]
    cells, thin = exposed.cells[rows], exposed.thin[rows]
    error = _planar_errors(cut, faces, face, cells)
    near = np.flatnonzero(faces.sides_of_balls(face, x.T, _NARROW * thin + 3 * error) == CROSSED)
    point, rows, x, face = point[near], rows[near], x[near], face[near]
    cells, thin, error = cells[near], thin[near], error[near]

    height = _heights(faces, face, cells, x)
    length = _LOOK * np.abs(height) + 1e-3 * thin
    step = length[:, None] * exposed.normal[rows]
    programs = nearby.take(rows)
    places, owners, numbers = programs.faces()
    sides = faces.sides_of_balls(numbers, (x + step)[owners].T, np.zeros(len(owners)))
    programs = programs.simplified(routines(background.comm, dim), places, sides)
    hits = np.flatnonzero(~np.isin(programs.materials(cut.void), (NONE, cut.void)))

    ahead, behind = np.tile(height, (2, 1))
    for heights, ends in ((ahead, x + step), (behind, x - step)):
        heights[hits] = _heights(faces, face[hits], cells[hits], ends[hits])
    is_ahead = ahead * height <= 0
    gap = np.where(is_ahead, 1, -1) * np.abs(height)
    is_thin = (gap <= thin) & (np.abs(ahead - height) > _PARALLEL * length)
    hits = hits[(is_ahead | (behind * height < 0))[hits]]
    hits = hits[least_per_row(point[hits], np.abs(gap[hits]))[1]]
    area = 1 / density[rows]
    return _Gaps(*(array[hits] for array in (rows, x, area, face, gap, error, is_thin)))


def _heights(faces: Faces, numbers: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
    """The signed distances of (n, d) points from faces that are no level sets."""
    heights = np.empty(len(x))
    for face, members, rows in faces.split(numbers):
        if len(members):
            heights[rows] = face.values(members, cells[rows], x[rows].T[..., None])[:, 0]
    return heights


def _planar_errors(cut: Cut, faces: Faces, numbers: NDArray, cells: NDArray) -> NDArray[np.float64]:
    """About how far the planar cut of each face may be from that face, in its cell."""
    background, errors = cut.background, np.zeros(len(cells))
    rows = np.flatnonzero(numbers < len(faces.analytic))
    pairs = RowGroups(np.column_stack([numbers, cells])[rows])
    numbers, cells = numbers[rows[pairs.first]], cells[rows[pairs.first]]
    x = background.x[background.cells[cells], : background.dim].swapaxes(0, 1)
    mean = np.mean([_heights(faces, numbers, cells, corner) for corner in x], axis=0)
    errors[rows] = 1.5 * np.abs(mean - _heights(faces, numbers, cells, x.mean(axis=0)))[pairs.group]
    return errors


def _judged(cut: Cut, exposed: _Exposed, gaps: _Gaps) -> tuple[Crack, ...]:
    """The cracks among the gaps of all ranks: one for each patch and face. Collective."""
    comm, dim, rows = cut.background.comm, cut.background.dim, gaps.rows
    is_thin, size = gaps.is_thin, exposed.size[rows]
    # Facets that stand for one surface touch somewhere, and those of a clearance do not.
    touches = is_thin & (gaps.gap - gaps.error <= np.maximum(_THIN * size, exposed.thin[rows] / 10))
    thin_area = is_thin * gaps.area
    sums = np.column_stack([gaps.area, thin_area, thin_area / size ** (dim - 1), is_thin, touches])
    widest = np.column_stack([is_thin * np.maximum(gaps.gap + gaps.error, -gaps.gap), gaps.x])

    def merged(keys: NDArray, sums: NDArray, widest: NDArray) -> tuple[NDArray, ...]:
        groups = RowGroups(keys)
        best = least_per_row(groups.group, -widest[:, 0])[1]
        return keys[groups.first], groups.reduce(np.add, sums), widest[best]

    own = merged(np.column_stack([exposed.patch[rows], gaps.face]), sums, widest)
    _, sums, widest = merged(*map(np.concatenate, zip(*comm.allgather(own), strict=True)))
    narrow, thin, cells, count, touching = sums.T
    is_crack = (thin > _MOST * narrow) & (cells > _SMALLEST) & (count >= _FEWEST) & (touching > 0)
    order = np.flatnonzero(is_crack)[np.argsort(-thin[is_crack], kind="stable")]
    return tuple(Crack(tuple(widest[i, 1:].tolist()), widest[i, 0], thin[i]) for i in order)
