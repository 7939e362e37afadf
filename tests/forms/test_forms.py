"""The compiler, against stock DOLFINx and against identities."""

import gc

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from elements import FAMILIES, element
from helpers import (
    COMM,
    assemble,
    assert_close,
    assert_same,
    ball,
    ball_volume,
    box,
    constant,
    gathered,
    long,
    norm,
    order,
    random_function,
    real_petsc,
    unresolved,
    unstructured,
)
from ufl import avg, conj, div, dot, grad, inner, jump

import dolfinx_iso as iso


def cases(families_3d):
    quick = [(2, f) for f in FAMILIES[:-1]] + [(3, f) for f in families_3d if f in ("P3", "N1curl")]
    rest = [(2, FAMILIES[-1])] + [(3, f) for f in families_3d if (3, f) not in quick]
    return pytest.mark.parametrize(("dim", "family"), quick + long(*rest))


def arguments(domain, family):
    V = fem.functionspace(domain, element(family, domain.topology.dim))
    return ufl.TrialFunction(V), ufl.TestFunction(V), random_function(V)


@cases(FAMILIES[:-1])
def test_without_a_cut_all_measures_match_stock(dim, family):
    omega = iso.LevelSetGeometry(unstructured(2, dim), lambda x: -1 + 0 * x[0], 1).inside
    u, v, w = arguments(omega.mesh, family)

    def form(dx, ds, dS):
        volume = (1 + inner(w, w)) * inner(u, v) + inner(u.dx(0), v.dx(1))
        return volume * dx + inner(u, w) * inner(w, v) * ds + inner(jump(u), avg(v.dx(0))) * dS

    assert_same(
        iso.form(form(omega.dx, omega.ds, omega.dS)), fem.form(form(ufl.dx, ufl.ds, ufl.dS))
    )


@cases(["P3", "mixed", "N1curl", "symmetric"])
def test_inside_plus_outside_matches_stock_on_the_background(dim, family):
    background = mesh.create_unit_square(COMM, 3, 3) if dim == 2 else box(2, 3, 0.0)
    geometry = iso.LevelSetGeometry(background, lambda x: x[0] + 0.7 * x[1] + 0.4 * x[2] - 0.93, 2)
    u, v, w = arguments(background, family)
    volume, facet = (
        inner(u, w) * inner(w, v) + inner(grad(u), grad(v)),
        inner(jump(u), jump(v)) + inner(avg(u), avg(v)),
    )

    def form(measures):
        return volume * measures.dx + inner(u, v) * measures.ds + facet * measures.dS

    assert_same(iso.form(form(geometry.inside) + form(geometry.outside)), fem.form(form(ufl)))


@cases(["P3", "BDM", "N1curl"])
def test_curved_cells_match_stock(dim, family):
    with unresolved():
        surface = iso.LevelSetGeometry(
            unstructured(4 if dim == 2 else 2, dim), ball(0.8), 2
        ).surface
    u, v, w = arguments(surface.mesh, family)
    integrand = inner(u, w) * inner(w, v) + inner(u.dx(0), v.dx(1))
    assert_same(iso.form(integrand * surface.dx(degree=5)), fem.form(integrand * ufl.dx(degree=5)))


@real_petsc
@pytest.mark.parametrize("dim", [2, 3])
def test_operators_match_stock(dim):
    with unresolved():
        surface = iso.LevelSetGeometry(box(4, dim), ball(0.8), 2).surface
    u, v, w = arguments(surface.mesh, "P3")
    x, c = (
        ufl.SpatialCoordinate(surface.mesh),
        constant(surface.mesh, np.arange(6.0).reshape(2, 3)),
    )
    s = ufl.variable(w)
    functions = [
        ufl.sin,
        ufl.cos,
        ufl.tan,
        ufl.exp,
        ufl.sinh,
        ufl.cosh,
        ufl.tanh,
        ufl.erf,
        ufl.atan,
        ufl.asin,
        ufl.acos,
        abs,
        ufl.sign,
    ]
    factor = (
        sum(f(0.1 * w + 0.2 * x[0]) for f in functions)
        + ufl.ln(5 + w)
        + (5 + w) ** 0.3
        + 2 ** x[1]
        + (5 + w) ** -2
    )
    factor += (
        ufl.atan2(x[0], 2 + x[1])
        + ufl.max_value(w, 0.1) * ufl.min_value(x[0], c[1, 2])
        + ufl.bessel_J(1, x[0])
    )
    factor += ufl.diff(s**3, s) + ufl.det(ufl.Identity(dim) + ufl.outer(x, grad(w)))
    chosen = ufl.conditional(
        ufl.And(ufl.Or(x[0] < 0.123, w >= 0.1), ufl.Not(x[1] > 0.321)), u, 2 * u.dx(0)
    )
    a = factor * chosen * conj(v) + 1e-3 * div(grad(u)) * conj(div(grad(v)))
    ours, theirs = a * surface.dx(degree=4), a * ufl.dx(degree=4)
    for transform in (lambda a: a, ufl.adjoint, lambda a: ufl.action(ufl.action(a, w), w))[
        : 5 - dim
    ]:
        assert_same(iso.form(transform(ours)), fem.form(transform(theirs)))


