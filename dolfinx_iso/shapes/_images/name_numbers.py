"""Finds the numbers in the names of a series of files.

A hyphen may be a sign or a separator, and so may a point. All names together decide which.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from .._notices import warn

_NUMBER = re.compile(
    r"((?:(?<![0-9])(?:-+|\+))?"  # a hyphen between two numbers is never a sign
    r"[0-9]+(?:[.,p][0-9]+)*(?:e[-+][0-9]{1,3}(?![0-9]))?)"
)
_DATE_AND_TIME = re.compile(r"(?:19|20)\d\d(?:[-_.]?\d\d){2}[-_t ]+\d\d(?:[-_.:hm]\d\d){2}")


class NameCounter(NamedTuple):
    """A number that varies between the names: the text before it, and its value in each name."""

    label: str
    values: list[Fraction]


def name_pattern(path: Path) -> str:
    """A file's stem with a star for each number."""
    return "*".join(_words(path)[::2])


def name_counters(paths: list[Path]) -> list[NameCounter]:
    """The numbers that vary between names of one pattern, from left to right."""
    words = [_words(path) for path in paths]
    return [
        NameCounter(words[0][place - 1], values)
        for place in range(1, len(words[0]), 2)
        for values in _numbers([row[place] for row in words], words[0][place - 1])
        if len(set(values)) > 1
    ]


def _words(path: Path) -> list[str]:
    """A name split into text and numbers, in turn. A date with its time is one number."""
    stem = _DATE_AND_TIME.sub(lambda found: re.sub(r"\D", "", found[0]), path.stem.lower())
    return _NUMBER.split(stem)


def _numbers(texts: list[str], label: str) -> list[list[Fraction]]:
    """The values of the numbers at one place in all names. "1.10" may be one number or two."""
    digits = [re.sub("[,p]", ".", text.lstrip("+-")) for text in texts]
    parts = [text.split(".") for text in digits]
    hyphens = [len(text) - len(text.lstrip("-")) for text in texts]
    separators = min(hyphens)
    if 0 < separators == max(hyphens) and _is_minus(digits, label + "-" * (separators - 1)):
        separators -= 1
    signs = [-1 if count > separators else 1 for count in hyphens]

    # What all names share before their last two parts, as in "v1.0.25", is only a label.
    while all(len(row) > 2 and row[0] == parts[0][0] for row in parts):
        parts, signs = [row[1:] for row in parts], [1] * len(texts)
    width, has_exponent = max(map(len, parts)), any("e" in text for text in digits)
    if width <= 2:
        decimals = [sign * Fraction(".".join(row)) for sign, row in zip(signs, parts, strict=True)]
        if has_exponent or min(map(len, parts)) == 1 or _are_decimals(parts, decimals):
            return [decimals]
    columns = [[Fraction(row[i] if i < len(row) else 0) for row in parts] for i in range(width)]
    columns[0] = [sign * value for sign, value in zip(signs, columns[0], strict=True)]
    return columns


def _is_minus(digits: list[str], label: str) -> bool:
    """Whether a hyphen that all names have before a number is a sign, as in "z_-3", not "z-3"."""
    are_whole = all(text.isdigit() for text in digits)
    if len(set(digits)) == 1 or (are_whole and any(text[0] == "0" for text in digits)):
        return False
    if label.endswith("-"):  # two hyphens may also set off a plain count
        return "1" not in digits or not are_whole
    if label[-1:] in ("", *"_=(["):
        return True
    if re.search(r"(?<![a-z])z$", label) and not (are_whole and "1" in digits):
        warn(
            f"In the names of the slices, the hyphen in z-{digits[0]} is not taken for a minus "
            "sign. If it is one, the stack is upside down: write z_- in place of z-."
        )
    return False


def _are_decimals(parts: list[list[str]], decimals: list[Fraction]) -> bool:
    """Whether the point in numbers such as "1.10" is a decimal point, and not a separator."""
    wholes, tails = ([Fraction(row[i]) for row in parts] for i in (0, 1))
    if len(set(decimals)) < len(decimals):  # 1.1 and 1.10, or a repeat that no reading mends
        return len(set(zip(wholes, tails, strict=True))) == len(set(decimals))
    if len(set(wholes)) > 1:
        is_grid = len(set(wholes)) * len(set(tails)) == len(parts)
        counts = len(set(tails)) > 1 and max(tails) - min(tails) == len(set(tails)) - 1
        return not (is_grid and counts) or _evenness(decimals) == 1
    # Zeros that would be needless in one reading speak for the other.
    written = [row[1] for row in parts]
    shortest, longest = min(map(len, written)), max(map(len, written))
    if shortest == longest or any(len(text) > shortest and text[-1] == "0" for text in written):
        return False
    if any(len(text) > 1 and text[0] == "0" for text in written) or len(set(tails)) < len(tails):
        return True
    if _evenness(decimals) == _evenness(tails):
        return wholes[0] == 0
    return _evenness(decimals) > _evenness(tails)


def _evenness(values: Sequence[Fraction]) -> Fraction:
    """The smallest step between distinct values over the mean step: 1 if none is missing."""
    steps = [high - low for low, high in pairwise(sorted(values))]
    return min(steps) * len(steps) / sum(steps)
