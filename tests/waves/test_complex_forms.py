"""Complex forms. They need no complex PETSc, so these tests run in both builds."""

import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx import default_scalar_type, fem
from elements import element
from helpers import (
    assemble,
    assert_close,
    assert_same,
    ball,
    box,
    constant,
    gathered,
    level_set_function,
    long,
    random_function,
    unstructured,
)
from ufl import avg, conj, derivative, dot, grad, inner, jump
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.comparison_checker import ComplexComparisonError

import dolfinx_iso as iso

pytestmark = pytest.mark.complex
COMPLEX = np.complex128


@pytest.fixture(scope="module")
def omega():
    return iso.LevelSetGeometry(box(10), ball(0.7, (0.5, 0.05, 0)), 3).inside


def arguments(space):
    return ufl.TrialFunction(space), ufl.TestFunction(space), random_function(space, 1, COMPLEX)


def lagrange(omega):
    return arguments(fem.functionspace(omega.mesh, ("P", 2)))


def dense(form):
    return assemble(iso.form(form, COMPLEX))


@pytest.mark.parametrize(
    ("dim", "family"),
    [(2, "P3"), (2, "mixed"), (3, "N1curl"), *long((2, "N1curl"), (3, "P3"), (3, "vector"))],
)
def test_without_a_cut_all_ranks_of_form_match_stock(dim, family):
    omega = iso.LevelSetGeometry(unstructured(2, dim), lambda x: -1 + 0 * x[0], 1).inside
    u, v, w = arguments(fem.functionspace(omega.mesh, element(family, dim)))
    c = constant(omega.mesh, [0.3 - 2j, 1j], COMPLEX)

    def bilinear(dx, ds, dS):
        a = (c[0] * inner(u, v) + (1 + 2j) * inner(u.dx(0), v.dx(1))) * dx(degree=4)
        a += inner(u, w) * inner(c[1] * w, v) * ds(degree=4)
        return a + conj(c[0]) * inner(jump(u), jump(v) + c[1] * jump(v)) * dS(degree=4)

    ours, theirs = bilinear(omega.dx, omega.ds, omega.dS), bilinear(ufl.dx, ufl.ds, ufl.dS)
    matrix = dense(ours)
    assert_close(matrix, assemble(fem.form(theirs, COMPLEX)))
    assert_close(dense(ufl.action(ours, w)), matrix @ gathered(w.x))
    assert_close(dense(ufl.adjoint(ours)), matrix.conj().T)
    energy = iso.integrate(ufl.replace(ours, {u: w, v: w}))
    assert energy == pytest.approx(np.vdot(gathered(w.x), matrix @ gathered(w.x)), rel=1e-11)


def test_cut_and_ordinary_measures_share_a_form_with_the_geometrys_data(omega):
    u, v, w = lagrange(omega)
    c = constant(omega.mesh, 1 - 1j, COMPLEX)
    whole = c * omega.h * w * inner(u, v) * ufl.dx(degree=4)
    cut = 2j * omega.normal[0] * conj(w) * inner(u, v) * omega.dGamma
    cut += avg(omega.volume_fraction) * c * inner(jump(u.dx(0)), jump(v.dx(0))) * omega.dGhost
    compiled, before = iso.form(whole + cut, COMPLEX), dense(whole) + dense(cut)
    assert_close(assemble(compiled), before)
    c.value, w.x.array[:] = 1j * c.value, 1j * w.x.array
    assert_close(assemble(compiled), dense(whole) + dense(cut))
    assert np.abs(assemble(compiled) - before).max() > 0.1 * np.abs(before).max()


def test_the_default_type_is_petscs_and_a_real_form_is_the_same_in_either(omega):
    u, v, _ = lagrange(omega)
    a = inner(grad(u), grad(v)) * omega.dx + iso.nitsche(u, v, omega)
    a += iso.ghost_penalty(u, v, omega, "derivative") + omega.h * inner(u, v) * ufl.dx
    assert iso.form(a).dtype == default_scalar_type
    forms = [iso.form(a, dtype) for dtype in (np.float64, COMPLEX)]
    assert [form.dtype for form in forms] == [np.float64, COMPLEX]
    assert_same(*forms)
    assert iso.form(ufl.ZeroBaseForm((v,)), COMPLEX).dtype == COMPLEX


