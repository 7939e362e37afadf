"""The paper's experiments, and the peer's figures."""

import csv
from contextlib import nullcontext
from pathlib import Path

import ellipse
import numpy as np
import pytest
import ring
import sphere
import ufl
from dolfinx import fem, mesh
from helpers import COMM, EPSILON, long, norm, order, run_python, unresolved

import dolfinx_iso as iso
from dolfinx_iso._solvers.direct import suits_direct_solver

pytestmark = pytest.mark.serial

PEER = list(
    csv.DictReader(Path(__file__).with_name("ngsxfem_errors.csv").read_text().splitlines()[1:])
)


def study(solve, levels):
    """The errors in L²(Ω_h), H¹ and L²(Γ_h), and their orders on the three finest meshes."""
    errors = np.array([list(solve(level).errors.values()) for level in levels])
    return errors, order(2.0 ** np.array(levels[-3:]), errors[-3:])


@pytest.mark.parametrize("k", [1, 3, *long(2, 4)])
def test_ring(k):
    def solve(level):
        with unresolved() if level == 0 else nullcontext():  # ∇φ vanishes in its cut cells
            return ring.solve(level, k)

    errors, orders = study(solve, range(5))
    assert (np.diff(errors, axis=0) < 0).all()
    assert (orders > np.array([k + 1, k, k + 1]) - 0.15).all()
    assert k < 4 or errors[-1, 0] < 1e-7


def test_ring_without_the_deformation_is_of_second_order():
    errors = [ring.solve(level, 2, curved=False).errors["L2(Γ)"] for level in range(2, 5)]
    assert order([32, 64, 128], errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("k", [2, *long(1, 3)])
def test_ellipse_on_the_graded_mesh(k):
    _, orders = study(lambda level: ellipse.solve(level, k), range(1, 4))
    assert (orders > np.array([k + 1, k, k + 1]) - 0.2).all()


@pytest.mark.parametrize("k", [2, *long(1, 3)])
@pytest.mark.parametrize("stabilization", ["patch", "derivative"])
def test_sphere(k, stabilization):
    levels = np.log2(np.array([16, 24, 32] if k == 1 else [8, 12, 18]) / 8)
    _, orders = study(lambda level: sphere.solve(level, k, stabilization), levels)
    assert (orders > np.array([k + 1, k, k + 1]) - 0.2).all()


def ellipse_on_a_uniform_mesh(n, k):
    background = mesh.create_rectangle(
        COMM, [(-1, -1.1), (1, 1.1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    omega = iso.LevelSetGeometry(background, ellipse.level_set, k).inside
    u = ufl.cos(ufl.SpatialCoordinate(omega.mesh)[1])
    e, dx = iso.solve_poisson(omega, u, u) - u, omega.dx(degree=2 * k + 3)
    return {"L2": norm(e, dx), "H1": norm(ufl.grad(e), dx)}


# On its coarsest mesh the ellipse comes within a cell of the box.
@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
@pytest.mark.parametrize("row", PEER, ids=lambda row: "-".join(list(row.values())[:3]))
def test_default_errors_against_ngsxfem(row):
    n, k = int(row["n"]), int(row["k"])
    if row["case"] == "ellipse":
        errors = ellipse_on_a_uniform_mesh(n, k)
    else:
        errors = (
            {"ring": ring, "sphere": sphere}[row["case"]].solve(np.log2(n / 8), k, "patch").errors
        )
    floor = 3 * EPSILON * n * k  # of a solve with (n k)² unknowns; see test_rounding.py
    assert errors["L2"] <= 1.1 * float(row["l2"]) + floor
    assert errors["H1"] <= 1.02 * float(row["h1"]) + floor * n * k


def test_a_script_with_its_own_nitsche_terms_runs_also_with_petscs_default_solver():
    code = """
from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import TestFunction, TrialFunction, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso._solvers.direct import suits_direct_solver

background = mesh.create_rectangle(MPI.COMM_WORLD, [(-1, -1), (1, 1)], (32, 32))
geometry = iso.LevelSetGeometry(background, lambda x: np.hypot(x[0], x[1]) - 0.7, degree=3)
omega = geometry.inside

V = fem.functionspace(omega.mesh, ("Lagrange", 3))
u, v = TrialFunction(V), TestFunction(V)
n, h = omega.normal, omega.h
a = inner(grad(u), grad(v)) * omega.dx
a += (inner(90 / h * u - dot(grad(u), n), v) - inner(u * n, grad(v))) * omega.dGamma
a += iso.ghost_penalty(u, v, omega)
L = inner(1, v) * omega.dx

problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="poisson_")
iso.set_preconditioner(problem.solver, V)
uh = problem.solve()
print(iso.integrate(uh * omega.dx).real)
"""
    exact = np.pi * 0.7**4 / 8  # the integral of the solution of -Δu = 1 on a disc
    assert float(run_python("-c", code)) == pytest.approx(exact, rel=1e-6)
    # GMRES with ILU stalls if the penalty on the normal derivative covers all ghost facets.
    plain = code.replace("iso.set_preconditioner(problem.solver, V)", "")
    assert plain != code and float(run_python("-c", plain)) == pytest.approx(exact, rel=2e-4)


def test_the_installation_check():
    output = run_python("-m", "dolfinx_iso", ranks=2)
    assert "DOLFINx 0.11" in output and "2 rank" in output and "orders are optimal" in output


def test_thin_walls_are_factorised_up_to_a_larger_size_than_bulky_parts():
    def space(thickness):
        part = iso.shapes.box((0, 0, 0), (1, 1, thickness))
        h = 0.035 if thickness < 1 else 0.1
        omega = iso.LevelSetGeometry(iso.create_background(COMM, part, h), part, 1).inside
        return fem.functionspace(omega.mesh, ("P", 2, (3,)))

    sheet, cube = space(0.01), space(1)
    assert 9000 < cube.dofmap.index_map.size_global < sheet.dofmap.index_map.size_global * 2
    assert suits_direct_solver(sheet) and not suits_direct_solver(cube)
    assert suits_direct_solver(fem.functionspace(cube.mesh, ("P", 1)))
