"""Brings lengths that a file states in different units into one."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_PREFIXES = [
    ("a", "atto", 1e-18),
    ("f", "femto", 1e-15),
    ("p", "pico", 1e-12),
    ("n", "nano", 1e-9),
    ("u", "micro", 1e-6),
    ("m", "milli", 1e-3),
    ("c", "centi", 1e-2),
    ("d", "deci", 0.1),
    ("", "", 1.0),
    ("da", "deca", 10.0),
    ("h", "hecto", 100.0),
    ("k", "kilo", 1e3),
]
_METRES = {
    name: size
    for letter, word, size in _PREFIXES
    for name in (letter + "m", word + "meter", word + "metre")
}
_METRES |= {"micron": 1e-6, "å": 1e-10, "angstrom": 1e-10, "ångström": 1e-10}
_METRES |= {"thou": 2.54e-5, "mil": 2.54e-5, "in": 0.0254, "inch": 0.0254, "inches": 0.0254}
_METRES |= {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "yd": 0.9144, "yard": 0.9144}
_METRES |= {"pt": 0.0254 / 72, "li": 0.0254 / 12, "mi": 1609.344}


def to_common_unit(units: Sequence[str]) -> tuple[NDArray[np.float64], str | None]:
    """The factors from each axis's unit to the first that is stated, and why they fail if they do.

    An axis whose unit is "" is taken to be in that first unit.
    """
    names = [_spelling(unit) for unit in units]
    first = next(filter(None, names), "")
    names = [name or first for name in names]
    if len(set(names)) == 1:
        return np.ones(len(units)), None
    metres = np.array([_METRES.get(name, _METRES.get(name.rstrip("s"), np.nan)) for name in names])
    if np.isnan(metres).any():
        listed = ", ".join(map(repr, units))
        return np.ones(len(units)), f"Its axes have units that cannot be compared: {listed}."
    return metres / metres[0], None


def _spelling(unit: str) -> str:
    """A unit's name as the table has it."""
    # ImageJ escapes signs beyond ASCII, and Unicode has two each for micro and for Ångström.
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), unit)
    unit = unicodedata.normalize("NFKC", unit).strip().replace("μ", "u")
    return unit if unit in ("Mm", "Pm") else unit.lower()  # those are not milli and pico
