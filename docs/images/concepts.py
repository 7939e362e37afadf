"""Draws concepts.png, the figure of docs/concepts.md, beside this file.

Run it on one rank: scripts/with-env plot python docs/images/concepts.py
"""

from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle
from numpy.typing import NDArray

import dolfinx_iso as iso

CENTRE, RADIUS = (0.04, 0.02), 0.62
BLUE, ORANGE, GREEN, LILAC = "#b9d7f0", "#fbd9a5", "#d5ead0", "#d3b5f0"
RED, PURPLE, GREY = "#c1121f", "#5a189a", "#8a8a8a"
WHOLE, CLOSE_UP = (-1.22, 1.22), (-0.06, 0.86)


def phi(x: NDArray) -> NDArray:
    """The level set of a disc."""
    return np.hypot(x[0] - CENTRE[0], x[1] - CENTRE[1]) - RADIUS


def fill(ax: Axes, measure: ufl.Measure, colour: str) -> None:
    """Paint what a measure covers in one colour."""
    iso.plot(measure, ax=ax, cmap=ListedColormap([colour]))


def label(ax: Axes, text: str, point: tuple, place: tuple, colour: str = "black") -> None:
    """Write the text at a place, with an arrow to the point."""
    arrow = {"arrowstyle": "-|>", "color": colour, "shrinkB": 0, "linewidth": 1.2}
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": colour}
    ax.annotate(
        text, point, place, color=colour, ha="center", va="center", arrowprops=arrow, bbox=box
    ).set_zorder(9)


def finish(ax: Axes, title: str, window: tuple[float, float]) -> None:
    """Add the true boundary and the title."""
    ax.add_patch(Circle(CENTRE, RADIUS, fill=False, linestyle=(0, (4, 3)), lw=1.5, zorder=5))
    ax.set(xlim=window, ylim=window, xticks=[], yticks=[])
    ax.set_title(title, loc="left", fontweight="bold")


def draw_straight_cells(ax: Axes, background: mesh.Mesh) -> None:
    """The edges of the background."""
    x, cells = background.geometry.x, background.geometry.dofmaps[0]
    ax.triplot(x[:, 0], x[:, 1], cells, color=GREY, linewidth=0.8)


def draw_curved_cells(ax: Axes, geometry: iso.LevelSetGeometry) -> None:
    """The edges of the deformed mesh, on both sides of the boundary."""
    for side in (geometry.inside, geometry.outside):
        iso.plot(side.dS, ax=ax, color=GREY, linewidth=0.8)


def two_cells(background: mesh.Mesh) -> mesh.MeshTags:
    """Tags on the two cells at the facet from (0.4, 0.4) to (0.4, 0.8)."""
    facet = mesh.locate_entities(
        background, 1, lambda x: np.isclose(x[0], 0.4) & (abs(x[1] - 0.6) < 0.21)
    )
    background.topology.create_connectivity(1, 2)
    cells = mesh.compute_incident_entities(background.topology, facet, 1, 2)
    return mesh.meshtags(background, 2, cells, 1)


def main() -> None:
    """Draw the four panels."""
    background = mesh.create_rectangle(MPI.COMM_SELF, [(-1.2, -1.2), (1.2, 1.2)], (6, 6))
    linear = iso.interpolate(iso.Shape(phi), fem.functionspace(background, ("Lagrange", 1)))
    planar = iso.LevelSetGeometry(background, linear, degree=1)
    curved = iso.LevelSetGeometry(background, phi, degree=3)

    plt.rcParams["font.size"] = 12
    figure, ((a, b), (c, d)) = plt.subplots(2, 2, figsize=(9, 9.4), layout="constrained")

    fill(a, planar.inside.dx, BLUE)
    fill(a, planar.surface.dx, ORANGE)
    draw_straight_cells(a, background)
    label(a, "cut cell", (-0.68, 0.3), (-0.88, 0.98))
    label(a, "true boundary Γ", (0.4, 0.53), (0.6, 0.98))
    label(a, "uncut cell", (-0.1, -0.28), (-0.75, -1))
    label(a, "inactive cell", (0.95, -0.52), (0.7, -1))
    finish(a, "(a) Active cells: blue and orange", WHOLE)

    fill(b, planar.inside.dx, GREEN)
    draw_straight_cells(b, background)
    iso.plot(planar.inside.dGamma, ax=b, color=RED, linewidth=2.5)
    label(b, "planar cut", (0.563, 0.3), (0.25, 0.12), RED)
    label(b, "true boundary Γ", (0.25, 0.605), (0.42, 0.74))
    finish(b, "(b) Close-up: the planar cut", CLOSE_UP)

    fill(c, curved.inside.dx, GREEN)
    draw_curved_cells(c, curved)
    iso.plot(curved.inside.dGamma, ax=c, color=RED, linewidth=2.5)
    label(c, r"boundary $\Gamma_h$", (0.25, 0.605), (0.2, 0.74), RED)
    label(c, r"domain $\Omega_h$", (0.12, 0.28), (0.24, 0.08))
    label(c, "curved\ncell edge", (0.62, 0.823), (0.68, 0.55))
    finish(c, r"(c) The same, deformed by $\mathbf{\Theta_h}$", CLOSE_UP)

    fill(d, curved.inside.dx, BLUE)
    fill(d, curved.surface.dx, ORANGE)
    fill(d, curved.surface.dx(1, subdomain_data=two_cells(background)), LILAC)
    draw_curved_cells(d, curved)
    tree = curved.inside.dGhost(metadata={"facets": "tree"})
    iso.plot(tree, ax=d, color=PURPLE, linewidth=3.5, capstyle="round")
    label(d, "ghost facet", (-0.41, 0.72), (-0.75, 1.03), PURPLE)
    label(d, "patch of one facet", (0.53, 0.7), (0.55, 1.03), PURPLE)
    label(d, "nearly empty cell", (-0.67, -0.53), (-0.55, -1.03))
    finish(d, "(d) Where the ghost penalty acts", WHOLE)

    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    main()
