"""Where backgrounds and MeshTags came from."""

from weakref import WeakKeyDictionary, WeakSet

from dolfinx.mesh import Mesh, MeshTags

from .._adapter.meshes import same_topology
from .._adapter.registry import live_meshes, live_tags

# The meshes that `create_background` made for one shape, and those derived from them.
fitted_backgrounds: WeakSet[Mesh] = WeakSet()

_owners: WeakKeyDictionary[MeshTags, Mesh] = WeakKeyDictionary()


def derived_from(old: Mesh, new: Mesh) -> Mesh:
    """Record that `new`, which is returned, is a refined or repartitioned copy of `old`.

    The old mesh then lives as long as its tags, so that `mesh = refine(mesh)` does not strand them.
    """
    if old in fitted_backgrounds:
        fitted_backgrounds.add(new)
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
