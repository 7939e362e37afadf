"""A figure of a boundary with the names of its faces."""

from colorsys import hsv_to_rgb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, expand_ranges
from .._parallel import collective_errors
from .._sides.names import UNNAMED
from .camera import DEFAULT_VIEW, OPPOSITE_VIEW, camera_for
from .labels import FaceLabel, borders, place_labels
from .plot import create_figure, draw
from .raster import rasterise
from .samples import SampledCells

# From the corners, and from near each axis, which shows bores and slots.
_VIEWS = [
    *(DEFAULT_VIEW, OPPOSITE_VIEW, (30, 120), (-30, -60), (30, 30), (-30, 210), (30, 210)),
    *((-30, 30), (70, -60), (-70, 120), (70, 120), (-70, -60)),
    *((sign * 15, azimuth + sign * 15) for azimuth in (-90, 0, 90, 180) for sign in (1, -1)),
]
_MOST_VIEWS, _FACES_PER_VIEW = 6, 30
_TRIAL_SIZE = 500  # in pixels, of the images by which the views are chosen
_MARGIN, _FOOT = 50, 24  # in pixels: around each view, and for the note below them
_THICK_LINES = {"linewidth": 3, "capstyle": "round"}
_FONT_SIZE, _PADDING = 8, 7  # in points, and in pixels


def create_face_map(samples: SampledCells) -> Any:
    """On rank 0, the figure for the samples of a boundary. Collective."""
    comm, is_flat = samples.comm, samples.x.shape[2] == 2
    names, numbers = samples.faces or ([UNNAMED], np.zeros(len(samples.x), dtype=np.intp))
    samples = samples._replace(values=numbers[:, None] + np.zeros_like(samples.values))
    is_present = comm.allreduce(np.bincount(numbers, minlength=len(names))) > 0
    is_named = np.array(names) != UNNAMED
    wanted = is_present & is_named
    views = [DEFAULT_VIEW] if is_flat else _choose_views(samples, wanted)

    panel, corners, size = _layout(samples, views, wanted.sum())
    figure = create_figure(comm, size)
    faces, panels = np.full((2, *size[::-1] * (figure is not None)), NONE, dtype=np.int32)
    colours = _colours(is_named, is_flat)
    style: dict[str, Any] = {"clim": (-0.5, len(names) - 0.5)}
    for number, (view, corner) in enumerate(zip(views, corners, strict=True)):
        ax = None
        with collective_errors(comm):
            if figure is not None:
                from matplotlib.colors import ListedColormap

                ax = figure.add_axes(np.ravel([corner + _MARGIN, panel - 2 * _MARGIN] / size))
                style["cmap"] = ListedColormap(colours)
        drawn = draw(samples, ax, view, True, style | _THICK_LINES if is_flat else style)
        with collective_errors(comm):
            if drawn is not None:
                (left, bottom), (right, top) = corner, corner + panel
                panels[bottom:top, left:right] = number
                (_trace_edges if is_flat else _trace_scene)(ax, faces, panels)

    with collective_errors(comm):
        if figure is None:
            return None
        faces[~np.append(is_named, False)[faces]] = NONE
        labels = place_labels(faces, panels, _label_sizes(figure, names))
        _write_labels(figure, labels, names, colours)
        missing = wanted.sum() - len({label.face for label in labels})
        notes = [f"Faces that are hidden, or too small to label: {missing} of {wanted.sum()}."]
        notes = notes * bool(missing) + ["Grey has no name."] * bool((is_present & ~wanted).any())
        figure.text(0.5, 8 / size[1], " ".join(notes), ha="center")
        return figure