def test_a_coefficient_scales_nitsche_and_ghost_terms_without_being_conjugated(omega):
    u, v, w = lagrange(omega)
    plain = dense(iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega))
    for kappa in (2 - 1j, constant(omega.mesh, 2 - 1j, COMPLEX)):
        penalty = iso.ghost_penalty(u, v, omega, weight=kappa)
        for flux in (lambda w, kappa=kappa: kappa * grad(w), (kappa * grad(u), kappa * grad(v))):
            terms = iso.nitsche(u, v, omega, flux=flux, weight=kappa)
            assert_close(dense(terms + penalty), (2 - 1j) * plain)
    assert_close(dense((2 - 1j) * iso.nitsche(u, v, omega) + penalty), (2 - 1j) * plain)
    load = dense(ufl.rhs(iso.nitsche(u, v, omega, 3j)))
    assert_close(load, 3j * dense(ufl.rhs(iso.nitsche(u, v, omega, 1))))

    law = (1j + w**2) * grad(w)
    F = iso.nitsche(w, v, omega, flux=(law, derivative(law, w, v)), measure=omega.dGamma(degree=6))
    tangent = dot((1j + w**2) * grad(conj(v)) + 2 * w * conj(v) * grad(w), omega.normal)
    by_hand = inner(40 / omega._trace_length * w - dot(law, omega.normal), v) - w * tangent
    assert_close(dense(F), dense(by_hand * omega.dGamma(degree=6)))


def test_integrals_have_their_closed_forms_and_are_floats_where_they_must_be_real():
    omega = iso.LevelSetGeometry(box(12), ball(0.7), 4).inside
    x, k = ufl.SpatialCoordinate(omega.mesh), constant(omega.mesh, 3 + 0.5j, COMPLEX)
    wave = ufl.exp(1j * k * x[0]) * (1 + 2j)
    z = 0.7 * (3 + 0.5j)
    on_disc = (1 + 2j) * 2 * np.pi * 0.49 * scipy.special.jv(1, z) / z
    assert iso.integrate(wave * omega.dx(degree=10)) == pytest.approx(on_disc, rel=1e-5)
    assert iso.integrate(ufl.imag(wave) * omega.dx) == pytest.approx(on_disc.imag, rel=1e-5)
    # |wave|² = 5 exp(−x)
    on_circle = 5 * 1.4 * np.pi * scipy.special.i0(0.7)
    for square in (inner(wave, wave), abs(wave) ** 2, ufl.sqrt(inner(wave, wave)) ** 2):
        found = iso.integrate(square * omega.dGamma(degree=10))
        assert type(found) is float and found == pytest.approx(on_circle, rel=1e-5)
    assert type(iso.integrate(omega.h * omega.dx + omega.h * ufl.dx)) is float


def test_derivatives_of_a_modulus_are_the_true_ones(omega):
    """UFL's own rule would give sign(Re f) ∂f."""
    x = ufl.SpatialCoordinate(omega.mesh)
    f, n, dGamma = ufl.exp((0.5 + 4j) * x[0]), omega.normal, omega.dGamma(degree=8)
    expected = iso.integrate(0.5 * ufl.exp(0.5 * x[0]) * n[0] * dGamma)
    for slope in (
        dot(grad(abs(f)), n),
        iso.normal_derivative(abs(f)),
        dot(grad(abs(f * ufl.as_vector([1j, 2])))[0, :], n),
    ):
        assert iso.integrate(slope * dGamma) == pytest.approx(expected, rel=1e-11)
    found = iso.integrate(iso.normal_derivative(ufl.sqrt(f + 3) / (f - 4), 2) * dGamma)
    hessian = grad(grad(ufl.sqrt(f + 3) / (f - 4)))
    assert found == pytest.approx(iso.integrate(dot(n, hessian * n) * dGamma), rel=1e-9)


