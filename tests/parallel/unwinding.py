"""Frees each kind of object while an exception propagates. A fault loses it, or hangs."""

import gc
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_iso as iso

COMM, DISC, FOLDER = MPI.COMM_WORLD, iso.shapes.ball((0.5, 0.5), 0.3), Path(sys.argv[1])


def background():
    return iso.create_background(COMM, DISC, 0.1)


def domain():
    return iso.LevelSetGeometry(background(), DISC, 2).inside


def periodic_domain():
    square = mesh.create_unit_square(COMM, 8, 8)
    return iso.LevelSetGeometry(square, DISC, 2, periodic=True).outside


def function(msh):
    u = fem.Function(fem.functionspace(msh, ("Lagrange", 1)))
    iso.save(FOLDER / "u.h5", u)
    return u


def solution():
    omega = domain()
    iso.write_vtk(FOLDER / "u.vtu", omega.dx, uh := iso.solve_poisson(omega, 1, 0))
    iso.evaluate(uh, (0.5, 0.5))
    return uh


def problem():
    omega = domain()
    V = fem.functionspace(omega.mesh, ("Lagrange", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.inner(u, v) * omega.dx + iso.ghost_penalty(u, v, omega)
    a += ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx
    result = LinearProblem(*iso.form([a, ufl.conj(v) * omega.dx]), petsc_options_prefix="a_")
    iso.set_preconditioner(result.solver, V)
    result.solve()
    return result


def reduced_by_the_user():
    msh = domain().mesh
    msh.comm.allreduce(1)
    return msh


def tags():
    msh = background()
    return iso.transfer(
        mesh.meshtags(msh, 2, np.zeros(0, np.int32), 1), iso.refine_near_boundary(msh, DISC)
    )


MAKERS = [
    background,
    domain,
    periodic_domain,
    solution,
    problem,
    reduced_by_the_user,
    tags,
    lambda: iso.LevelSetGeometry(background(), DISC, 2),
    lambda: iso.refine_near_boundary(background(), DISC, 2),
    lambda: iso.partition_by_level_set(background(), DISC),
    lambda: domain().extended(0.1),
    lambda: function(domain().mesh),
    lambda: function(periodic_domain().mesh).function_space,
    lambda: function(mesh.create_unit_square(COMM, 1, 1)),
    lambda: function(background()).function_space.mesh.ufl_domain(),
    lambda: iso.transfer(solution(), fem.functionspace(background(), ("Lagrange", 1))),
    lambda: iso.form(1 * domain().dx),
]

gc.freeze()  # so that the collections skip the modules
lost = []
sys.unraisablehook = lost.append
for make in MAKERS:
    try:
        # The object is on Python's stack only, and the collection removes what else held it.
        print(make(), gc.collect(), 1 / 0)
    except ZeroDivisionError:
        assert not lost, make
    gc.collect()
print("all arrived")