def _layout(samples: SampledCells, views: list, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """In pixels: the size of a view, the corner of each, and the size of all. Collective."""
    is_flat = samples.x.shape[2] == 2
    cameras = [np.eye(2)] if is_flat else [camera_for(view)[:2] for view in views]
    width, height = np.median([np.ptp(samples.box(camera), axis=0) for camera in cameras], axis=0)
    stretch = np.clip(width / height, 0.4, 2.5) ** 0.5 if 0 < height < np.inf else 1
    side = 640 if is_flat or count > _FACES_PER_VIEW else 400
    panel = np.array([side * stretch, side / stretch]).astype(int) + 2 * _MARGIN
    grids = np.array([(n, len(views) // n) for n in range(1, 7) if len(views) % n == 0])
    columns, rows = grids[np.abs(np.log(np.divide(*(panel * grids).T) / 1.6)).argmin()]
    i = np.arange(len(views))
    corners = panel * np.column_stack([i % columns, rows - 1 - i // columns]) + (0, _FOOT)
    return panel, corners, panel * (columns, rows) + (0, _FOOT)


def _choose_views(samples: SampledCells, wanted: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """Two opposite views, and those that then show most of the other faces. Collective."""
    comm, qualities = samples.comm, np.zeros((len(_VIEWS), len(wanted)))
    for quality, view in zip(qualities, _VIEWS, strict=True):
        camera = camera_for(view)
        box = samples.box(camera[:2])
        if not wanted.any() or not np.isfinite(box).all():
            break
        raster = rasterise(samples, camera, box, np.ptp(box, axis=0).max() / _TRIAL_SIZE)
        if raster is not None:
            faces = np.nan_to_num(raster.pixels["value"], nan=NONE).astype(int)
            seen = faces != NONE  # a pixel at a border counts little, as a line covers it
            areas = np.bincount(faces[seen], np.where(borders(faces)[seen], 0.1, 1), len(wanted))
            quality[:] = wanted * np.sqrt(areas) / (np.sqrt(areas) + 8)
    chosen = [0, 1]
    while len(chosen) < _MOST_VIEWS:
        gains = np.maximum(qualities - qualities[chosen].max(axis=0), 0)
        is_crowded = wanted.sum() > _FACES_PER_VIEW * len(chosen)
        if len(chosen) % 2 == 0 and gains.max() < 0.25 and not is_crowded:
            break
        totals = (gains**2).sum(axis=1)
        totals[chosen] = -1
        chosen.append(int(totals.argmax()))
    return [_VIEWS[i] for i in comm.bcast(chosen)]


def _colours(is_named: NDArray[np.bool_], is_strong: bool) -> NDArray[np.float64]:
    """(faces, 3) colours, whose hues the golden ratio keeps apart."""
    i = np.arange(len(is_named))
    saturations = is_named * (0.25 + 0.45 * is_strong + 0.13 * (i % 3))
    values = np.where(is_named, 1, 0.85) - 0.2 * is_strong
    return np.array(list(map(hsv_to_rgb, (0.58 + 0.618034 * i) % 1, saturations, values)))


def _trace_scene(ax: Any, faces: NDArray, panels: NDArray) -> None:
    """Enter the face that some axes show in each pixel of the figure, and outline the faces."""
    (scene,) = ax.images
    scene.outlines_values = True
    ax.apply_aspect()
    (left, bottom), (right, top) = ax.bbox.get_points().astype(int)
    rows, columns = np.mgrid[bottom:top, left:right].reshape(2, -1)
    x = ax.transData.inverted().transform(np.column_stack([columns, rows]) + 0.5)
    faces[rows, columns] = np.nan_to_num(scene.raster.values_at(x), nan=NONE)
    panels[bottom : bottom + 50, left : left + 45] = NONE  # the triad is there
    scene.freeze()


def _trace_edges(ax: Any, faces: NDArray, panels: NDArray) -> None:
    """Enter the face of each segment in the pixels of the figure that it passes."""
    (lines,) = ax.collections
    ax.margins(0.15)
    ax.apply_aspect()
    ends = ax.transData.transform(np.reshape(lines.get_segments(), (-1, 2))).reshape(-1, 2, 2)
    starts, steps = ends[:, 0], ends[:, 1] - ends[:, 0]
    counts = np.linalg.norm(steps, axis=1).astype(int) + 1
    segments, i = expand_ranges(np.zeros_like(counts), counts)
    x = starts[segments] + ((i + 0.5) / counts[segments])[:, None] * steps[segments]
    faces[*x.astype(int).T[::-1]] = lines.get_array()[segments]
    panels[: int(ax.bbox.y0)] = panels[:, : int(ax.bbox.x0)] = NONE  # the ticks are there


def _label_sizes(figure: Any, names: list[str]) -> NDArray[np.float64]:
    """(names, 2) in pixels, the width and height of each label with its frame."""
    from matplotlib.font_manager import FontProperties

    renderer, font = figure.canvas.get_renderer(), FontProperties(size=_FONT_SIZE)
    widths = [renderer.get_text_width_height_descent(name, font, False)[0] for name in names]
    return np.column_stack([widths, np.full(len(names), _FONT_SIZE * figure.dpi / 72)]) + _PADDING


def _write_labels(figure: Any, labels: list[FaceLabel], names: list[str], colours: NDArray) -> None:
    from matplotlib.lines import Line2D

    for face, anchor, centre in labels:
        x, y = ((np.array([anchor, centre]) + 0.5) / figure.bbox.size).T
        if (anchor != centre).any():
            dot: dict[str, Any] = {"marker": "o", "markevery": [0], "markersize": 2.5, "mew": 0}
            figure.add_artist(Line2D(x, y, color="black", linewidth=0.6, **dot))
        frame = {"boxstyle": "round,pad=0.15", "linewidth": 0.5, "edgecolor": "0.3"}
        frame["facecolor"] = 0.6 + 0.4 * colours[face]
        style = {"size": _FONT_SIZE, "ha": "center", "va": "center", "parse_math": False}
        figure.text(x[1], y[1], names[face], bbox=frame, **style)
