"""The Markdown that the sections print, in the layout of docs/performance.md."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Table(NamedTuple):
    """The start of a table: a sentence that says what is measured, and the names of the columns."""

    caption: str
    columns: list[str]


# What a section yields: a `Table` and then its rows as lists, or a paragraph as a string.
Report = Iterator[Table | list | str]

# The names of the columns that `Case.labels` fills.
CASE_COLUMNS = ["problem", "degree", "divisions per side"]


def show(report: Report) -> None:
    """Print each part of a section's report as soon as it is there."""
    for part in report:
        if isinstance(part, Table):
            text = f"{_paragraph(part.caption)}\n\n{_row(part.columns)}\n"
            text += "|---" * len(part.columns) + "|"
        else:
            text = _paragraph(part) if isinstance(part, str) else _row(part)
        print(text, flush=True)


def thousands(count: float) -> str:
    """A count as a whole number of thousands."""
    return f"{count / 1000:.0f}"


def _paragraph(text: str) -> str:
    return "\n" + textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _row(cells: Iterable) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
