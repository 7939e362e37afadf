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
_SHEEN = 24  # of 255, added to each colour so that the light shows on dark ones too
_OVERSAMPLING = 2.5  # pixels of the raster across one of the figure, which smooths the edges
_SMALLEST, _LARGEST = 400, 2000  # the side of a square raster, in its pixels
_ARM, _LETTER = 15, 5  # in points: the length of the triad's arms, and half the size of a letter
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
        self.set_visible(False)  # until it has an extent
        ax.add_image(self)
        ax.set_aspect("equal")
        ax.set_axis_off()
        self._triad_width = _draw_triad(ax, camera)

    def pitch_for(self, box: NDArray) -> float:
        """The size of the pixels in which to add something within a (2, 2) box."""
        saved = matplotlib.rcParams["savefig.dpi"]
        dpi = max(self.axes.figure.dpi, 0 if saved == "figure" else saved)
        room = np.maximum(_OVERSAMPLING * dpi * self._inches(), _SMALLEST)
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
        self.set_visible(True)
        (left, bottom), (right, top) = raster.box
        self.set_extent((left, right, bottom, top))
        # The triad gets a strip of its own at the left.
        size, strip = self._inches(), self._triad_width / 72
        size[0] = max(size[0] - strip, 2 * strip)
        left -= strip * (np.ptp(raster.box, axis=0) / size).max()
        self.sticky_edges.x[0] = left
        self.axes.update_datalim([(left, bottom)])
        self.axes.autoscale_view()

    def freeze(self) -> None:
        """Keep just the picture, which takes much less memory than the raster."""
        self._repaint()
        self.raster, self._layers = None, []

    def make_image(self, *args: Any, **kwargs: Any) -> Any:
        self._repaint()
        return super().make_image(*args, **kwargs)

    def _inches(self) -> NDArray[np.float64]:
        """The width and the height that the axes may take."""
        figure, box = self.axes.figure, self.axes.get_position(original=True)
        return np.divide(box.transformed(figure.transSubfigure).size, figure.dpi)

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
            image[..., channel] = (
                _SHEEN + np.float32(1 - _SHEEN / 255) * image[..., channel]
            ) * light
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


def _draw_triad(ax: Any, camera: NDArray) -> float:
    """Draw the directions of x, y and z in the lower left corner. Returns the width in points."""
    arms, lengths = camera[:2].T, np.linalg.norm(camera[:2], axis=0)
    is_seen = lengths > 0.1
    letters = (_ARM + _LETTER / np.maximum(lengths, 0.1))[:, None] * arms
    low, high = np.sort([(0, 0), *letters[is_seen]], axis=0)[[0, -1]]
    x, y = _LETTER - low
    where = {
        "xy": (0, 0),
        "xycoords": offset_copy(ax.transAxes, ax.figure, x, y, units="points"),
        "textcoords": "offset points",
        "annotation_clip": False,
        "in_layout": False,
    }
    for i in np.flatnonzero(is_seen):
        colour = ("#c22", "#282", "#24c")[i]
        line = {"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", xytext=_ARM * arms[i], arrowprops=line, **where)
        text = {"color": colour, "size": 8, "ha": "center", "va": "center"}
        ax.annotate("xyz"[i], xytext=letters[i], **text, **where)
    return high[0] - low[0] + _LETTER