@pytest.mark.parametrize("dim", [2, 3])
def test_geometric_quantities_match_stock(dim):
    background = unstructured(2, dim)
    omega = iso.LevelSetGeometry(background, lambda x: -1 + 0 * x[0], 2).inside

    def total(domain, measures):
        names = ["CellVolume", "Circumradius", "CellDiameter", "MinCellEdgeLength", "FacetArea"]
        size = sum(
            getattr(ufl, name)(domain) ** (i + 1)
            for i, name in enumerate(names + ["MaxFacetEdgeLength"] * (dim - 2))
        )
        return size * ufl.FacetNormal(domain)[0] ** 2 * measures.ds

    assert iso.integrate(total(omega.mesh, omega)) == pytest.approx(
        iso.integrate(total(background, ufl)), rel=1e-12
    )


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 4), (2, 6), (3, 2), (3, 4)])
def test_divergence_theorem_with_a_function_in_it(dim, k):
    with unresolved():
        geometry = iso.LevelSetGeometry(unstructured(5, dim), ball(0.9, (0.4, 0.1, 0)), k)
    for omega in (geometry.inside, geometry.outside):
        w, n = arguments(omega.mesh, "vector")[2], ufl.FacetNormal(omega.mesh)
        outflow = dot(w, omega.normal) * omega.dGamma + dot(w, n) * omega.ds
        assert iso.integrate(div(w) * omega.dx) == pytest.approx(iso.integrate(outflow), abs=1e-11)
        # Cell by cell, it tests dS too.
        p = arguments(omega.mesh, "DG")[2]
        outflow = (
            p * dot(w, n) * omega.dGamma + p * dot(w, n) * omega.ds + jump(p * w, n) * omega.dS
        )
        assert iso.integrate(div(p * w) * omega.dx) == pytest.approx(
            iso.integrate(outflow), abs=1e-11
        )


@pytest.fixture(scope="module")
def geometry():
    return iso.LevelSetGeometry(box(10), ball(0.7, (0.5, 0.05, 0)), 3)


@real_petsc
@pytest.mark.parametrize("family", ["P3", "mixed"])
@pytest.mark.parametrize("kind", ["patch", "derivative"])
def test_jacobians_match_finite_differences(geometry, family, kind):
    omega = geometry.inside
    _, v, w = arguments(omega.mesh, family)
    dx, dGamma = omega.dx(degree=6), omega.dGamma(degree=6)
    F = (
        ufl.sqrt(1 + inner(w, w)) * inner(grad(w), grad(v)) * dx
        + inner(w, w) * inner(w, v) * dGamma
    )
    F += iso.ghost_penalty(w, v, omega, kind, weight=1e-3 * (1 + inner(w, w)))
    direction = random_function(w.function_space, 7)
    residual, expected = (
        iso.form(F),
        assemble(iso.form(ufl.derivative(F, w))) @ gathered(direction.x),
    )
    values = []
    for step in (1e-6, -2e-6):
        w.x.array[:] += step * direction.x.array
        values.append(assemble(residual))
    assert_close((values[0] - values[1]) / 2e-6, expected, 1e-7)


