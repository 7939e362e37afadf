"""Finds the one series among a folder's pictures, and sorts it by the numbers in their names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from .scan import warn

# A sign and a point are only candidates here: all names together decide what they are.
_NUMBER = re.compile(r"([-+]?[0-9]+(?:[.,][0-9]+)*(?:e[-+][0-9]{1,3}(?![0-9]))?)")
_DATE_AND_TIME = re.compile(r"(?:19|20)\d\d(?:[-_.]?\d\d){2}[-_t ]+\d\d(?:[-_.:hm]\d\d){2}")
_CHANNEL_OR_TIME = re.compile(r"(?<![a-z])(c|ch|chan|channel|t|tp|time|timepoint)[_ =.]?$")


class _Counter(NamedTuple):
    """A number that varies between the names: the text before it, and its value in each name."""

    label: str
    values: list[Fraction]


def ordered_slices(formats: dict[Path, str]) -> list[Path]:
    """Those of the pictures whose names differ only in their numbers, sorted by those numbers."""
    paths = _only_series(formats)
    if len(paths) == 1:
        return paths
    words = [_words(path) for path in paths]
    counters = [
        _Counter(words[0][place - 1], values)
        for place in range(1, len(words[0]), 2)
        for values in _numbers([row[place] for row in words], words[0][place - 1])
        if len(set(values)) > 1
    ]
    position = _position(counters, paths)
    order = sorted(range(len(paths)), key=position.values.__getitem__)
    # Of counters that run against each other, such as a height and an index, the first decides.
    first = [counters[0].values[i] for i in order]
    if first == sorted(first, reverse=True):
        order.reverse()
    paths = [paths[i] for i in order]
    _warn_of_gap([position.values[i] for i in order], paths)
    if _CHANNEL_OR_TIME.search(position.label):
        warn(
            f"The files in {paths[0].parent} seem to be channels or times, by names such as "
            f"{paths[0].name}. They are stacked along z. If they are not slices, read one of them."
        )
    return paths


def _words(path: Path) -> list[str]:
    """A name split into text and numbers, in turn. A date with its time is one number."""
    stem = _DATE_AND_TIME.sub(lambda found: re.sub(r"\D", "", found[0]), path.stem.lower())
    return _NUMBER.split(stem)


def _only_series(formats: dict[Path, str]) -> list[Path]:
    """The files of the one pattern of names that has several. Single files are strays."""
    groups = defaultdict(list)
    for path, kind in formats.items():
        groups[f"{'*'.join(_words(path)[::2])} ({kind})"].append(path)
    series = sorted(name for name in groups if len(groups[name]) > 1) or sorted(groups)
    if len(series) > 1:
        raise ValueError(f"It has several series: {', '.join(series)}. Give each its own folder.")
    return groups[series[0]]


def _numbers(texts: list[str], label: str) -> list[list[Fraction]]:
    """The values of the numbers at one place in all names. "1.10" may be one number or two."""
    digits = [text.lstrip("+-").replace(",", ".") for text in texts]
    signs = [-1 if text[0] == "-" else 1 for text in texts]
    parts = [text.split(".") for text in digits]
    if max(signs) < 0 and not _is_minus(digits, label):
        signs = [1] * len(texts)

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
    """Whether a hyphen that all names have before a number is a sign, as in "z_-3" but not "z-3"."""
    is_padded = all("." not in text for text in digits) and any(text[0] == "0" for text in digits)
    if is_padded or len(set(digits)) == 1:
        return False
    if label[-1:] in ("", *"_=([-"):
        return True
    if re.search(r"(?<![a-z])z$", label) and any("." in text for text in digits):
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


def _position(counters: list[_Counter], paths: list[Path]) -> _Counter:
    """The counter that tells the slices apart. Raise if the others show several series."""
    seen: dict[tuple[Fraction, ...], Path] = {}
    for row, path in enumerate(paths):
        twin = seen.setdefault(tuple(counter.values[row] for counter in counters), path)
        if twin != path:
            raise ValueError(f"{twin.name} and {path.name} have the same number. Remove one.")
    unique = [counter for counter in counters if len(set(counter.values)) == len(paths)]
    if unique:
        position = max(unique, key=lambda counter: _evenness(counter.values))
        if not any(_tells_series_apart(counter, position) for counter in counters):
            return position
    labels = " and ".join(repr(counter.label) for counter in counters)
    raise ValueError(
        f"It has several series, channels or times: in names such as {paths[0].name} and "
        f"{paths[-1].name}, the numbers after {labels} vary independently. Give each series its "
        "own folder, or if all are slices of one stack, number them with one counter."
    )


def _tells_series_apart(counter: _Counter, position: _Counter) -> bool:
    """Whether a counter has few values, and either names channels or goes back and forth."""
    values = [value for _, value in sorted(zip(position.values, counter.values, strict=True))]
    is_monotone = values in (sorted(values), sorted(values, reverse=True))
    has_few_values = 2 * len(set(values)) <= len(values)
    return has_few_values and (not is_monotone or bool(_CHANNEL_OR_TIME.search(counter.label)))


def _warn_of_gap(positions: list[Fraction], paths: list[Path]) -> None:
    steps = [abs(after - before) for before, after in pairwise(positions)]
    is_whole = all(position.denominator == 1 for position in positions)
    longest = min(steps) * (1 if is_whole else Fraction(3, 2))  # decimals may have been rounded
    if gaps := [i for i, step in enumerate(steps) if step > longest]:
        warn(
            f"Slices seem to be missing from {paths[0].parent}: {paths[gaps[0]].name} is followed "
            f"by {paths[gaps[0] + 1].name}. They are stacked without a gap."
        )
