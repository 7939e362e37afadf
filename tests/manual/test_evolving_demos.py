"""The demos whose shapes evolve: small, and at full size against their targets."""

import re

import cantilever
import numpy as np
import pytest
import rising_bubble
import ufl
from dolfinx import fem
from helpers import ROOT, ball, box, order, run_python, solve, unresolved
from ufl import grad, inner

import dolfinx_iso as iso


def optimise(dim, cells, degree, iterations):
    """For each design: the compliance, the error of the volume, the pieces and the holes."""
    problem, rows = cantilever.Cantilever(dim, cells, degree, 0.5), []
    with unresolved():
        for design in problem.optimise(iterations):
            voids = iso.LevelSetGeometry(problem.background, design.phi, 1).outside
            excess = iso.integrate(1 * design.omega.dx) / problem.volume - 1
            counts = design.omega.num_components, voids.num_components
            rows.append([design.compliance, excess, *counts])
    return np.array(rows).T


@pytest.mark.serial
def test_a_small_cantilever_gets_stiffer_and_keeps_its_volume():
    compliance, excess, *_ = optimise(2, 24, 2, 5)
    assert compliance[-1] < 0.5 * compliance[0] and abs(excess).max() < 0.005


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("dim", "cells", "iterations"), [(2, 56, 60), (3, 14, 40)])
def test_the_cantilever(dim, cells, iterations):
    compliance, excess, pieces, holes = optimise(dim, cells, 2, iterations)
    assert (compliance[1:] < 1.002 * compliance[:-1]).all() and abs(excess).max() < 0.005
    assert compliance[-1] < 0.6 * compliance[0] and holes[-1] < holes[0]
    assert pieces[-1] == 1 and (dim == 3 or pieces.max() > 1)


@pytest.mark.serial
def test_the_bubble_starts_to_rise():
    """The velocity at t = 0.195 is that of the full-size run."""
    state = rising_bubble.start(16, dt := 0.195 / 8)
    for _ in range(8):
        state = rising_bubble.advance(state, dt)
    area, circularity, velocity, _ = rising_bubble.measure(state)
    assert area == pytest.approx(np.pi / 16, rel=1e-3) and circularity > 0.9995
    assert velocity == pytest.approx(0.0921, rel=0.01)


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.timeout(1600)
def test_the_bubble_has_the_published_figures(tmp_path):
    demo = ROOT / "demos" / "rising_bubble.py"
    printed = run_python(demo, "--output", tmp_path, ranks=2, seconds=1500)
    found = [float(value) for value in re.findall(r"([\d.]+), published", printed)]
    assert found == pytest.approx([0.9013, 0.2417, 1.0813], rel=0.005)
    assert float(re.search(r"mass +([\d.]+)%", printed)[1]) < 0.1


@pytest.mark.serial
def test_a_run_that_is_resumed_on_other_ranks_ends_where_the_unbroken_one_does(tmp_path):
    def history(folder, until, ranks, *flags):
        # With 12 cells, vertices would lie on the circle, and rounding would choose their side.
        options = "--cells", 13, "--steps", 150, "--until", until, "--output", tmp_path / folder
        run_python(ROOT / "demos" / "rising_bubble.py", *options, *flags, ranks=ranks)
        (path,) = (tmp_path / folder).glob("rising_bubble/step_*/history.txt")
        return np.loadtxt(path)

    unbroken = history("a", 0.12, 1)
    assert len(history("b", 0.06, 2)) == 4
    assert history("b", 0.12, 1, "--resume") == pytest.approx(unbroken, rel=1e-7, abs=1e-10)
    assert (tmp_path / "b" / "rising_bubble" / "u.pvd").read_text().count("DataSet") == 2


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 2), (2, 3), (3, 2)])
def test_surface_tension_converges_to_the_curvature(dim, k):
    """Young and Laplace's pressure balances it, in the dual norm of H¹ on the band."""
    sizes, errors = (16, 32) if dim == 2 else (8, 12), []
    for n in sizes:
        surface = iso.LevelSetGeometry(box(n, dim), ball(0.6, (0.02, 0.01, 0)), k).surface
        V, normal = fem.functionspace(surface.mesh, ("P", k, (dim,))), surface.normal
        w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        tension = inner(ufl.Identity(dim) - ufl.outer(normal, normal), grad(v))
        residual = (tension - (dim - 1) / 0.6 * inner(normal, v)) * surface.dGamma
        product = n * (inner(grad(w), grad(v)) + inner(w, v)) * ufl.dx
        errors.append(iso.integrate(ufl.action(residual, solve(product - residual))) ** 0.5)
    assert order(sizes, errors) > k - 0.25
