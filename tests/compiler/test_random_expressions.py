"""Random UFL expressions against stock DOLFINx, on an uncut mesh.

RANDOM_EXPRESSION_SEEDS=100 in the environment tries more of them.
"""

import os
import random

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import assemble, constant, random_function, unstructured
from ufl import classes

import dolfinx_iso as iso

SEEDS = range(int(os.environ.get("RANDOM_EXPRESSION_SEEDS", 1)))
REAL = np.float64
MEASURES = ["dx", "ds", "dS"]

ON_CELLS = """SpatialCoordinate Jacobian JacobianDeterminant JacobianInverse CellVertices
    CellEdgeVectors ReferenceCellEdgeVectors ReferenceCellVolume CellVolume Circumradius
    CellDiameter MinCellEdgeLength MaxCellEdgeLength"""
ON_FACETS = """FacetNormal ReferenceNormal FacetJacobian FacetJacobianDeterminant
    FacetJacobianInverse CellFacetJacobian FacetArea ReferenceFacetVolume FacetOrientation"""
ON_FACETS_3D = "FacetEdgeVectors MinFacetEdgeLength MaxFacetEdgeLength"


def small(a):
    return 0.9 * ufl.sin(a)


def positive(a):
    return 1.5 + ufl.cos(a)


# Each stays in its domain of definition. The odd offsets keep comparisons away from ties.
SMOOTH = [
    *(lambda a, b, f=f: f(a) for f in (ufl.sin, ufl.cos, ufl.tanh, ufl.atan, ufl.erf)),
    *(lambda a, b, f=f: f(small(a)) for f in (ufl.tan, ufl.exp, ufl.sinh, ufl.cosh)),
    *(lambda a, b, f=f: f(small(a)) for f in (ufl.asin, ufl.acos)),
    *(lambda a, b, f=f: f(positive(a)) for f in (ufl.sqrt, ufl.ln)),
    *(lambda a, b, n=n: positive(a) ** n for n in (2, 3, -1, -2, 0.5, -1.5, 0.3)),
    lambda a, b: (0.4 * positive(a)) ** 17,  # a large value would leave its cosine to rounding
    *(lambda a, b, n=n: ufl.bessel_J(n, a) for n in (0, 2)),
    *(lambda a, b, n=n: ufl.bessel_Y(n, positive(a)) for n in (0, 1)),
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: a / positive(b),
    lambda a, b: positive(a) ** small(b),
    lambda a, b: 2 ** small(a),
    lambda a, b: ufl.atan2(a, positive(b)),
    lambda a, b: abs(a + 0.0137),
    lambda a, b: ufl.max_value(a, b + 0.0137),
    lambda a, b: ufl.min_value(a, b + 0.0137),
    lambda a, b: ufl.sign(a + 0.0137) * b,
    lambda a, b: ufl.real(a) + ufl.conj(b),
    lambda a, b: ufl.conditional(ufl.Or(a < 0.0137, ufl.Not(b <= 0.2137)), a, b),
    lambda a, b: ufl.conditional(ufl.And(a >= b + 0.0137, ufl.ne(a, 0.7137)), 1, b),
    lambda a, b: ufl.conditional(ufl.Or(ufl.eq(a, 0.7137), b > 0.1137), a, 0),
]


def near_zero(a):
    """Clear of all poles and branch cuts, whatever a is."""
    return 0.8 * a / (1 + ufl.real(a * ufl.conj(a)))


