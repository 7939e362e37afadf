"""Divides an element tensor into the blocks, products and moments that tensors.h adds up."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import native
from .layout import Plan, padded
from .signature import Integrand
from .tables import Table, component_dofs, derivative_table, monomial_products

_NEVER = 2**62


class Basis(NamedTuple):
    """A derivative of a test or trial basis, in a frame, or its Taylor coefficient of an order."""

    table: Table
    frame: int
    order: int


class ElementTensor:
    """The structure of an integrand's element tensor. A vector is a matrix with one column.

    Attributes:
        bases: Those that the products refer to by their numbers.
        members: What the C struct `Kernel` has of the structure.
    """

    def __init__(self, integrand: Integrand, plan: Plan, memory: native.Memory) -> None:
        self._memory, self._rank = memory, len(integrand.arguments)
        self._dim = integrand.coordinate_element.cell.topological_dimension
        numbers: dict[tuple, int] = {}
        copies = _blocks(integrand, plan, numbers)
        self.bases = [Basis(derivative_table(*key), frame, order) for *key, frame, order in numbers]
        # Two monomials make a third only if they are in the same coordinates.
        self._has_moments = self._rank == 1 or not any(b.frame or b.order for b in self.bases)
        self._grams: dict[tuple[int, int], int] = {}
        self._factors: dict[tuple, list[int]] = {}  # of each kind of moments
        blocks = [
            self._block(m, n, products, places) for (m, n, products), places in copies.items()
        ]
        moments, size = [], 0
        for (frame, order, *degrees), factors in self._factors.items():
            splits = monomial_products(self._dim, *degrees)[1]
            count = len(splits)
            splits = memory.array("int", np.pad(splits, ((0, padded(count) - count), (0, 0))))
            own = {"frame": frame, "order": order, "count": count, "start": size, "splits": splits}
            moments.append(
                own | {"num_factors": len(factors), "factors": memory.array("int", factors)}
            )
            size += len(factors) * padded(count)
        most = max((len(basis.table.matrix) for basis in self.bases), default=0)
        self.members = {
            "num_blocks": len(blocks),
            "blocks": memory.structs("Block", blocks),
            "num_grams": len(self._grams),
            "num_moments": len(moments),
            "moments": memory.structs("Moments", moments),
            "moments_size": size,
            "max_count": most,
            "least_for_moments": self._least_for_moments(most),
        }

    def _least_for_moments(self, monomials: int) -> int:
        if self._rank == 1:
            return 0
        # In 2D they gain little, and at its high degrees they round worse than points do.
        return _NEVER if not self._has_moments else 32 + 3 * monomials if self._dim == 3 else 512

    def _block(self, rows: int, cols: int, products: tuple, places: list) -> dict:
        is_symmetric = self._rank == 2 and products == _transposed(products)
        tests = (self.bases[test].table.matrix for test, _, _ in products)
        return {
            "rows": rows,
            "cols": cols,
            "symmetric": is_symmetric,
            "is_balanced": is_symmetric and all(map(_sums_to_zero, tests)),
            "num_products": len(products),
            "num_copies": len(places),
            "products": self._memory.structs("Product", [self._product(*p) for p in products]),
            "copies": self._memory.array("int", places),
        }

    def _product(self, test: int, trial: int, factor: int) -> dict:
        gram = self._grams.setdefault((test, trial), len(self._grams))
        members = {"test": test, "trial": trial, "factor": factor, "gram": gram}
        if not self._has_moments:
            return members
        table, frame, order = self.bases[test]
        degrees = table.degree, self.bases[trial].table.degree if self._rank == 2 else 0
        degrees_in_order = sorted(degrees, reverse=True) if self._rank == 2 else degrees
        factors = self._factors.setdefault(key := (frame, order, *degrees_in_order), [])
        factors += [factor] * (factor not in factors)
        sums = monomial_products(self._dim, *degrees_in_order)[0]
        return members | {
            "moments": list(self._factors).index(key),
            "slot": factors.index(factor),
            "sums": self._memory.array("int", sums.T if degrees[0] < degrees[1] else sums),
        }


def _blocks(integrand: Integrand, plan: Plan, bases: dict[tuple, int]) -> dict[tuple, list]:
    """The places of each distinct block, by its rows, columns and products. Numbers the `bases`."""
    elements = [argument.ufl_element() for argument in integrand.arguments]
    columns = integrand.support.sides * elements[1].dim if len(elements) == 2 else 1
    groups = defaultdict(list)
    for factor, leaves, part in plan.products:
        start, sizes, strides, numbers = part, [1, 1], [0, 0], [0, 0]
        for i, (leaf, element) in enumerate(zip(leaves, elements, strict=True)):
            dofs = component_dofs(element, leaf.component)
            key = (dofs.element, dofs.component, leaf.derivative, leaf.frame, leaf.order)
            numbers[i] = bases.setdefault(key, len(bases))
            pitch = integrand.width * (columns if i == 0 else 1)
            start += (leaf.frame // 2 * element.dim + dofs.offset) * pitch
            sizes[i], strides[i] = dofs.element.dim, dofs.stride * pitch
        groups[start, *sizes, *strides].append((*numbers, factor))

    # Equal blocks, as of a vector's components, and transposed ones are computed once.
    copies: dict[tuple, list] = {}
    for (start, rows, cols, down, across), products in groups.items():
        direct = rows, cols, tuple(sorted(products))
        transposed = cols, rows, _transposed(products)
        if len(elements) == 2 and direct not in copies and transposed in copies:
            copies[transposed].append((start, across, down))
        else:
            copies.setdefault(direct, []).append((start, down, across))
    return copies


def _transposed(products: Sequence[tuple]) -> tuple:
    return tuple(sorted((trial, test, factor) for test, trial, factor in products))


def _sums_to_zero(matrix: np.ndarray) -> bool:
    """Whether the functions of a table do, as the derivatives of a nodal basis."""
    return bool((np.abs(matrix.sum(axis=1)) <= 1e-11 * np.abs(matrix).max(initial=0)).all())
