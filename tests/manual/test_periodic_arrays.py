"""Effective properties of periodic arrays, against published figures and closed forms."""

from math import comb

import homogenised_lattice
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import ROOT, constant, long, run_python, solve
from lattices import CENTRE, balls, scattered_box, unit_box
from scipy.special import gamma
from ufl import conj, div, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes


def rayleigh(fraction, contrast, size=30):
    """The conductivity of a square array of discs in a matrix of conductivity 1, by multipoles."""
    # The lattice sums of z^-n follow from the first by the recurrence of Weierstrass's function.
    c = {2: 3 * gamma(0.25) ** 8 / (960 * np.pi**2), 3: 0.0}
    for k in range(4, 2 * size):
        c[k] = 3 / ((2 * k + 1) * (k - 3)) * sum(c[m] * c[k - m] for m in range(2, k - 1))
    sums = {2: np.pi} | {2 * k: value / (2 * k - 1) for k, value in c.items()}
    radius, odd = np.sqrt(fraction / np.pi), range(1, 2 * size, 2)
    matrix = np.array(
        [[comb(m + n - 1, n) * sums[m + n] * radius ** (m + n) for m in odd] for n in odd]
    )
    matrix += (1 + contrast) / (1 - contrast) * np.eye(size)
    return 1 - 2 * fraction * np.linalg.inv(matrix)[0, 0]


@pytest.mark.serial
@pytest.mark.parametrize("contrast", [0, 10, 1e9])
def test_the_multipoles_give_the_formula_of_perrins_mckenzie_and_mcphedran(contrast):
    t = (1 + contrast) / (1 - contrast)
    for f, tolerance in ((0.2, 1e-8), (0.4, 2e-6), (0.5, 5e-5)):  # the formula is truncated
        rest = 0.305827 * f**4 * t / (t**2 - 1.402958 * f**8) + 0.013362 * f**8 / t
        assert rayleigh(f, contrast) == pytest.approx(1 - 2 * f / (t + f - rest), rel=tolerance)


def conductivity(geometry, kappas, degree):
    """Along x, for the two materials of a geometry."""
    first, second = sides = [geometry[name] for name in geometry]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(s.mesh, ("Lagrange", degree)) for s in sides))
    u, v = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    e, n = ufl.unit_vector(0, first.mesh.topology.dim), first.normal
    compliance = first.volume_fraction / kappas[0] + second.volume_fraction / kappas[1]

    def flux(gradients):
        mean = first.volume_fraction * gradients[0] + second.volume_fraction * gradients[1]
        return dot(mean, n) / compliance

    def energy(u, v, mean):
        du, dv = [e + grad(w) for w in u], [mean * e + grad(w) for w in v]
        jump_u, jump_v = u[0] - u[1], v[0] - v[1]
        F = 10 * degree**2 / (first.h * compliance) * jump_u * conj(jump_v) * first.dGamma
        F -= (flux(du) * conj(jump_v) + conj(flux(dv)) * jump_u) * first.dGamma
        for i, side in enumerate(sides):
            F += kappas[i] * inner(du[i], dv[i]) * side.dx
            F += iso.ghost_penalty(u[i], v[i], side, weight=kappas[i])
        return F

    uh = solve(energy(u, v, 0) + 1e-8 * u[1] * conj(v[1]) * second.dx, blocks=True)
    return sum(
        iso.integrate(k * (1 + w.dx(0)) * s.dx) for k, w, s in zip(kappas, uh, sides, strict=True)
    )


@pytest.mark.parametrize(
    ("fraction", "contrast"),
    [(0.4, 10), *long(*((f, c) for f in (0.1, 0.3, 0.5, 0.7) for c in (0.01, 2, 50)))],
)
def test_a_square_array_of_discs_has_rayleighs_conductivity(fraction, contrast):
    materials = {"discs": balls(2, CENTRE, np.sqrt(fraction / np.pi))}
    materials["matrix"] = shapes.box((0, 0), (1, 1))
    background = unit_box(64 if fraction > 0.6 else 24)
    geometry = iso.LevelSetGeometry(background, materials, 4, periodic=True)
    found = conductivity(geometry, (contrast, 1.0), 4)
    assert found == pytest.approx(rayleigh(fraction, contrast), rel=1e-6)


@pytest.mark.parametrize("dim", [2, *long(3)])
@pytest.mark.parametrize("start", [0, 0.63])
def test_layers_with_an_interface_on_the_wall_have_the_harmonic_mean(dim, start):
    materials = {"layer": shapes.box((start, 0, 0)[:dim], (start + 0.37, 1, 1)[:dim])}
    materials["rest"] = shapes.box((0,) * dim, (1,) * dim)
    geometry = iso.LevelSetGeometry(scattered_box(4, dim), materials, 1, periodic=True)
    assert iso.integrate(1 * geometry["layer"].dGamma("rest")) == pytest.approx(2)
    assert conductivity(geometry, (5.0, 1.0), 1) == pytest.approx(1 / (0.37 / 5 + 0.63))