HOLOMORPHIC = "sin cos tan sinh cosh tanh exp asin acos atan"
COMPLEX = [
    *(lambda a, b, f=f: getattr(ufl, f)(near_zero(a)) for f in HOLOMORPHIC.split()),
    *(lambda a, b, f=f: f(near_zero(a) - 1 + 0.7j) for f in (ufl.sqrt, ufl.ln)),
    *(lambda a, b, n=n: (near_zero(a) - 1j) ** n for n in (2, 5, -1, -2, 0.5, -1.3, 0.3 + 0.4j)),
    lambda a, b: (1 + near_zero(a)) ** near_zero(b),
    lambda a, b: 2 ** near_zero(a),
    lambda a, b: a + 0.3j * b,
    lambda a, b: a * b,
    lambda a, b: a * ufl.conj(b),
    lambda a, b: a / (1j + near_zero(b)),
    lambda a, b: ufl.real(a) - 2j * ufl.imag(b * (1 + 2j)),
    lambda a, b: ufl.sqrt(0.1 + ufl.inner(a, a)),
    lambda a, b: ufl.erf(ufl.real(a)) + ufl.bessel_J(1, ufl.real(b)),
    lambda a, b: ufl.max_value(ufl.real(a), ufl.imag(1j * b) + 0.0137),
    lambda a, b: ufl.conditional(ufl.real(a) < ufl.real(b) + 0.0137, a, 1j * b),
    lambda a, b: ufl.conditional(ufl.eq(a, 0.7137j), 1, ufl.conditional(ufl.ne(a, 0.3137), b, 0)),
]
ON_MATRICES = [
    *(ufl.det, ufl.tr, ufl.dev, ufl.sym, ufl.skew, ufl.cofac, ufl.transpose, ufl.diag_vector),
    lambda A: ufl.inv(A + 4 * ufl.Identity(A.ufl_shape[0])),
    lambda A: ufl.inner(A, A.T),
    lambda A: ufl.dot(A, A) * A[0, :],
    lambda A: ufl.outer(A[0, :], A[:, 1]),
    lambda A: ufl.elem_mult(A, A.T),
    lambda A: ufl.perp(A[0, :]) if A.ufl_shape[0] == 2 else ufl.cross(A[0, :], A[1, :]),
]


def quantities(domain, measure):
    names = ON_CELLS.split()
    if measure != "dx":
        names += ON_FACETS.split() + ON_FACETS_3D.split() * (domain.topology.dim - 2)
    return [getattr(classes, name)(domain) for name in names]


def components(a):
    return [a[index] if index else a for index in np.ndindex(a.ufl_shape)]


class Generator:
    def __init__(self, domain, measure, seed, dtype):
        self.operators, self.small = (SMOOTH, small) if dtype == REAL else (COMPLEX, near_zero)
        self.rng, self.dim = random.Random(f"{seed} {measure}"), domain.topology.dim
        elements = [("P", 2), ("DG", 1, (self.dim,)), ("N1curl", 1), ("RT", 2)]
        self.functions = [
            random_function(fem.functionspace(domain, e), seed, dtype) for e in elements
        ]
        self.x = ufl.SpatialCoordinate(domain)
        values = np.array([[0.3, -0.8], [1.1, 0.6]]) * (1 if dtype == REAL else 0.8 + 0.6j)
        self.terminals = [constant(domain, values, dtype), *self.functions * 3]
        # FFCx truncates a function of the orientation to an integer.
        self.terminals += [
            q for q in quantities(domain, measure) if not isinstance(q, classes.FacetOrientation)
        ]

    def component(self, a):
        return self.rng.choice(components(a))

    def field(self):
        """Something to differentiate."""
        a, b = (self.component(self.rng.choice([self.x, *self.functions])) for _ in range(2))
        return self.rng.choice(self.operators)(a, b) + a

    def scalar(self, depth):
        choice = self.rng.random()
        if depth == 0:
            return self.component(self.rng.choice(self.terminals))
        if choice < 0.1:
            rows = [[self.small(self.scalar(0)) for _ in range(self.dim)] for _ in range(self.dim)]
            return self.component(self.rng.choice(ON_MATRICES)(ufl.as_matrix(rows)))
        if choice < 0.2:
            operator = self.rng.choice([ufl.grad, ufl.div, ufl.curl, ufl.nabla_grad, ufl.nabla_div])
            return self.component(operator(self.field() * self.rng.choice(self.functions[1:])))
        if choice < 0.25:
            s = ufl.variable(self.scalar(0))
            return ufl.diff(self.rng.choice(self.operators)(s, s * s), s)
        return self.rng.choice(self.operators)(self.scalar(depth - 1), self.scalar(depth - 1))


