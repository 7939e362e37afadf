"""The entities in the text of a STEP file (ISO 10303-21), and their references to each other."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress

from .._repair.soup import SurfaceError
from .names import decoded, plain
from .source import CUT_SHORT, Source
from .step_short_names import with_long_names

# First a string as the standard has it. Then one whose apostrophes are not doubled, as some
# programs write them; if that is never closed, it must not swallow the next entity.
_STRING_OR_COMMENT = re.compile(
    rb"""'( (?: [^'\\]++ | \\\\ | \\S\\' | \\ | '' )*+ (?='\s*[,)])
          | (?: [^';]++ | '' | '(?!\s*(?:[,)]|/\*)) | ;(?!\s*\#\d+\s*=) )*+ )'
        | /\*.*?\*/""",
    re.VERBOSE,
)
_INNERMOST_SCOPE = re.compile(r"(#\d+=)&SCOPE((?:(?!&SCOPE).)*?)ENDSCOPE ?(?:/[^/]*/)? ?")
_REFERENCE = re.compile(r"#(\d+)")
_ESCAPE = re.compile(
    r"\\X([24])\\([0-9A-Fa-f]*)\\X0\\|\\X\\([0-9A-Fa-f]{2})|\\S\\(.)|\\P([A-I])\\|\\([NT]\\|\\)"
)
_NO_NAMES = ("", "NONE", "NULL", "UNNAMED")
_LISTED_FILES = 5


class Entities:
    """The entities of a STEP file by their numbers, in the file's order.

    Attributes:
        texts: What follows each entity's "=", in upper case and without spare blanks. A string
            that is not a plain word is replaced by '@' and a number, and `strings` restores it.
        faults: What is wrong with each entity that is known to be faulty.
    """

    def __init__(self, source: Source) -> None:
        self._encoding = source.name_encoding
        self._strings: dict[bytes, int] = {}
        self.texts: dict[int, str] = {}
        self.faults: dict[int, str] = {}
        self._by_kind: dict[str, list[int]] = defaultdict(list)
        parts = re.split(r"#(\d{1,18})=", self._data(source))
        self._originals = list(self._strings)
        for number, statement in zip(map(int, parts[1::2]), parts[2::2], strict=True):
            text = statement.partition(";")[0].strip()
            if self.texts.setdefault(number, text) != text:
                self.faults[number] = "is defined twice"
            elif text.count("(") != text.count(")") or text.count("'") % 2 or text[-1:] != ")":
                self.faults[number] = "has a syntax error"
            elif f"#{number}" in text and number in references_in(text):
                self.faults[number] = "refers to itself"
            for kind in self.kinds(number):
                self._by_kind[kind].append(number)
        for shell in self.of_kind("CLOSED_SHELL"):
            if not self.references(shell):
                self.faults.setdefault(shell, "has no faces")

    def _data(self, source: Source) -> str:
        if b"ISO-10303-21" not in source.text_head:
            raise SurfaceError(
                "It is not STEP, which begins with 'ISO-10303-21'. Check its extension."
            )
        raw = _STRING_OR_COMMENT.sub(self._stand_in, source.text().replace(b"\n", b""))
        text = b" ".join(raw.replace(b"\0", b" ").upper().split()).decode("ascii", "replace")
        for mark in "(),=;":
            text = text.replace(f" {mark}", mark).replace(f"{mark} ", mark)
        text, end, rest = text.partition("END-ISO-10303-21")
        if not end:
            raise SurfaceError(f"It ends without 'END-ISO-10303-21'. {CUT_SHORT}")
        if re.search(r"#\d+=", rest):
            raise SurfaceError(
                "It holds several STEP files, one after the other, which is not supported. Split "
                "it after 'END-ISO-10303-21;', and join the shapes with |."
            )
        if files := re.findall(rb"(?i)#\d+\s*=\s*<([^#>]+)", raw):
            raise external_parts([name.decode(errors="replace") for name in files])
        text = with_long_names(text)
        scopes = text.count("&SCOPE")
        while scopes:
            text, scopes = _INNERMOST_SCOPE.subn(r"\2\1", text)
        return text

    def _stand_in(self, match: re.Match) -> bytes:
        if (string := match[1]) is None:
            return b" "
        if not string or (string.isalpha() and string.isupper()):
            return match[0]
        return b"'@%d'" % self._strings.setdefault(string, len(self._strings))

    def kinds(self, number: int) -> list[str]:
        """An entity's type, or the several types of a complex one. A missing entity has none."""
        text = self.texts.get(number, "")
        if text.startswith("("):
            return re.findall(r"(?:^\(|\))(\w+)(?=\()", text)
        return [text.partition("(")[0]] if text else []

    def of_kind(self, pattern: str) -> list[int]:
        """The entities that have a type which a regular expression matches as a whole."""
        kinds = (kind for kind in self._by_kind if re.fullmatch(pattern, kind))
        return sorted({number for kind in kinds for number in self._by_kind[kind]})

    def references(self, number: int) -> list[int]:
        """The numbers that an entity refers to, in their order. Some may be of missing entities."""
        return references_in(self.texts.get(number, ""))

    def fault(self, numbers: Iterable[int]) -> str | None:
        """A description of the first of some entities that is faulty, or else of a missing one."""
        missing = None
        for number in numbers:
            if number in self.faults:
                return f"its {'/'.join(self.kinds(number))} #{number} {self.faults[number]}"
            if number not in self.texts:
                missing = missing or f"it refers to #{number}, which is not in the file"
        return missing

    def strings(self, number: int) -> list[bytes]:
        """An entity's strings as they are in the file, in their order."""
        found = re.findall(r"'(?:@(\d+)|([A-Z]*))'", self.texts.get(number, ""))
        return [self._originals[int(index)] if index else word.encode() for index, word in found]

    def name(self, number: int) -> str:
        """An entity's name, made valid for a face, or "". Warns or raises if it is misencoded."""
        name = plain(unescaped(decoded(self._raw_name(number), self._encoding)))
        return "" if name.upper() in _NO_NAMES else name

    def label(self, number: int) -> str:
        """An entity's name, or "", for uses in which a wrong encoding does no harm."""
        name = self.readable(self._raw_name(number))
        return "" if name.upper() in _NO_NAMES else name

    def readable(self, string: bytes) -> str:
        """A string of the file as text, in the likeliest encoding."""
        with suppress(UnicodeError):
            return unescaped(string.decode(self._encoding or "utf-8")).strip()
        return unescaped(string.decode("cp1252", errors="backslashreplace")).strip()

    def _raw_name(self, number: int) -> bytes:
        return next(iter(self.strings(number)), b"")


def external_parts(files: list[str]) -> SurfaceError:
    """The error for a file that only refers to some of its parts."""
    files = list(dict.fromkeys(files))
    listed = ", ".join(map(repr, files[:_LISTED_FILES]))
    listed += f" and {len(files) - _LISTED_FILES} more" * (len(files) > _LISTED_FILES)
    return SurfaceError(
        f"It is an assembly with parts in external files, which are not read: {listed}. "
        "Export the assembly as one file, or read each part's own file."
    )


def references_in(text: str) -> list[int]:
    """The numbers of the entities that some part of an entity's text refers to."""
    return list(map(int, _REFERENCE.findall(text))) if "#" in text else []


def reached(starts: Iterable[int], following: Callable[[int], Iterable[int]]) -> list[int]:
    """Some entities, and all those that a relation leads to from them, the nearest first."""
    found = list(dict.fromkeys(starts))
    known = set(found)
    for number in found:
        for other in following(number):
            if other not in known:
                known.add(other)
                found.append(other)
    return found


def unescaped(string: str) -> str:
    """The text that a STEP string stands for. An invalid escape stays as it is."""
    page = 1

    def character(match: re.Match) -> str:
        nonlocal page
        width, wide, byte, shifted, new_page, other = match.groups()
        try:
            if width:
                return bytes.fromhex(wide).decode("utf-16-be" if width == "2" else "utf-32-be")
            if shifted:
                return bytes([ord(shifted) + 128]).decode(f"iso8859-{page}")
        except ValueError:
            return match[0]
        if new_page:
            page = ord(new_page) - ord("A") + 1
            return ""
        return chr(int(byte, 16)) if byte else "\\" if other == "\\" else " "

    return _ESCAPE.sub(character, string.replace("''", "'"))