@pytest.mark.long
def test_two_materials_from_a_level_set_in_a_box_obey_kellers_theorem():
    """Exchanging the conductivities turns the effective one into their product over it."""

    def phi(x):  # mirrored on the walls rather than smooth, and alike along x and y
        return np.cos(5 * (x[0] - 0.5)) + np.cos(5 * (x[1] - 0.5)) + 0.5

    cell = shapes.box((0, 0), (1, 1))
    materials = {"a": iso.Shape(phi) & cell, "b": cell}
    geometry = iso.LevelSetGeometry(unit_box(32), materials, 3, periodic=True)
    assert geometry["a"].num_components == 1
    found = [conductivity(geometry, kappas, 3) for kappas in ((3.0, 1.0), (1.0, 3.0))]
    assert found[0] * found[1] == pytest.approx(3, rel=1e-4)


def drag(fraction, n):
    """K = F / (6π μ a U), where U is the mean velocity over the whole cell.

    The mean pressure gradient is 1, and so F, which includes its push on the sphere, is 1 too.
    """
    radius = (3 * fraction / (4 * np.pi)) ** (1 / 3)
    spheres = balls(3, CENTRE, radius)
    omega = iso.LevelSetGeometry(unit_box(n, 3), spheres, 2, periodic=True).outside
    elements = ("Lagrange", 2, (3,)), ("Lagrange", 1)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, element) for element in elements))
    (u, p), (v, q), identity = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.Identity(3)
    a = (inner(grad(u), grad(v)) - p * conj(div(v)) - conj(q) * div(u)) * omega.dx
    a += iso.nitsche(u, v, omega, flux=(grad(u) - p * identity, grad(v) - q * identity))
    a += iso.ghost_penalty(u, v, omega) - iso.ghost_penalty(p, q, omega, weight=omega.h**2)
    a -= 1e-8 * p * conj(q) * omega.dx
    options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    options |= {"mat_mumps_icntl_14": 200, "ksp_error_if_not_converged": True}
    forms = iso.form([ufl.extract_blocks(a), [conj(v[0]) * omega.dx, ufl.ZeroBaseForm((q,))]])
    uh, _ = LinearProblem(*forms, petsc_options_prefix="drag_", petsc_options=options).solve()
    return 1 / (6 * np.pi * radius * iso.integrate(uh[0] * omega.dx))


@pytest.mark.serial
def test_a_coarse_mesh_comes_near_the_drag_of_zick_and_homsy():
    assert drag(0.216, 6) == pytest.approx(7.442, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fraction", "n", "published"),
    [(0.027, 12, 2.008), (0.064, 10, 2.810), (0.125, 10, 4.292), (0.216, 10, 7.442)],
)
def test_a_cubic_array_of_spheres_has_the_drag_of_zick_and_homsy(fraction, n, published):
    assert drag(fraction, n) == pytest.approx(published, rel=5e-3)


@pytest.mark.long
def test_the_lattice_is_as_stiff_as_one_cell_between_rollers():
    """Its walls are planes of symmetry, so a stretch needs no periodicity."""
    demo, background = homogenised_lattice, unit_box(12, 3)
    lattice, _, constants = demo.solve(background, 2)
    r, R = demo.STRUT_RADIUS, demo.NODE_RADIUS
    strut = np.pi * r**2 * 3**0.5 / 2 - 4 / 3 * np.pi * (R**3 - (R**2 - r**2) ** 1.5)
    assert iso.integrate(1 * lattice.dx) == pytest.approx(
        8 * strut + 8 / 3 * np.pi * R**3, rel=3e-3
    )

    omega = iso.LevelSetGeometry(background, demo.create_lattice(), 2).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", 2, (3,)))
    w, v, strain = ufl.TrialFunction(V), ufl.TestFunction(V), constant(omega.mesh, demo.STRETCH)
    F = inner(demo.stress(strain + grad(w)), grad(v)) * omega.dx
    F += iso.ghost_penalty(w, v, omega, weight=2 * demo.MU + demo.LAMBDA)
    F += 1e6 * inner(dot(w, omega.normal), dot(v, omega.normal)) * omega.ds
    stress = demo.stress(strain + grad(solve(F)))
    expected = [iso.integrate(stress[i, i] * omega.dx) for i in (0, 1)]
    assert [constants["C11"], constants["C12"]] == pytest.approx(expected, rel=3e-3)


@pytest.mark.long
@pytest.mark.serial
def test_the_lattice_demo_runs_under_mpi(tmp_path):
    script = ROOT / "demos" / "homogenised_lattice.py"
    assert "C44" in run_python(script, "--levels", 1, "--output", tmp_path, ranks=2)
    assert all((tmp_path / f"homogenised_lattice.{kind}").stat().st_size for kind in ("png", "vtu"))
