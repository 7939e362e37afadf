"""The programs that wrote the files in curved_primitives/, with a release that curved their cells.

Never change them, or the files.
"""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, cylinder, polyhedron

FOLDER = Path(__file__).with_suffix("")


def geometry(shape, h, degree):
    return iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, shape, h), shape, degree)


def stadium(radius=0.3):
    ends = ball((0, 0), radius) | ball((1, 0), radius)
    return geometry((box((0, -radius), (1, radius)) | ends).rotated(0.3), 0.1, 3)


def bored_octahedron():
    facets = [(a, b, c) for a in (0, 3) for b in (1, 4) for c in (2, 5)]
    bore = cylinder((1.5, 0.1, -2), (1.5, 0.1, 2), 1.3)
    return geometry(polyhedron(np.r_[np.eye(3), -np.eye(3)], facets) - bore, 0.4, 2)


def linear(x):
    return 1 + x[0] - 2 * x[1] + 3 * x[2]


MIXED = basix.ufl.mixed_element([basix.ufl.element(f, "triangle", 3) for f in ("P", "DG")])
SPACES = {
    "tangent": lambda: fem.functionspace(stadium().inside.extended(0.15).mesh, MIXED),
    "surface": lambda: fem.functionspace(stadium().surface.mesh, ("P", 3)),
    "bore": lambda: fem.functionspace(bored_octahedron().inside.mesh, ("P", 2)),
}


def parts(u):
    return [u.sub(i) for i in range(u.function_space.num_sub_spaces)] or [u]


if __name__ == "__main__":
    for name, space in SPACES.items():
        u = fem.Function(space(), name=name)
        for part in parts(u):
            part.interpolate(linear)
        iso.save(FOLDER / f"{name}.h5", u)