def test_a_shape_derivative_moves_the_domain(geometry):
    omega = geometry.inside
    x, field = ufl.SpatialCoordinate(omega.mesh), arguments(omega.mesh, "vector")[2]
    found = iso.integrate(ufl.derivative(x[0] ** 2 * omega.dx(degree=12), x, field))
    assert found == pytest.approx(iso.integrate(div(x[0] ** 2 * field) * omega.dx), rel=1e-10)


def test_forms_see_later_changes_and_outlive_their_geometry():
    omega = iso.LevelSetGeometry(box(12), ball(), 3).inside
    c, w = constant(omega.mesh, 1.0), fem.Function(fem.functionspace(omega.mesh, ("P", 1)))
    compiled = iso.form(c * w * omega.dx + w * omega.normal[0] ** 2 * omega.dGamma)
    assert isinstance(compiled, fem.Form) and fem.assemble_scalar(compiled) == 0
    c.value, w.x.array[:] = 3.0, 2.0
    del omega, c, w
    gc.collect()
    _overwrite = [np.full(size, np.nan) for size in range(1, 3000, 7)]
    assert COMM.allreduce(fem.assemble_scalar(compiled)) == pytest.approx(
        6 * ball_volume(2) + 1.2 * np.pi, rel=1e-4
    )


@pytest.mark.parametrize("family", ["P3", "vector", "RT"])
def test_a_background_function_is_evaluated_at_the_physical_point(geometry, family):
    omega = geometry.inside
    x, X = (
        ufl.SpatialCoordinate(omega.mesh),
        fem.Function(fem.functionspace(geometry.background, element(family, 2))),
    )
    X.interpolate(lambda x: x[0] + 2 * x[1] if family == "P3" else x[:2])
    e = X - (x[0] + 2 * x[1] if family == "P3" else x)
    for measure in (omega.dx, omega.dGamma, omega.ds, ufl.dx(domain=omega.mesh)):
        assert norm(e, measure) + norm(grad(e), measure) < 1e-12
    for measure in (omega.dS, omega.dPatch):
        assert norm(e("-"), measure) + norm(grad(e)("+"), measure) < 1e-11


def test_a_background_without_ghosts_serves_one_side_of_a_facet():
    background = box(6, ghost_mode=mesh.GhostMode.none)
    omega = iso.LevelSetGeometry(background, lambda x: x[0] - 0.9, 1).inside
    kappa = fem.Function(fem.functionspace(background, ("P", 1)))
    kappa.x.array[:] = 1
    assert iso.integrate(kappa * omega.dx) == pytest.approx(3.8)
    assert iso.integrate(kappa * omega.dS) == pytest.approx(iso.integrate(1 * omega.dS))
    if COMM.size > 1:
        with pytest.raises(ValueError, match="shared_facet"):
            iso.form(avg(kappa) * omega.dS)


def test_tags_of_the_background():
    background = box(8, low=0.0)
    omega = iso.LevelSetGeometry(background, ball(0.8), 3).inside

    def tags(dim, marker):
        entities = mesh.locate_entities(background, dim, marker)
        return mesh.meshtags(
            background, dim, entities[entities < background.topology.index_map(dim).size_local], 4
        )

    diagonal, left = (
        tags(1, lambda x: np.isclose(x[0], x[1])),
        tags(1, lambda x: np.isclose(x[0], 0)),
    )
    upper = tags(2, lambda x: x[1] >= x[0] - 1e-10)
    found = [
        iso.integrate(1 * measure)
        for measure in (
            omega.dx(subdomain_data=upper)(4),
            omega.dGamma(4, subdomain_data=upper, degree=6),
            omega.ds(subdomain_data=left)((4, 5)),
            omega.dS(4, subdomain_data=diagonal),
            omega.ds(subdomain_data=left),
            omega.dx(5, subdomain_data=upper),
        )
    ]
    assert found == pytest.approx([0.08 * np.pi, 0.2 * np.pi, 0.8, 0.8, 1.6, 0], abs=2e-5)


