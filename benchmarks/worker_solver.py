"""Solves a list of problems with `set_preconditioner`. Started by `compare.py`."""

import json
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

import numpy as np
import ufl
from cases import LAME_LAMBDA, LAME_MU, Clock, level_set, peak_memory
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from files import scan, write_gear
from ufl import div, grad, inner
from ufl.core.expr import Expr
from worker_iso import create_background

import dolfinx_iso as iso
from dolfinx_iso import shapes

COMM = MPI.COMM_WORLD
type Space = fem.FunctionSpace | ufl.MixedFunctionSpace


def create_geometry(name: str, k: int, n: int, shift: float) -> iso.LevelSetGeometry:
    """The named shape on a mesh with `n` divisions per side, moved by `shift` half cells."""
    centre = shift / n * np.array([1, 1 / 3, 0])
    if name == "gear":
        with TemporaryDirectory() as folder:
            write_gear(path := Path(folder, "gear.stl"), 2000)
            shape = shapes.read_surface(path).marked("held", lambda x: x[0] < -1)
        return iso.LevelSetGeometry(iso.create_background(COMM, shape, 2.8 / n), shape, k)
    if name == "scan":
        shape = scan(48).translated(centre / 2)
        return iso.LevelSetGeometry(
            mesh.create_box(COMM, [(-0.1,) * 3, (1.1,) * 3], (n,) * 3), shape, k
        )
    background = create_background("ring" if name == "ring" else "sphere", n)
    if name == "ring":
        return iso.LevelSetGeometry(
            background, lambda x: level_set(name, np, x - centre[:, None]), k
        )
    if name == "tube":  # its wall is 6% of its diameter
        outer = shapes.cylinder((-0.8, 0, 0), (0.8, 0, 0), 0.5)
        tube = outer - shapes.cylinder((-1, 0, 0), (1, 0, 0), 0.44, name="bore")
        return iso.LevelSetGeometry(background, tube.rotated(0.1, (1, 2, 3)).translated(centre), k)
    if name.endswith("core"):
        parts = {"core": shapes.ball(centre, 0.4), "shell": shapes.ball(centre, 0.8)}
        return iso.LevelSetGeometry(background, parts, k)
    return iso.LevelSetGeometry(background, shapes.ball(centre, 0.7), k)


def one_field(omega: iso.Domain, k: int, elastic: bool, held: str | None) -> tuple[list, Space]:
    """The forms and space of Poisson or elasticity, fixed on the face `held`, or else on all."""
    dim = omega.mesh.topology.dim

    def stress(w: Expr) -> Expr:
        return 2 * LAME_MU * ufl.sym(grad(w)) + LAME_LAMBDA * div(w) * ufl.Identity(dim)

    flux, weight = (stress, 2 * LAME_MU + LAME_LAMBDA) if elastic else (grad, 1.0)
    V = fem.functionspace(omega.mesh, ("Lagrange", k, (dim,) if elastic else None))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(omega.mesh)
    a = inner(flux(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=weight)
    measure = omega.dGamma(held) if held else omega.dGamma
    a += iso.nitsche(u, v, omega, flux=flux, weight=weight, measure=measure)
    if omega.num_components > 1:  # holds the specks of a scan
        a += 1e-6 * inner(u, v) * ufl.dx(domain=omega.mesh)
    return iso.form([a, (1 + x[0]) * (v[1] if elastic else v) * omega.dx]), V


def materials(geometry: iso.LevelSetGeometry, k: int, contrast: float) -> tuple[list, Space]:
    """The forms and spaces for a core that conducts `contrast` times better than its shell."""
    core, shell = domains = [geometry[name] for name in geometry]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(d.mesh, ("Lagrange", k)) for d in domains))
    u, v, mean = ufl.TrialFunctions(W), ufl.TestFunctions(W), contrast / (1 + contrast)
    F = iso.nitsche(u[1], v[1], shell, measure=shell.dGamma("outside"))
    for omega, kappa, trial, test in zip(domains, (contrast, 1.0), u, v, strict=True):
        F += (kappa * inner(grad(trial), grad(test)) - test) * omega.dx
        F += iso.ghost_penalty(trial, test, omega, weight=kappa)
    fluxes = tuple(mean * grad(w[0] + w[1]) for w in (u, v))
    F += iso.nitsche(u[0] - u[1], v[0] - v[1], core, flux=fluxes, weight=2 * mean)
    return iso.form([ufl.extract_blocks(part) for part in ufl.system(F)]), W


def stokes(omega: iso.Domain, k: int) -> tuple[list, Space]:
    """The forms and Taylor-Hood spaces of Stokes flow. The third form is to precondition with."""
    elements = [("Lagrange", k, (3,)), ("Lagrange", k - 1)]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, e) for e in elements))
    (u, p), (v, q), n = ufl.TrialFunctions(W), ufl.TestFunctions(W), omega.normal
    viscous = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    viscous += iso.nitsche(u, v, omega)
    penalty = iso.ghost_penalty(p, q, omega, weight=omega.h**2)
    a = viscous - penalty - (p * div(v) + q * div(u) + 1e-8 * p * q) * omega.dx
    a += (p * inner(v, n) + q * inner(u, n)) * omega.dGamma
    L = ufl.SpatialCoordinate(omega.mesh)[1] * v[0] * omega.dx
    parts = a, L, viscous + penalty + p * q * omega.dx
    return iso.form([ufl.extract_blocks(part) for part in parts]), W


def solve(case: str, k: int, n: int, shift: float) -> dict:
    """Build and solve one problem, and return its time, iterations, unknowns and memory."""
    clock, name = Clock(COMM.Barrier), case.removeprefix("elastic ")
    geometry = create_geometry(name, k, n, shift)
    if name.endswith("core"):
        (a, L, *P), V = materials(geometry, k, 1e6 if name == "stiff core" else 1e-6)
    elif name == "Stokes":
        (a, L, *P), V = stokes(geometry.inside, k)
    else:
        held = {"tube": "start", "scan": "x-", "gear": "held"}.get(name)
        (a, L, *P), V = one_field(geometry.inside, k, name != case, held)
    problem = LinearProblem(a, L, P=P[0] if P else None, petsc_options_prefix="solver_")
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setTolerances(max_it=999)  # rules out the direct solver
    problem.solve()
    clock.mark("solved")
    return clock.times | {
        "iterations": problem.solver.getIterationNumber(),
        "unknowns": problem.A.getSize()[0],
        "memory": peak_memory(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)  # on the coarsest meshes
    results = [solve(*job) for job in json.loads(sys.argv[1])]
    if COMM.rank == 0:
        print(json.dumps(results))
