"""Depth buffers: what of a surface is nearest to the viewer in each pixel."""

from typing import NamedTuple, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._native.routines import Routines
from .samples import SampledCells

_SOURCES = ("_output/c/points.h", "_output/c/raster.c")
_NAMES = ("draw_cells", "close_cracks", "find_edges")
_PIXEL = np.dtype(
    [("depth", float), ("value", float), ("normal", np.float32, 3), ("layer", np.int32)]
)
_NOTHING = np.array((-np.inf, np.nan, (0, 0, 0), -1), _PIXEL)
_MARGIN = 5  # in pixels, for the outer half of a silhouette
_NUDGE = (1e-4, 1.7e-4)  # in pixels: or rounding would fray an edge that runs through the origin
_THINNEST = 3  # in pixels: parallel surfaces that are closer count as the same
_SPECK = 20  # a line with fewer pixels comes from a crumb of the cut, and is no edge of the part


class Raster(NamedTuple):
    """An orthographic image whose pixels are centred on the multiples of a pitch.

    So the pixels of two rasters coincide if they have the same pitch, and doubling it keeps every
    other pixel.
    """

    pitch: float
    first: NDArray[np.int64]  # (2,) the multiples at the lower left pixel: right, and up
    pixels: NDArray  # (rows, columns) from the bottom; a greater depth is nearer to the viewer

    @classmethod
    def blank(cls, pitch: float, first: NDArray[np.int64], end: NDArray[np.int64]) -> Self:
        """A raster that shows nothing, from the multiples `first` to those before `end`."""
        columns, rows = end - first
        pixels = np.empty((rows, columns), _PIXEL)
        _as_bytes(pixels)[...] = _as_bytes(_NOTHING)
        return cls(pitch, first, pixels)

    @property
    def end(self) -> NDArray[np.int64]:
        """(2,) the multiples just beyond the upper right pixel."""
        return self.first + self.pixels.shape[::-1]

    @property
    def box(self) -> NDArray[np.float64]:
        """(2, 2) the lower left and the upper right corner."""
        return self.pitch * (np.array([self.first, self.end]) - 0.5)

    def coarsened(self, pitch: float) -> "Raster":
        """The raster for a multiple of its pitch."""
        factor = round(pitch / self.pitch)
        i, j = -self.first % factor
        return Raster(pitch, -(-self.first // factor), self.pixels[j::factor, i::factor])

    def overlaid(self, other: "Raster") -> "Raster":
        """The nearer of this and another raster of the same pitch, which wins on a common face."""
        first, end = np.minimum(self.first, other.first), np.maximum(self.end, other.end)
        joint = self
        if (end - first != self.end - self.first).any():
            joint = Raster.blank(self.pitch, first, end)
            _as_bytes(joint._under(self))[...] = _as_bytes(self.pixels)
        old, new = joint._under(other), other.pixels
        wins = new["depth"] > old["depth"]
        # Two calls may divide a curved face differently, so its depth is not just the same.
        behind = np.nonzero(~wins & np.isfinite(new["depth"]))
        a, b = old[behind], new[behind]
        is_close = (a["depth"] - b["depth"]) * np.abs(a["normal"][:, 2]) < _THINNEST * self.pitch
        wins[behind] = is_close & (np.vecdot(a["normal"], b["normal"]) > 0.9)
        np.copyto(_as_bytes(old), _as_bytes(new), where=wins)
        return joint

    def edges(self) -> NDArray[np.bool_]:
        """Which pixels are beside a silhouette, a sharp edge or the border of a layer."""
        (found,) = self._call(MPI.COMM_SELF, "find_edges", self.pixels.size, rows=[np.bool_])
        edges = found.reshape(self.pixels.shape).copy()
        lines = ndimage.label(edges, np.ones((3, 3)))[0][edges]
        edges[edges.copy()] = np.bincount(lines)[lines] >= _SPECK
        return edges

    def values_at(self, points: NDArray) -> NDArray[np.float64]:
        """The values of the pixels at (n, 2) points; NaN where nothing is seen."""
        # Beyond the raster, the blank pixels of its margin answer.
        i, j = (np.rint(points / self.pitch).clip(self.first, self.end - 1) - self.first).T
        return self.pixels["value"][j.astype(int), i.astype(int)]

    def shows(self, point: NDArray, reach: float) -> bool:
        """Whether a point in the viewer's coordinates is less than `reach` behind what is seen."""
        i, j = np.rint(point[:2] / self.pitch).astype(int) - self.first
        near = self.pixels["depth"][max(j - 2, 0) : max(j + 3, 0), max(i - 2, 0) : max(i + 3, 0)]
        return not near.size or near.min() < point[2] + reach

    def _under(self, other: "Raster") -> NDArray:
        (left, bottom), (right, top) = other.first - self.first, other.end - self.first
        return self.pixels[bottom:top, left:right]

    def _call(
        self, comm: MPI.Comm, name: str, count: int, *arrays: NDArray, rows: list | None = None
    ) -> list[NDArray]:
        image = self.pixels, np.array(self.pixels.shape, np.int64), np.array(self.pitch, float)
        return Routines(comm, _SOURCES, _NAMES, {}).call(name, count, image + arrays, rows or [])


def rasterise(samples: SampledCells, camera: NDArray, box: NDArray, pitch: float) -> Raster | None:
    """On rank 0, the image of all ranks' triangles. Collective.

    Args:
        samples: A surface in 3D.
        camera: (3, 3) the directions to the right, up, and towards the viewer.
        box: (2, 2) the corners of the rectangle around the surface, in the first two of those.
        pitch: The size of a pixel.
    """
    comm, (first, last) = samples.comm, np.rint(box / pitch).astype(np.int64)
    raster = Raster.blank(pitch, first - _MARGIN, last + _MARGIN + 1)
    x = samples.x.reshape(-1, 3) @ (camera.T / pitch) - np.append(raster.first + _NUDGE, 0)
    normals, triangles = samples.normals.reshape(-1, 3) @ camera.T, samples.simplices
    sizes = np.array([samples.x.shape[1], len(triangles)], np.int64)
    arrays = sizes, triangles.astype(np.int64), x, normals, samples.values
    raster._call(comm, "draw_cells", len(samples.x), *arrays)
    pixels = comm.reduce(raster.pixels, op=_nearer) if comm.size > 1 else raster.pixels
    if pixels is None:
        return None
    raster = raster._replace(pixels=pixels)
    raster._call(MPI.COMM_SELF, "close_cracks", raster.pixels.size)
    return raster


def _nearer(a: NDArray, b: NDArray) -> NDArray:
    return np.where(b["depth"] > a["depth"], _as_bytes(b), _as_bytes(a)).view(_PIXEL)


def _as_bytes(pixels: NDArray) -> NDArray:
    """A view that NumPy copies whole, which is much faster than field by field."""
    return pixels.view(f"V{_PIXEL.itemsize}")
