"""Refines a background near the boundary of a shape."""

from numbers import Integral

import numpy as np
from dolfinx import mesh

from .._background.background import Background
from .._background.origins import derived_from
from .._geometry.geometry import create_geometry
from ..shapes._program import Program, ShapeLike


def refine_near_boundary(background: mesh.Mesh, level_set: ShapeLike, times: int = 1) -> mesh.Mesh:
    """A new mesh in which the cells at and beside the zero set are half the size. Collective.

    That includes cells in which the level set changes sign although their vertices do not.

    Args:
        background: The coarse mesh, which is unchanged. `transfer` brings tags and Functions over.
        level_set: The level set or shape, as for `LevelSetGeometry`.
        times: How often to refine. At most once if the level set is a Function or UFL expression.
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
    for _ in range(times):
        # From degree 2 on, a single level set is searched for features between its edges too.
        degree = 3 if program.has_one_curved_face else 1
        geometry = create_geometry(Background(refined), program, degree)
        found, topology = geometry.diagnostics, refined.topology
        cells = np.concatenate([np.flatnonzero(geometry.beside_cut), found.missed, found.coarse])
        cells = np.unique(cells).astype(np.int32)
        topology.create_connectivity(topology.dim, 1)
        edges = mesh.compute_incident_entities(topology, cells, topology.dim, 1)
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
        refined = mesh.refine(refined, edges, partitioner, mesh.RefinementOption.none)[0]
    return derived_from(background, refined) if times else background
