"""Refines a background near the boundary of a shape."""

from numbers import Integral

import numpy as np
from dolfinx import mesh

from .._background.background import Background
from .._background.leeway import leeway_of
from .._background.origins import derived_from
from .._geometry.geometry import Geometry, create_geometry
from .._parallel import FreeMemory, count_in_words
from ..shapes._program import Program, ShapeLike

# A little less than was measured, so that no mesh is refused that would fit.
_BYTES_PER_OLD_CELL, _BYTES_PER_NEW_CELL = 280, 440
_ADDED_PER_MARKED = {2: 3.2, 3: 8.5}  # its own children, and those that keep the mesh conforming
_MARKED_PER_AREA = {2: 3.0, 3: 10.0}  # for a unit of the boundary's measure on the reference cell

_MARGIN = 2  # by how much the true need may exceed the estimate
_FEW_CELLS = 2000
_MOST_FORESEEN = 100  # more refinements would overflow the estimate


def refine_near_boundary(background: mesh.Mesh, level_set: ShapeLike, times: int = 1) -> mesh.Mesh:
    """A new mesh in which the cells at and beside the zero set are half the size. Collective.

    That includes cells in which the level set changes sign although their vertices do not.

    Args:
        background: The coarse mesh, which is unchanged. `transfer` brings tags and Functions over.
        level_set: The level set or shape, as for `LevelSetGeometry`.
        times: How often to refine. At most once if the level set is a Function or UFL expression.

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
    refined = background
    for done in range(times):
        # From degree 2 on, a single level set is searched for features between its edges too.
        degree = 3 if program.has_one_curved_face else 1
        geometry = create_geometry(Background(refined), program, degree, is_rough=True)
        found, topology = geometry.diagnostics, refined.topology
        cells = np.concatenate([np.flatnonzero(geometry.beside_cut), found.missed, found.coarse])
        cells = np.unique(cells).astype(np.int32)
        _check_size(geometry, len(cells), times - done, done)
        topology.create_connectivity(topology.dim, 1)
        edges = mesh.compute_incident_entities(topology, cells, topology.dim, 1)
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
        refined = mesh.refine(refined, edges, partitioner, mesh.RefinementOption.none)[0]
        if not refined.comm.allreduce(len(cells)):
            break
    return derived_from(background, refined, leeway_of(program)) if times else background


def _check_size(geometry: Geometry, num_marked: int, left: int, done: int) -> None:
    """Raise unless the memory suffices for the refinements that are left. Collective."""
    comm, dim = geometry.cut.background.comm, geometry.cut.background.dim
    own = np.array([len(geometry.cut.materials), num_marked, geometry.cut.subfacets.measure.sum()])
    cells, marked, area = comm.allreduce(own).tolist()
    # Specks mark many cells for their area, and the faces of a thin wall mark the same cells.
    lasting = min(marked, _MARKED_PER_AREA[dim] * area)
    # A few cells may see a boundary that is far too large, and they are cheap to refine.
    foreseen = min(left, _MOST_FORESEEN) if marked > _FEW_CELLS else 1
    later = lasting * 2.0 ** ((dim - 1) * np.arange(1, foreseen))
    uniform = cells * (2.0 ** (dim * np.arange(1, foreseen + 1)) - 1)
    added = np.minimum(_ADDED_PER_MARKED[dim] * np.cumsum([marked, *later]), uniform)
    needs = (_BYTES_PER_OLD_CELL * cells + _BYTES_PER_NEW_CELL * added) / comm.size
    if (demand := FreeMemory(comm).demand(needs[-1])).fits:
        return
    most = done + np.count_nonzero(needs * _MARGIN <= needs[-1] / demand.ratio)
    remedy = f"Choose times={most} or fewer" if most else "Begin with a coarser background"
    raise ValueError(
        f"With times={done + left}, the refined mesh would have "
        f"{count_in_words(cells + added[-1])} cells or more, and would need {demand}. "
        f"{remedy}, or use more memory."
    )
