"""Finds the face of a shape that is nearest to a point.

Boxes around the point are halved for as long as they may hold a nearer piece of the boundary. Their
centres are projected onto the faces, and a foot counts if the Booleans leave boundary there.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._distance import distance
from ._expression import Operation, ShapeNode, joined, moved_function, walk
from ._leaves import Projections, leaf_of
from ._repair.soup import place

# As shares of the largest coordinate: the step across a face, and the limits of the search.
_ACROSS, _NEAREST, _FARTHEST = 1e-10, 1e-6, 1e9
_GROWTH = 8  # of the searched region, while it holds no boundary
_FINEST, _MOST_BOXES = 2e-4, 4000  # the least size of a box is a share of the distance


class _Found(NamedTuple):
    """Points on the boundary."""

    x: NDArray[np.float64]  # (3, n)
    normals: NDArray[np.float64]  # (3, n)
    faces: NDArray[np.integer]  # (n,) of their leaves
    leaves: NDArray[np.integer]  # (n,) the places of those in the walk


def nearest_face(root: ShapeNode, dim: int, point: NDArray) -> str:
    """The name of the face that is nearest to a point of three coordinates, in `dim` dimensions."""
    with np.errstate(all="ignore"):
        search = _BoundarySearch(root, dim, point)
        foot, leaf, face = search.nearest()
    visit, own = search.visits[leaf], search.leaves[leaf].names[face]
    if name := joined(visit.prefix, own) or _mark_at(root, search.numbers[leaf], foot):
        return name
    raise ValueError(
        f"The face that is nearest to {place(point[:dim])}, at {place(foot[:dim].round(9))}, has "
        "no name. Give its primitive name=..., or use Shape(shape, name)."
    )


class _BoundarySearch:
    def __init__(self, root: ShapeNode, dim: int, point: NDArray) -> None:
        self.visits, self._dim, self._point = list(walk(root, marks=False)), dim, point[:, None]
        self.leaves = {n: leaf for n, v in enumerate(self.visits) if (leaf := leaf_of(v))}
        self.numbers = {n: number for number, n in enumerate(self.leaves)}
        extents = [np.abs(point).max(), *(leaf.extent for leaf in self.leaves.values())]
        self._scale = float(max(extents) or 1)
        self._scale = max(self._scale, float(np.abs(self._clearance(self._point)[0])))
        # Faces of different leaves that are meant to coincide may leave slivers this thick.
        self._blur = max(leaf.blur for leaf in self.leaves.values()) * (len(self.leaves) > 1)

    def nearest(self) -> tuple[NDArray[np.float64], int, int]:
        """The nearest point of the boundary, its leaf and its face."""
        least = float(np.abs(self._clearance(self._point)[0]))
        slack = _NEAREST * self._scale
        found, radius = self._on_boundary(self._point, 2 * least + slack), 2 * least + slack
        if not len(found.faces) and len(self.leaves) == 1:
            found = self._beside_feet(radius, slack)
        if not self._gaps(found).min(initial=np.inf) <= least + slack:
            found, slack = self._within(radius, found)
            while not self._gaps(found).min(initial=np.inf) <= radius:
                radius = min(_GROWTH * radius, self._gaps(found).min(initial=np.inf))
                if radius > _FARTHEST * self._scale:
                    raise ValueError("The shape has no boundary: it is empty, or all of space.")
                found, slack = self._within(radius, found)
        # Beyond an edge its faces are equally near, and the one that faces the point most wins.
        gaps = self._gaps(found)
        heights = np.abs(((found.x - self._point) * found.normals).sum(axis=0))
        costs = gaps + 10 * (gaps - heights)
        best = np.argmin(np.where(gaps <= gaps.min() + slack, costs, np.inf))
        return found.x[:, best], int(found.leaves[best]), int(found.faces[best])

    def _beside_feet(self, reach: float, slack: float) -> _Found:
        """Points on the only leaf just beside the point's feet, if those are within one face.

        The foot itself fails the test if it is on an edge between two triangles.
        """
        (leaf,) = self.leaves.values()
        feet, scales = (
            leaf.feet(self._point, reach, self._scale).x,
            (1, 0.83, 0.61 * (self._dim - 2)),
        )
        steps = (np.array(list(product((-1, 0.13, 1), repeat=3))) * scales).T
        x = (feet[:, :, None] + slack / 4 * steps[:, None]).reshape(3, -1)
        found = self._on_boundary(x, slack)
        is_one = len(np.unique(found.faces)) == 1
        return _Found._make(column[..., : None if is_one else 0] for column in found)

    def _gaps(self, found: _Found) -> NDArray[np.float64]:
        return np.linalg.norm(found.x - self._point, axis=0)

    def _within(self, radius: float, found: _Found) -> tuple[_Found, float]:
        """Add the nearest points of the boundary within a radius; and how accurate these are."""
        corners = np.array(list(product((-1, 1), repeat=self._dim))).T
        corners = np.pad(corners, ((0, 3 - self._dim), (0, 0)))
        # Off the centre, so that no box is centred on a round number or on an axis.
        centres = self._point + 0.01 * radius * np.array([[0.31], [0.57], [0.83 * (self._dim - 2)]])
        half, best = 1.01 * radius, min(radius, self._gaps(found).min(initial=np.inf))
        while 0 < centres.shape[1] <= _MOST_BOXES and half > _FINEST * max(best, radius / 100):
            half /= 2
            centres = (centres[:, :, None] + half * corners[:, None]).reshape(3, -1)
            reach = half * self._dim**0.5
            if half > radius / 8:  # a level set's clearance is only a guess from afar
                continue
            centres = centres[:, np.linalg.norm(centres - self._point, axis=0) <= best + reach]
            centres = centres[:, np.abs(self._clearance(centres)) <= reach]
            more = self._on_boundary(centres, reach)
            found = _Found(*(np.hstack(pair) for pair in zip(found, more, strict=True)))
            best = min(best, self._gaps(found).min(initial=np.inf))
        return found, 2 * half

    def _clearance(self, x: NDArray) -> NDArray[np.float64]:
        """A low estimate of the signed distances. It vanishes on buried faces too."""
        stack: list[NDArray[np.float64]] = []
        for number, (node, *_) in enumerate(self.visits):
            if number in self.leaves:
                stack.append(self.leaves[number].clearance(x, self._scale))
            elif node.operation is Operation.NOT:
                stack.append(-stack.pop())
            else:
                combine = np.maximum if node.operation is Operation.AND else np.minimum
                stack.append(combine(stack.pop(), stack.pop()))
        return stack.pop()

    def _on_boundary(self, x: NDArray, reach: float) -> _Found:
        """Those projections of some points onto the faces within reach that are on the boundary."""
        feet = [leaf.feet(x, reach, self._scale) for leaf in self.leaves.values()]
        owners = np.repeat(list(self.leaves), [len(own.faces) for own in feet])
        found = _Found(*Projections(*map(np.hstack, zip(*feet, strict=True))), owners)
        for aside, across in self._probes():
            tangents = np.cross(found.normals, aside, axis=0)
            middles, step = found.x + tangents, across * found.normals
            is_on = self._is_between(middles - step, middles + step, found.leaves)
            found = _Found._make(column[..., is_on] for column in found)
        return found

    def _probes(self) -> Iterator[tuple[NDArray[np.float64], float]]:
        """Vectors whose cross products with a normal lead aside, and the step across the face.

        A buried face ends on the boundary, so the test must hold all around a foot.
        """
        step = _ACROSS * self._scale
        for axis in np.eye(3)[2 * (self._dim == 2) :]:
            yield from ((sign * 30 * step * axis, step) for sign in (1, -1))
        if self._blur:
            yield np.zeros(3), self._blur

    def _is_between(self, behind: NDArray, ahead: NDArray, owners: NDArray) -> NDArray[np.bool_]:
        """Whether a leaf's boundary between two points is that of all the Booleans above it."""
        x = np.hstack([behind, ahead])
        stack: list[tuple[NDArray, NDArray]] = []
        for number, (node, *_) in enumerate(self.visits):
            if number in self.leaves:
                inside, is_own = self.leaves[number].contains(x).reshape(2, -1), owners == number
            elif node.operation is Operation.NOT:
                inside, is_own = stack.pop()
                inside = ~inside
            else:
                (one, is_one), (other, is_other) = stack.pop(), stack.pop()
                inside = one & other if node.operation is Operation.AND else one | other
                is_own = is_one | is_other
            stack.append((inside, is_own & (inside[0] != inside[1])))
        return stack.pop()[1]


def _mark_at(root: ShapeNode, leaf: int, x: NDArray) -> str | None:
    """The last mark on a point of a leaf, which has this number among those outside of marks."""
    stack: list[bool] = []  # whether each operand has the leaf in it
    count, name = 0, None
    for node, motion, prefix in walk(root, marks=True):
        if prefix is None:
            continue
        if not node.operands:
            stack.append(count == leaf)
            count += 1
        elif node.operation in (Operation.AND, Operation.OR):
            stack.append(stack.pop() | stack.pop())
        elif node.operation is Operation.MARK and stack[-1]:
            is_marked = distance(node.operands[1], motion.undo(x[:, None])) < 0
            name = joined(prefix, node.data) if is_marked else name
        elif node.operation is Operation.LOCATE and stack[-1]:
            is_marked = moved_function(node.data[1], motion)(x[:, None])
            name = joined(prefix, node.data[0]) if np.all(is_marked) else name
    return name
