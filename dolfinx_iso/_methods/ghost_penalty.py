"""Ghost penalties, which tie the solution on badly cut cells to that on their neighbours."""

from collections.abc import Sequence
from math import factorial
from numbers import Integral
from typing import Literal

import numpy as np
import ufl
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._compiler.markers import NormalDerivative
from .._forms.domain import Domain, require_domain
from .._forms.measures import CutMeasure
from .._regions.regions import RegionKind
from .._stabilisation.stabilisation import CONTRAST, SLIVER, SMALL, SOLID, check_facets
from .._stabilisation.tree import FILLED
from .weights import on_facet, weight_on_patches

type Scalar = complex | Expr

# γ = PATCH_GAMMA / k². docs/method.md has the measurements behind it.
PATCH_GAMMA = 0.3
# The relative weight of the normal derivative's jump between two slivers of the tree. With less
# the matrix is indefinite, and with more ILU breaks down.
_LEAST_SLOPE = 0.03
# A sliver along a facet has about as much boundary as its neighbour has of that facet. From this
# fraction on, the neighbour has so much of it that the jump needs its full weight.
_BROAD = 1 / 16
# For k = 1, 2 and more: the relative weights of the first and second derivative's jumps at small
# cuts. With less the gradient spikes there, and with more the error in H¹ grows by over 5%.
_AT_SMALL_CUTS = (0.08,), (0.45,), (0.3, 0.003)


def normal_derivative(u: Expr, order: int = 1) -> Expr:
    """The exact derivative of u of this order along the straight line normal to the measure.

    On an interior facet, the normal is that of the "+" side for both sides. So
    `ufl.jump(normal_derivative(u, order))` is the jump in the paper's J_h. On `dGamma` and `ds`
    it is the outward normal.

    Args:
        u: An expression of any shape; it is differentiated component by component.
        order: The order of the derivative, 0 or more.
    """
    if not isinstance(order, Integral) or order < 0:
        raise ValueError(f"The order of a normal derivative must be 0 or more, not {order!r}.")
    u = ufl.as_ufl(u)
    domains = extract_domains(u)
    if order == 0 or not domains:
        return u if order == 0 else 0 * u
    # The inner marker does nothing, but keeps the product in place if u should simplify to 1.
    return NormalDerivative(domains[0], int(order)) * (NormalDerivative(domains[0], 0) * u)