def compare(omega, measure, expressions, dtype=REAL):
    """Integrate each expression over each cell, or over its facets."""
    v = ufl.TestFunction(fem.functionspace(omega.mesh, ("DG", 0, (len(expressions),))))
    e = ufl.as_vector(expressions)
    integrand = ufl.inner(e, v)
    if measure == "dS":  # the same whichever cell is "+"
        integrand = ufl.inner(e("+"), v("-")) + ufl.inner(e("-"), v("+"))
    ours = iso.form(integrand * getattr(omega, measure)(degree=2), dtype)
    theirs = fem.form(
        integrand * getattr(ufl, measure)(degree=2),
        dtype,
        jit_options={"cffi_extra_compile_args": ["-O0"]},
    )
    found, expected = (assemble(form).reshape(-1, len(expressions)) for form in (ours, theirs))
    errors = np.abs(found - expected).max(axis=0) / (1 + np.abs(expected).max(axis=0))
    assert [str(e) for e, error in zip(expressions, errors, strict=True) if not error < 1e-10] == []


@pytest.fixture(scope="module", params=[2, 3])
def omega(request):
    return iso.LevelSetGeometry(unstructured(2, request.param), lambda x: -1 + 0 * x[0], 1).inside


@pytest.mark.parametrize("measure", MEASURES)
def test_every_geometric_quantity(omega, measure):
    rng = random.Random(0)
    mixtures = [
        sum(rng.uniform(1, 2) * c for c in components(q)) for q in quantities(omega.mesh, measure)
    ]
    compare(omega, measure, mixtures)


def test_every_function_and_its_derivative(omega):
    x = ufl.SpatialCoordinate(omega.mesh)
    values = [f(x[0], x[1]) for f in SMOOTH]
    A = ufl.outer(x, ufl.as_vector([ufl.cos(c) for c in x])) + ufl.Jacobian(omega.mesh)
    values += [sum((i + 1) * c for i, c in enumerate(components(f(A)))) for f in ON_MATRICES]
    compare(omega, "dx", values + [f.dx(0) + 2 * f.dx(1) for f in values[: len(SMOOTH)]])


@pytest.mark.complex
def test_every_complex_function_and_its_derivative(omega):
    x, c = ufl.SpatialCoordinate(omega.mesh), constant(omega.mesh, 0.4 - 0.9j, np.complex128)
    values = [f(c * x[0] + 0.2 * x[1], x[1] + 0.5j * x[0]) for f in COMPLEX]
    derivatives = [f.dx(0) + 2 * f.dx(1) for f in values]
    compare(omega, "dx", [*values, *derivatives, abs(c + x[0])], np.complex128)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("measure", MEASURES)
def test_random_expressions(omega, measure, seed):
    generator = Generator(omega.mesh, measure, seed, REAL)
    compare(omega, measure, [generator.scalar(3) for _ in range(6)])


@pytest.mark.complex
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("measure", MEASURES)
def test_random_complex_expressions(omega, measure, seed):
    generator = Generator(omega.mesh, measure, seed, np.complex128)
    compare(omega, measure, [generator.scalar(2) for _ in range(6)], np.complex128)


def test_quantities_that_ffcx_lacks(omega):
    domain, dim = omega.mesh, omega.mesh.topology.dim
    J, x = ufl.Jacobian(domain), ufl.SpatialCoordinate(domain)
    errors = [classes.CellOrigin(domain) + J * classes.CellCoordinate(domain) - x]
    if dim == 3:
        edges = classes.ReferenceFacetEdgeVectors(domain) * J.T
        errors.append(edges + classes.FacetEdgeVectors(domain))
    assert iso.integrate(sum(ufl.inner(e, e) for e in errors) * omega.ds) < 1e-24


def test_the_rest_is_refused(omega):
    x = ufl.SpatialCoordinate(omega.mesh)
    names = ["FacetCoordinate", "FacetOrigin", "CellFacetOrigin", "CellFacetJacobianDeterminant"]
    for e in (
        ufl.bessel_I(1, x[0]),
        ufl.bessel_K(1, x[0]),
        ufl.bessel_J(0.5, x[0]),
        *(components(getattr(classes, name)(omega.mesh))[0] for name in names),
    ):
        with pytest.raises(NotImplementedError, match="not supported"):
            iso.form(e * omega.ds)