def test_cut_and_ordinary_measures_in_one_form(geometry):
    omega = geometry.inside
    u, v, w = arguments(omega.mesh, "RT")
    c = constant(omega.mesh, 2.5)
    at_points = random_function(
        fem.functionspace(omega.mesh, basix.ufl.quadrature_element("triangle", degree=2))
    )
    ordinary = (
        c * at_points * inner(u, v) * ufl.dx
        + inner(jump(u), avg(w)) * conj(avg(v)[0]) * ufl.dS
        + inner(u, v) * ufl.ds
    )
    cut = omega.h * inner(u, w) * conj(v[0]) * omega.dx + c * inner(jump(u), jump(v)) * omega.dS
    expected = assemble(fem.form(ordinary)) + assemble(iso.form(cut))
    assert_close(assemble(iso.form(cut + ordinary)), expected)
    assert iso.integrate(1 * ufl.dx(domain=geometry.background) - 1 * omega.dx) == pytest.approx(
        iso.integrate(1 * geometry.outside.dx)
    )


def test_coupling_across_the_interface(geometry):
    inside, outside = geometry.inside, geometry.outside
    functions = [
        fem.Function(fem.functionspace(side.mesh, element("N1curl", 2)))
        for side in (inside, outside)
    ]
    for function in functions:
        function.interpolate(lambda x: np.sin(x[:2]))
    for side in (inside, outside, geometry.surface):
        assert norm(functions[0] - functions[1], side.dGamma) < 1e-12
        assert norm(inside.normal + outside.normal, side.dGamma) < 1e-13
        assert norm(inside.volume_fraction + outside.volume_fraction - 1, side.dGamma) < 1e-13
    parts = [inner(f, f) * side.dx for f, side in zip(functions, (inside, outside), strict=True)]
    assert COMM.allreduce(fem.assemble_scalar(iso.form(sum(parts)))) == pytest.approx(
        sum(map(iso.integrate, parts))
    )


@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_blocks_with_lifting_match_a_mixed_element(geometry, kind):
    omega = geometry.inside
    parts = [basix.ufl.element("P", "triangle", degree) for degree in (2, 1)]

    def problem(u, p, v, q):
        dx = omega.dx(degree=6)
        a = (
            inner(grad(u), grad(v)) + inner(grad(p), grad(q)) + p * conj(q) + 0.1 * u * conj(q)
        ) * dx
        return a + iso.ghost_penalty(u, v, omega, degree=2) + iso.ghost_penalty(
            p, q, omega, degree=2
        ), conj(v + q) * dx

    def on_wall(space):
        facets = mesh.locate_entities_boundary(omega.mesh, 1, lambda x: np.isclose(x[0], 1))
        return [
            fem.dirichletbc(
                constant(omega.mesh, 1.5), fem.locate_dofs_topological(space, 1, facets), space
            )
        ]

    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    W = fem.functionspace(omega.mesh, basix.ufl.mixed_element(parts))
    forms = iso.form(problem(*ufl.TrialFunctions(W), *ufl.TestFunctions(W)))
    expected = petsc.LinearProblem(
        *forms, bcs=on_wall(W.sub(0)), petsc_options_prefix="a_", petsc_options=options
    ).solve()

    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, part) for part in parts))
    forms = [
        iso.form(ufl.extract_blocks(f))
        for f in problem(*ufl.TrialFunctions(W), *ufl.TestFunctions(W))
    ]
    assert forms[0][0][1] is None
    found = petsc.LinearProblem(
        *forms,
        bcs=on_wall(W.ufl_sub_space(0)),
        kind=kind,
        petsc_options_prefix="b_",
        petsc_options=options,
    ).solve()
    assert norm(ufl.as_vector(found) - expected, omega.dx) < 1e-10


def test_a_function_on_a_submesh_of_the_users(geometry):
    omega = geometry.inside
    cells = np.arange(len(omega.mesh.geometry.dofmaps[0]), dtype=np.int32)
    submesh, entity_map, *_ = mesh.create_submesh(omega.mesh, 2, cells)
    w = fem.Function(fem.functionspace(submesh, ("P", 3)))
    w.interpolate(lambda x: x[0])
    compiled = iso.form(
        (w - ufl.SpatialCoordinate(omega.mesh)[0]) ** 2 * omega.dx, entity_maps=[entity_map]
    )
    assert abs(fem.assemble_scalar(compiled)) < 1e-24


