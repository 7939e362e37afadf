"""Where the voxels of an image lie in space."""

from itertools import permutations, product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._analytic import plane
from .._expression import Operation, Primitive, ShapeNode
from .._motion import Motion
from .._shape import Shape, from_node

MAX_VOXELS = 2**31
_SAME = 1e-6  # in voxels

type Wraps = tuple[bool, ...]  # for each axis, whether the image repeats along it


class VoxelFrame(NamedTuple):
    """The places of an image's voxels, whose axes run most nearly along +x, +y and +z."""

    sizes: tuple[int, ...]
    steps: NDArray[np.float64]  # (d, d) its columns lead from a voxel to the next
    first: NDArray[np.float64]  # (d,) the centre of the first voxel

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.sizes)

    @property
    def spacing(self) -> NDArray[np.float64]:
        """(d,) the lengths of the steps."""
        return np.linalg.norm(self.steps, axis=0)

    @property
    def key(self) -> tuple:
        """What is equal for equal frames, and can be hashed."""
        return self.sizes, self.steps.tobytes(), self.first.tobytes()

    def indices(self, x: NDArray) -> NDArray[np.float64]:
        """(n, d) the fractional indices of the columns of a (3, n) or (d, n) array."""
        return (x[: self.dim].T - self.first) @ np.linalg.inv(self.steps).T

    def positions(self, indices: NDArray) -> NDArray[np.float64]:
        """(..., d) the points with these fractional indices. Equal indices give equal points."""
        return sum((indices[..., [a]] * self.steps[:, a] for a in range(self.dim)), self.first)

    def wraps(self, motion: Motion, periods: NDArray) -> Wraps:
        """The axes along which the moved image is as long as one of a box's (d,) periods."""
        sides = motion.scale * motion.rotation[: self.dim, : self.dim] @ (self.steps * self.sizes)
        gaps = np.abs(np.abs(sides.T)[:, None] - np.diag(periods)).max(axis=2).min(axis=1)
        return tuple((gaps <= _SAME * motion.scale * self.spacing * self.sizes).tolist())

    def box(self, margins: ArrayLike = 0) -> Shape:
        """The parallelepiped that the voxels fill, with a margin of voxels along each axis."""
        dim, low = self.dim, np.full(self.dim, -0.5) - margins
        indices = np.array(list(product(*zip(low, self.sizes - low - 1, strict=True))))
        corners = np.pad(self.first + indices @ self.steps.T, ((0, 0), (0, 3 - dim)))
        normals = np.pad(np.linalg.inv(self.steps), ((0, 0), (0, 3 - dim)))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        ends = (0, -1), (-1, 1)
        rows = [plane(corners[i], sign * normal) for normal in normals for i, sign in ends]
        names = tuple(letter + end for letter in "xyz"[:dim] for end in "-+")
        is_square = np.allclose(normals @ normals.T, np.eye(dim))
        primitive = Primitive(np.array(rows, dtype=np.float64), names, corners, 0, is_square, self)
        return from_node(ShapeNode(Operation.PRIMITIVE, data=primitive), dim)


def framed(
    array: ArrayLike, spacing: ArrayLike, origin: ArrayLike, orientation: ArrayLike | None
) -> tuple[NDArray, VoxelFrame]:
    """A view of an image, transposed and flipped towards +x, +y and +z, and its frame."""
    values = _voxels(array)
    steps, first = (
        _steps(spacing, orientation, values.ndim),
        _per_axis(origin, values.ndim, "origin"),
    )
    order = max(permutations(range(values.ndim)), key=lambda p: abs(steps[:, p].diagonal().prod()))
    values, steps = values.transpose(order), steps[:, order]
    flipped = steps.diagonal() < 0
    first = first + steps @ (flipped * (np.array(values.shape) - 1))
    frame = VoxelFrame(values.shape, steps * (1 - 2 * flipped), first)
    return np.flip(values, tuple(np.flatnonzero(flipped))), frame


def has_two_values(values: NDArray) -> bool:
    """Whether an image has no values between its lowest and its highest."""
    ends = values.min(), values.max()
    return bool(sum(np.count_nonzero(values == end) for end in ends) >= values.size)


def check_size(sizes: tuple[int, ...]) -> None:
    """Raise unless an image can have this many voxels along its axes."""
    listed = " × ".join(map(str, sizes))
    if min(sizes, default=0) < 1:
        raise ValueError(f"The image has no voxels: its size is {listed}.")
    if prod(map(int, sizes)) > MAX_VOXELS:
        raise ValueError(
            f"The image has {listed} voxels, and the limit is {MAX_VOXELS:,}. Crop it, or bin it."
        )


def _voxels(array: ArrayLike) -> NDArray:
    if np.ma.is_masked(array):
        raise ValueError("The image has masked voxels. Give them a value, with array.filled(...).")
    values = np.asarray(array)
    if values.dtype.kind not in "biuf":
        hint = " For a file, use shapes.read_image." * (values.ndim == 0)
        raise TypeError(f"The image must hold integers, floats or bools, not {values.dtype}.{hint}")
    if values.ndim not in (2, 3):
        raise ValueError(f"The image must have 2 or 3 axes, not the shape {values.shape}.")
    check_size(values.shape)
    if not np.isfinite([values.min(), values.max()]).all():
        bad = ~np.isfinite(values)
        where = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        raise ValueError(
            f"The image is NaN or infinite in {np.count_nonzero(bad):,} voxels, such as {where}. "
            "Give them a value, for instance with np.nan_to_num(array, nan=...)."
        )
    return values


def _per_axis(given: ArrayLike, dim: int, what: str) -> NDArray[np.float64]:
    array = np.asarray(given)
    if array.shape not in ((), (dim,)) or array.dtype.kind not in "fiu":
        raise ValueError(f"The {what} of a {dim}D image must be 1 or {dim} numbers, not {given!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"The {what} must be finite, not {given!r}.")
    return np.full(dim, array, dtype=np.float64)


def _steps(spacing: ArrayLike, orientation: ArrayLike | None, dim: int) -> NDArray[np.float64]:
    """(d, d) matrix whose columns lead from a voxel to the next, along each axis."""
    lengths = _per_axis(spacing, dim, "spacing")
    if (lengths <= 0).any():
        raise ValueError(
            f"The spacing must be positive, not {spacing!r}. To mirror an axis, give orientation=."
        )
    axes = np.eye(dim) if orientation is None else np.asarray(orientation, dtype=np.float64)
    if axes.shape == (dim, dim) and np.isfinite(axes).all() and axes.any(axis=0).all():
        axes = axes / np.linalg.norm(axes, axis=0)
        if abs(np.linalg.det(axes)) > 1e-6:
            return axes * lengths
    raise ValueError(
        f"The orientation must be a {dim} × {dim} matrix of independent directions, not "
        f"{np.asarray(orientation).tolist()}."
    )
