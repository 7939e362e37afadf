"""Divides the cells along the zero sets of the faces' linear interpolants."""

from collections.abc import Iterator
from dataclasses import replace
from math import factorial

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._base.matrices import determinant
from .._faces.face import SNAP
from .._faces.faces import Faces
from .._faces.level_set import LevelSetFace
from .._faces.vertex_values import check_continuity
from .._parallel import RowGroups
from ..shapes._program import Program
from ..shapes._triangles import NEAR
from .cut import Cut, Parts, Subfacets
from .mortars import FacetPolygons, find_mortars
from .native import division_rows, routines
from .programs import ROW
from .pruning import Candidates, find_candidates, materials_beside
from .volumes import Stored, Trees

_NOBODY = -2  # the material of a mortar so small that only rounding has made it
# Sizes below which a mortar is no subfacet: if one cell has a face there, and if neither has.
_NOISE, _MOST_NOISE = 1e-12, 1e-4
_SPECK = 1e-9  # a part with a smaller share of its cell may hang on a mortar of any size


def cut_background(background: Background, program: Program, faces: Faces) -> Cut:
    """Divide all owned cells among the materials of a shape. Collective."""
    library = routines(background.comm, background.dim)
    candidates = find_candidates(background, program, faces, library)
    return cut_candidates(background, program, faces, candidates)


def cut_candidates(
    background: Background, program: Program, faces: Faces, candidates: Candidates
) -> Cut:
    """The second step of `cut_background`, after `find_candidates`. Collective."""
    library, roundoff = routines(background.comm, background.dim), SNAP / 4 * background.reach
    cells, programs, dim = candidates.cells, candidates.programs, background.dim
    vertices = background.cells.take(cells, axis=0)
    jacobians = background.jacobians(vertices)
    background.require_volumes(vertices, determinant(jacobians))
    sizes = np.abs(jacobians.transpose(1, 2, 0)).max(axis=(0, 1))
    arrays: list[NDArray] = [
        programs.starts,
        programs.tokens,
        candidates.values,
        candidates.fills,
        background.input_indices[vertices].astype(np.int64),
        SNAP * background.reach / sizes,
        np.array([program.num_materials, bool(faces.shells)], dtype=np.int64),
    ]
    if faces.shells:
        arrays += [shell_structs(faces), background.x[vertices, :dim], np.array([roundoff])]
    parts, simplices, subfacets, polygons, lines, name_sets, outlines, *trees = library.call(
        "divide_cells", len(cells), arrays, division_rows(dim)
    )
    outlines["cell"] = cells[outlines["cell"]]

    places, owners, _ = programs.faces()
    zeros = candidates.values[programs.tokens[places, ROW]] == 0
    on_zero = background.mark_vertices(vertices[owners][zeros])
    for shell in faces.shells.values():
        rows = np.flatnonzero(background.mark_vertices(vertices))
        on_zero[rows] |= shell.windings(background.x[rows, :dim], 16 * roundoff) == NEAR
    # Each named polygon may turn out to be a subfacet, with one more part beyond it.
    most_parts = np.bincount(parts["cell"], minlength=len(cells))
    most_parts += np.bincount(
        polygons["facet"][polygons["name_set"] != NONE] // (dim + 1), minlength=len(cells)
    )
    splittable = on_zero | background.mark_vertices(vertices[most_parts > 2])

    reaching = FacetPolygons(cells, polygons, lines)
    mortars, lies_in = find_mortars(
        background, candidates.materials, reaching, on_zero, splittable, library
    )
    del reaching, polygons, lines  # among many triangles, these take most of the memory
    cut = Cut(
        background,
        program.num_materials,
        candidates.materials,
        on_zero,
        splittable,
        _parts(cells, parts, simplices, trees if faces.shells else None),
        Subfacets(
            facet=np.full(len(subfacets), NONE, dtype=np.int32),
            **{name: subfacets[name] for name in subfacets.dtype.names or ()},
        ),
        mortars,
        name_sets,
        outlines,
        candidates.missed,
        candidates.coarse,
        bool(faces.shells),
        faces.all_flat,
    )
    del subfacets
    if faces.shells or background.comm.allreduce(on_zero.any()):
        level = np.zeros(len(cut.materials), dtype=bool)
        level[cells[owners[zeros.all(axis=1)]]] = True
        cut = _with_subfacets_on_facets(cut, lies_in, level)
    if any(shell.is_simple for shell in faces.shells.values()):
        cut = _without_hairline_mortars(cut)
    if faces.single:
        behind, ahead, _ = materials_beside(program, library).tolist()
        behind = behind if behind != ahead else None
        cut = replace(cut, level_set=faces.single.linear, material_behind=behind)
    cut = _without_whole_parts(cut)
    for face, carriers in cells_on_level_sets(cut, faces):
        check_continuity(background, face.sampler, face.at_vertices, carriers)
    return cut


def cells_on_level_sets(cut: Cut, faces: Faces) -> Iterator[tuple[LevelSetFace, NDArray]]:
    """Yield each face that is a level set, and the cells that have a subfacet on it."""
    for face, rows in faces.by_level_set(cut.subfacets.face):
        yield face, np.flatnonzero(np.bincount(cut.parts.cell[cut.subfacets.behind[rows]]))


