"""Records each Mesh and MeshTags as it is created, since tags have no link to their mesh.

`dolfinx.mesh.refine` leaves no trace of the old mesh either, so tags can only follow it if that
mesh was recorded. Python's monitoring reports the two constructors, and leaves them as they are.
Each recorded mesh is also made safe to drop; see `disposal`.
"""

import inspect
import sys
from contextlib import suppress
from itertools import islice
from types import ModuleType
from typing import Any
from weakref import WeakSet

from dolfinx.mesh import Mesh, MeshTags

from .disposal import dispose_safely

live_meshes: WeakSet[Mesh] = WeakSet()
live_tags: WeakSet[MeshTags] = WeakSet()

_MOST_ITEMS = 100  # of one container, so that a long list of numbers costs nothing


def record(item: Any, depth: int = 0) -> None:
    """Keep a weak reference to a Mesh or MeshTags. Search other objects for them, `depth` deep."""
    kind = type(item)  # `isinstance` could run the object's own code
    if issubclass(kind, Mesh):
        live_meshes.add(item)
        dispose_safely(item)
    elif issubclass(kind, MeshTags):
        live_tags.add(item)
    elif depth and not issubclass(kind, ModuleType | type):
        with suppress(Exception):  # whatever a foreign object does, the import goes on
            inner = item if issubclass(kind, tuple | list | dict) else vars(item)
            for part in islice(inner.values() if isinstance(inner, dict) else inner, _MOST_ITEMS):
                record(part, depth - 1)


def _start_recording() -> None:
    # What was created before this import is known only through the importer's variables.
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for value in list(frame.f_locals.values()):
            record(value, depth=3)

    monitoring, returned = sys.monitoring, sys.monitoring.events.PY_RETURN
    # Debuggers, coverage tools and profilers have the other numbers.
    for tool in [number for number in (4, 3) if monitoring.get_tool(number) is None][:1]:
        monitoring.use_tool_id(tool, "dolfinx_iso")
        monitoring.register_callback(
            tool, returned, lambda *_: record(sys._getframe(1).f_locals["self"])
        )
        for constructor in (Mesh.__init__, MeshTags.__init__):
            monitoring.set_local_events(tool, constructor.__code__, returned)


_start_recording()
