"""Default quadrature degrees."""

import ufl
from ufl import classes
from ufl.algorithms.estimate_degrees import SumDegreeEstimator
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag

from .._quadrature.rules import MAX_QUADRATURE_DEGREE
from .markers import NormalDerivative
from .traversal import mesh_of


def default_degrees(
    expression: Expr, rank: int, mesh: ufl.Mesh, background: ufl.Mesh
) -> tuple[int, int]:
    """The default quadrature degrees of an integrand, for straight and for curved cells.

    Straight cells get what stock DOLFINx gives an affine mesh. Curved cells are close to
    straight, so for a geometry of degree k, k - 1 more keeps the order and integrates the
    stiffness of a linear function exactly. A polynomial functional is integrated exactly on them
    too: it is evaluated rarely, and people check identities with it.
    """
    dim = mesh.topological_dimension
    geometry_degree = mesh.ufl_coordinate_element().embedded_superdegree
    straight = map_expr_dag(_Estimator(1, background), expression)
    curved = straight + geometry_degree - 1
    if rank == 0:
        estimator = _Estimator(geometry_degree, background)
        exact = map_expr_dag(estimator, expression) + dim * (geometry_degree - 1)
        curved = exact if estimator.is_polynomial else max(curved, 2 * geometry_degree)
    return min(straight, MAX_QUADRATURE_DEGREE), min(curved, MAX_QUADRATURE_DEGREE)


class _Estimator(SumDegreeEstimator):
    """UFL's estimate of a polynomial degree, with a constant Jacobian and x of a given degree."""

    def __init__(self, coordinate_degree: int, background: ufl.Mesh) -> None:
        super().__init__(1, {})
        self._coordinate_degree, self._background = coordinate_degree, background
        self.is_polynomial = True

    def geometric_quantity(self, v: Expr) -> int:
        return 0

    def spatial_coordinate(self, v: Expr) -> int:
        return self._coordinate_degree

    def coefficient(self, v: Expr) -> int:
        in_x = mesh_of(v) == self._background  # then it is a polynomial in x
        return super().coefficient(v) * (self._coordinate_degree if in_x else 1)

    def math_function(self, v: Expr, a: int) -> int:
        self.is_polynomial &= a == 0
        return super().math_function(v, a)

    def division(self, v: Expr, a: int, b: int) -> int:
        self.is_polynomial &= b == 0
        return super().division(v, a, b)

    def power(self, v: Expr, a: int, b: int) -> int:
        exponent = v.ufl_operands[1]
        whole = isinstance(exponent, classes.RealValue) and float(exponent).is_integer()
        self.is_polynomial &= a + b == 0 or (whole and float(exponent) >= 0)
        return super().power(v, a, b)

    def product(self, v: Expr, *degrees: int) -> int:
        orders = sum(f.order for f in v.ufl_operands if isinstance(f, NormalDerivative))
        return max(sum(degrees) - orders, 0)
