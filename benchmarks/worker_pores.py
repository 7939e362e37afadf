"""Solves for Stokes flow as docs/solvers.md does. Usage: worker_pores.py discs|foam SIZE."""

import json
import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner
from worker_foam import THRESHOLD, foam

import dolfinx_iso as iso


def sample(kind: str, size: int) -> iso.Domain:
    """The fluid between discs that are a little out of line, or in a foam."""
    if kind == "foam":
        fluid = iso.shapes.image(foam(size), THRESHOLD, origin=0.5, pieces="largest")
        box = mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (size,) * 3], [size // 3] * 3)
    else:
        places = np.indices((24 * size,) * 2)
        shifts = np.random.default_rng(0).uniform(-1, 1, (2, size, size))[:, *places // 24]
        fluid = iso.shapes.image(np.hypot(*(places % 24 - 11.5 - shifts)) > 9, origin=0.5)
        box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (24 * size,) * 2], [10 * size] * 2)
    return iso.LevelSetGeometry(box, fluid, 2, periodic=True).inside


def solve(omega: iso.Domain) -> dict:
    """The numbers of unknowns and iterations, for a force along x."""
    elements = ("Lagrange", 2, (omega.mesh.topology.dim,)), ("Lagrange", 1)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, e) for e in elements))
    (u, p), (v, q), n = ufl.TrialFunctions(W), ufl.TestFunctions(W), omega.normal
    viscous = inner(grad(u), grad(v)) * omega.dx
    viscous += iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega)
    mass, penalty = inner(p, q) * omega.dx, iso.ghost_penalty(p, q, omega, weight=omega.h**2)
    coupling = (inner(p * n, v) + inner(u, q * n)) * omega.dGamma
    coupling -= (inner(p, div(v)) + inner(div(u), q)) * omega.dx
    parts = viscous + coupling - penalty - 1e-8 * mass, v[0] * omega.dx, viscous + mass + penalty
    a, L, P = iso.form([ufl.extract_blocks(part) for part in parts])
    problem = LinearProblem(a, L, P=P, petsc_options_prefix="pores_")
    iso.set_preconditioner(problem.solver, W)
    problem.solve()
    return {"unknowns": problem.A.size[0], "iterations": problem.solver.its}


if __name__ == "__main__":
    print(json.dumps(solve(sample(sys.argv[1], int(sys.argv[2])))))
