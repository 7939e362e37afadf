"""Finds room for the names of faces in a picture. Places are (column, row), in its pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._base.arrays import NONE
from .._parallel import least_per_row

_MOST_LABELS = 400
_AMPLE = 25  # a clearance from the face's border beyond which the middle of the face is better
_TURNS = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_DISTANCES = (10, 20, 35, 55, 80, 110, 150)  # from a face to a label that is beside it
_COVERING = 70  # how much longer a leader may be so that its label does not cover the part


class FaceLabel(NamedTuple):
    """The place of a face's name. A leader joins it to the anchor, unless they are the same."""

    face: int
    anchor: NDArray[np.intp]  # a pixel of the face
    centre: NDArray[np.intp]


def place_labels(faces: NDArray, panels: NDArray, sizes: NDArray) -> list[FaceLabel]:
    """Labels that do not overlap, for as many faces as there is room for, the largest first.

    Args:
        faces: (rows, columns) the face that each pixel shows, or NONE.
        panels: (rows, columns) the view that each pixel belongs to, or NONE where nothing may be.
        sizes: (faces, 2) the width and the height of each label.
    """
    numbers, anchors = _anchors(faces, panels)
    sheet, halves = _Sheet(faces, panels), np.ceil(sizes / 2).astype(int)
    labels = []
    for face, anchor in zip(numbers, anchors, strict=True):
        box = _box(anchor, halves[face])
        if (faces[box] == face).mean() > 0.9 and sheet.is_free(anchor, anchor, halves[face]):
            labels.append(sheet.add(FaceLabel(face, anchor, anchor), halves[face]))

    order = numbers[np.sort(np.unique(numbers, return_index=True)[1])]
    others = order[~np.isin(order, [label.face for label in labels])][:_MOST_LABELS]
    for face in others:  # so that no label covers the best place of a later one
        sheet.reserve(anchors[numbers == face][0])
    for face in others:
        options = (
            FaceLabel(face, anchor, centre)
            for anchor in anchors[numbers == face]
            for centre in sheet.places_around(anchor, halves[face])
        )
        if (label := next(options, None)) is not None:
            labels.append(sheet.add(label, halves[face]))
    return labels


def borders(image: NDArray) -> NDArray[np.bool_]:
    """Which pixels are beside one with another value."""
    found = np.zeros(image.shape, dtype=bool)
    for own, marks in (image, found), (image.T, found.T):
        differs = own[1:] != own[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return found


def _anchors(faces: NDArray, panels: NDArray) -> tuple[NDArray, NDArray]:
    """For each face in each view, its number and a pixel well within it; the clearest first."""
    rows, columns = np.nonzero((faces != NONE) & (panels != NONE))
    clearances = np.minimum(ndimage.distance_transform_edt(~borders(faces))[rows, columns], _AMPLE)
    keys = faces[rows, columns] * (panels.max() + 1) + panels[rows, columns]
    _, groups, areas = np.unique(keys, return_inverse=True, return_counts=True)
    offsets = [x - (np.bincount(groups, x) / areas)[groups] for x in (rows, columns)]
    best = least_per_row(groups, np.hypot(*offsets) / 200 - clearances)[1]
    best = best[np.lexsort((-areas[groups[best]], -clearances[best]))]
    return faces[rows[best], columns[best]], np.column_stack([columns[best], rows[best]])


class _Sheet:
    """The pixels that labels and leaders have taken so far."""

    def __init__(self, faces: NDArray, panels: NDArray) -> None:
        self._size, self._panels = np.array(faces.shape[::-1]), panels
        self._boxes, self._lines = panels == NONE, np.zeros(faces.shape, dtype=bool)
        self._dots = self._lines.copy()
        self._sums = (faces != NONE).cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)

    def reserve(self, anchor: NDArray) -> None:
        """Keep labels off an anchor."""
        self._dots[_box(anchor, 2)] = True

    def add(self, label: FaceLabel, half: NDArray) -> FaceLabel:
        """Take the pixels of a label, which reaches `half` from its centre, and return it."""
        self._boxes[_box(label.centre, half)] = True
        rows, columns = _line(label.anchor, label.centre)
        self._lines[rows, columns] = self._lines[rows, columns - 1] = True  # too thick to slip by
        self.reserve(label.anchor)
        return label

    def is_free(self, anchor: NDArray, centre: NDArray, half: NDArray) -> bool:
        """Whether a label stays in its anchor's view, and it and its leader hide nothing."""
        box = _box(centre, half)
        if (centre < half).any() or (centre + half >= self._size).any():
            return False
        if self._boxes[box].any() or self._lines[box].any() or self._dots[box].any():
            return False
        is_in_view = (self._panels[box] == self._panels[anchor[1], anchor[0]]).all()
        return bool(is_in_view) and not self._boxes[_line(anchor, centre)].any()

    def places_around(self, anchor: NDArray, half: NDArray) -> Iterator[NDArray]:
        """The free centres for a label with a leader, from the best to the worst."""
        directions = np.column_stack([_TURNS.real, _TURNS.imag])
        to_rim = (half / np.abs(directions)).min(axis=1)
        lengths = np.repeat(_DISTANCES, len(directions))
        steps = (np.add.outer(_DISTANCES, to_rim)[..., None] * directions).reshape(-1, 2)
        centres = anchor + np.rint(steps).astype(np.intp)
        corners = centres[:, None] + half * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
        columns, rows = corners.clip(0, self._size - 1).T
        covered = np.array([1, -1, -1, 1]) @ self._sums[rows, columns] / (4 * half.prod())
        costs = lengths + _COVERING * np.sqrt(covered)  # to cover even a line costs much
        order = np.argsort(costs, kind="stable")
        crossing = []
        for centre in centres[order[~self._boxes[rows, columns].any(axis=0)[order]]]:
            if not self.is_free(anchor, centre, half):
                continue
            if self._lines[_line(anchor, centre)].any():
                crossing.append(centre)
            else:
                yield centre
        yield from crossing


def _box(centre: NDArray, half: NDArray | int) -> tuple[slice, slice]:
    (left, bottom), (right, top) = np.maximum(centre - half, 0), centre + half + 1
    return slice(bottom, top), slice(left, right)


def _line(start: NDArray, end: NDArray) -> tuple[NDArray, NDArray]:
    """The rows and columns of the pixels between two."""
    count = np.abs(end - start).max() + 1
    columns, rows = np.rint(start + np.linspace(0, 1, count)[:, None] * (end - start)).astype(int).T
    return rows, columns
