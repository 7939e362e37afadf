"""What a solve gives: fields, figures and their errors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

# An error in energy goes into the compliance as it is. The factor covers the estimate's shortfall.
OF_ENERGY = 1.5
# A value at a point is also spoilt by the error elsewhere, which no local estimate sees.
OF_POINT_VALUES = 3.0


class Reading(NamedTuple):
    """A figure whose accuracy is watched."""

    key: str  # in the JSON file
    title: str
    value: Any  # a number or an array; None if it has no limit
    scale: Any  # what its errors are relative to
    sensitivity: float = OF_ENERGY  # its relative error, over that of the energy
    # For a value at a point: the relative error that each owned background cell may cause in it.
    local: NDArray[np.float64] | None = None
    doubt: float = 0.0  # the relative error that those cells may cause together
    floor: float = 0.0  # a relative error that no refinement removes
    place: NDArray[np.float64] | None = None
    face: str | None = None
    remark: str = ""  # why it has no limit, or has a floor
    advice: str = ""  # what to do about that
    is_watched: bool = True  # whether it has to settle
    is_listed: bool = True  # whether it has a line and a record, and not just an error


def least_accurate(readings: Sequence[Reading], errors: Mapping[str, float]) -> str:
    """The key of the watched reading with the largest of these errors."""
    watched = (reading.key for reading in readings if reading.is_watched and reading.key in errors)
    return max(watched, key=errors.__getitem__)


class Solution(NamedTuple):
    """The results on one mesh."""

    fields: list[dict[str, Expr]]  # for each member, what to write; the first is drawn
    readings: list[Reading]
    indicator: NDArray[np.float64]  # each owned background cell's share of the error in energy
    records: dict[str, Any]  # further figures, by their keys in the JSON file
    unknowns: int
    notes: list[str]
    on_faces: list[dict[str, Expr]] | None = None  # what to write there, if it is not the `fields`
    slenderness: NDArray[np.float64] | float = 0.0  # of each owned background cell, if it may lock
