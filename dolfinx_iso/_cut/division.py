"""Divides the cells along the zero sets of the faces' linear interpolants."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.matrices import determinant
from .._faces.faces import SNAP
from .._native.routines import Routines
from .._parallel import RowGroups
from .._quadrature.pieces import expand_ranges, facet_normals
from ..shapes._program import Program
from ..shapes._triangles import NEAR
from .cut import NONE, Division, Parts, Subfacets
from .mortars import FacetPolygons, find_mortars
from .native import division_rows
from .programs import ROW
from .pruning import Candidates

_NOBODY = -2  # in place of a material
# Shares of a facet: what counts as no subfacet if one cell has a face there, and if neither has.
_NOISE, _MOST_NOISE = 1e-12, 1e-4


def divide(
    background: Background, candidates: Candidates, program: Program, library: Routines
) -> Division:
    """The division of all cells. Collective."""
    nothing, roundoff = program.num_materials, SNAP / 4 * background.reach
    cells, programs, dim = candidates.cells, candidates.programs, background.dim
    vertices = background.cells.take(cells, axis=0)
    jacobians = background.jacobians(vertices)
    background.require_volumes(vertices, determinant(jacobians))
    sizes = np.abs(jacobians.transpose(1, 2, 0)).max(axis=(0, 1))
    arrays = (
        programs.starts,
        programs.tokens,
        candidates.values,
        candidates.fills,
        background.input_indices[vertices].astype(np.int64),
        SNAP * background.reach / sizes,
        np.array([nothing], dtype=np.int64),
        *(
            [_shell_structs(program), background.x[vertices, :dim], np.array([roundoff])]
            if program.shells
            else []
        ),
    )
    parts, simplices, subfacets, polygons, lines, name_sets, outlines = library.call(
        "divide_cells", len(cells), arrays, division_rows(dim)
    )
    outlines["cell"] = cells[outlines["cell"]]

    places, owners, _ = programs.faces()
    zeros = candidates.values[programs.tokens[places, ROW]] == 0
    on_zero = background.mark_vertices(vertices[owners][zeros])
    for shell in program.shells:
        rows = np.flatnonzero(background.mark_vertices(vertices))
        on_zero[rows] |= shell.windings(background.x[rows, :dim], 16 * roundoff) == NEAR
    # Each named polygon may turn out to be a subfacet, with one more part beyond it.
    most_parts = np.bincount(parts["cell"], minlength=len(cells))
    most_parts += np.bincount(
        polygons["facet"][polygons["name_set"] != NONE] // (dim + 1), minlength=len(cells)
    )
    splittable = on_zero | background.mark_vertices(vertices[most_parts > 2])

    materials = candidates.materials.copy()
    mortars, lies_in = find_mortars(
        background, materials, FacetPolygons(cells, polygons, lines), on_zero, splittable, library
    )
    division = Division(
        materials,
        on_zero,
        splittable,
        Parts(cells[parts["cell"]], parts["material"], parts["first"], parts["count"], simplices),
        Subfacets(
            facet=np.full(len(subfacets), NONE, dtype=np.int32),
            **{name: subfacets[name] for name in subfacets.dtype.names or ()},
        ),
        mortars,
        name_sets,
        outlines,
    )
    if program.shells or background.comm.allreduce(on_zero.any()):
        level = np.zeros(len(materials), dtype=bool)
        level[cells[owners[zeros.all(axis=1)]]] = True
        _add_flat_subfacets(division, lies_in, level, nothing)
    _drop_whole_parts(division)
    return division


def _shell_structs(program: Program) -> NDArray[np.uintp]:
    """As in shells.h. Each triangle has an id for its own plane, and one for each edge's."""
    faces = program.first_shell + np.arange(len(program.shells))
    sizes = [shell.corners[..., 0].size + len(shell.corners) for shell in program.shells]
    first_ids = faces[-1] + 1 + np.cumsum(sizes) - sizes
    structs = np.array([shell.struct for shell in program.shells])
    return np.column_stack([structs, faces.astype(np.uintp), first_ids.astype(np.uintp)])


