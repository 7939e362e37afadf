"""Warns a program that reads both a surface in the frame LPS and a scan in the frame RAS.

Each is right by itself, so a program that reads only one kind hears nothing.
"""

import re
from pathlib import Path

from .._notices import warn
from .source import Source

# What this process has read: the surfaces that no warning has named yet, and the latest scan.
_surfaces: dict[Path, None] = {}
_scans: list[Path] = []


def note_surface(source: Source) -> None:
    """Record that a surface file was read. It counts if it says SPACE=LPS, as 3D Slicer's do."""
    if re.search(rb"(?i)\bSPACE=LPS\b", source.text_head):
        _surfaces[source.path] = None
        _warn_if_mixed()


def note_scan(path: Path) -> None:
    """Record that a scan was placed in the frame RAS. The readers of images call this."""
    _scans[:] = [path]
    _warn_if_mixed()


def _warn_if_mixed() -> None:
    if _surfaces and _scans:
        names = ", ".join(path.name for path in _surfaces)
        _surfaces.clear()
        warn(
            f"The surface in {names} is in the frame LPS, but the scan {_scans[0].name} is placed "
            "in RAS, so they are half a turn apart about the z axis. To use them together, take "
            "read_surface(...).rotated(np.pi); if you do so already, all is well."
        )
