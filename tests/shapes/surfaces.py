"""Surfaces with known measures, and writers of their files."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

CORNERS = np.array(list(np.ndindex(2, 2, 2)), dtype=float)
# x-, x+, y-, y+, z-, z+
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def cube(lower=0, upper=1, diagonal=0):
    """(12, 3, 3) corners, anticlockwise from outside."""
    facets = np.roll(QUADS, diagonal, axis=1)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return np.where(CORNERS, upper, lower).astype(float)[facets]


def globe(count):
    """The hull of points on the unit sphere, and its outward triangles."""
    points = np.random.default_rng(0).normal(size=(count, 3))
    hull = ConvexHull(points / np.linalg.norm(points, axis=1)[:, None])
    corners = hull.points[hull.simplices]
    return hull, flipped(corners, np.linalg.det(corners) < 0)


def flipped(corners, which=slice(None)):
    corners = corners.copy()
    corners[which] = corners[which, ::-1]
    return corners


def quartered(corners):
    points = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    return points[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 3)


def triangles_of(shape):
    node = shape._node
    while node.operands:
        node = node.operands[0]
    return node.data.unbent if node.data.is_curved else node.data


def areas(corners):
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return np.linalg.norm(edges[:, 0], axis=1)
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2


def measures(shape):
    """The signed volume and the area of its triangles."""
    corners = triangles_of(shape).corners
    volume = np.linalg.det(corners - corners[0, 0]).sum() / (2 if corners.shape[1] == 2 else 6)
    return volume, areas(corners).sum()


def face_areas(shape):
    triangles = triangles_of(shape)
    return dict(
        zip(shape.faces, np.bincount(triangles.faces, areas(triangles.corners)), strict=True)
    )


def binary_stl(corners, header=b"", count=None):
    records = np.zeros(len(corners), [("n", "<f4", 3), ("c", "<f4", (3, 3)), ("a", "<u2")])
    records["c"] = corners
    count = len(corners) if count is None else count
    return header.ljust(80) + count.to_bytes(4, "little") + records.tobytes()


def text_stl(corners, name="part"):
    facet = "facet normal 0 0 0\n outer loop\n" + "  vertex {} {} {}\n" * 3 + " endloop\nendfacet\n"
    body = "".join(facet.format(*row.ravel()) for row in corners)
    return f"solid {name}\n{body}endsolid {name}\n"


def obj(vertices, polygons):
    return lines("v", vertices) + lines("f", [np.add(row, 1) for row in polygons])


def lines(keyword, rows):
    return "".join(" ".join([keyword, *map(str, row)]).strip() + "\n" for row in rows)


def ply(vertices, polygons, kind="ascii"):
    """With properties and an element that do not matter."""
    header = (
        f"ply\nformat {kind} 1.0\ncomment no end_header yet\nelement vertex {len(vertices)}\n"
        "property uchar red\nproperty double x\nproperty double y\nproperty double z\n"
        f"element face {len(polygons)}\nproperty list ushort int vertex_indices\n"
        "property list uchar float texcoord\nelement edge 1\nproperty short a\nend_header\n"
    ).encode()
    records = [[("u1", [10]), ("f8", row)] for row in vertices]
    records += [[("u2", [len(p)]), ("i4", p), ("u1", [2]), ("f4", [0.5, 1])] for p in polygons]
    records += [[("i2", [7])]]
    if kind == "ascii":
        return header + lines("", [[x for _, row in r for x in row] for r in records]).encode()
    order = "<" if "little" in kind else ">"
    return header + b"".join(np.array(row, order + t).tobytes() for r in records for t, row in r)
