"""The programs that wrote the files in scans/, with a release that cut images at the vertices.

Never change them, or the files.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy import ndimage

import dolfinx_iso as iso
from dolfinx_iso.shapes import image

FOLDER, COMM = Path(__file__).with_suffix(""), MPI.COMM_WORLD


def foam(sizes, **options):
    noise = np.random.default_rng(1).normal(size=sizes)
    return image(ndimage.gaussian_filter(noise, 2.5, mode="wrap"), 0, **options)


def disc(size=30):
    return image(9 - np.hypot(*(np.indices((size, size)) - 14.3)), 0)


def geometry(shape, h, degree=2, refinements=0):
    background = iso.refine_near_boundary(iso.create_background(COMM, shape, h), shape, refinements)
    return iso.LevelSetGeometry(background, shape, degree)


def periodic():
    background = mesh.create_rectangle(COMM, [(0, 0), (40, 40)], (12, 12))
    shape = foam((40, 40), origin=0.5, pieces="all")
    return iso.LevelSetGeometry(background, shape, 2, periodic=True)


def linear(x):
    return 1 + x[0] - 2 * x[1] + 3 * x[2]


MESHES = {
    "resolved": lambda: geometry(disc(), 2).inside.mesh,
    "coarse": lambda: geometry(foam((48, 40), pieces="all"), 5).inside.mesh,
    "largest": lambda: geometry(foam((16, 16, 12), pieces="largest"), 4).inside.mesh,
    "refined": lambda: geometry(foam((30, 30), pieces="all"), 6, 1, 1).inside.mesh,
    "periodic": lambda: periodic().inside.mesh,
    "sparse": lambda: geometry(disc(80), 4).inside.mesh,
    "sparse_background": lambda: geometry(disc(80), 4, 2, 1).background,
    "dense_background": lambda: geometry(foam((30, 30), pieces="all"), 4).background,
}


def function(name):
    u = fem.Function(fem.functionspace(MESHES[name](), ("P", 2)), name=name)
    u.interpolate((lambda x: 7 + 0 * x[0]) if name == "periodic" else linear)
    return u


if __name__ == "__main__":
    for name in MESHES:
        iso.save(FOLDER / f"{name}.h5", function(name))
