"""Closes the gaps between the triangles of faces that Open CASCADE cannot join."""

from itertools import islice
from math import pi

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._repair.soup import Soup, SurfaceError, check_count
from .._repair.steps import repaired
from .step_solids import Model, Solid
from .tessellation import FaceMeshes, mesh_faces


def mended_meshes(model: Model, gap: float) -> FaceMeshes:
    """Closed surfaces that point outwards, on all faces of a model, with gaps up to `gap` closed.

    Faces that are not joined have vertices of their own, so the triangles must be that fine.
    """
    faces = [face for solid in model.solids for face in solid.faces]
    meshes = mesh_faces(faces, gap / 2, model.scale)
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