def test_derivatives_by_the_level_set_and_by_the_coordinates():
    background = box(16)
    space = fem.functionspace(background, ("P", 2))
    phi = fem.Function(space, dtype=COMPLEX)
    phi.x.array[:] = level_set_function(background, 2, ball(0.6)).x.array
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    J = (1 + 2j) * omega.dx + abs(x[0] + 1j * x[1]) ** 2 * omega.dGamma
    by_radius = (1 + 2j) * 1.2 * np.pi + 6 * np.pi * 0.36

    gradient = dense(derivative(J, phi, conj(ufl.TestFunction(space))))
    assert -gradient.sum() == pytest.approx(by_radius, rel=2e-3)
    fields = fem.functionspace(omega.mesh, ("P", 2, (2,)))
    gradient = dense(derivative(J, x, conj(ufl.TestFunction(fields))))
    assert gradient @ gathered(iso.interpolate(x / 0.6, fields).x) == pytest.approx(
        by_radius, rel=2e-3
    )


def test_the_gradient_of_an_energy_takes_a_conjugated_direction(omega):
    _, v, w = lagrange(omega)
    for dx in (omega.dx, ufl.dx):
        J = dot(grad(w), grad(w)) * dx
        assert_close(dense(derivative(J, w, conj(v))), dense(2 * inner(grad(w), grad(v)) * dx))


def test_ordinary_measures_get_powers_and_moduli_right_too():
    background = box(2, low=0.0)
    x = ufl.SpatialCoordinate(background)
    u = iso.interpolate(x[0] + 1j, fem.functionspace(background, ("P", 1)))
    for integrand, expected in [
        ((x[0] + 1) ** 1j, (2 ** (1 + 1j) - 1) / (1 + 1j)),
        (2**u, 2**1j / np.log(2)),
        ((abs(u) ** 2).dx(0), 1),
    ]:
        assert iso.integrate(integrand * ufl.dx(degree=10)) == pytest.approx(expected)


def test_cut_and_ordinary_measures_take_principal_values():
    omega = iso.LevelSetGeometry(box(2, low=0.0), lambda x: -1 + 0 * x[0], 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)[0]
    zero, one, two = (constant(omega.mesh, value, COMPLEX) for value in (0, 1, 2))
    u = iso.interpolate(x + 1j, fem.functionspace(omega.mesh, ("P", 1)))
    log = np.log(-2 + 0j)
    cases = [
        ((x - 2) ** two, 7 / 3),
        (((x - 2) ** two).dx(0), -3),
        ((x - 2) ** 1j, np.exp(-np.pi) * (2 ** (1 + 1j) - 1) / (1 + 1j)),
        ((-2) ** u, -3 * np.exp(1j * log) / log),
        ((-two) ** u, -3 * np.exp(1j * log) / log),
        ((-two) ** x, -3 / log),
        ((-two) ** 0.5 + ufl.sqrt(-two) + ufl.sqrt(-abs(two)), 3j * np.sqrt(2)),
        (ufl.ln(-two), log),
        (ufl.ln(ufl.cos(two + 1j * zero)), np.log(np.cos(2) + 0j)),
        (ufl.acos(-two), np.arccos(-2 + 0j)),
        (zero**zero + zero**two + 0**two, 1),
        (((zero + ufl.max_value(x - 0.5, 0)) ** one).dx(0), 0.5),
        (ufl.diff((b := ufl.variable(zero)) ** one, b), 1),
        (ufl.conditional(ufl.ln(abs(two)) > 0, 1, 0), 1),
    ]
    # One kernel serves all the cases.
    values = ufl.as_vector([integrand for integrand, _ in cases])
    pick = constant(omega.mesh, np.zeros(len(cases)), COMPLEX)
    for dx in (omega.dx, ufl.dx):
        form = iso.form(dot(pick, values) * dx(degree=10), COMPLEX)
        for pick.value, (_, expected) in zip(np.eye(len(cases)), cases, strict=True):
            assert omega.mesh.comm.allreduce(fem.assemble_scalar(form)) == pytest.approx(expected)
        assert not np.isfinite(iso.integrate(zero ** (-two) * dx(omega.mesh)))


