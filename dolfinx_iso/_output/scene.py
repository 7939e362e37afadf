"""The image of a 3D scene on matplotlib's axes. Importing this file needs matplotlib."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.image import AxesImage
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from .camera import DEFAULT_VIEW, camera_for
from .labels import borders
from .raster import Raster

_GREY, _INK = (0.84, 0.85, 0.87), (25, 25, 25)
_LIGHT = np.array([-0.35, 0.55, 0.76], dtype=np.float32)  # from the upper left
_OVERSAMPLING = 2.5  # pixels of the raster across one of the figure, which smooths the edges
_SMALLEST, _LARGEST = 400, 2000  # the side of a square raster, in its pixels
_ARM = 15  # of the triad, in points
_STYLE = ("cmap", "norm", "vmin", "vmax", "clim", "color")


class Scene(AxesImage):
    """All that was drawn on some axes, as layers that hide each other by their depth.

    The data coordinates are lengths to the right and up. The colours are found when the figure is
    drawn, so they follow later changes to the layers' limits and colour maps.

    Attributes:
        camera: (3, 3) the directions to the right, up, and towards the viewer.
        raster: What is seen, or None while that is nothing.
        outlines_values: Whether lines are also drawn between different values.
    """

    def __init__(self, ax: Any, camera: NDArray[np.float64]) -> None:
        super().__init__(ax, origin="lower", interpolation="antialiased", resample=True)
        self.camera, self.outlines_values = camera, False
        self.raster: Raster | None = None
        self._layers: list[ScalarMappable] = []
        self._is_painted = True
        self.set_data(np.zeros((1, 1, 4), dtype=np.uint8))
        ax.add_image(self)
        ax.set_aspect("equal")
        ax.set_axis_off()
        _draw_triad(ax, camera)

    def pitch_for(self, box: NDArray) -> float:
        """The size of the pixels in which to add something within a (2, 2) box."""
        figure, saved = self.axes.figure, matplotlib.rcParams["savefig.dpi"]
        size = self.axes.get_position(original=True).transformed(figure.transSubfigure).size
        scale = _OVERSAMPLING * (1 if saved == "figure" else max(saved / figure.dpi, 1))
        room = np.maximum(np.multiply(size, scale), _SMALLEST)
        room *= min(_LARGEST / room.prod() ** 0.5, 1)
        if self.raster is None:
            return float((np.ptp(box, axis=0) / room).max()) or 1.0
        needed = (np.ptp([*box, *self.raster.box], axis=0) / room).max() / self.raster.pitch
        return self.raster.pitch * 2.0 ** max(np.ceil(np.log2(needed / 1.5)), 0)

    def add(self, raster: Raster, colours: ScalarMappable) -> None:
        """Add a layer, whose pitch is from `pitch_for`."""
        raster.pixels["layer"] += len(self._layers) * (raster.pixels["layer"] >= 0)
        if self.raster is not None:
            raster = self.raster.coarsened(raster.pitch).overlaid(raster)
        self.raster = raster
        self._layers.append(colours)
        colours.callbacks.connect("changed", self._invalidate)
        self._invalidate()
        (left, bottom), (right, top) = raster.box
        self.set_extent((left, right, bottom, top))

    def freeze(self) -> None:
        """Keep just the picture, which takes much less memory than the raster."""
        self._repaint()
        self.raster, self._layers = None, []

    def make_image(self, *args: Any, **kwargs: Any) -> Any:
        self._repaint()
        return super().make_image(*args, **kwargs)

    def _repaint(self) -> None:
        if self.raster is not None and not self._is_painted:
            self.set_data(self._paint(self.raster))
            self._is_painted = True

    def _invalidate(self, *_: Any) -> None:
        self._is_painted, self.stale = False, True

    def _paint(self, raster: Raster) -> NDArray[np.uint8]:
        layers, values = raster.pixels["layer"].copy(), raster.pixels["value"]
        image = np.zeros((*layers.shape, 4), dtype=np.uint8)
        words = image.view(np.uint32)[..., 0]
        for number, colours in enumerate(self._layers):
            seen = layers == number
            found = colours.to_rgba(np.ma.masked_invalid(values[seen]), bytes=True)
            found[found[:, 3] == 0] = [255 * share for share in (*_GREY, 1)]  # such as for NaN
            words[seen] = found.view(np.uint32)[:, 0]
        light = 0.68 + 0.32 * np.einsum("ija,a->ij", raster.pixels["normal"], _LIGHT).clip(-1, 1)
        for channel in range(3):
            image[..., channel] = image[..., channel] * light
        edges = raster.edges()
        if self.outlines_values:
            edges |= borders(np.nan_to_num(values, nan=-1))
        image[edges] = (*_INK, 255)
        return image


def scene_on(ax: Any, view: Sequence[float] | None) -> Scene:
    """The scene on some axes, which is new unless an earlier call has made it."""
    found = [im for own in (ax, *ax.child_axes) for im in own.images if isinstance(im, Scene)]
    camera = None if view is None else camera_for(view)
    if found and camera is not None and not np.allclose(camera, found[0].camera):
        raise ValueError(
            "These axes already show another view. Leave the view out, or take other axes."
        )
    if found:
        return found[0]
    view = DEFAULT_VIEW
    if ax.name == "3d":  # they cannot show an image, so flat axes cover them
        view = ax.elev, ax.azim, ax.roll
        ax.set_axis_off()
        ax = ax.inset_axes((0, 0, 1, 1))
    return Scene(ax, camera_for(view) if camera is None else camera)


def create_colours(ax: Any, has_field: bool, style: dict[str, Any]) -> ScalarMappable:
    """The colours of a layer on some axes, for the keywords of `plot`."""
    if unknown := [key for key in style if key not in _STYLE]:
        raise TypeError(f"In 3D, plot has no keyword '{unknown[0]}'. It has {', '.join(_STYLE)}.")
    colours = ScalarMappable(style.get("norm"), style.get("cmap"))
    if not has_field or style.get("color") is not None:
        colour = _GREY if style.get("color") is None else style["color"]
        colours.set_cmap(ListedColormap([to_rgba(colour)]))
    colours.set_clim(style.get("vmin"), style.get("vmax"))
    colours.set_clim(style.get("clim"))
    colours.axes = ax  # type: ignore[attr-defined]  # from which a colour bar takes its room
    return colours


def _draw_triad(ax: Any, camera: NDArray) -> None:
    """The directions of x, y and z, beside the lower left corner."""
    at_corner = offset_copy(ax.transAxes, ax.figure, -_ARM - 7, _ARM, units="points")
    for name, colour, arm in zip("xyz", ("#c22", "#282", "#24c"), camera[:2].T, strict=True):
        if (length := np.linalg.norm(arm)) > 0.1:
            line = {"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0}
            where = {"xy": (0, 0), "xycoords": at_corner, "textcoords": "offset points"}
            where |= {"annotation_clip": False, "ha": "center", "va": "center"}
            ax.annotate("", xytext=_ARM * arm, arrowprops=line, **where)
            ax.annotate(name, xytext=(_ARM + 5 / length) * arm, color=colour, size=8, **where)
