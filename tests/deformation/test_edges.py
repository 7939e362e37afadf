"""Curved faces that meet keep the full order."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import box, long, norm, order, solve
from scipy.special import ellipe, ellipk
from solids import block, measures, turned
from ufl import conj, div, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso.shapes import Shape, ball, cone, cylinder, half_space

PI, SHIFT = np.pi, np.array([0.013, -0.021, 0.017])


def around(centre, radius, axes):
    """The distance from a sphere or an infinite cylinder, in UFL."""
    return lambda x: ufl.sqrt(sum((x[a] - centre[a] - SHIFT[a]) ** 2 for a in axes)) - radius


def two_discs(combine):
    r, d = 0.6, 0.25
    angle = 2 * np.arccos(d / r)
    lens = r**2 * (angle - np.sin(angle))
    a, b = ball((-d, 0), r, name="a"), ball((d, 0), r, name="b")
    distances = around((-d, 0), r, (0, 1)), around((d, 0), r, (0, 1))
    if combine == "lens":
        return a & b, [lens, r * angle, r * angle], distances
    return a - b, [PI * r**2 - lens, r * (2 * PI - angle), r * angle], distances


def bored_ball():
    R, r = 0.8, 0.4
    half = (R**2 - r**2) ** 0.5
    shape = ball((0, 0, 0), R, name="a") - cylinder((0, 0, -1), (0, 0, 1), r, name="b")
    exact = [4 / 3 * PI * half**3, 4 * PI * R * half, 4 * PI * r * half]
    return shape, exact, (around((0, 0, 0), R, (0, 1, 2)), around((0, 0, 0), r, (0, 1)))


def crossing_cylinders():
    R, r = 0.7, 0.5
    m = (r / R) ** 2
    shape = cylinder((-1, 0, 0), (1, 0, 0), R, name="a") & cylinder(
        (0, 0, -1), (0, 0, 1), r, name="b"
    )
    E, K = ellipe(m), ellipk(m)
    volume = 8 / 3 * R**3 * ((1 + m) * E - (1 - m) * K)
    exact = [volume, 8 * R**2 * (E - (1 - m) * K), 8 * r * R * E]
    return shape, exact, (around((0, 0, 0), R, (1, 2)), around((0, 0, 0), r, (0, 1)))


CASES = {
    "lens": lambda: two_discs("lens"),
    "crescent": lambda: two_discs("crescent"),
    "bored ball": bored_ball,
    "cylinders": crossing_cylinders,
}


def errors(name, n, k, offset):
    """Of the volume, of the areas, of the distance, and of a solution with mixed conditions."""
    shape, exact, distances = CASES[name]()
    dim = 2 if name in ("lens", "crescent") else 3
    geometry = iso.LevelSetGeometry(
        box(n, dim, offset - 1, offset + 1), shape.translated(SHIFT[:dim]), k
    )
    assert geometry.summary().low_order_cells == 0
    omega = geometry.inside
    x, dx = ufl.SpatialCoordinate(omega.mesh), omega.dx(degree=2 * k + 2)
    faces = [omega.dGamma(face, degree=2 * k + 2) for face in "ab"]
    volume, *areas = np.abs(np.subtract([iso.integrate(1 * m) for m in (dx, *faces)], exact))
    distance = sum(norm(phi(x), face) for phi, face in zip(distances, faces, strict=True))

    # The data is right on the true faces alone.
    solution = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[dim - 1])
    true_normal = grad(distances[1](x)) * (-1 if name in ("crescent", "bored ball") else 1)
    V = fem.functionspace(omega.mesh, ("P", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = inner(grad(u), grad(v)) * omega.dx + div(grad(solution)) * conj(v) * dx
    F += iso.nitsche(u, v, omega, solution + distances[0](x), measure=faces[0])
    F += iso.ghost_penalty(u, v, omega) - dot(grad(solution), true_normal) * conj(v) * faces[1]
    return volume, sum(areas), distance, norm(solve(F) - solution, dx)


@pytest.mark.parametrize(
    ("name", "k"),
    [
        ("lens", 4),
        ("crescent", 2),
        ("bored ball", 1),
        *long(*(("lens", k) for k in (1, 2, 3)), *(("crescent", k) for k in (1, 3, 4))),
        *long(*(("bored ball", k) for k in (2, 3)), *(("cylinders", k) for k in (1, 2, 3))),
    ],
)
def test_orders(name, k):
    sizes, offsets = (
        ([16, 32, 64], [0, 0.01, 0.037]) if name in ("lens", "crescent") else ([16, 32], [0])
    )
    # Errors in measures have signs, and can cancel on any one mesh.
    found = np.array([np.mean([errors(name, n, k, o) for o in offsets], axis=0) for n in sizes])
    orders = order(sizes, found)
    assert (orders[1:] > k + 0.7).all(), orders
    # The two faces' errors in the volume cancel more or less. The distance bounds them.
    assert (found[:, 0] < found[:, 2] * sum(CASES[name]()[1][1:]) ** 0.5).all()


@pytest.mark.parametrize("k", [1, 3, *long(2, 4)])
def test_three_materials_at_a_triple_junction(k):
    """The solution has a kink on each interface, and the flux a jump that is given."""
    materials = {
        "core": ball((0.25, 0.03), 0.4),
        "top": ball((0, 0), 0.8) & half_space((0, -0.1), (0.2, -1)),
        "bottom": ball((0, 0), 0.8),
    }
    kappas, sizes, found = {"core": 10.0, "top": 1.0, "bottom": 3.0}, [16, 23, 32, 45], []
    for n in sizes:
        geometry = iso.LevelSetGeometry(box(n), materials, k)
        x = ufl.SpatialCoordinate(geometry.background)
        circle = (x[0] - 0.25) ** 2 + (x[1] - 0.03) ** 2 - 0.16
        line, smooth = 0.2 * x[0] - x[1] - 0.1, ufl.sin(2 * x[0]) * ufl.exp(x[1])
        exact = {"core": smooth, "top": smooth + circle, "bottom": smooth + circle * (1 + line)}
        W = ufl.MixedFunctionSpace(
            *(fem.functionspace(geometry[m].mesh, ("P", k)) for m in geometry)
        )
        u, v = (
            dict(zip(geometry, f(W), strict=True)) for f in (ufl.TrialFunctions, ufl.TestFunctions)
        )
        F = 0
        for i, a in enumerate(geometry):
            omega, kappa = geometry[a], kappas[a]
            residual = inner(grad(u[a]), grad(v[a])) + inner(div(grad(exact[a])), v[a])
            F += kappa * residual * omega.dx
            F += iso.ghost_penalty(u[a], v[a], omega, weight=kappa)
            if a != "core":
                F += kappa * iso.nitsche(
                    u[a], v[a], omega, exact[a], measure=omega.dGamma("outside")
                )
            for b in list(geometry)[i + 1 :]:
                normal, weight = omega.normal, kappa * kappas[b] / (kappa + kappas[b])
                jump_u, jump_v = u[a] - u[b], v[a] - v[b]
                flux_u, flux_v = (weight * dot(grad(w[a] + w[b]), normal) for w in (u, v))
                source = dot(kappa * grad(exact[a]) - kappas[b] * grad(exact[b]), normal)
                terms = (
                    20 * k**2 * weight / omega.h * jump_u * conj(jump_v)
                    - flux_u * conj(jump_v)
                    - conj(flux_v) * jump_u
                )
                mean_v = weight * (v[a] / kappas[b] + v[b] / kappa)
                F += (terms - source * conj(mean_v)) * omega.dGamma(b)
        solutions = solve(F, blocks=True)
        pairs = zip(geometry, solutions, strict=True)
        found.append(sum(norm(uh - exact[m], geometry[m].dx(degree=2 * k + 2)) for m, uh in pairs))
    assert order(sizes, found) > k + 0.8, found


def test_a_level_set_of_ones_own_keeps_the_order_at_its_corners():
    def wave(x, m=np):
        return x[1] - 0.3 - 0.2 * m.sin(3 * x[0])

    exact, sizes = 1.1 * 0.8 + 0.2 / 3 * (np.cos(1.2) - np.cos(2.1)), [8, 16, 32]
    for kind in ("callable", "expression", "Function"):
        found = []
        for n in sizes:
            background = box(n)
            phi = wave if kind == "callable" else wave(ufl.SpatialCoordinate(background), ufl)
            if kind == "Function":
                phi = iso.interpolate(phi, fem.functionspace(background, ("P", 3)))
            shape = shapes.box((-0.4, -0.5), (0.7, 0.9)) & Shape(phi, "top")
            omega = iso.LevelSetGeometry(background, shape, 3).inside
            volume, side = measures(omega, ["x+"])
            found.append(abs(volume - exact) + abs(side - 0.8 - 0.2 * np.sin(2.1)))
        assert order(sizes, found) > 3.7, kind


def test_curved_faces_that_cross_the_walls():
    shape, sizes, found = ball((1, 0.1, 0), 0.7) & half_space((0, 0.1, 0), (0, 1, 0.4)), [6, 12], []
    for n in sizes:
        geometry = iso.LevelSetGeometry(box(n, 3), shape, 3)
        assert iso.integrate(1 * geometry.inside.dx + 1 * geometry.outside.dx) == pytest.approx(
            8, rel=1e-12
        )
        found.append(abs(iso.integrate(1 * geometry.inside.ds) - PI * 0.49 / 2))
    assert order(sizes, found) > 3.7


@pytest.mark.parametrize("seed", range(2))
def test_a_pin_that_fills_a_hole_and_a_hole_that_is_flush(seed):
    plate, hole = (
        block(3, (-0.6, -0.6, -0.25), (0.6, 0.6, 0.25)),
        cylinder((0, 0, -0.25), (0, 0, 0.25), 0.4),
    )
    pin = cylinder((0, 0, 0.5), (0, 0, -0.25), 0.4, name="pin")
    omega = iso.LevelSetGeometry(box(20, 3), turned((plate - hole) | pin, 3, seed), 3).inside
    disc = PI * 0.16
    exact = [0.72 + disc / 4, 1.44 - disc, 1.44 - disc, disc, 0.2 * PI]
    assert measures(omega, ["z+", "z-", "pin.end", "pin.side"]) == pytest.approx(exact, rel=1e-4)
    assert omega.num_components == 1


def fillet(dim):
    corner = block(dim, (0.1, 0.1, -1), (0.7, 0.7, 1))
    rod = ball((0.1, 0.1), 0.4) if dim == 2 else cylinder((0.1, 0.1, -1), (0.1, 0.1, 1), 0.4)
    shape = block(dim, (-0.5, -0.5, -0.5), (0.5, 0.5, 0.5)) - (corner - rod)
    volume, outline = 1 - 0.16 * (1 - PI / 4), 3.2 + 0.2 * PI
    return shape, volume, outline + 2 * volume * (dim - 2)


def ball_on_a_block(dim):
    shape = block(dim, (-0.5, -0.6, -0.5), (0.5, -0.3, 0.5)) | ball((0, 0.15, 0)[:dim], 0.45)
    if dim == 2:
        return shape, 0.3 + PI * 0.45**2, 2.6 + 0.9 * PI
    return shape, 0.3 + 4 / 3 * PI * 0.45**3, 3.2 + 4 * PI * 0.45**2


@pytest.mark.parametrize("dim", [2, *long(3)])
def test_a_fillet_has_no_cell_of_low_order(dim):
    shape, *exact = fillet(dim)
    geometry = iso.LevelSetGeometry(box(12, dim), turned(shape, dim, 1), 3)
    found = [iso.integrate(1 * m) for m in (geometry.inside.dx, geometry.inside.dGamma)]
    assert found == pytest.approx(exact, rel=1e-7) and not geometry.summary().low_order_cells


def pointed(dim):
    return cone((0, 0, -0.4), (0, 0, 0.4), 0.6), PI * 0.36 * 0.8 / 3, PI * 0.6 * 1.6


@pytest.mark.parametrize(
    ("case", "dim"),
    [(ball_on_a_block, 2), (pointed, 3), *long((ball_on_a_block, 3))],
)
def test_where_faces_touch_the_order_is_lost_in_few_cells(case, dim):
    shape, *exact = case(dim)
    shares, found = [], []
    for n in (16, 64) if dim == 2 else (12, 32):
        geometry = iso.LevelSetGeometry(box(n, dim), turned(shape, dim, 1), 3)
        summary, omega = geometry.summary(), geometry.inside
        shares.append(summary.low_order_cells / summary.cut_cells)
        found.append(
            np.abs(np.divide([iso.integrate(1 * m) for m in (omega.dx, omega.dGamma)], exact) - 1)
        )
        assert summary.smallest_jacobian > 0.09
    assert 0 < shares[1] < 0.6 * shares[0] and shares[1] < 0.06
    assert found[1][0] < 5e-4 and found[1][1] < 2e-3
