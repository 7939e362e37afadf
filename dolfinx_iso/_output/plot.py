"""Pictures of domains, with matplotlib."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from .._parallel import collective_errors
from .raster import rasterise
from .samples import SampledCells, sample

_DPI = 100


def plot(
    measure: ufl.Measure,
    field: Expr | None = None,
    *,
    ax: Any = None,
    view: Sequence[float] | None = None,
    displacement: Expr | None = None,
    **style: Any,
) -> Any:
    """Draw a domain, its boundary or its facets. Collective; rank 0 draws.

    A 3D domain is seen from outside, as a shaded image on ordinary axes. What several calls draw on
    the same axes is hidden by whatever lies in front of it.

    Args:
        measure: What to draw: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        field: A Function or UFL expression to colour it by. A vector or tensor shows its length,
            and a complex scalar its real part.
        ax: The matplotlib axes on rank 0; by default the current ones.
        view: In 3D, the viewer's elevation and azimuth in degrees, and optionally a roll, as in
            matplotlib's `view_init`. By default it is the view that the axes have, or (30, -60).
        displacement: A vector field by which to move each point, such as `100 * uh`.
        style: In 2D, keywords for matplotlib's `tripcolor` or `LineCollection`. In 3D, any of
            `cmap`, `norm`, `vmin`, `vmax`, `clim` and `color`.

    Returns:
        What matplotlib's `colorbar` takes; on other ranks None.
    """
    samples = sample(measure, field, displacement)
    with collective_errors(samples.comm):
        if samples.comm.rank == 0 and ax is None:
            ax = _imported("pyplot").gca()
    return draw(samples, ax, view, field is not None, style)


def create_figure(comm: MPI.Comm, size: ArrayLike, layout: str = "none") -> Any:
    """On rank 0, a figure of a size in pixels, which needs no display. Collective."""
    with collective_errors(comm):
        if comm.rank > 0:
            return None
        figure = _imported("figure").Figure(np.divide(size, _DPI) + 1e-9, _DPI, layout=layout)
        return _imported("backends.backend_agg").FigureCanvasAgg(figure).figure


def draw(
    samples: SampledCells,
    ax: Any,
    view: Sequence[float] | None,
    has_field: bool,
    style: dict[str, Any],
) -> Any:
    """Draw samples on the axes of rank 0, and return what `plot` does. Collective."""
    comm = samples.comm
    if samples.x.shape[2] == 3:
        return _draw_solid(samples, ax, view, has_field, style)
    x, values = comm.gather(samples.x), comm.gather(samples.values)
    with collective_errors(comm):
        if x is None or values is None:
            return None
        arrays = np.concatenate(x), np.concatenate(values)
        return _draw_flat(ax, samples.simplices, *arrays, has_field, style)


def _draw_flat(
    ax: Any, simplices: NDArray, x: NDArray, values: NDArray, has_field: bool, style: dict
) -> Any:
    ax.set_aspect("equal")
    if simplices.shape[1] == 3:
        if not len(x):
            return None
        triangles = (np.arange(0, values.size, x.shape[1])[:, None, None] + simplices).reshape(
            -1, 3
        )
        defaults: dict[str, Any] = {} if has_field else {"cmap": "Greys", "clim": (0, 5)}
        style = {"shading": "gouraud"} | defaults | style
        return ax.tripcolor(*x.reshape(-1, 2).T, triangles, values.ravel(), **style)

    means = values[:, simplices].mean(axis=2).ravel()
    defaults = {"array": means} if has_field else {"color": "black"}
    segments = x[:, simplices].reshape(-1, 2, 2)
    lines = _imported("collections").LineCollection(segments, **(defaults | style))
    ax.add_collection(lines)
    ax.autoscale_view()
    return lines


def _draw_solid(
    samples: SampledCells, ax: Any, view: Sequence[float] | None, has_field: bool, style: dict
) -> Any:
    comm, is_root = samples.comm, samples.comm.rank == 0
    with collective_errors(comm):
        if is_root:
            from .scene import create_colours, scene_on

            colours, scene = create_colours(ax, has_field, style), scene_on(ax, view)
    camera = comm.bcast(scene.camera if is_root else None)
    box, limits = samples.box(camera[:2]), samples.limits()
    if not np.isfinite(box).all():
        return None
    with collective_errors(comm):
        pitch = scene.pitch_for(box) if is_root else None
    raster = rasterise(samples, camera, box, comm.bcast(pitch))
    with collective_errors(comm):
        if raster is None:
            return None
        values = raster.pixels["value"]
        # The hidden side counts too, so that all views of a field have the same colours.
        both = np.append(values, limits)
        colours.norm.autoscale_None(both[np.isfinite(both)])
        colours.set_array(values)
        scene.add(raster, colours)
        return colours


def _imported(name: str) -> Any:
    """A module of matplotlib."""
    try:
        return import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise ImportError("plot needs matplotlib: pip install matplotlib.") from error
