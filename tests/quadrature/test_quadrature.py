from fractions import Fraction
from math import factorial, prod

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from dolfinx_iso._base.arrays import expand_ranges
from dolfinx_iso._cut.native import division_rows, routines
from dolfinx_iso._quadrature.pieces import Pieces, reference_normal
from dolfinx_iso._quadrature.rules import MAX_QUADRATURE_DEGREE, simplex_rule
from dolfinx_iso.shapes._program import Op

pytestmark = pytest.mark.serial

VALUE = st.one_of(
    st.sampled_from([0.0, 1e-16, -1e-16, 1.0, -1.0]),
    st.floats(-1, 1, allow_subnormal=False),
    st.builds(
        lambda m, e: m * 10.0**e,
        st.floats(-1, 1).filter(lambda m: abs(m) > 0.1),
        st.integers(-140, 140),
    ),
)


@st.composite
def cuts(draw):
    corners = draw(st.integers(3, 4))
    values = draw(st.lists(VALUE, min_size=corners, max_size=corners))
    powers = draw(st.lists(st.integers(0, 3), min_size=corners, max_size=corners))
    return np.array(values), np.array(powers)


def cut_simplex(values, part):
    """The pieces on one side of a plane, or on it."""
    dim = len(values) - 1
    tokens = np.array([[Op.FACE, 0, 0, 0], [Op.MATERIAL, 0, -1, 0]], dtype=np.int32)
    arrays = (
        np.array([0, 2]),
        tokens,
        values,
        np.ones(1, np.int8),
        np.arange(4),
        np.zeros(1),
        np.array([1, False]),
    )
    library = routines(MPI.COMM_SELF, dim)
    parts, pieces, sheets, *_ = library.call("divide_cells", 1, arrays, division_rows(dim))
    own = parts[parts["material"] == (part == "positive")]
    rows = sheets if part == "interface" else pieces[expand_ranges(own["first"], own["count"])[1]]
    return Pieces(None, rows["corners"], rows["measure"])


def integral(values, part, powers):
    """Of a barycentric monomial."""
    pieces = cut_simplex(values, part)
    dim = pieces.vertices.shape[1] - 1
    points, weights = simplex_rule(dim, int(powers.sum()))
    return pieces.measure @ np.prod((points @ pieces.vertices) ** powers, axis=2) @ weights


def exact_integral(powers):
    return prod(map(factorial, powers)) / factorial(powers.sum() + len(powers) - 1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_reference_rules_are_positive_and_exact(dim):
    for degree in [*range(32), MAX_QUADRATURE_DEGREE]:
        points, weights = simplex_rule(dim, degree)
        assert weights.min() > 0 and points.min() >= 0
        powers = np.random.default_rng(degree).multinomial(degree, [1 / (dim + 1)] * (dim + 1))
        found = weights @ np.prod(points**powers, axis=1) / factorial(dim)
        assert found == pytest.approx(exact_integral(powers), rel=1e-10)


@given(cuts())
def test_the_two_sides_make_up_the_cell(cut):
    values, powers = cut
    total = integral(values, "negative", powers) + integral(values, "positive", powers)
    assert total == pytest.approx(exact_integral(powers), rel=1e-12)


@given(cuts())
def test_weights_are_positive_and_points_lie_in_their_region(cut):
    values, _ = cut
    for part, lowest, highest in (
        ("negative", -np.inf, 0),
        ("positive", 0, np.inf),
        ("interface", 0, 0),
    ):
        pieces = cut_simplex(values, part)
        level, rounding = (
            pieces.vertices @ values,
            1e-15 * pieces.vertices @ np.abs(values) + 1e-300 * (1 + np.abs(values).max()),
        )
        assert (pieces.measure > 0).all() and (pieces.vertices >= 0).all()
        assert (lowest - rounding <= level).all() and (level <= highest + rounding).all()


@given(cuts(), st.randoms())
def test_renumbering_changes_nothing(cut, random):
    values, powers = cut
    shuffled = random.sample(range(len(values)), len(values))
    for part in ("negative", "positive"):
        expected = integral(values, part, powers)
        assert integral(values[shuffled], part, powers[shuffled]) == pytest.approx(
            expected, rel=1e-11, abs=1e-250
        )


@given(cuts())
def test_fractions_match_the_divided_difference_formula_even_for_slivers(cut):
    values, _ = cut
    assume(len(set(values)) == len(values))
    exact, dim = [Fraction(value) for value in values], len(values) - 1
    expected = sum((-a) ** dim / prod(b - a for b in exact if b != a) for a in exact if a < 0)
    assert cut_simplex(values, "negative").measure.sum() * factorial(dim) == pytest.approx(
        float(expected), rel=1e-12, abs=1e-250
    )


@given(cuts())
def test_the_interface_rule_satisfies_the_divergence_theorem(cut):
    values, powers = cut
    powers = powers + 1  # the monomial then vanishes on the cell's facets

    def derivative(i):
        return powers[i] * integral(values, "negative", powers - np.eye(len(powers), dtype=int)[i])

    gradient = [derivative(i) - derivative(0) for i in range(1, len(values))]
    flux = integral(values, "interface", powers) * reference_normal(values[None])[0]
    assert np.allclose(gradient, flux, rtol=0, atol=1e-12 * exact_integral(powers))
