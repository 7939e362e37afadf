"""Finished pictures as PNG files, for the command."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._forms.measures import CutMeasure
from .._parallel import collective_errors, write_whole
from .._regions.regions import RegionKind
from .camera import DEFAULT_VIEW, OPPOSITE_VIEW, camera_for
from .face_map import create_face_map
from .plot import create_figure, draw
from .samples import SampledCells, sample

# Of the raster's width: how far below the surface a marked point still counts as seen.
_SHALLOW = 0.02


def save_result_picture(
    path: Path,
    views: Sequence[tuple[ufl.Measure, Expr]],
    title: str,
    *,
    limits: tuple[float, float] | None = None,
    displacements: Sequence[Expr] | None = None,
    mark: NDArray | None = None,
) -> None:
    """Write a picture of a field with its colour bar; in 3D, from two opposite sides. Collective.

    Args:
        path: The PNG file. Missing folders are created.
        views: For each material, its `dx`, or in 3D its `dGamma`, and the field on it.
        title: Plain text for the top.
        limits: The ends of the colour bar; by default those of the values that were drawn.
        displacements: For each material, a vector field by which to move its points.
        mark: A point of the domain before it is moved. Its ring is dashed where it is hidden.

    Raises:
        ImportError: If matplotlib is missing.
    """
    shifts = [None] * len(views) if displacements is None else displacements
    parts = [sample(*view, shift) for view, shift in zip(views, shifts, strict=True)]
    comm, is_flat = parts[0].comm, parts[0].x.shape[2] == 2
    found = np.array([part.limits() for part in parts])
    least, most = found[:, 0].min(), found[:, 1].max()
    if limits is None:
        limits = (least, most) if least <= most else (0, 1)
    low, high = limits
    angles = [DEFAULT_VIEW] if is_flat else [DEFAULT_VIEW, OPPOSITE_VIEW]
    directions = np.eye(2) if is_flat else camera_for(DEFAULT_VIEW)[:2]
    figure = create_figure(comm, _size_for(parts, directions, len(angles)), "constrained")
    point = None if mark is None else _moved(parts, np.asarray(mark)[: directions.shape[1]])

    axes: list[Any] = [None] * len(angles)
    style: dict[str, Any] = {}
    with collective_errors(comm):
        if figure is not None:
            from matplotlib.cm import ScalarMappable
            from matplotlib.colors import Normalize

            axes = list(figure.subplots(1, len(angles), squeeze=False)[0])
            style = {"cmap": "turbo", "norm": Normalize(low, high)}
            slack = 1e-3 * (high - low)
            ends = int(least < low - slack) + 2 * int(most > high + slack)
            extend = ("neither", "min", "max", "both")[ends]
            figure.colorbar(ScalarMappable(**style), ax=axes, shrink=0.85, extend=extend)
            figure.suptitle(title, parse_math=False, wrap=True)
    for ax, angle in zip(axes, angles, strict=True):
        for part in parts:
            draw(part, ax, angle, True, style)
    if is_flat:
        for (measure, _), shift in zip(views, shifts, strict=True):
            boundary = CutMeasure(RegionKind.INTERFACE, measure.ufl_domain())
            draw(sample(boundary, None, shift), axes[0], None, False, {"linewidth": 0.8})
    with collective_errors(comm):
        for ax in filter(None, axes):
            ax.set_anchor("C")
            if point is not None:
                _draw_mark(ax, point)
            for scene in ax.images:
                scene.freeze()
    _save(comm, figure, path)


def save_faces_picture(path: Path, measure: ufl.Measure) -> None:
    """Write a picture of `omega.dGamma` with the colour and the name of each face. Collective.

    In 3D it has up to six views. It says how many faces it could not label.

    Raises:
        ImportError: If matplotlib is missing.
    """
    samples = sample(measure)
    _save(samples.comm, create_face_map(samples), path)


def save_slices_picture(
    path: Path,
    comm: MPI.Intracomm,
    slices: Mapping[tuple[int, int], NDArray],
    corners: NDArray,
    title: str,
) -> None:
    """Write a picture of slices through an image, which is grey where it is NaN. Collective.

    Args:
        path: The PNG file.
        comm: Its rank 0 has the values.
        slices: The values of each, by the two axes that it spans.
        corners: (2, d) the image's lowest and highest point.
        title: Plain text for the top.

    Raises:
        ImportError: If matplotlib is missing.
    """
    figure = create_figure(comm, (1400, 500) if len(slices) > 1 else (860, 700), "constrained")
    with collective_errors(comm):
        if figure is not None:
            values = np.concatenate([own[np.isfinite(own)] for own in slices.values()])
            # A few hot spots in necks would leave the rest dark.
            low, high = np.quantile(values, [0, 0.995]) if len(values) else (0, 1)
            axes = figure.subplots(1, len(slices), squeeze=False)[0]
            for ax, (spanned, own) in zip(axes, slices.items(), strict=True):
                extent = corners[:, spanned].T.ravel()
                colours = ax.imshow(
                    own.T, "turbo", vmin=min(low, 0), vmax=high, origin="lower", extent=extent
                )
                ax.set(xlabel="xyz"[spanned[0]], ylabel="xyz"[spanned[1]], facecolor="0.85")
            figure.colorbar(colours, ax=axes, shrink=0.85, extend="max")
            figure.suptitle(title, parse_math=False, wrap=True)
    _save(comm, figure, path)


def _size_for(parts: list[SampledCells], directions: NDArray, count: int) -> tuple[float, float]:
    """In pixels, a figure that fits `count` views in a row, a title and a bar. Collective."""
    boxes = np.array([part.box(directions) for part in parts])
    width, height = boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)
    ratio, across = height / width if width > 0 else 1, 760 if count == 1 else 560
    up = np.clip(ratio * across, 260, 700)
    return count * round(np.clip(up / max(ratio, 0.1), 300, across)) + 180, round(up) + 80


def _moved(parts: list[SampledCells], point: NDArray) -> NDArray[np.float64]:
    """A point, displaced like the nearest sample. Collective."""
    shifts = np.concatenate([part.shifts.reshape(-1, len(point)) for part in parts])
    x = np.concatenate([part.x.reshape(-1, len(point)) for part in parts]) - shifts
    distances = np.append(np.nan_to_num(np.linalg.norm(x - point, axis=1), nan=np.inf), np.inf)
    own = distances.min(), np.vstack([shifts, 0 * point])[distances.argmin()].tolist()
    return point + min(parts[0].comm.allgather(own))[1]


def _draw_mark(ax: Any, point: NDArray) -> None:
    is_seen = True
    for scene in ax.images:
        point, raster = scene.camera @ point, scene.raster
        is_seen = raster is None or raster.shows(point, _SHALLOW * np.ptp(raster.box, axis=0).max())
    ring = {"s": 170, "facecolors": "none", "clip_on": False, "zorder": 3}
    ax.autoscale_view()
    ax.set_autoscale_on(False)
    ax.scatter(*point[:2], edgecolors="white", linewidths=3.5 if is_seen else 2, **ring)
    line = {"linewidths": 1.5} if is_seen else {"linewidths": 1, "linestyles": "--"}
    ax.scatter(*point[:2], edgecolors="black", **line, **ring)


def _save(comm: MPI.Intracomm, figure: Any, path: Path) -> None:
    content = BytesIO()
    with collective_errors(comm):
        if figure is not None:
            figure.canvas.print_png(content)
    write_whole(comm, Path(path), [(0, content.getvalue())] if comm.rank == 0 else [])
