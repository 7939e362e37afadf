"""Where backgrounds and MeshTags came from."""

from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakSet

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from .._adapter.meshes import same_topology
from .._adapter.registry import live_meshes, live_tags
from .leeway import NO_LEEWAY, Leeway, widest


class CubeGrid(NamedTuple):
    """The cubes that `create_background` has laid around a shape."""

    h: float
    extent: NDArray[np.float64]  # (d,) of the shape's box
    leeway: Leeway  # of that box


# The meshes that `create_background` made for one shape, and those derived from them.
fitted_backgrounds: WeakSet[Mesh] = WeakSet()
# Those that began with nearly regular cells, whose shape refinement keeps.
regular_backgrounds: WeakSet[Mesh] = WeakSet()

# By the box around the mesh, as that is all that `dolfinx.mesh.refine` passes on.
_grids: dict[tuple[float, ...], CubeGrid] = {}
_refined_for: WeakKeyDictionary[Mesh, Leeway] = WeakKeyDictionary()
_owners: WeakKeyDictionary[MeshTags, Mesh] = WeakKeyDictionary()


def fitted_on(mesh: Mesh, grid: CubeGrid) -> Mesh:
    """Record that a mesh, which is returned, has some of the cubes of a grid. Collective."""
    fitted_backgrounds.add(mesh)
    if grid.leeway:
        _grids[_box(mesh)] = grid
    return mesh


def grid_of(mesh: Mesh) -> CubeGrid | None:
    """The grid that a background was made or refined from, if that has leeway. Collective."""
    return mesh.comm.bcast(_grids.get(_box(mesh)))


def has_only_near_cubes(mesh: Mesh) -> bool:
    """Whether a background was made for a sparse scan, and lacks most of its box. Collective."""
    return "images" in (grid.leeway if (grid := grid_of(mesh)) else NO_LEEWAY)


def refinement_leeway(mesh: Mesh) -> Leeway:
    """The leeway of the shapes near which a background was refined."""
    return _refined_for.get(mesh, NO_LEEWAY)


def _box(mesh: Mesh) -> tuple[float, ...]:
    least = np.hstack([mesh.geometry.x, -mesh.geometry.x]).min(axis=0, initial=np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return tuple(least.tolist())


def derived_from(old: Mesh, new: Mesh, leeway: Leeway = NO_LEEWAY) -> Mesh:
    """Record that `new`, which is returned, is a refined or repartitioned copy of `old`.

    The old mesh then lives as long as its tags, so that `mesh = refine(mesh)` does not strand them.
    `leeway` is that of the shape near which it was refined.
    """
    for family in (fitted_backgrounds, regular_backgrounds):
        if old in family:
            family.add(new)
    _refined_for[new] = widest(refinement_leeway(old), leeway)
    for tags in list(live_tags):
        if same_topology(tags, old):
            keep_with_tags(old, tags)
    return new


def keep_with_tags(mesh: Mesh, tags: MeshTags) -> None:
    """Keep a mesh alive for as long as these tags of it."""
    _owners[tags] = mesh


def meshes_of_tags(tags: MeshTags) -> list[Mesh]:
    """The meshes whose entities a MeshTags object refers to, as far as they still exist."""
    found = [mesh for mesh in list(live_meshes) if same_topology(tags, mesh)]
    return [_owners[tags]] if tags in _owners else found
