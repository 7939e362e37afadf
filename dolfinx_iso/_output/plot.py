"""Pictures of two-dimensional domains, with matplotlib."""

from importlib import import_module
from typing import Any

import numpy as np
import ufl
from scipy.spatial import Delaunay
from ufl.core.expr import Expr

from .._base.cells import lattice
from .._parallel import collective_errors
from .trimmed import degree_for, trim


def plot(measure: ufl.Measure, field: Expr | None = None, *, ax: Any = None, **style: Any) -> Any:
    """Draw a 2D domain, its boundary or its facets. Collective; rank 0 draws.

    Args:
        measure: What to draw: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        field: A Function or UFL expression to colour it by. A vector shows its length, and a
            complex scalar its real part.
        ax: The matplotlib axes on rank 0; by default the current ones.
        style: Keywords for matplotlib's `tripcolor` or `LineCollection`, such as `cmap` or `clim`.

    Returns:
        What matplotlib drew, for `colorbar`; on other ranks None.
    """
    pieces = trim(measure)
    if pieces.domain.geometric_dimension != 2:
        raise ValueError("plot draws 2D domains only. In 3D, use write_vtk or vtk_mesh.")
    comm = pieces.domain.active.mesh.comm
    # Straight subdivisions, fine enough to look curved, but no finer than a picture resolves.
    affordable = int((2e5 / max(comm.allreduce(len(pieces.cells)), 1)) ** 0.5)
    degree = degree_for(pieces.domain.active, [] if field is None else [field])
    steps = max(min(2 * degree, affordable), 1)
    points = lattice(pieces.dim, steps) / steps
    samples = pieces.points(points)
    x = comm.gather(samples.positions())
    shown = ufl.as_ufl(1.0 if field is None else field)
    scalar = ufl.sqrt(ufl.inner(shown, shown)) if shown.ufl_shape else shown
    values = comm.gather(samples.sample(scalar).real)

    with collective_errors(comm):
        if x is None or values is None:
            return None
        try:
            pyplot = import_module("matplotlib.pyplot")
        except ImportError as error:
            raise ImportError("plot needs matplotlib: pip install matplotlib.") from error
        ax = pyplot.gca() if ax is None else ax
        ax.set_aspect("equal")
        coloured = field is not None
        return _draw(ax, points, np.concatenate(x), np.concatenate(values), coloured, style)


def _draw(
    ax: Any, points: np.ndarray, x: np.ndarray, values: np.ndarray, coloured: bool, style: dict
) -> Any:
    if points.shape[1] == 3:
        if not len(x):
            return None
        local = Delaunay(points[:, 1:]).simplices
        triangles = (np.arange(0, len(x), len(points))[:, None, None] + local).reshape(-1, 3)
        defaults = {} if coloured else {"cmap": "Greys", "clim": (0, 5)}
        return ax.tripcolor(*x.T, triangles, values, **({"shading": "gouraud"} | defaults | style))

    starts = np.flatnonzero(np.arange(len(x)) % len(points) < len(points) - 1)
    means = (values[starts] + values[starts + 1]) / 2
    defaults = {"array": means} if coloured else {"color": "black"}
    segments = np.stack([x[starts], x[starts + 1]], axis=1)
    lines = import_module("matplotlib.collections").LineCollection(segments, **(defaults | style))
    ax.add_collection(lines)
    ax.autoscale_view()
    return lines
