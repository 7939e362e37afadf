"""Sees to it that dropped meshes are freed.

Each mesh holds a dozen MPI communicators or more. MPICH has about 2,000, and DOLFINx crashes when
they run out. This package makes no reference cycles, but UFL's algorithms do.
"""

import gc
from weakref import WeakSet

from mpi4py import MPI

from .._adapter.disposal import drop_unused_meshes
from .._adapter.expressions import forget_traversed_forms
from .._parallel import collective_errors

# A full collection takes a tenth of a second, so it waits for this many more meshes.
_COLLECTION_INTERVAL = 25
_COMMUNICATORS_NEEDED = 100


class _Census:
    def __init__(self) -> None:
        self._alive: WeakSet[object] = WeakSet()
        self._baseline = 0

    def add(self, mesh: object) -> None:
        """Count a new mesh."""
        self._alive.add(mesh)

    def make_room(self, comm: MPI.Comm) -> None:
        """Free the meshes that only garbage refers to, and raise if too many remain. Collective."""
        forget_traversed_forms()
        drop_unused_meshes()
        self._baseline = min(self._baseline, len(self._alive))
        if comm.allreduce(len(self._alive) - self._baseline, op=MPI.MAX) >= _COLLECTION_INTERVAL:
            gc.collect()
            self._baseline = len(self._alive)
        with collective_errors(comm):
            if len(self._alive) >= _COLLECTION_INTERVAL and not _has_communicators():
                raise RuntimeError(
                    f"MPI is about to run out of communicators, as {len(self._alive)} domains are "
                    "still in use. Drop old geometries, spaces, Functions and forms; keep arrays "
                    "or files instead."
                )


def _has_communicators() -> bool:
    taken = []
    try:
        for _ in range(_COMMUNICATORS_NEEDED):
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for communicator in taken:
            communicator.Free()
    return True


census = _Census()
