"""Destroys the C++ part of each mesh at a moment when no exception is propagating.

A call that pickles, such as `comm.allreduce` or `comm.bcast`, makes mpi4py hang a lock on the
communicator, and a callback that removes it when the communicator is freed. A C++ mesh frees its
communicator as it dies. If an exception is propagating then, mpi4py 4.1's callback fails while it
holds a global lock, so the exception is lost and the next callback waits for ever.

DOLFINx and users make such calls on `mesh.comm` too, so it would not help to do without them here.
Instead, this module holds the last reference to each C++ mesh, and drops it within a finaliser,
for which Python sets any exception aside.
"""

import atexit
import gc
from sys import getrefcount

from dolfinx.mesh import Mesh

_OLDEST_GENERATION = 2


class _Keeper:
    """References to C++ meshes, each held until it is the only one."""

    def __init__(self) -> None:
        self.held: dict[int, object] = {0: object()}
        self._count_if_unused = self._count(0)  # it differs between versions of Python

    def drop_unused(self) -> None:
        """Destroy the C++ meshes that nothing else refers to."""
        for key in list(self.held):
            if self._count(key) <= self._count_if_unused:
                self.held.pop(key, None)

    def _count(self, key: int) -> int:
        return getrefcount(self.held.get(key))


class _Notice:
    """An attribute that tells the keeper when its owner dies."""

    def __init__(self, keeper: _Keeper) -> None:
        self._keeper = keeper  # globals may be gone when Python exits

    def __del__(self) -> None:
        self._keeper.drop_unused()


def dispose_safely(mesh: Mesh) -> None:
    """Make it harmless to drop a mesh while an exception propagates.

    Its memory is freed with the last `Mesh` or UFL domain on it. If something else outlives those,
    such as a compiled form, it is freed when any mesh is next created or dropped.
    """
    _keeper.drop_unused()
    _keeper.held[id(mesh._cpp_object)] = mesh._cpp_object
    for owner in (mesh, mesh.ufl_domain()):
        # Attributes die in the order in which they were set, so this one outlives the C++ mesh's.
        if owner is not None and not hasattr(owner, "_dolfinx_iso_notice"):
            owner._dolfinx_iso_notice = _Notice(_keeper)


def _after_collection(phase: str, details: dict[str, int]) -> None:
    """In a reference cycle, the notices are finalised before their owners let go."""
    if phase == "stop" and details["generation"] == _OLDEST_GENERATION:
        _keeper.drop_unused()


def _stop() -> None:
    gc.callbacks.remove(_after_collection)
    _keeper.held.clear()


_keeper = _Keeper()
drop_unused_meshes = _keeper.drop_unused
gc.callbacks.append(_after_collection)
atexit.register(_stop)
