"""The programs that wrote the files in flat_step/, with a release that cut STEP as flat triangles.

Never change them, or the files. bearing.step has a ring with the radii 6 and 12 from z = 0 to 10,
and in it a pin with the radius 5.85 from z = -3 to 14.
"""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, mesh

import dolfinx_iso as iso
from dolfinx_iso import shapes

FOLDER = Path(__file__).with_suffix("")
TIE = 9.5999  # the ring is a little more than 2.5 cubes across, and its flat triangles were less
JUMP = 10  # by which the values on the pin exceed those on the ring


def bearing(**options):
    return shapes.read_surface(FOLDER / "bearing.step", **options)


def tilted():
    return bearing().rotated(0.4, (1, 2, 0)).translated((1, 0, 2))


def own_box():
    return mesh.create_box(MPI.COMM_WORLD, [(-13, -14, -4), (14, 13, 15)], (4, 4, 2))


def geometry(shape, h=None, background=None, degree=2):
    background = background or iso.create_background(MPI.COMM_WORLD, shape, h)
    return iso.LevelSetGeometry(background, shape, degree)


def refined(shape, h):
    return iso.refine_near_boundary(iso.create_background(MPI.COMM_WORLD, shape, h), shape)


def linear(x):
    return 1 + (x[0] - 2 * x[1] + 3 * x[2]) / 20


def quadratic(x):
    return linear(x) + x[0] * x[1] / 100


def wave(x):
    return np.sin(x[0] / 3 + x[1] / 4) + 1j * np.cos(x[2] / 3)


def swirl(x):
    """It is in the lowest space of edge elements."""
    return np.array([1 + 0.1 * x[1], 2 - 0.1 * x[0] + 0.2 * x[2], 3 - 0.2 * x[1]])


def simple(domain, element, field, dtype=np.float64):
    u = fem.Function(fem.functionspace(domain, element), dtype=dtype)
    u.interpolate(field)
    return u


def mixed(domain):
    parts = [("N1curl", 1, None), ("DG", 1, None), ("P", 1, (3,))]
    elements = [basix.ufl.element(name, "tetrahedron", k, shape=shape) for name, k, shape in parts]
    u = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(elements)))
    for i, field in enumerate([swirl, linear, swirl]):
        u.sub(i).interpolate(field)
    return u


def half():
    return bearing(tolerance=0.2) & shapes.box((-20, -20, -5), (20, 1, 8))


# The files whose names end in "two_sides" have JUMP more on the pin.
CASES = {
    "kept": lambda: simple(
        geometry(bearing(), None, own_box()).inside.mesh, ("P", 2), wave, complex
    ),
    "shifted_two_sides": lambda: simple(geometry(tilted(), 10).inside.mesh, ("P", 2), quadratic),
    "shifted_surface": lambda: simple(geometry(tilted(), 13).surface.mesh, ("P", 1), linear),
    "shifted_refined": lambda: simple(
        geometry(tilted(), None, refined(tilted(), 25)).inside.mesh, ("P", 1), linear
    ),
    "jumped_two_sides": lambda: simple(geometry(bearing(), TIE).inside.mesh, ("P", 2), quadratic),
    "jumped_mixed": lambda: mixed(geometry(half(), TIE).inside.mesh),
    "jumped_background": lambda: simple(
        iso.create_background(MPI.COMM_WORLD, bearing(), 15.9998), ("P", 1), linear
    ),
    "extended": lambda: simple(
        geometry(half(), None, own_box()).inside.extended(1).mesh, ("P", 1), linear
    ),
}
