"""Finds the conductivity of a foam along x, and prints it with the CPU time from the image on.

Usage: worker_foam.py METHOD RESOLUTION. The resolution is the cells' size in voxels for "cut" and
"corrected", and for "volumes" and "taufactor" the factor by which the image is resampled.
"""

import json
import sys
import time

import numpy as np
from scipy import ndimage, sparse

THRESHOLD, TOLERANCE = 0.385, 1e-4


def foam(size: int) -> np.ndarray:
    """Grey values, whose features are a few voxels wide."""
    noise = np.random.default_rng(1).normal(size=(size,) * 3)
    grey = ndimage.gaussian_filter(noise, 2.5, mode="wrap")
    return grey / grey.std()


def cut(grey: np.ndarray, h: float, is_corrected: bool = False) -> float:
    """By dolfinx_iso at degree 2, with or without the correction of docs/properties.md."""
    from mpi4py import MPI

    import ufl
    from dolfinx import fem, mesh
    from dolfinx.fem.petsc import LinearProblem
    from ufl import grad, inner

    import dolfinx_iso as iso

    size = len(grey)
    scan = iso.shapes.image(grey, THRESHOLD, origin=0.5, pieces="largest")
    background = mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (size,) * 3], [round(size / h)] * 3)
    omega = iso.LevelSetGeometry(background, scan, 2).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    for face, value in ("x-", 1.0), ("x+", 0.0):
        F += iso.nitsche(u, v, omega, value, measure=omega.dGamma(face))
    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="foam_")
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setTolerances(rtol=TOLERANCE)
    flux = grad(uh := problem.solve())
    energy = iso.integrate(inner(flux, flux) * omega.dx + iso.ghost_penalty(uh, uh, omega))
    if is_corrected:
        leak = iso.integrate(omega.h / 6 * inner(flux, omega.normal) ** 2 * omega.dGamma("surface"))
        energy /= 1 + 1.9 * leak / energy
    return energy / size


def corrected(grey: np.ndarray, h: float) -> float:
    """See `cut`."""
    return cut(grey, h, is_corrected=True)


def resampled(grey: np.ndarray, factor: float) -> np.ndarray:
    """The mask on a finer grid, by cubic splines."""
    if factor > 1:
        grey = ndimage.zoom(grey, factor, order=3, mode="grid-wrap", grid_mode=True)
    return grey > THRESHOLD


def volumes(grey: np.ndarray, factor: float) -> float:
    """By finite volumes on voxels, with CG and PETSc's algebraic multigrid."""
    from mpi4py import MPI  # noqa: F401

    from petsc4py import PETSc

    pieces = ndimage.label(resampled(grey, factor))[0]
    mask = np.isin(pieces, np.setdiff1d(np.intersect1d(pieces[0], pieces[-1]), 0))
    count, numbers = np.count_nonzero(mask), np.full(mask.shape, -1, np.int32)
    numbers[mask] = np.arange(count)
    pairs = [np.array([own[:-1], own[1:]]) for own in (numbers.swapaxes(0, a) for a in range(3))]
    pairs = np.hstack([own[:, own.min(axis=0) >= 0] for own in pairs])
    rows, columns = pairs.ravel(), pairs[::-1].ravel()
    inlet, outlet = numbers[0][mask[0]], numbers[-1][mask[-1]]
    diagonal = np.bincount(np.concatenate([rows, inlet, inlet, outlet, outlet])).astype(float)
    csr = sparse.csr_array((-np.ones(len(rows)), (rows, columns))) + sparse.diags_array(diagonal)
    matrix = PETSc.Mat().createAIJ(csr.shape, csr=(csr.indptr, csr.indices, csr.data))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("gamg")
    solver.setTolerances(rtol=TOLERANCE)
    x, b = matrix.createVecs()
    b.array[inlet] = 2
    solver.solve(b, x)
    return 2 * (1 - x.array[inlet]).sum() / len(mask)


def taufactor(grey: np.ndarray, factor: float) -> float:
    """By TauFactor with its defaults, on the CPU."""
    import taufactor

    solver = taufactor.Solver(resampled(grey, factor).astype(np.uint8), device="cpu")
    solver.solve(verbose=False)
    return float(np.ravel(solver.D_eff)[0])


if __name__ == "__main__":
    method, resolution = globals()[sys.argv[1]], float(sys.argv[2])
    method(foam(64)[:24, :24, :24], resolution)  # which imports and compiles
    image, start = foam(64), time.process_time()
    value = method(image, resolution)
    print(json.dumps({"value": value, "seconds": time.process_time() - start}))
