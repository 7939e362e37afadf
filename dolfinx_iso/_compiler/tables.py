"""Basix elements as coefficients of barycentric monomials, which the runtime evaluates.

These monomials are the Bernstein basis up to scaling: well conditioned, and each is one
product away from a lower one.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import basix
import basix.ufl
import numpy as np
from numpy.typing import NDArray

from .._adapter.expressions import Element
from .._base.cells import SIMPLEX, barycentric, lattice
from .layout import padded


class Table(NamedTuple):
    """The C struct `Table`: a derivative of one component of a basis, in terms of monomials."""

    matrix: NDArray[np.float64]  # (monomials, padded basis functions)
    rows: int  # the number of basis functions
    first: int  # the first monomial in use
    degree: int  # that of all monomials in use; negative if there is none

    @property
    def end(self) -> int:
        """One past the last monomial in use."""
        return self.first + len(self.matrix)


class ComponentDofs(NamedTuple):
    """A component of an element: the Basix element behind it, and where its dofs lie."""

    element: Element
    component: int
    offset: int
    stride: int


def component_dofs(element: Element, component: int) -> ComponentDofs:
    """The Basix element behind one component of an element, and the offset and stride of its dofs.

    The element may be mixed or blocked. `component` indexes its flattened reference value.
    """
    if element.is_mixed:
        offset = 0
        for sub_element in element.sub_elements:
            if component < sub_element.reference_value_size:
                found = component_dofs(sub_element, component)
                return found._replace(offset=offset + found.offset)
            component -= sub_element.reference_value_size
            offset += sub_element.dim
    if element.sub_elements:
        return ComponentDofs(element.sub_elements[0], 0, component, element.block_size)
    return ComponentDofs(element, component, 0, 1)


def count_monomials(dim: int, degree: int) -> int:
    """Number of barycentric monomials of all degrees up to `degree`."""
    return comb(degree + dim + 1, dim + 1)


def _exponents(dim: int, degree: int) -> NDArray[np.int_]:
    return np.eye(dim + 1, dtype=int) if degree == 1 else lattice(dim, degree)


@cache
def monomial_recursion(dim: int, count: int) -> NDArray[np.intc]:
    """(count, 2) rows (j, a), which say that a monomial is monomial j times coordinate a."""
    numbers = {(0,) * (dim + 1): 0}
    steps = [(0, 0)]
    degree = 0
    while len(steps) < count:
        degree += 1
        for exponent in _exponents(dim, degree):
            axis = int(np.flatnonzero(exponent)[0])
            numbers[tuple(exponent)] = len(steps)
            steps.append((numbers[tuple(exponent - (np.arange(dim + 1) == axis))], axis))
    return np.array(steps, dtype=np.intc)


@cache
def monomial_products(dim: int, left: int, right: int) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
    """How the monomials of two degrees multiply to those of their sum.

    Returns:
        For each pair of them, the place of their product among those of its degree. Then for each
        of those products a pair that gives it, by their numbers among all monomials.
    """
    if min(left, right) < 0:
        return np.zeros(0, dtype=np.intc), np.zeros((0, 2), dtype=np.intc)
    first, second = _exponents(dim, left), _exponents(dim, right)
    keys = (first[:, None] + second) @ (left + right + 1) ** np.arange(dim + 1)[::-1]
    _, pairs, sums = np.unique(-keys, return_index=True, return_inverse=True)
    if not right:  # a vector's moments are in the order of its table
        pairs = sums = np.arange(len(first))
    starts = [count_monomials(dim, degree - 1) for degree in (left, right)]
    splits = np.column_stack(np.divmod(pairs, len(second))) + starts
    return sums.astype(np.intc), splits.astype(np.intc)


@cache
def derivative_table(element: Element, component: int, derivative: tuple[int, ...]) -> Table:
    """The monomial coefficients of a reference derivative of one component of a basis."""
    dim, order = len(derivative), sum(derivative)
    degree = element.embedded_superdegree - order
    matrix = np.zeros((0, padded(element.dim)))
    if degree < 0:
        return Table(matrix, element.dim, 0, degree)
    spacing, method = basix.LatticeType.gll, basix.LatticeSimplexMethod.isaac
    points = np.asarray(basix.create_lattice(SIMPLEX[dim], degree, spacing, True, method))
    values = np.asarray(element.basix_element.tabulate(order, points))[basix.index(*derivative)]
    monomials = np.prod(barycentric(points)[:, None, :] ** _exponents(dim, degree), axis=2)
    solution = np.linalg.solve(monomials, values[:, :, component])
    # Exact zeros and ones keep vertex values exact, which decides the topology of a cut.
    whole = np.round(solution)
    matrix = np.zeros((len(solution), matrix.shape[1]))
    matrix[:, : element.dim] = np.where(np.abs(solution - whole) < 1e-13, whole, solution)
    return Table(matrix, element.dim, count_monomials(dim, degree - 1), degree)
