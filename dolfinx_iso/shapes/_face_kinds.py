"""Tells planes, cylinders, cones, spheres and tori among the faces of a surface."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._curved.carriers import CarrierKind
from ._curved.triangles import CurvedTriangles
from ._repair.soup import lengths, normals, size
from ._triangles import Triangles

_SAMPLES = 200  # the most triangles of a face that a fit looks at
# How far points may be from a surface that fits them, as a share of the face's size: after a first
# guess, and in the end. Single precision adds a share of the largest coordinate.
_ROUGH, _CLOSE, _SINGLE = 0.05, 2e-5, 3e-7
_LEAST_COSINE = 0.9  # between the normals of a triangle and of a surface that fits
_LEAST_ANGLE = 1e-5  # of a cone; a surface that was fitted to a cylinder has some angle too


class FaceKind(NamedTuple):
    """What surface a face lies on."""

    kind: str  # "plane", "cylinder", "cone", "sphere", "torus", "spline", or else "other"
    origin: NDArray[np.float64] = np.zeros(3)  # the centre, or a point of the axis
    axis: NDArray[np.float64] = np.array([0.0, 0.0, 1.0])
    radius: float = 0.0  # a cone's at the origin; that of a torus's ring
    second: float = 0.0  # a cone's half angle, or the radius of a torus's tube
    is_hollow: bool = False  # whether the material is outside of it, as around a bore

    def heights(self, x: NDArray) -> NDArray[np.float64]:
        """The signed distances of (n, 3) points from the surface."""
        z = (x - self.origin) @ self.axis
        rho = lengths(x - self.origin - z[:, None] * self.axis)
        match self.kind:
            case "plane":
                return z
            case "sphere":
                return np.hypot(rho, z) - self.radius
            case "torus":
                return np.hypot(rho - self.radius, z) - self.second
        return (rho - self.radius) * np.cos(self.second) - z * np.sin(self.second)

    def slopes(self, x: NDArray, directions: NDArray, step: float) -> NDArray[np.float64]:
        """The derivatives of the heights at (n, 3) points along directions."""
        ahead, behind = (self.heights(x + sign * step * directions) for sign in (1, -1))
        return (ahead - behind) / (2 * step)


def face_kinds(surface: Triangles) -> dict[str, FaceKind]:
    """The kind of each named face of a surface in 3D that has any triangles."""
    spans, order = normals(surface.corners), np.argsort(surface.faces, kind="stable")
    order = order[spans[order].any(axis=1)]
    numbers, starts = np.unique(surface.faces[order], return_index=True)
    result = {}
    for number, rows in zip(numbers, np.split(order, starts[1:]), strict=True):
        known = _carriers(surface, rows) if isinstance(surface, CurvedTriangles) else []
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLES)).astype(int)]
        x, centres = surface.corners[rows].reshape(-1, 3), surface.corners[rows].mean(axis=1)
        directions = spans[rows] / lengths(spans[rows])[:, None]
        if known:
            centres, across = surface.feet(rows, np.full(len(rows), -1), centres)
            directions, x = np.einsum("nab,nb->na", across, directions), np.r_[x, centres]
            directions /= np.maximum(lengths(directions), 1e-300)[:, None]
        samples = _FacePoints(x, centres, directions, lengths(spans[rows]))
        if len(known) == 1 and known[0].kind != "spline":
            found: FaceKind | None = known[0]
        else:
            found = samples.fitted([kind for kind in known[:1] if kind.kind != "spline"])
        is_spline = {kind.kind for kind in known} == {"spline"}
        found = samples.placed(found) if found else FaceKind("spline" if is_spline else "other")
        result[surface.names[number]] = found
    return result


def _carriers(surface: CurvedTriangles, rows: NDArray) -> list[FaceKind]:
    """The surfaces that some triangles lie on, unless these were only inferred from them."""
    tessellation, motion, result = surface.tessellation, surface.motion, []
    table = tessellation.carriers
    own = table.rows[np.unique(tessellation.facets["carrier"][surface.rows[rows]])]
    for row in () if (own["kind"] == CarrierKind.BENT_TRIANGLE).any() else own:
        if row["kind"] == CarrierKind.SPLINE:
            result.append(FaceKind("spline"))
            continue
        origin, axis, (radius, second) = np.split(table.numbers[row["start"] :][:8], [3, 6])
        frame, radius = (motion.apply(origin), motion.rotation @ axis), motion.scale * radius
        if row["kind"] == CarrierKind.PLANE:
            result.append(FaceKind("plane", *frame))
        elif row["kind"] == CarrierKind.CONE:
            kind = "cone" if abs(second) > _LEAST_ANGLE else "cylinder"
            result.append(FaceKind(kind, *frame, radius, second))
        elif radius:
            result.append(FaceKind("torus", *frame, abs(radius), motion.scale * second))
        else:
            result.append(FaceKind("sphere", *frame, motion.scale * second))
    return result


class _FacePoints(NamedTuple):
    """What is known of a face."""

    x: NDArray[np.float64]  # (m, 3) points on it
    centres: NDArray[np.float64]  # (n, 3) points near it
    normals: NDArray[np.float64]  # (n, 3) about its unit normals there
    weights: NDArray[np.float64]  # (n,) the areas that those stand for

    def fitted(self, guesses: list[FaceKind]) -> FaceKind | None:
        """The simplest surface through the points, if there is one."""
        extent = size(self.x)
        tolerance = _CLOSE * extent + _SINGLE * np.abs(self.x).max()
        with np.errstate(all="ignore"):
            for guess in chain(guesses, self._guesses()):
                miss = np.abs(guess.heights(self.x)).max()
                if guess.kind != "plane" and tolerance / 100 < miss < _ROUGH * extent:
                    guess = _improved(guess, self.x)
                slopes = np.abs(guess.slopes(self.centres, self.normals, 1e-6 * extent))
                is_near = np.abs(guess.heights(self.x)).max() <= tolerance
                if is_near and np.average(slopes, weights=self.weights) >= _LEAST_COSINE:
                    return guess
        return None

    def placed(self, kind: FaceKind) -> FaceKind:
        """The surface with its side, and for a cylinder the middle of the face as its origin."""
        slopes = kind.slopes(self.centres, self.normals, 1e-6 * size(self.x))
        kind = kind._replace(is_hollow=bool(slopes @ self.weights < 0))
        if kind.kind != "cylinder":
            return kind
        z = (self.x - kind.origin) @ kind.axis
        return kind._replace(origin=kind.origin + (z.min() + z.max()) / 2 * kind.axis)

    def _guesses(self) -> Iterator[FaceKind]:
        middle, roots = self.x.mean(axis=0), np.sqrt(self.weights / self.weights.sum())[:, None]
        x, centres, n = self.x - middle, self.centres - middle, self.normals
        yield FaceKind("plane", middle, _null_vector(x))
        # A few points lie on some surface in any case, as any two strips do on a cylinder.
        count = len(np.unique(x, axis=0))
        if count < 8 or len(np.unique(n.round(4), axis=0)) < 3:
            return
        axis = _null_vector(roots * n)
        centre, radius = _sphere(x - np.outer(x @ axis, axis))
        yield FaceKind("cylinder", middle + centre, axis, radius)

        # A cone's normals have one angle with its axis, and its tangent planes meet in its apex.
        axis = _null_vector(roots * (n - np.average(n, 0, self.weights)))
        apex = np.linalg.lstsq(roots * n, roots[:, 0] * np.vecdot(n, centres))[0]
        z = (x - apex) @ axis
        angle = np.arctan(lengths(x - apex - np.outer(z, axis)).sum() / z.sum())
        yield FaceKind("cone", middle + apex, axis, 0, angle)
        centre, radius = _sphere(x)
        yield FaceKind("sphere", middle + centre, axis, radius)
        if count < 16:
            return

        # All normals of a surface of revolution meet its axis.
        moments = roots * np.cross(centres, n)
        elimination = np.linalg.pinv(roots * n) @ moments
        axis = _null_vector(moments - (roots * n) @ elimination)
        origin = np.cross(axis, -elimination @ axis)
        z = (x - origin) @ axis
        (ring, height), tube = _sphere(np.c_[lengths(x - origin - np.outer(z, axis)), z])
        yield FaceKind("torus", middle + origin + height * axis, axis, ring, tube)


def _null_vector(matrix: NDArray) -> NDArray[np.float64]:
    """The unit vector that a matrix makes shortest."""
    return np.linalg.eigh(matrix.T @ matrix)[1][:, 0]


def _sphere(x: NDArray) -> tuple[NDArray[np.float64], float]:
    """The centre and the radius of a sphere or circle that is near some points."""
    middle = x.mean(axis=0)
    squares = np.vecdot(x - middle, x - middle)
    centre = middle + np.linalg.lstsq(2 * (x - middle), squares - squares.mean(), 1e-10)[0]
    return centre, float(lengths(x - centre).mean())


def _improved(guess: FaceKind, x: NDArray) -> FaceKind:
    """The surface of that kind which is nearest to some points, by Gauss and Newton's method."""
    extent = size(x)
    second = {"cone": 1.0, "torus": extent}.get(guess.kind, 0.0)

    def changed(kind: FaceKind, change: NDArray) -> FaceKind:
        axis = kind.axis + change[3:6]
        numbers = kind.radius + extent * change[6], kind.second + second * change[7]
        return FaceKind(
            kind.kind, kind.origin + extent * change[:3], axis / lengths(axis), *numbers
        )

    for _ in range(6):
        heights, steps = guess.heights(x), 1e-7 * np.eye(8)
        jacobian = np.array([changed(guess, step).heights(x) - heights for step in steps]).T / 1e-7
        if not np.isfinite(jacobian).all():
            break
        guess = changed(guess, np.linalg.lstsq(jacobian, -heights, 1e-5)[0])
    return guess
