"""Finds the one series among a folder's pictures, and sorts it by the numbers in their names."""

import re
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from .._notices import warn
from .name_numbers import NameCounter, name_counters, name_pattern

_CHANNEL_OR_TIME = re.compile(r"(?<![a-z])(c|ch|chan|channel|t|tp|time|timepoint)[-_ =.]?$")


def ordered_slices(formats: dict[Path, str]) -> list[Path]:
    """Those of the pictures whose names differ only in their numbers, sorted by those numbers."""
    paths = _only_series(formats)
    if len(paths) == 1:
        return paths
    counters = name_counters(paths)
    rows = [tuple(counter.values[i] for counter in counters) for i in range(len(paths))]
    order = sorted(range(len(paths)), key=rows.__getitem__)
    for i, j in pairwise(order):
        if rows[i] == rows[j]:
            raise ValueError(
                f"{paths[i].name} and {paths[j].name} have the same number. Remove one."
            )
    paths = [paths[i] for i in order]
    counters = [NameCounter(label, [values[i] for i in order]) for label, values in counters]
    _check_channels(counters, paths)

    # A count without gaps outranks the numbers before it, which may be measurements.
    count = next((counter for counter in counters if _is_count(counter)), None)
    if count and not _is_monotone(count):
        _warn_of_doubt(paths, f"the number after {count.label!r}")
        return [path for _, path in sorted(zip(count.values, paths, strict=True))]
    position = count or _position(counters)
    if not position or any(_repeats(one) and not _is_monotone(one) for one in counters):
        _warn_of_doubt(paths, "the first number, and then by the next")
    else:
        _warn_of_gap(position.values, paths)
    return paths


def _only_series(formats: dict[Path, str]) -> list[Path]:
    """The files of the one pattern of names that has several. Single files are strays."""
    groups = defaultdict(list)
    for path, kind in formats.items():
        groups[f"{name_pattern(path)} ({kind})"].append(path)
    series = sorted(name for name in groups if len(groups[name]) > 1) or sorted(groups)
    if len(series) > 1:
        raise ValueError(f"It has several series: {', '.join(series)}. Give each its own folder.")
    return groups[series[0]]


def _repeats(counter: NameCounter) -> bool:
    """Whether a counter has each value twice or more, on average."""
    return 2 * len(set(counter.values)) <= len(counter.values)


def _is_monotone(counter: NameCounter) -> bool:
    return counter.values in (sorted(counter.values), sorted(counter.values, reverse=True))


def _is_count(counter: NameCounter) -> bool:
    return all(high - low == 1 for low, high in pairwise(sorted(counter.values)))


def _position(counters: list[NameCounter]) -> NameCounter | None:
    """A counter that tells all slices apart, if all such counters agree on their order."""
    distinct = [one for one in counters if len(set(one.values)) == len(one.values)]
    return distinct[0] if distinct and all(map(_is_monotone, distinct)) else None


def _check_channels(counters: list[NameCounter], paths: list[Path]) -> None:
    """Raise if the names count channels or times beside the slices, and warn if only those."""
    named = [counter for counter in counters if _CHANNEL_OR_TIME.search(counter.label)]
    if len(counters) > 1 and (repeating := next(filter(_repeats, named), None)):
        raise ValueError(
            f"It has several channels or times: in names such as {paths[0].name} and "
            f"{paths[-1].name}, they are counted after {repeating.label!r}. Give each its own "
            "folder, or if all are slices of one stack, number them with one counter."
        )
    if len(named) == len(counters):
        warn(
            f"The files in {paths[0].parent} seem to be channels or times, by names such as "
            f"{paths[0].name}. They are stacked along z. If they are not slices, read one of them."
        )


def _warn_of_doubt(paths: list[Path], rule: str) -> None:
    warn(
        f"Several numbers vary independently in the names in {paths[0].parent}, as in "
        f"{paths[0].name} and {paths[-1].name}. The files are stacked along z, sorted by {rule}. "
        "If they are several channels or series, give each its own folder. If they are slices in "
        "another order, number them with one counter."
    )


def _warn_of_gap(positions: list[Fraction], paths: list[Path]) -> None:
    steps = [abs(after - before) for before, after in pairwise(positions)]
    is_whole = all(position.denominator == 1 for position in positions)
    longest = min(steps) * (1 if is_whole else Fraction(3, 2))  # decimals may have been rounded
    if gaps := [i for i, step in enumerate(steps) if step > longest]:
        warn(
            f"Slices seem to be missing from {paths[0].parent}: {paths[gaps[0]].name} is followed "
            f"by {paths[gaps[0] + 1].name}. They are stacked without a gap."
        )
