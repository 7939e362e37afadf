"""Prints figures that must not depend on the number of ranks. Run by test_ranks.py."""

import json

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from helpers import EPSILON, ball, box, poisson_error, unresolved, unstructured
from petsc4py import PETSc
from problems import iterations, poisson

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
figures, sensitive = {}, {}
for name, background, phi, k in [
    ("disc", unstructured(16), ball(), 4),
    ("corner", box(16, ghost_mode=mesh.GhostMode.none), ball(0.45, (-0.9, -1, 0)), 3),
    ("ball", box(8, 3), ball(0.7, (0.4, 0, 0)), 3),
    ("kinks", box(8), lambda x: np.abs(x[0] - 0.03) + 3 * np.abs(x[1] - 0.1) - 0.7, 3),
]:
    with unresolved():
        geometry = iso.LevelSetGeometry(background, phi, k)
    omega, summary = geometry.inside, geometry.summary()
    wide = omega.extended(0.2)
    uh = iso.solve_poisson(omega, 1, 0)
    moved = iso.transfer(uh, fem.functionspace(wide.mesh, ("P", 2)))
    measures = [
        omega.dx,
        omega.dGamma,
        omega.ds,
        omega.dS,
        omega.dGhost,
        wide.dPatch,
        geometry.surface.ds,
    ]
    rough = fem.Function(uh.function_space)
    rough.interpolate(lambda x: np.sin(20 * x[0] + 9 * x[1]))
    figures[name] = [
        *(iso.integrate(1 * measure) for measure in measures),
        *(
            iso.integrate(iso.ghost_penalty(rough, rough, omega, kind, facets="band")).real
            for kind in ("patch", "derivative")
        ),
        iso.integrate(abs(uh) ** 2 * omega.dx),
        summary.limited_cells,
        summary.curved_cells,
    ]
    # The condition number magnifies rounding in these. The last entry says by how much.
    sensitive[name] = [
        iso.integrate(moved**2 * ufl.dx).real,
        *poisson_error(geometry, lambda x: 0, stabilization="derivative"),
    ]
    trial, test = ufl.TrialFunction(uh.function_space), ufl.TestFunction(uh.function_space)
    penalty = petsc.assemble_matrix(iso.form(iso.ghost_penalty(trial, test, omega, "derivative")))
    penalty.assemble()
    sensitive[name].append(EPSILON * penalty.norm(PETSc.NormType.INFINITY))
    if name == "corner":
        idle = COMM.allreduce(omega.mesh.topology.index_map(2).size_local == 0)

counts = [iterations(*poisson(*case)) for case in [(48, 2, 1), (32, 2, 4), (12, 3, 2), (8, 3, 3)]]
if COMM.rank == 0:
    print(
        json.dumps({"figures": figures, "sensitive": sensitive, "idle": idle, "iterations": counts})
    )