def shell_structs(faces: Faces) -> NDArray[np.uintp]:
    """A row for each shell, laid out as the C struct `Shell` of shells.h."""
    shells = faces.shells.values()
    more = [list(faces.shells), faces.first_ids, [shell.is_curved for shell in shells]]
    return np.column_stack([[shell.struct for shell in shells], np.array(more, np.uintp).T])


def _parts(cells: NDArray, rows: NDArray, simplices: NDArray, trees: list[NDArray] | None) -> Parts:
    """The parts in the `rows` of divide.c, which has kept either their simplices or their trees."""
    first = np.arange(len(rows), dtype=np.int32) if trees else rows["first"]
    volumes = Trees(rows["first"], *trees) if trees else Stored(simplices)
    fractions = rows["measure"] * factorial(rows["centroid"].shape[1] - 1)
    columns = rows["material"], fractions, rows["centroid"], first, rows["count"]
    return Parts(cells[rows["cell"]], *columns, volumes)


def _with_subfacets_on_facets(cut: Cut, polygons: NDArray, level: NDArray) -> Cut:
    """The cut with a subfacet on each mortar between two materials, in one of its two cells.

    `polygons` has the polygon of each mortar, and `level` the cells in which a face is all zero.
    """
    mortars, parts, is_named = cut.mortars, cut.parts, polygons["name_set"] != NONE
    material, part = mortars.material.copy(), mortars.part.copy()
    # The cell of the first material takes the subfacet, unless only the other cell knows its names,
    # or has a slope to build Θ_h from.
    rank = material + (cut.void + 1) * (level[mortars.cell] + 2 * ~is_named)
    own = np.column_stack([rank, material, part, polygons["face"]])
    other_rank, other_material, other_part, other_face = mortars.pairing.swap(own).T
    differs = other_material != material
    # Two cells may follow a triangle by different planes. What lies between those is nobody's.
    own_face, other_face = polygons["face"] != NONE, other_face != NONE
    rows = np.flatnonzero(differs & ~(own_face & other_face))
    limits = np.where((own_face | other_face)[rows], _NOISE, _MOST_NOISE)
    rows = rows[mortars.measures(rows) < limits]
    material[rows], differs[rows] = _NOBODY, False
    carries = differs & (rank < other_rank)
    is_subfacet = ~mortars.pairing.paired & is_named & (material != cut.void)
    rows = np.flatnonzero(carries | is_subfacet)
    behind, carries = part[rows], np.flatnonzero(carries)

    groups = RowGroups(np.column_stack([mortars.cell, mortars.facet, other_part + 1])[carries])
    new = carries[groups.first]
    part[carries] = len(parts.cell) + groups.group
    material[carries] = other_material[carries]
    parts = parts.with_empty(mortars.cell[new], material[new])
    pieces = mortars.pieces(rows, mortars.corners[rows])
    behind, rows = behind[pieces.parent], rows[pieces.parent]
    flat = Subfacets(
        behind,
        np.where(is_subfacet[rows], NONE, part[rows]),
        polygons["face"][rows],
        polygons["name_set"][rows],
        polygons["triangle"][rows],
        mortars.facet[rows].astype(np.int32),
        cut.background.cell.facet_normals[mortars.facet[rows]],
        pieces.vertices,
        pieces.measure,
    )
    subfacets = cut.subfacets.joined(flat) if len(rows) else cut.subfacets
    mortars = replace(mortars, part=part, material=material, is_subfacet=is_subfacet)
    return replace(cut, parts=parts, subfacets=subfacets, mortars=mortars)


def _without_hairline_mortars(cut: Cut) -> Cut:
    """The cut in which the voxels that share only an edge are not joined where it meets a facet."""
    mortars = cut.mortars
    is_large = np.append(cut.parts.fractions, 1)[mortars.part] > _SPECK
    rows = np.flatnonzero(is_large & mortars.pairing.swap(is_large) & mortars.pairing.paired)
    sizes = np.append(mortars.simplices["measure"], 0)
    rows = rows[sizes[mortars.first[rows]] * (mortars.count[rows] > 0) < _NOISE]  # a quick sieve
    material = mortars.material.copy()
    material[rows[mortars.measures(rows) < _NOISE]] = _NOBODY
    return replace(cut, mortars=replace(mortars, material=material))


def _without_whole_parts(cut: Cut) -> Cut:
    """The cut in which each cell that has just one part and no subfacet counts as uncut."""
    parts, subfacets, materials = cut.parts, cut.subfacets, cut.materials.copy()
    kept = np.bincount(parts.cell, minlength=len(materials))[parts.cell] > 1
    kept[subfacets.behind] = True
    if kept.all():
        return cut
    materials[parts.cell[~kept]] = parts.material[~kept]
    new = np.append(np.where(kept, np.cumsum(kept) - 1, NONE), [NONE]).astype(np.int32)
    return replace(
        cut,
        materials=materials,
        parts=parts.take(kept),
        subfacets=replace(subfacets, behind=new[subfacets.behind], ahead=new[subfacets.ahead]),
        mortars=replace(cut.mortars, part=new[cut.mortars.part]),
        outlines=cut.outlines[materials[cut.outlines["cell"]] == NONE],
    )