def _add_flat_subfacets(
    division: Division, polygons: NDArray, level: NDArray, nothing: int
) -> None:
    """Give each mortar between two materials to one of its cells, which thereby becomes cut."""
    mortars, parts = division.mortars, division.parts
    # The first material takes it, unless only the other cell knows its names, or has a slope to
    # build Θ_h from.
    rank = mortars.material + (nothing + 1) * (
        level[mortars.cell] + 2 * (polygons["name_set"] == NONE)
    )
    own = np.column_stack([rank, mortars.material, mortars.part, polygons["face"]])
    other_rank, other_material, other_part, other_face = mortars.pairing.swap(own).T
    differs = other_material != mortars.material
    # Two cells may follow a triangle by different planes. What lies between those is nobody's.
    own_face, other_face = polygons["face"] != NONE, other_face != NONE
    rows = np.flatnonzero(differs & ~(own_face & other_face))
    owners, simplices = expand_ranges(mortars.first[rows], mortars.count[rows])
    sizes = np.bincount(owners, mortars.simplices["measure"][simplices], minlength=len(rows))
    rows = rows[sizes < np.where((own_face | other_face)[rows], _NOISE, _MOST_NOISE)]
    mortars.material[rows], differs[rows] = _NOBODY, False
    carries = differs & (rank < other_rank)
    mortars.is_subfacet = (
        ~mortars.pairing.paired & (polygons["name_set"] != NONE) & (mortars.material != nothing)
    )
    rows = np.flatnonzero(carries | mortars.is_subfacet)
    behind, carries = mortars.part[rows], np.flatnonzero(carries)

    groups = RowGroups(np.column_stack([mortars.cell, mortars.facet, other_part + 1])[carries])
    new, empty = carries[groups.first], np.zeros(len(groups.first), dtype=np.int32)
    mortars.part[carries] = len(parts.cell) + groups.group
    mortars.material[carries] = other_material[carries]
    division.parts = Parts(
        np.concatenate([parts.cell, mortars.cell[new]]),
        np.concatenate([parts.material, mortars.material[new]]),
        np.concatenate([parts.first, empty]),
        np.concatenate([parts.count, empty]),
        parts.simplices,
    )
    pieces = mortars.pieces(rows, mortars.corners[rows])
    behind, rows = behind[pieces.parent], rows[pieces.parent]
    flat = Subfacets(
        behind,
        np.where(mortars.is_subfacet[rows], NONE, mortars.part[rows]),
        polygons["face"][rows],
        polygons["name_set"][rows],
        mortars.facet[rows].astype(np.int32),
        facet_normals(mortars.corners.shape[1])[mortars.facet[rows]],
        pieces.vertices,
        pieces.measure,
    )
    division.subfacets = division.subfacets.joined(flat) if len(rows) else division.subfacets


def _drop_whole_parts(division: Division) -> None:
    """A cell with one part and no subfacet is not cut after all."""
    parts, subfacets, mortars = division.parts, division.subfacets, division.mortars
    kept = np.bincount(parts.cell, minlength=len(division.materials))[parts.cell] > 1
    kept[subfacets.behind] = True
    if kept.all():
        return
    division.materials[parts.cell[~kept]] = parts.material[~kept]
    division.parts = Parts(
        parts.cell[kept],
        parts.material[kept],
        parts.first[kept],
        parts.count[kept],
        parts.simplices,
    )
    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, NONE), NONE).astype(np.int32)
    subfacets.behind, subfacets.ahead, mortars.part = (
        numbers[rows] for rows in (subfacets.behind, subfacets.ahead, mortars.part)
    )
    division.outlines = division.outlines[division.materials[division.outlines["cell"]] == NONE]
