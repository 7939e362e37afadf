"""STEP: the triangles and the names of the faces of its solids."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from math import pi

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .._repair.faces import numbered
from .._repair.soup import Soup, SurfaceError, check_count
from .._repair.steps import repaired
from .names import grouped, plain
from .source import Source

try:
    import OCP

    from .step_solids import Solid, load_solids
    from .tessellation import tessellated
except ImportError as error:
    raise ImportError(
        "Reading STEP needs Open CASCADE: pip install 'dolfinx_iso[cad]', which installs "
        "cadquery-ocp-novtk. Or export the part as STL."
    ) from error

# Tolerances, as shares of the diagonal of the part's box.
DEFAULT_TOLERANCE, LEAST_TOLERANCE = 1e-4, 1e-6


def read_step(source: Source, tolerance: float | None) -> Soup:
    """The triangles of a STEP file. They and the tolerance are in the file's unit of length."""
    source.check_kind("STEP")
    with open_cascade():
        solids, shape, scale, size = load_solids(source)
        tolerance = tolerance or DEFAULT_TOLERANCE * size
        if tolerance < LEAST_TOLERANCE * size:
            raise SurfaceError(
                f"The tolerance {tolerance:g} would give too many triangles. The part measures "
                f"{size:.3g}: take {1.01 * LEAST_TOLERANCE * size:.3g} or more."
            )
        faces = [face for solid in solids for face in solid.faces]
        corners, errors = tessellated(shape, faces, tolerance / scale)

    counts = [len(part) for part in corners]
    check_count(sum(counts))
    corners, gap = [scale * part for part in corners], min(tolerance, 1e-3 * size)
    _check_closed(solids, corners, gap)
    groups, names = grouped(_face_names(solids))
    if max(errors) * scale > tolerance:
        warn(
            f"The triangles of the face {names[groups[np.argmax(errors)]]!r} lie up to "
            f"{max(errors) * scale:.2g} from it, more than the tolerance {tolerance:.2g}."
        )
    return _soup(corners)._replace(groups=np.repeat(groups, counts), names=names, gap=gap)


@contextmanager
def open_cascade() -> Iterator[None]:
    """Keep Open CASCADE from printing, and turn its exceptions, which may be blank, into ours."""
    printers = OCP.Message.Message.DefaultMessenger_s().ChangePrinters()
    silenced = list(printers)
    printers.Clear()
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("OCP"):
            raise
        raise SurfaceError(
            f"Open CASCADE fails on it with {error!r}. Export it again, or as STL."
        ) from None
    finally:
        for printer in silenced:
            printers.Append(printer)


def _soup(corners: list[NDArray]) -> Soup:
    vertices = np.concatenate(corners).reshape(-1, 3)
    facets = np.arange(len(vertices)).reshape(-1, 3)
    return Soup(vertices, facets, np.zeros(len(facets), dtype=np.int64), ("",))


def _check_closed(solids: list[Solid], corners: list[NDArray], gap: float) -> None:
    """Raise, naming the solid, if one has no triangles, or has loose faces that do not meet."""
    loose: dict[str, list[NDArray]] = {}
    remaining = iter(corners)
    for solid in solids:
        own = list(islice(remaining, len(solid.faces)))
        if solid.title and solid.is_closed and not any(map(len, own)):
            raise SurfaceError(
                f"Open CASCADE gives the {solid.title} no triangles. Check that solid in the CAD "
                "program, and export it again, or as STL."
            )
        if solid.title and not solid.is_closed:
            loose.setdefault(solid.title, []).extend(own)

    def opening(parts: list[NDArray]) -> SurfaceError | None:
        try:
            repaired(_soup(parts), gap, pi)
        except SurfaceError as error:
            return error
        return None

    # Some programs write each face as a solid of its own.
    if loose and opening([part for parts in loose.values() for part in parts]):
        for title, parts in loose.items():
            if error := opening(parts):
                raise SurfaceError(
                    f"The {title} lacks a face or an edge, in the file or as Open CASCADE builds "
                    f"it. Check that solid in the CAD program, or export it as STL. {error}"
                )


def _face_names(solids: list[Solid]) -> list[str]:
    """Each face's name. Those without one, or with only that of their body, get numbers."""
    given = [name for solid in solids for name in solid.face_names]
    of_bodies = {
        name
        for solid in solids
        for name, uses in Counter(solid.face_names).items()
        if uses > 1 and (uses == len(solid.faces) or name in map(plain, (solid.name, solid.part)))
    }
    unnamed = iter(numbered(len(given), tuple(given)))
    numbers = {name: count(1) for name in of_bodies if name}
    return [
        f"{name}.face{next(numbers[name])}" if name in numbers else name or next(unnamed)
        for name in given
    ]
