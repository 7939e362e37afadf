"""Applies the locators of `Shape.marked` to the curved subfacets."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, equal_rows
from .._bending.supports import TrueFaces
from .._cut.cut import Cut, Subfacets
from .._deformation.deformation import Deformation
from .._faces.faces import Faces
from .._parallel import collective_errors, global_count

# Subfacets that a locator divides are halved this often before they are cut along a straight line.
_REFINEMENTS = {2: 1, 3: 3}
_BISECTIONS = 44
# A corner is tested this far inside its subfacet, so that an edge of the shape has no say.
_INSET = 1e-9
# Relative to the coordinates. `np.isclose` reaches half this far onto the next face.
_FRINGE = 2e-5


def with_mark(
    cut: Cut,
    deformation: Deformation,
    faces: Faces,
    true_faces: TrueFaces | None,
    name_id: int,
    locator: Callable,
) -> Cut:
    """A new cut in which only the boundary that `locator` accepts keeps `name_id`. Collective."""
    sets, own_sets = cut.name_sets["name_set"], cut.subfacets.name_set
    asked = np.isin(own_sets, sets[cut.name_sets["name_id"] == name_id])
    probe = _Probe(cut, deformation, faces, true_faces, locator)
    accepted, refused = probe.split(cut.subfacets.take(asked))

    # The refused subfacets get new name sets, without this name id.
    old, new = np.unique(refused.name_set, return_inverse=True)
    owners, rows = equal_rows(sets, old)
    start, without = max(sets.max(initial=0), own_sets.max(initial=0)) + 1, cut.name_sets[rows]
    without["name_set"] = start + owners
    refused = replace(refused, name_set=(start + new).astype(np.int32))
    return replace(
        cut,
        name_sets=np.concatenate([cut.name_sets, without[without["name_id"] != name_id]]),
        subfacets=cut.subfacets.take(~asked).joined(accepted).joined(refused),
    )


class _Probe:
    """Asks a locator about points of the curved boundary. All methods are collective."""

    def __init__(
        self,
        cut: Cut,
        deformation: Deformation,
        faces: Faces,
        true_faces: TrueFaces | None,
        locator: Callable,
    ) -> None:
        self._cells, self._background = cut.parts.cell, cut.background
        self._deformation, self._band = deformation, deformation.find_band()
        self._faces, self._true_faces, self._locator = faces, true_faces, locator

    def split(self, subfacets: Subfacets) -> tuple[Subfacets, Subfacets]:
        """Divide subfacets into those that the locator accepts and those that it refuses."""
        dim, accepted = self._background.dim, subfacets.take(np.arange(0))
        refused = accepted
        inset = np.eye(dim) + _INSET * (1 / dim - np.eye(dim))
        samples = np.vstack([inset, np.full(dim, 1 / dim)])
        for level in range(_REFINEMENTS[dim] + 1):
            points = (sample @ subfacets.corners for sample in samples)
            answers = np.array([self._accepts(subfacets, at) for at in points])
            if level == _REFINEMENTS[dim]:
                answers = answers[:dim]
            mixed = answers.any(axis=0) != answers.all(axis=0)
            accepted = accepted.joined(subfacets.take(~mixed & answers[0]))
            refused = refused.joined(subfacets.take(~mixed & ~answers[0]))
            subfacets, answers = subfacets.take(mixed), answers[:, mixed]
            if not global_count(self._background.comm, mixed):
                return accepted, refused
            if level < _REFINEMENTS[dim]:
                subfacets = _subdivided(subfacets)
        subfacets, answers = self._cut_straight(subfacets, answers.T, inset)
        return accepted.joined(subfacets.take(answers)), refused.joined(subfacets.take(~answers))

    def _cut_straight(
        self, subfacets: Subfacets, answers: NDArray, inset: NDArray
    ) -> tuple[Subfacets, NDArray]:
        """Cut off the corner whose answer differs. Returns the pieces, and which are accepted."""
        count, dim = answers.shape
        lone = (answers == (answers.sum(axis=1) == 1)[:, None]).argmax(axis=1)
        order = (lone[:, None] + np.arange(dim)) % dim
        rotated = np.take_along_axis(subfacets.corners, order[..., None], axis=1)
        subfacets = replace(subfacets, corners=rotated)
        at_tip, inner = answers[np.arange(count), lone], inset @ subfacets.corners
        shares = np.zeros((dim - 1, count))
        for corner, share in enumerate(shares, 1):
            for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
                points = inner[:, 0] + (share + step)[:, None] * (inner[:, corner] - inner[:, 0])
                share += step * (self._accepts(subfacets, points) == at_tip)
        # Back from the inset triangle, in which the shares were found.
        shares = np.clip(shares * (1 - _INSET) + _INSET / dim, 0, 1)

        shares = np.where(self._is_fringe(subfacets, shares, at_tip), ~at_tip, shares)

        corners = np.eye(dim)[:, None] + np.zeros((count, 1))
        tip, crossings = corners[0], corners[0] + shares[..., None] * (corners[1:] - corners[0])
        children = [[tip, *crossings], [crossings[0], *corners[1:]]]
        children += [[crossings[0], corners[2], crossings[1]]] if dim == 3 else []
        parts = _children(subfacets, np.transpose(children, (0, 2, 1, 3)))
        kept = parts.measure > 0
        return parts.take(kept), np.concatenate([at_tip] + [~at_tip] * (dim - 1))[kept]

    def _is_fringe(
        self, subfacets: Subfacets, shares: NDArray, at_tip: NDArray
    ) -> NDArray[np.bool_]:
        """Which subfacets are accepted only on a width within the tolerance of `np.isclose`."""
        background = self._background
        x = subfacets.corners @ background.x[background.cells[self._cells[subfacets.behind]]]
        edges = (x[:, 1:] - x[:, :1]).transpose(1, 0, 2)
        width = np.where(at_tip, shares.prod(axis=0), 1 - shares.prod(axis=0))
        if background.dim == 2:
            width *= np.linalg.norm(edges[0], axis=1)
        else:
            sides = np.where(at_tip, shares, 1 - shares) * np.linalg.norm(edges, axis=2)
            base = np.linalg.norm(edges[1] - edges[0], axis=1) * ~at_tip
            length = np.maximum(np.maximum(sides.max(axis=0), base), np.finfo(np.float64).tiny)
            width *= np.linalg.norm(np.cross(*edges), axis=1) / (2 * length)
        sizes = np.abs(x).max(axis=(1, 2), initial=0)
        return width < _FRINGE * sizes + 2e-8 * min(background.reach, 1)

    def _accepts(self, subfacets: Subfacets, points: NDArray) -> NDArray[np.bool_]:
        """The locator's answers at one barycentric point of each subfacet, moved onto its face."""
        background, cells = self._background, self._cells[subfacets.behind]
        x = self._deformation.images(cells, points)
        if self._true_faces:
            corners = background.x[background.cells[cells], : background.dim]
            triangles = self._true_faces.numbers(subfacets.triangle)
            x += self._true_faces.shifts(triangles, points[:, None] @ corners)[:, 0]
        numbers = np.where(np.isin(subfacets.face, list(self._faces.shells)), NONE, subfacets.face)
        sizes = self._band.sizes[np.searchsorted(self._band.cells, cells)]
        x = self._faces.project(numbers, cells, x.T[..., None], sizes)
        x = np.pad(x[..., 0], ((0, 3 - background.dim), (0, 0)))
        with collective_errors(background.comm):
            answers = np.asarray(self._locator(x)) if len(cells) else np.zeros(0, dtype=bool)
            if answers.shape != cells.shape or answers.dtype != bool:
                raise ValueError(
                    f"A locator returned {answers.dtype} values of shape {answers.shape} for "
                    f"points of shape {x.shape}. It must return True or False for each column. To "
                    "mark by a level set, wrap that in Shape(...)."
                )
        return answers


def _subdivided(subfacets: Subfacets) -> Subfacets:
    """The subfacets, with each segment divided in two, or each triangle in four."""
    corners = np.eye(subfacets.corners.shape[1])
    children = [(corner + corners) / 2 for corner in corners]
    if len(corners) == 3:
        children.append(np.array([(a + b) / 2 for a, b in combinations(corners, 2)]))
    repeated = np.repeat(np.array(children)[:, None], len(subfacets.measure), axis=1)
    return _children(subfacets, repeated)


def _children(subfacets: Subfacets, corners: NDArray) -> Subfacets:
    """New subfacets within n old ones, from (children, n, d, d) barycentric corners in those."""
    children = subfacets.take(np.tile(np.arange(corners.shape[1]), len(corners)))
    corners = corners.reshape(-1, *corners.shape[2:])
    measures = children.measure * np.abs(np.linalg.det(corners))
    return replace(children, corners=corners @ children.corners, measure=measures)
