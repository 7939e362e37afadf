"""What dolfinx_iso/_adapter, and the markers that rest on it, assume of UFL."""

import gc
import weakref

from mpi4py import MPI

import basix.ufl
import pytest
import ufl
from dolfinx import fem
from helpers import box
from ufl import classes
from ufl.algorithms import extract_type

from dolfinx_iso._adapter import expressions
from dolfinx_iso._adapter.expressions import RefusedByStockForm, WatchedIntegral

DOMAIN = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
SPACE = ufl.FunctionSpace(DOMAIN, basix.ufl.element("P", "triangle", 1))
f, g, u, v = (
    ufl.Coefficient(SPACE),
    ufl.Coefficient(SPACE),
    ufl.TrialFunction(SPACE),
    ufl.TestFunction(SPACE),
)
WITNESS = ufl.Constant(DOMAIN)


class Witnessed(WatchedIntegral):
    """Multiplies each derivative that it sees by a constant."""

    def differentiated(self, derivative):
        return WITNESS * derivative


def witnessed(form):
    return ufl.Form([Witnessed.like(integral) for integral in form.integrals()])


ALGORITHMS = {
    "sum": lambda a: a + g * u * v * ufl.ds,
    "scaling": lambda a: 2 * a,
    "negation": lambda a: -a,
    "action": lambda a: ufl.action(a, g),
    "adjoint": ufl.adjoint,
    "replace": lambda a: ufl.replace(a, {g: 2 * g}),
    "lhs": ufl.lhs,
}


@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=ALGORITHMS)
@pytest.mark.parametrize("by", ["a coefficient", "the coordinates"])
def test_an_integral_sees_each_derivative_of_it_and_nothing_else(algorithm, by):
    """Otherwise a derivative by the level set would silently lack its boundary terms."""
    form = algorithm(witnessed(f**2 * g * u * v * ufl.dx(degree=3)))
    assert WITNESS not in form.constants()
    direction = ufl.Coefficient(ufl.FunctionSpace(DOMAIN, DOMAIN.ufl_coordinate_element()))
    variable = (f, g) if by == "a coefficient" else (ufl.SpatialCoordinate(DOMAIN), direction)
    (integral,) = ufl.derivative(form, *variable).integrals_by_type("cell")
    assert type(integral) is Witnessed and integral.metadata() == {"quadrature_degree": 3}
    assert WITNESS in integral.integrand().ufl_operands


def test_a_derivative_is_seen_even_if_the_integrand_lacks_the_variable():
    """The area of a domain depends on a level set that its integrand does not contain."""
    assert WITNESS in ufl.derivative(witnessed(1 * ufl.dx(DOMAIN)), f, g).constants()


@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=ALGORITHMS)
def test_products_are_never_regrouped(algorithm):
    """`normal_derivative` and the markers of derivatives are factors that stand for operators."""
    outer, inner = ufl.Constant(DOMAIN), ufl.Constant(DOMAIN)
    form = algorithm(f * (outer * (inner * u)) * v * ufl.dx)
    (product,) = (p for p in extract_type(form, classes.Product) if outer in p.ufl_operands)
    (rest,) = set(product.ufl_operands) - {outer}
    assert inner in rest.ufl_operands and f not in extract_type(rest, ufl.Coefficient)


def test_nodes_can_be_rebuilt_and_named():
    assert expressions.with_operands(ufl.sin(f), [g]) == ufl.sin(g)
    nodes = (
        ufl.ln(f),
        ufl.sqrt(f),
        ufl.bessel_J(1, f),
        ufl.bessel_Y(1, f),
        ufl.le(f, g),
        ufl.ne(f, g),
    )
    names = ["ln", "sqrt", "cyl_bessel_j", "cyl_bessel_y", "<=", "!="]
    assert list(map(expressions.operation_name, nodes)) == names
    assert expressions.summands(ufl.dx + ufl.ds) == (ufl.dx, ufl.ds)
    assert isinstance(SPACE.ufl_element(), expressions.Element.__value__)


def test_the_stock_compiler_refuses_what_it_would_misread():
    class Label(RefusedByStockForm):
        refusal = "as metadata"

    class Marker(ufl.Constant, RefusedByStockForm):
        refusal = "as a constant"

    domain = box(2, comm=MPI.COMM_SELF).ufl_domain()
    with pytest.raises(TypeError, match="as metadata"):
        fem.form(1 * ufl.dx(domain, metadata={"key": Label()}))
    with pytest.raises(TypeError, match="as a constant"):
        fem.form(Marker(domain) * ufl.dx)


def test_no_algorithm_keeps_a_form_for_good():
    """A form holds its mesh, and so MPI communicators."""
    domain = ufl.Mesh(DOMAIN.ufl_coordinate_element())
    space = ufl.FunctionSpace(domain, SPACE.ufl_element())
    ufl.system((ufl.TrialFunction(space) - 1) * ufl.TestFunction(space) * ufl.dx)
    reference = weakref.ref(domain)
    del domain, space
    expressions.forget_traversed_forms()
    gc.collect()
    assert reference() is None