def ghost_penalty(
    u: Expr,
    v: Expr,
    omega: Domain,
    kind: Literal["patch", "derivative"] = "patch",
    *,
    gamma: Scalar | Sequence[Scalar] | None = None,
    weight: Scalar = 1,
    facets: Literal["tree", "cut", "band"] | None = None,
    degree: int | None = None,
) -> ufl.Form:
    """A ghost penalty, scaled like `inner(grad(u), grad(v)) * omega.dx`.

    "patch" is γ/h² times the squared difference of two neighbours' polynomials, over both cells.
    Between a sliver and a much fuller cell, it also has up to γh times the squared jump of the
    normal derivative, over the facet: without that, Nitsche's method is indefinite on some cuts.
    With facets="tree", both terms fade as the emptier cell fills, and the first is much weaker.
    A third term then keeps the gradient in the emptiest cells from spiking: it has the jumps on
    their facets, within the domain alone.

    "derivative" is the paper's J_h: the sum over l of γ_l h^(2l−1) times the squared jump of the
    l-th normal derivative, over the facet. For a space that is not continuous, it starts at l = 0.

    Args:
        u: A trial function or Function: scalar, vector, mixed, or split from a mixed one.
        v: A test function or Function of the same shape.
        omega: The domain whose cut cells are stabilised.
        kind: "patch" or "derivative", as described above.
        gamma: γ for "patch", by default 0.3/k². For "derivative", one value for all orders or γ_1
            to γ_k; by default the paper's 0.2 k/(l−1)!².
        weight: A factor on the whole penalty, such as a diffusivity, or `omega.h**2` to scale it
            like a mass matrix. It may be any positive field. It is averaged over the two cells,
            but kept within its values in the domain, and near those of the softer cell.
        facets: "tree" ties each badly cut cell to its best neighbour alone. "cut" has all facets of
            the cut cells, and "band" the paper's larger set F_h. The default is "tree" for "patch"
            with its default γ and continuous functions. Otherwise, and on a surface or an extended
            domain, it is "cut".
        degree: The k above; by default the highest degree of the functions in u and v.

    Returns:
        A UFL form, for `form` to compile.
    """
    stabilisation = require_domain(omega).stabilisation
    if kind not in ("patch", "derivative"):
        raise ValueError(f"The ghost penalty must be 'patch' or 'derivative', not {kind!r}.")
    functions = [f for e in (u, v) for f in extract_type(e, ufl.classes.FormArgument)]
    if not functions:
        raise ValueError("u and v must contain trial functions, test functions or Functions.")
    elements = [function.ufl_element() for function in functions]
    k = max(element.embedded_superdegree for element in elements) if degree is None else degree

    continuous = all(_is_continuous(element) for element in elements)
    if facets is None:
        is_default = kind == "patch" and gamma is None
        facets = "tree" if is_default and continuous and stabilisation.has_tree else "cut"
    check_facets(facets)

    options = {"metadata": {"facets": facets}}
    h = ufl.avg(omega.h)
    scale = weight_on_patches(weight, u, omega.mesh)
    gamma = gamma.tolist() if isinstance(gamma, np.ndarray) else gamma

    def squared_jump(order: int) -> Expr:
        jumps = [normal_derivative(w("+") - w("-"), order) for w in (u, v)]
        return ufl.inner(*jumps)

    if kind == "patch":
        if isinstance(gamma, Sequence):
            raise TypeError("The patch penalty takes one gamma, not one for each order.")
        scale = scale * (PATCH_GAMMA / max(k, 1) ** 2 if gamma is None else on_facet(gamma))
        fractions = omega.volume_fraction("+"), omega.volume_fraction("-")
        thin, solid = ufl.min_value(*fractions), ufl.max_value(*fractions)
        ratio = thin / ufl.max_value(solid, 1e-100)
        lean = ufl.min_value(solid / _BROAD, 1) * ufl.max_value(1 - CONTRAST * ratio, 0) ** 2
        # The weights fall to zero where their sets of facets end.
        terms = []
        if facets == "tree":
            factors = enumerate(_AT_SMALL_CUTS[min(max(k, 1), 3) - 1], 1)
            jumps = sum(c * h ** (2 * order - 1) * squared_jump(order) for order, c in factors)
            # In 2D the tree is enough from degree 3 on, where more facets would make ILU stall.
            among = {"facets": "tree" if omega.mesh.topology.dim == 2 and k > 2 else "cut"}
            small_cuts = CutMeasure(RegionKind.SMALL_CUTS, omega.mesh.ufl_domain(), among)
            terms += [
                scale * (1 - thin / SMALL) ** 2 * jumps * small_cuts(degree=2 * max(k - 1, 0))
            ]
            scale = scale * (1 - thin / FILLED) ** 2
            lack = ufl.max_value(1 - (solid / FILLED) ** 2, 0)
            slope = scale * (_LEAST_SLOPE + (1 - _LEAST_SLOPE) * ufl.max_value(solid**2, lean))
            scale = scale * (1 + (max(k, 1) - 1.0) * lack) / max(k, 1) ** 2
            slopes = omega.dGhost(**options)
        else:
            lean = ufl.max_value((solid**2 - SOLID**2) / (1 - SOLID**2), lean)
            slope = scale * (1 - thin / SLIVER) ** 2 * lean
            slopes = CutMeasure(RegionKind.SLIVER_FACETS, omega.mesh.ufl_domain())
        terms += [slope * h * squared_jump(1) * slopes(degree=2 * max(k - 1, 0))]
        return sum(terms, scale / h**2 * squared_jump(0) * omega.dPatch(degree=2 * k, **options))

    if gamma is None:
        gamma = [0.2 * max(k, 1) / factorial(order) ** 2 for order in range(max(k, 1))]
    gammas = list(gamma) if isinstance(gamma, Sequence) else [gamma] * max(k, 1)
    if len(gammas) != max(k, 1):
        raise ValueError(
            f"gamma needs one value for each order from 1 to {k}, but has {len(gammas)}."
        )
    lowest = int(continuous)
    terms = [
        on_facet(gammas[max(order - 1, 0)]) * h ** (2 * order - 1) * squared_jump(order)
        for order in range(lowest, k + 1)
    ]
    return scale * sum(terms) * omega.dGhost(degree=2 * k, **options)


def _is_continuous(element: ufl.AbstractFiniteElement) -> bool:
    if element.sub_elements:
        return all(map(_is_continuous, element.sub_elements))
    return element in ufl.H1
