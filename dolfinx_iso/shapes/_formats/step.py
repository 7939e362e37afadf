"""STEP: the triangles and the names of the faces of its solids."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from math import pi

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._curved.carriers import Carriers
from .._curved.tessellation import Tessellation
from .._curved.triangles import CurvedTriangles
from .._notices import warn
from .._repair.duplicates import welded
from .._repair.faces import numbered
from .._repair.soup import Soup, SurfaceError, check_count, lengths, normals, place
from .._repair.steps import repaired
from .._repair.topology import Sides, begins
from .names import grouped, plain
from .source import Source

try:
    import OCP

    from .step_solids import Model, Solid, is_solid, load_solids
    from .tessellation import FaceMeshes, mesh_faces
except ImportError as error:
    raise ImportError(
        "Reading STEP needs Open CASCADE: pip install 'dolfinx_iso[cad]', which installs "
        "cadquery-ocp-novtk. Or export the part as STL."
    ) from error

# As shares of the diagonal of the part's box: the sag of triangles that stay flat, by default and
# at least; and that of the first triangles, which are refined for each mesh.
DEFAULT_TOLERANCE, LEAST_TOLERANCE, FIRST_SAG = 1e-4, 1e-6, 4e-3
_ACCURACY = 1e-12  # likewise, of the points on splines


def read_step(source: Source, tolerance: float | None) -> CurvedTriangles:
    """The surface of a STEP file. It and the tolerance are in the file's unit of length."""
    source.check_kind("STEP")
    with open_cascade():
        model = load_solids(source)
        if tolerance and tolerance < LEAST_TOLERANCE * model.size:
            raise SurfaceError(
                f"The tolerance {tolerance:g} would give too many triangles. The part measures "
                f"{model.size:.3g}: take {1.01 * LEAST_TOLERANCE * model.size:.3g} or more."
            )
        flat_sag = (tolerance or DEFAULT_TOLERANCE * model.size) / 2
        corners, faces, guesses, carriers, segments = _closed_meshes(model, flat_sag)
    table = Carriers.of(carriers, _ACCURACY * (model.size + np.abs(corners).max()) / 2)
    tessellation = Tessellation.of(table, corners, faces, guesses, segments, flat_sag)
    groups, names = grouped(_face_names(model.solids))
    _check_carriers(tessellation, groups, names, max(2 * flat_sag, DEFAULT_TOLERANCE * model.size))
    if tolerance:
        tessellation = tessellation.refined(flat_sag)
    return CurvedTriangles(tessellation, np.ones(len(groups)), groups, names)


def _closed_meshes(model: Model, flat_sag: float) -> FaceMeshes:
    """The triangles of all faces, such that they form closed surfaces which point outwards."""
    faces = [face for solid in model.solids for face in solid.faces]
    owners = np.repeat(np.arange(len(model.solids)), [len(s.faces) for s in model.solids])
    if all(solid.is_closed and is_solid(solid.shape) for solid in model.solids):
        meshes = mesh_faces(model.shape, faces, FIRST_SAG * model.size, model.scale)
        is_proper = (meshes.corners != np.roll(meshes.corners, 1, axis=1)).any(axis=2).all(axis=1)
        meshes = meshes.take(is_proper)
        if _are_solids(meshes.corners, owners[meshes.faces], len(model.solids)):
            return meshes

    # Faces that are not joined have vertices of their own, so the gaps between them must be small.
    gap = min(2 * flat_sag, 1e-3 * model.size)
    meshes = mesh_faces(model.shape, faces, gap / 2, model.scale)
    check_count(len(meshes.faces))
    parts = np.split(meshes.corners, np.searchsorted(meshes.faces, np.arange(1, len(faces))))
    _check_closed(model.solids, parts, gap)
    soup = _soup(parts)._replace(groups=meshes.faces, names=tuple(map(str, range(len(faces)))))
    mended = repaired(soup, gap, pi)
    numbers = np.array(mended.names, dtype=np.intp)[mended.faces]
    old, new = (
        np.column_stack([x.mean(axis=1), 2 * model.size * own])
        for x, own in (meshes[:2], (mended.corners, numbers))
    )
    return meshes.take(KDTree(old).query(new)[1])._replace(corners=mended.corners)


def _are_solids(corners: NDArray, owners: NDArray, count: int) -> bool:
    """Whether the triangles of each of `count` solids close up, and point outwards."""
    vertices, facets = welded(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    sides = Sides(facets)
    is_open = np.bincount(np.cumsum(begins(sides.key)), sides.direction).any()
    cones = np.vecdot(corners[:, 0] - vertices[:1], normals(corners))
    return not is_open and bool((np.bincount(owners, cones, count) > 0).all())


def _check_carriers(
    tessellation: Tessellation, groups: NDArray, names: tuple[str, ...], tolerance: float
) -> None:
    """Warn if the corners of a face's triangles miss its surface, as in a sloppy file."""
    facets = np.repeat(tessellation.facets, 3)
    x = tessellation.vertices[tessellation.facets["vertices"].ravel()]
    gaps = lengths(tessellation.carriers.feet(facets["carrier"], x, facets["guess"])["x"] - x)
    if not gaps.max() <= tolerance:
        worst = np.argmax(gaps)
        warn(
            f"The triangles of the face {names[groups[facets['carrier'][worst]]]!r} lie up to "
            f"{gaps[worst]:.2g} from it, at {place(x[worst])}, which is more than the tolerance "
            f"{tolerance:.2g}. Export the part again with a finer accuracy."
        )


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
    return Soup(vertices, facets, np.zeros(len(facets), dtype=np.int64), ("",), may_touch=False)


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
