"""The names that the groups and objects of an OBJ file give to its polygons."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._triangles import Alias, Aliases
from .names import decoded, grouped, plain
from .words import Words

_NO_NAMES = ("default", "(null)")


class _Heading(NamedTuple):
    """The object and the groups that hold for a run of polygons."""

    body: str = ""
    line: str = ""  # the names of the groups, with blanks between them
    is_outer: bool = False  # whether the groups were given before the object

    @property
    def groups(self) -> list[str]:
        return [plain(word) for word in dict.fromkeys(self.line.split()) if word not in _NO_NAMES]


def read_groups(
    words: Words, first: NDArray, faces: NDArray, encoding: str | None
) -> tuple[NDArray[np.int64], tuple[str, ...], Aliases]:
    """Each polygon's face, or -1; the faces' names; and their aliases, which are single groups.

    A face is named after its whole line "g", since some programs write names with blanks.

    Args:
        words: The file's words.
        first: The first word of each line.
        faces: The first word of each polygon.
        encoding: That of the names, if it is known.
    """
    headings, run = _headings(words, first, faces, encoding)
    bodies = {heading.body for heading in headings}
    titles = {heading: _title(heading, len(bodies) > 1) for heading in headings}
    if len(titles) == 1 and headings[0].is_outer and headings[0].body:
        titles = {headings[0]: headings[0].body}
    numbers, names = grouped([titles[heading] for heading in headings])

    lines = {heading.line: heading.groups for heading in titles}
    uses = Counter(group for groups in lines.values() for group in groups)
    aliases: dict[str, tuple[Alias, ...]] = {}
    for heading, title in titles.items():
        groups = heading.groups
        # "Part 2" is one name. So may "free end" be, unless another line shares a word with it.
        is_one_name = not all(any(map(str.isalpha, group)) for group in groups[1:])
        is_listed = len(groups) > 1 and not is_one_name and any(uses[group] > 1 for group in groups)
        # Among several objects, an object's name selects it alone. And "Part" is not "Part 2".
        found = [
            Alias(group, is_listed)
            for group in groups
            if not (len(bodies) > 1 and group in bodies) and not (is_one_name and group in lines)
        ]
        if title == f"{heading.body}.{heading.line}":
            found += [Alias(f"{heading.body}.{group}", False) for group in groups]
        aliases[title] = aliases.get(title, ()) + tuple(a for a in found if a.name != title)
    return numbers[run], names, aliases


def _headings(
    words: Words, first: NDArray, faces: NDArray, encoding: str | None
) -> tuple[list[_Heading], NDArray[np.intp]]:
    """The heading of each run of polygons, and each polygon's run."""
    is_object = words.equal(first, b"o")
    is_heading = is_object | words.equal(first, b"g")
    starts, headings = first[is_heading], [_Heading()]
    used, run = np.unique(np.searchsorted(starts, faces), return_inverse=True)
    has_faces = np.isin(np.arange(len(starts)), used)
    for word, begins_object, follows_faces in zip(
        starts, is_object[is_heading], has_faces, strict=True
    ):
        raw, last = words.rest_of_line(word).partition(b"\0")[0], headings[-1]
        text = decoded(raw, encoding)
        name = "" if text in _NO_NAMES else plain(text)
        if not begins_object:
            headings.append(_Heading(last.body, name))
        elif last.line and (last.is_outer or not follows_faces):
            headings.append(_Heading(name, last.line, is_outer=True))
        else:  # groups within an object end with it
            headings.append(_Heading(name))
    return [headings[index] for index in used], run


def _title(heading: _Heading, is_assembly: bool) -> str:
    body, line, is_outer = heading
    if (is_assembly or is_outer) and body and line not in ("", body):
        return f"{body}.{line}"
    return line or body
