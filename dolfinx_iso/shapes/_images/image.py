"""The shape that an image shows."""

from itertools import permutations, product
from math import prod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._analytic import plane
from .._checks import number
from .._expression import ImageLevelSet, Operation, Primitive, ShapeNode
from .._shape import Shape, from_node
from .distance import smooth_distance

MAX_VOXELS = 2**31

type WhichPieces = Literal["largest", "all"] | None


def image(
    array: ArrayLike,
    threshold: float | None = None,
    spacing: ArrayLike = 1,
    origin: ArrayLike = 0,
    *,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = None,
    name: str | None = None,
) -> Shape:
    """The shape where a 2D or 3D image exceeds a threshold. Its smooth boundary is "surface".

    The shape ends half a voxel beyond the outer voxels' centres, in flat faces "x-", "x+", "y-" and
    so on, named after the direction that each faces most. All ranks must give the same image.

    Args:
        array: Integers, floats or bools. `array[i, j, k]` lies at `origin + (i, j, k) * spacing`.
        threshold: The value at the boundary. An image of two values needs none: the higher one is
            inside.
        spacing: The voxels' size: one number, or one for each axis.
        origin: The centre of the first voxel.
        orientation: A matrix whose columns are the directions of the array's axes.
        pieces: If `geometry.inside` falls into several pieces, "largest" keeps only the largest,
            and "all" keeps them all. By default all are kept, with a warning.
        name: A prefix for the faces' names.

    Example:
        >>> image(np.eye(4), spacing=0.5).faces
        ('surface', 'x-', 'x+', 'y-', 'y+')
    """
    values = _voxels(array)
    if pieces not in (None, "largest", "all"):
        raise ValueError(f"pieces must be 'largest' or 'all', not {pieces!r}.")
    dim = values.ndim
    values, steps, first = _aligned(
        values, _steps(spacing, orientation, dim), _per_axis(origin, dim, "origin")
    )
    lengths = np.linalg.norm(steps, axis=0)
    unit, to_indices = lengths.min(), np.linalg.inv(steps)
    # A 2D image is a single layer.
    inside, grey, level = _thresholded(values[(None,) * (3 - dim)], threshold)
    spline = smooth_distance(inside, grey, level, np.append(np.ones(3 - dim), lengths / unit))

    def distance(x: NDArray[np.float64]) -> NDArray[np.float64]:
        points = np.zeros((x.shape[1], 3))
        points[:, 3 - dim :] = (x[:dim].T - first) @ to_indices.T
        return unit * spline.at(points)

    surface = Shape(ImageLevelSet(distance, pieces, lengths.max(), grey is None), "surface")
    return Shape(surface & _frame(values.shape, steps, first), name)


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


def _thresholded(values: NDArray, threshold: float | None) -> tuple[NDArray, NDArray | None, float]:
    """Which voxels are inside; the grey values, if there are more than two; and the threshold."""
    low, high = values.min(), values.max()
    is_binary = np.count_nonzero(values == low) + np.count_nonzero(values == high) >= values.size
    extent = f"its values go from {float(low):g} to {float(high):g}"
    if threshold is not None:
        level = number(threshold, "threshold")
        if values.dtype.kind == "f" and float(low) <= level <= 2 * abs(float(high)):
            with np.errstate(over="ignore"):  # rounded as in `array > threshold`
                level = float(values.dtype.type(level))
    elif is_binary:
        level = float(low) if low < high else 0.0
    else:
        raise ValueError(
            f"The image has more than two values, so it needs a threshold: {extent}. Give "
            "threshold=..., about midway between the values of the material and of the void."
        )
    inside = np.greater(values, np.float64(level), order="C")
    if not inside.any():
        raise ValueError(f"No voxel of the image exceeds the threshold {level:g}: {extent}.")
    return inside, None if is_binary else values, level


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


def _aligned(values: NDArray, steps: NDArray, first: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Transpose and flip an image's axes towards +x, +y and +z; return the three arguments so."""
    order = max(permutations(range(values.ndim)), key=lambda p: abs(steps[:, p].diagonal().prod()))
    values, steps = values.transpose(order), steps[:, order]
    flipped = steps.diagonal() < 0
    first = first + steps @ (flipped * (np.array(values.shape) - 1))
    return np.flip(values, tuple(np.flatnonzero(flipped))), steps * (1 - 2 * flipped), first


def _frame(sizes: tuple[int, ...], steps: NDArray, first: NDArray) -> Shape:
    """The parallelepiped that the voxels fill."""
    dim = len(sizes)
    indices = np.array(list(product(*((-0.5, size - 0.5) for size in sizes))))
    corners = np.pad(first + indices @ steps.T, ((0, 0), (0, 3 - dim)))
    normals = np.pad(np.linalg.inv(steps), ((0, 0), (0, 3 - dim)))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    rows = [
        plane(corners[i], sign * normal) for normal in normals for i, sign in ((0, -1), (-1, 1))
    ]
    names = tuple(letter + end for letter in "xyz"[:dim] for end in "-+")
    is_square = np.allclose(normals @ normals.T, np.eye(dim))
    primitive = Primitive(np.array(rows, dtype=np.float64), names, corners, is_square=is_square)
    return from_node(ShapeNode(Operation.PRIMITIVE, data=primitive), dim)