def test_non_symmetric_nitsche_needs_hardly_any_penalty():
    sizes, errors = [12, 24, 48], []
    for n in sizes:
        omega = iso.LevelSetGeometry(box(n), ball(), 2).inside
        x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", 2))
        u, v, exact = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.sin(2 * x[0]) * x[1]
        F = (inner(grad(u), grad(v)) - 4 * exact * conj(v)) * omega.dx + iso.ghost_penalty(
            u, v, omega
        )
        F += iso.nitsche(u, v, omega, exact + dot(x, x) - 0.36, symmetric=False, penalty=0.1)
        options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        uh = petsc.LinearProblem(
            *iso.form(ufl.system(F)), petsc_options_prefix="n_", petsc_options=options
        ).solve()
        errors.append(norm(grad(uh - exact), omega.dx))
    assert order(sizes, errors) > 1.8


def test_ordinary_measures_take_background_tags_and_cell_sizes(geometry):
    omega, background = geometry.inside, geometry.background
    facets = mesh.locate_entities_boundary(
        background, 1, lambda x: np.isclose(x[0], 1) & (np.abs(x[1]) < 0.21)
    )
    ds = ufl.Measure("ds", omega.mesh, subdomain_data=mesh.meshtags(background, 1, facets, 1))
    assert iso.integrate(1 * ds(1)) == pytest.approx(0.4)
    assert iso.integrate(1 * ds(1) + 2 * omega.ds(1)) == pytest.approx(1.2)  # the tags are shared
    assert iso.integrate(ufl.CellDiameter(omega.mesh) * ds(1)) == pytest.approx(0.08 * np.sqrt(2))
    with pytest.raises(ValueError, match=r"Use omega\.dx"):
        iso.form(ufl.SpatialCoordinate(omega.mesh)[0] * ufl.dx(domain=background))


def test_terms_that_vanish(geometry):
    inside, outside = geometry.inside, geometry.outside
    (u, v, w), (u2, _, w2) = (arguments(side.mesh, "P3") for side in (inside, outside))
    F = w * conj(v) * inside.dx + (w - w2) * conj(v) * inside.dGamma
    assert_same(iso.form(ufl.derivative(F, w2, u2)), iso.form(-u2 * conj(v) * inside.dGamma))
    assert_same(
        iso.form(
            conj(v) * inside.dx
            + 0.0 * conj(v) * inside.dGamma
            + 0.0 * conj(v) * ufl.ds(inside.mesh)
        ),
        iso.form(conj(v) * inside.dx),
    )
    mass = u * conj(v) * inside.dx
    assert_same(iso.form(mass + iso.ghost_penalty(u, v, inside, gamma=0)), iso.form(mass))
    t = ufl.variable(constant(inside.mesh, 1.0))
    assert iso.integrate(ufl.diff(iso.normal_derivative(t + w), t) * w * inside.dGamma) == 0


def test_changed_packed_data_gives_nan_not_a_wrong_number(geometry):
    _, v, w = arguments(geometry.inside.mesh, "P3")
    compiled = iso.form(w * conj(v) * geometry.inside.dx)
    constants, coefficients = fem.pack_constants(compiled), fem.pack_coefficients(compiled)
    halved = {key: values / 2 for key, values in coefficients.items()}
    for packed, broken in [
        ((constants, coefficients), False),
        ((2 * constants, coefficients), True),
        ((constants, halved), True),
    ]:
        assert (
            any(COMM.allgather(np.isnan(fem.assemble_vector(compiled, *packed).array).any()))
            == broken
        )


def test_the_helpers_take_sums_of_measures_arrays_and_expressions(geometry):
    omega = geometry.inside
    u, v, w = arguments(omega.mesh, "vector")
    parts = [
        iso.nitsche(w, v, omega, ufl.as_vector([1.5, 0]), measure=m)
        for m in (omega.dGamma, omega.ds)
    ]
    assert_same(
        iso.form(iso.nitsche(w, v, omega, (1.5, 0), measure=omega.dGamma + omega.ds)),
        iso.form(sum(parts)),
    )
    gammas = np.array([1.0, 1.0]), omega.h / omega.h
    assert_same(*(iso.form(iso.ghost_penalty(u, v, omega, "derivative", gamma=g)) for g in gammas))
    with pytest.raises(ValueError, match="on a boundary"):
        iso.nitsche(u, v, omega, measure=omega.dx)
