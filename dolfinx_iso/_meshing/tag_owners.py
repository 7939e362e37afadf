"""The way from MeshTags back to their mesh.

MeshTags hold a topology but no coordinates, and DOLFINx has no link from a topology to its mesh.
So the mesh is looked up among the objects that are alive.
"""

import gc
from typing import Any
from weakref import WeakKeyDictionary

from dolfinx.mesh import Mesh, MeshTags

from .._active.mesh import active_mesh_of

_owners: WeakKeyDictionary[MeshTags, Mesh] = WeakKeyDictionary()


def belong_to(tags: MeshTags, mesh: Mesh) -> bool:
    """Whether these are tags of that mesh."""
    return tags._cpp_object.topology is mesh.topology._cpp_object


def keep_with_tags(mesh: Mesh, *tags: MeshTags) -> None:
    """Keep a mesh alive as long as these tags; by default, as any that it has now.

    The user can then write `mesh = refine(mesh)`, and transfer the tags afterwards.
    """
    for item in tags or _instances(MeshTags):
        if belong_to(item, mesh):
            _owners[item] = mesh


def owner_of(tags: MeshTags) -> Mesh | None:
    """The mesh of some tags, if it still exists."""
    if tags in _owners:
        return _owners[tags]
    meshes = [mesh for mesh in _instances(Mesh) if belong_to(tags, mesh)]
    # An active mesh has a plain twin, which would pass for a background.
    return max(meshes, key=lambda mesh: bool(active_mesh_of(mesh.ufl_domain())), default=None)


def _instances(cls: type) -> list[Any]:
    """Each instance refers to its class. One whose constructor has failed is left out."""
    referrers = gc.get_referrers(cls, *cls.__subclasses__())
    return [r for r in referrers if issubclass(type(r), cls) and hasattr(r, "_cpp_object")]