def test_branch_cuts_extreme_sizes_and_functions_of_the_real_axis(omega):
    c, area = constant(omega.mesh, 5, COMPLEX), iso.integrate(1 * omega.dx)

    def value(expression):
        return iso.integrate(expression * omega.dx) / area

    assert value(ufl.sqrt(1 - c)) == pytest.approx(2j)
    assert value(ufl.ln(-c)) == pytest.approx(np.log(-5 + 0j))
    assert value(ufl.bessel_J(1, c) + ufl.erf(c)) == pytest.approx(scipy.special.j1(5) + 1)
    for c.value in (1e-200 * (3 - 4j), 1e200 * (3 - 4j)):
        assert value(abs(c) / c) == pytest.approx(5 / (3 - 4j))
    c.value = 1 + 1j  # FFCx would drop the imaginary part
    assert np.isnan(value(ufl.bessel_J(1, c))) and np.isnan(value(ufl.erf(c)))


def test_what_is_not_sesquilinear_or_has_no_order_is_refused_on_all_ranks(omega):
    u, v, w = lagrange(omega)
    for integrand in (
        derivative(abs(w) ** 2, w, conj(v)),
        w * v,
        dot(grad(u), grad(v)),
        inner(v, u),
        conj(u) * conj(v),
        inner(u, v) + u * v,
        inner(ufl.real(u), v),
    ):
        for dx in (omega.dx, ufl.dx):
            with pytest.raises(ArityMismatch, match=r"inner\(f, v\)"):
                iso.form(integrand * dx, COMPLEX)
    for dx in (omega.dx, ufl.dx):
        with pytest.raises(ArityMismatch, match="no derivative"):
            iso.form(derivative(abs(w) ** 2 * inner(w, v) * dx, w), COMPLEX)
    for integrand in (ufl.conditional(w < 0, 1, 2), ufl.max_value(w, 0), ufl.sign(1j * omega.h)):
        for dx in (omega.dx, ufl.dx):
            with pytest.raises(ComplexComparisonError, match=r"ufl\.real"):
                iso.integrate(integrand * dx)
    upper = ufl.conditional(ufl.And(omega.normal[1] > 0, abs(w) < 1e9), w, 0)
    lower = ufl.conditional(omega.normal[1] > 0, 0, w)
    assert iso.integrate((upper + lower) * omega.dGamma(degree=4)) == pytest.approx(
        iso.integrate(w * omega.dGamma(degree=4))
    )


def test_data_of_another_type_is_refused_with_the_remedy(omega):
    _, v, w = lagrange(omega)
    real = fem.Function(w.function_space, name="kappa", dtype=np.float64)
    for dx in (omega.dx, ufl.dx):
        for data, dtype, message in [
            (real, COMPLEX, "'kappa'.*dtype=numpy.complex128"),
            (constant(omega.mesh, 1, np.float64), COMPLEX, r"Constant\(mesh, numpy.complex128"),
            (w, np.float64, "need a complex form"),
        ]:
            with pytest.raises(TypeError, match=message):
                iso.form(inner(data, v) * dx, dtype)
    for integrand in (1j * real, ufl.imag(real)):
        with pytest.raises(ValueError, match="need a complex form"):
            iso.form(integrand * omega.dx, np.float64)
    real.x.array[:] = 2
    for dx in (omega.dx, ufl.dx):  # integrate needs no lasting form, so it takes both
        assert iso.integrate(real * w * dx(degree=6)) == pytest.approx(
            2 * iso.integrate(w * dx(degree=6))
        )
