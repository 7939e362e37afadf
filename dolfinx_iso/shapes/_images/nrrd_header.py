"""Parses a NRRD header, as defined at https://teem.sourceforge.net/nrrd/format.html.

No library serves here. pynrrd lacks much of the format, such as data in several files. ITK's
reader lacks bzip2, and in silence it drops units, and spacings that follow from an axis's ends.
"""

import os
import re
import unicodedata
from collections.abc import Callable
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .scan import damaged, unsupported
from .stored_data import DataFile, Encoding

_TYPE_NAMES = {
    "i1": "signed char, int8",
    "u1": "uchar, unsigned char, uint8",
    "i2": "short, short int, signed short, signed short int, int16",
    "u2": "ushort, unsigned short, unsigned short int, uint16",
    "i4": "int, signed int, int32",
    "u4": "uint, unsigned int, uint32",
    "i8": "longlong, long long, long long int, signed long long, signed long long int, int64",
    "u8": "ulonglong, unsigned long long, unsigned long long int, uint64",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split(", ")}
_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw",
    "txt": "text",
    "text": "text",
    "ascii": "text",
    "hex": "hex",
    "gz": "gzip",
    "gzip": "gzip",
    "bz2": "bzip2",
    "bzip2": "bzip2",
}
_LIST = re.compile(r"LIST(\s+\d+)?")
_PATTERN = re.compile(r"(.*%[-+ 0-9.]*[diu].*?)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(?:\s+\d+)?")


class NrrdHeader:
    """The fields of a NRRD header, looked up by their names in lower case."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fields: dict[str, str] = {}
        self._listed: list[str] = []
        with path.open("rb") as file:
            _check_magic(file.readline(80))
            while line := _decoded(file.readline()).strip():
                if _LIST.fullmatch(self.text("data file")):
                    self._listed.append(line)
                elif not line.startswith("#"):
                    self._add(line)
            self._end = file.tell()
        for name in ("type", "dimension", "sizes", "encoding"):
            if not self.text(name):
                raise damaged(f"its header lacks the field '{name}'")
        self.sizes = tuple(self._parsed("sizes", self.text("sizes").split(), int))
        self._check_count("sizes", self.sizes, self._integer("dimension"))

    def _add(self, line: str) -> None:
        if ":=" in line.partition(": ")[0]:  # a note of the program that wrote the file
            return
        name, colon, value = line.partition(":")
        if not colon:
            raise damaged(f"the line {line[:40]!r} of its header is no field")
        key = name.lower().replace(" ", "").replace("centerings", "centers")
        if self._fields.setdefault(key, value.strip()) != value.strip():
            raise ValueError(f"Its header has two values for '{name}'. Remove one.")

    def text(self, name: str) -> str:
        """A field as it is written, or "" if it is absent."""
        return self._fields.get(name.replace(" ", ""), "")

    def words(self, name: str, count: int | None = None) -> list[str]:
        """A field's words or quoted strings: `count`, or one for each axis; "" if it is absent."""
        count = count or len(self.sizes)
        found = re.findall(r'"((?:\\.|[^"\\])*)"|(\S+)', self.text(name))
        words = [quoted or bare for quoted, bare in found] or [""] * count
        self._check_count(name, words, count)
        return words

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A field's number for each axis, which is NaN if it is unknown."""
        return np.array(self._parsed(name, [word or "nan" for word in self.words(name)], float))

    def vectors(self, name: str, count: int) -> NDArray[np.float64] | None:
        """A field's `count` vectors as rows, with NaN for "none"; or None if it has no vector."""
        found = re.findall(r"\(([^)]*)\)|(\S+)", self.text(name))
        if any(bare.lower() not in ("", "none") for _, bare in found):
            raise self._invalid(name)
        rows = [self._parsed(name, row.split(","), float) if row else [] for row, _ in found]
        if not any(rows):
            return None
        self._check_count(name, rows, count)
        if len(lengths := {len(row) for row in rows if row}) > 1:
            raise self._invalid(name)
        vectors = np.array([row or [np.nan] * max(lengths) for row in rows])
        return None if np.isnan(vectors).all() else vectors

    def dtype(self) -> np.dtype:
        """The type of the stored voxels, with its byte order."""
        name = " ".join(self.text("type").lower().split()).removesuffix("_t")
        if name not in _TYPES:
            raise unsupported(f"the type '{self.text('type')}'")
        dtype = np.dtype(_TYPES[name])
        if dtype.itemsize == 1 or self._encoding() == "text":
            return dtype
        if (endian := self.text("endian").lower()) not in ("little", "big"):
            raise ValueError("Its header lacks the byte order. Add 'endian: little' or 'big'.")
        return dtype.newbyteorder("<" if endian == "little" else ">")

    def data_files(self) -> list[DataFile]:
        """The files that hold the voxels, in their order."""
        skips = self._integer("line skip"), self._integer("byte skip")
        if skips[0] < 0 or skips[1] < -1:
            raise self._invalid("line skip" if skips[0] < 0 else "byte skip")
        if not (field := self.text("data file")):
            return [DataFile(self._path, self._encoding(), self._end, *skips)]
        if pattern := _PATTERN.fullmatch(field):
            first, last, step = map(int, pattern.groups()[1:])
            numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
            count, names = len(numbers), (pattern[1] % number for number in numbers)
        else:
            listed = self._listed if _LIST.fullmatch(field) else [field]
            count, names = len(listed), (name for name in listed)
        if not count or prod(self.sizes) % count:
            raise ValueError(f"Its sizes {self.sizes} cannot be shared by its {count} data files.")
        return [DataFile(self._find(name), self._encoding(), 0, *skips) for name in names]

    def _find(self, name: str) -> Path:
        """A data file, whose name may have been encoded otherwise by a copy between systems."""
        spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
        spellings += [os.fsdecode(name.encode("latin-1", "replace")), name.replace("\\", "/")]
        for spelling in spellings:
            if (path := self._path.parent / spelling).is_file():
                return path
        raise ValueError(f"Its data file {self._path.parent / name} is missing.")

    def _encoding(self) -> Encoding:
        if (name := self.text("encoding").lower()) not in _ENCODINGS:
            raise unsupported(f"the encoding '{name}'")
        return _ENCODINGS[name]

    def _integer(self, name: str) -> int:
        return self._parsed(name, [self.text(name) or "0"], int)[0]

    def _parsed[T](self, name: str, words: list[str], kind: Callable[[str], T]) -> list[T]:
        try:
            # C libraries print NaN in many ways, such as "-nan(ind)".
            return [kind("nan" if "nan" in word.lower() else word) for word in words]
        except ValueError:
            raise self._invalid(name) from None

    def _check_count(self, name: str, entries: list | tuple, count: int) -> None:
        if len(entries) != count:
            raise ValueError(
                f"The field '{name}' of its header has {len(entries)} entries, but needs {count}."
            )

    def _invalid(self, name: str) -> ValueError:
        return ValueError(f"The field '{name}: {self.text(name)}' of its header is not valid.")


def _check_magic(line: bytes) -> None:
    if not line.startswith(b"NRRD"):
        raise ValueError("It is of another format: it does not begin with 'NRRD'.")
    if (version := re.match(rb"NRRD(\d{4})", line)) and int(version[1]) > 5:
        raise unsupported(f"version {int(version[1])} of the format")


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")
