"""Refines a background near the boundary of a shape."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._background.background import Background
from .._background.leeway import leeway_of
from .._background.origins import derived_from
from .._geometry.geometry import Geometry, create_geometry
from .._parallel import FreeMemory, count_in_words
from .._sides.names import BoundaryNames
from .._sides.sides import Side
from ..shapes._program import Program, ShapeLike
from .bisection import ADDED_PER_MARKED, BYTES_PER_NEW_CELL, BYTES_PER_OLD_CELL, refined_at

_MARKED_PER_AREA = {2: 3.0, 3: 10.0}  # for a unit of the boundary's measure on the reference cell

_MARGIN = 2  # by how much the true need may exceed the estimate
_FEW_CELLS = 2000
_MOST_FORESEEN = 100  # more refinements would overflow the estimate


def refine_near_boundary(
    background: mesh.Mesh,
    level_set: ShapeLike,
    times: int = 1,
    *,
    faces: str | Sequence[str] | None = None,
) -> mesh.Mesh:
    """A new mesh in which the cells at and beside the zero set are half the size. Collective.

    That includes cells in which the level set changes sign although their vertices do not.

    Args:
        background: The coarse mesh, which is unchanged. `transfer` brings tags and Functions over.
        level_set: The level set or shape, as for `LevelSetGeometry`.
        times: How often to refine. At most once if the level set is a Function or UFL expression.
        faces: A name or several, as for `omega.dGamma`, to refine at those faces alone.

    Raises:
        ValueError: If the refined mesh would not fit in the free memory.
    """
    if not isinstance(times, Integral) or times < 0:
        raise ValueError(f"times must be an integer, 0 or more, not {times!r}.")
    program = Program(level_set)
    if times > 1 and program.needs_mesh:
        raise ValueError(
            "A Function or UFL expression has no values on the refined mesh. Pass a callable, or "
            "refine once at a time and define the level set anew."
        )
    names = (faces,) if isinstance(faces, str) else None if faces is None else tuple(faces)
    if names is not None and not (names and all(isinstance(name, str) for name in names)):
        raise ValueError(f"faces must be the name of a face, or several names, not {faces!r}.")
    refined = background
    for done in range(times):
        # From degree 2 on, a single level set is searched for features between its edges too.
        degree = 3 if program.has_one_curved_face else 1
        geometry = create_geometry(Background(refined), program, degree, is_rough=True)
        cells, area = _at_faces(geometry, names) if names else _at_boundary(geometry)
        _check_size(geometry, len(cells), area, times - done, done)
        refined = derived_from(refined, refined_at(geometry.cut.background, cells))
        if not refined.comm.allreduce(len(cells)):
            break
    return derived_from(background, refined, leeway_of(program)) if times else background


def _at_boundary(geometry: Geometry) -> tuple[NDArray[np.intp], float]:
    """The cells to refine, and the boundary's measure on their reference cells. Collective."""
    found = geometry.diagnostics
    cells = np.concatenate([np.flatnonzero(geometry.beside_cut), found.missed, found.coarse])
    return np.unique(cells), geometry.cut.subfacets.measure.sum()


def _at_faces(geometry: Geometry, names: tuple[str, ...]) -> tuple[NDArray[np.intp], float]:
    """As `_at_boundary`, for the faces of some names. Collective."""
    cut, background, materials = geometry.cut, geometry.cut.background, geometry.names.materials
    # An interface is no part of the boundary of the materials' union.
    sides = [geometry.inside, *(Side(name, range(i, i + 1)) for i, name in enumerate(materials))]
    selections = [side.select(cut) for side in sides]
    known = [BoundaryNames(geometry.names, *pair) for pair in zip(sides, selections, strict=True)]
    known[0].require(tuple(n for n in names if not any(n in own.present for own in known)))
    rows = [
        selection.boundary.rows[own.select(tuple(n for n in names if n in own.present))]
        for selection, own in zip(selections, known, strict=True)
    ]
    subfacets = np.unique(np.concatenate(rows))
    is_named = np.zeros(len(background.cells), dtype=bool)
    is_named[cut.parts.cell[cut.subfacets.behind[subfacets]]] = True
    near = background.mark_vertices(background.cells[is_named])
    cells = background.cells_with_an_edge_in(near)
    return cells, cut.subfacets.measure[subfacets].sum()


def _check_size(geometry: Geometry, num_marked: int, area: float, left: int, done: int) -> None:
    """Raise unless the memory suffices for the refinements that are left. Collective."""
    comm, dim = geometry.cut.background.comm, geometry.cut.background.dim
    own = np.array([len(geometry.cut.materials), num_marked, area])
    cells, marked, area = comm.allreduce(own).tolist()
    # Specks mark many cells for their area, and the faces of a thin wall mark the same cells.
    lasting = min(marked, _MARKED_PER_AREA[dim] * area)
    # A few cells may see a boundary that is far too large, and they are cheap to refine.
    foreseen = min(left, _MOST_FORESEEN) if marked > _FEW_CELLS else 1
    later = lasting * 2.0 ** ((dim - 1) * np.arange(1, foreseen))
    uniform = cells * (2.0 ** (dim * np.arange(1, foreseen + 1)) - 1)
    added = np.minimum(ADDED_PER_MARKED[dim] * np.cumsum([marked, *later]), uniform)
    needs = (BYTES_PER_OLD_CELL * cells + BYTES_PER_NEW_CELL * added) / comm.size
    if (demand := FreeMemory(comm).demand(needs[-1])).fits:
        return
    most = done + np.count_nonzero(needs * _MARGIN <= needs[-1] / demand.ratio)
    remedy = f"Choose times={most} or fewer" if most else "Begin with a coarser background"
    raise ValueError(
        f"With times={done + left}, the refined mesh would have "
        f"{count_in_words(cells + added[-1])} cells or more, and would need {demand}. "
        f"{remedy}, or use more memory."
    )
