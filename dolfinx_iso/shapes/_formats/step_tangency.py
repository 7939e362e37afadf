"""Draws the triangles of solids apart where their faces only graze each other.

Beside a line of contact, as that of a pin which rests in its bore, the gap opens so slowly that
the cut would take a strip of it for a common face.
"""

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import equal_rows
from .._curved.carriers import CarrierKind, Carriers
from .._repair.duplicates import welded
from .._repair.soup import normals
from .tessellation import FaceMeshes

_OPPOSITE = -1 + 1e-4  # the cosine between the normals of two faces that graze


def drawn_apart(
    meshes: FaceMeshes, carriers: Carriers, signs: NDArray, solids: NDArray, distance: float
) -> NDArray[np.float64]:
    """The corners of the meshes, of which those that graze another solid have moved into their own.

    Args:
        meshes: The triangles of all faces.
        carriers: The table of their carriers.
        signs: For each face, 1 or -1 if the union of the solids is behind or ahead of it, else 0.
        solids: For each face of the union its solid, and else a negative number.
        distance: How far a corner moves.
    """
    x, count = meshes.corners.reshape(-1, 3), solids.max() + 1
    if count < 2:
        return meshes.corners
    vertices = welded(x, np.arange(len(x)).reshape(-1, 3))[1].ravel().astype(np.int64)
    faces = np.repeat(meshes.faces, 3)
    lowest, highest = np.full(len(x), count), np.full(len(x), 0)
    np.minimum.at(lowest, vertices, solids[faces])
    np.maximum.at(highest, vertices, solids[faces])
    # An inner face at a vertex shows that the solids are truly joined there.
    rows = np.flatnonzero(((lowest >= 0) & (lowest < highest))[vertices])
    rows = rows[np.argsort(vertices[rows], kind="stable")]
    vertices, faces, flat = vertices[rows], faces[rows], normals(meshes.corners[rows // 3])
    outward = carriers.feet(faces, x[rows], meshes.guesses[rows // 3])["direction"]
    outward = outward * (signs[faces] * np.sign(np.vecdot(outward, flat)))[:, None]

    one, other = equal_rows(vertices, vertices)
    grazes = np.vecdot(outward[one], outward[other]) < _OPPOSITE
    grazes &= solids[faces[one]] != solids[faces[other]]
    grazing = one[grazes & (carriers.rows["kind"][faces[one]] != CarrierKind.PLANE)]
    copies = np.unique(vertices * count + solids[faces], return_inverse=True)[1]
    inward = np.zeros((len(rows), 3))
    inward[copies[grazing]] = -outward[grazing]
    moved = x.copy()
    moved[rows] += distance * inward[copies]
    return moved.reshape(-1, 3, 3)
