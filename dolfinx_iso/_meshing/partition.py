"""Distributes a background mesh by the work that a level set puts on its cells."""

from collections.abc import Callable
from typing import Literal

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from numpy.typing import NDArray

from .._adapter.meshes import fixed_partitioner
from .._background.background import Background
from .._background.origins import derived_from
from .._base.arrays import NONE
from .._cut.division import cut_background
from .._faces.faces import Faces
from .._parallel import RowGroups
from ..shapes._program import Program, ShapeLike

CUT_WEIGHT = 20.0


def partition_by_level_set(
    background: mesh.Mesh,
    level_set: ShapeLike,
    *,
    side: Literal["inside", "outside", "both", "surface"] = "inside",
    cut_weight: float = CUT_WEIGHT,
) -> mesh.Mesh:
    """A copy of the mesh in which all ranks have the same share of the work. Collective.

    The active cells are divided by weighted coordinate bisection. The others, which cost only
    memory, are divided by number.

    Args:
        background: The mesh to copy, which is unchanged. `transfer` brings tags and Functions over.
        level_set: The level set or shape, as for `LevelSetGeometry`.
        side: The side of the geometry that you will solve on, whose cells are the active ones.
        cut_weight: The work on a cut cell, ghost penalty included, relative to an uncut one.
    """
    if side not in ("inside", "outside", "both", "surface"):
        raise ValueError(f"side must be 'inside', 'outside', 'both' or 'surface', not {side!r}.")
    if not 0 < cut_weight < np.inf:
        raise ValueError(f"cut_weight must be a positive number, not {cut_weight!r}.")
    old = Background(background)
    program = Program(level_set)
    materials = cut_background(old, program, Faces(program, old)).materials
    cut, negative = materials == NONE, materials < program.num_materials
    active = cut | np.where(negative, side in ("inside", "both"), side in ("outside", "both"))
    return derived_from(background, repartitioned(old, active, np.where(cut, cut_weight, 1.0)))


def repartitioned(old: Background, active: NDArray[np.bool_], weights: NDArray) -> mesh.Mesh:
    """A copy of a mesh that balances `weights`, of active and other cells apart. Collective."""
    centres, owners = old.x[old.cells].mean(axis=1), np.empty(len(old.cells), dtype=np.int32)
    for group in (active, ~active):
        owners[group] = _bisect(old.comm, centres[group], weights[group])
    return mesh.create_mesh(
        old.comm,
        old.global_vertices[old.cells],
        ufl.Mesh(old.mesh.ufl_domain().ufl_coordinate_element()),
        old.x[: old.vertex_map.size_local, : old.dim],
        _with_ghost_ranks(old, owners),
    )


def _bisect(comm: MPI.Comm, x: NDArray, weights: NDArray) -> NDArray[np.intp]:
    """The new rank of each point, by weighted coordinate bisection. Collective."""

    def over_groups(operation: np.ufunc, mpi: MPI.Op, start: float, values: NDArray) -> NDArray:
        result = np.full((comm.size, *values.shape[1:]), start)
        operation.at(result, group, values)
        comm.Allreduce(MPI.IN_PLACE, result, op=mpi)
        return result

    # All groups of ranks are halved at once. Each group is named by its first rank.
    group, sizes = np.zeros(len(x), dtype=np.intp), np.zeros(comm.size, dtype=np.intp)
    sizes[0] = comm.size
    while sizes.max() > 1:
        upper = over_groups(np.maximum, MPI.MAX, -np.inf, x)
        extent = upper - over_groups(np.minimum, MPI.MIN, np.inf, x)
        # A slight tilt separates the cells that a structured mesh has in one plane.
        position = x[np.arange(len(x)), extent.argmax(axis=1)[group]] + x @ [1e-4, 3.7e-5, 1.3e-5]
        low = np.full(comm.size, comm.allreduce(position.min(initial=1e300), op=MPI.MIN))
        high = np.full(comm.size, comm.allreduce(position.max(initial=-1e300), op=MPI.MAX))
        kept = (sizes + 1) // 2
        wanted = over_groups(np.add, MPI.SUM, 0.0, weights) * kept / np.maximum(sizes, 1)
        for _ in range(36):
            middle = (low + high) / 2
            below = over_groups(np.add, MPI.SUM, 0.0, weights * (position <= middle[group]))
            enough = below >= wanted
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        group += kept[group] * ((position > high[group]) & (sizes[group] > 1))
        split = np.flatnonzero(sizes > 1)
        sizes[split + kept[split]], sizes[split] = sizes[split] - kept[split], kept[split]
    return group


def _with_ghost_ranks(background: Background, owners: NDArray[np.int32]) -> Callable:
    """A partitioner that sends each cell to its owner, and to the owners of its neighbours."""
    cell = background.cell
    facets = background.cells[:, cell.facets].reshape(-1, cell.facets.shape[1])
    own = np.repeat(owners, cell.num_facets)
    extremes = background.entities(facets).reduce(np.maximum, np.column_stack([own, -own]))
    other = extremes[:, 0] - extremes[:, 1] - own
    cells = np.arange(len(owners))
    ghosts = np.column_stack([np.repeat(cells, cell.num_facets), other])[other != own]
    pairs = np.concatenate([np.column_stack([cells, owners]), ghosts[RowGroups(ghosts).first]])
    ranks = pairs[np.argsort(pairs[:, 0], kind="stable"), 1].astype(np.int32)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(pairs[:, 0], minlength=len(owners)))])
    return fixed_partitioner(ranks, offsets.astype(np.int32))
