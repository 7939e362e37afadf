"""Finds the words of a text, and reads numbers from them, all at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._repair.soup import SurfaceError

_BYTES_AT_ONCE = 1 << 22
_WORDS_AT_ONCE = 1 << 16
_LONGEST_NUMBER = 128
# Decimal commas and Fortran's exponents; Python alone takes "1_0" for a number.
_PLAIN = np.frombuffer(bytes.maketrans(b",dD_", b".ee?"), dtype=np.uint8)
_IS_NUMERIC = np.isin(_PLAIN, list(b"0123456789+-.eE"))
_CORRECT = "Correct the line, or export the file again."


class Words:
    """The words of a text, as byte ranges from `starts` to `ends`. Methods take their indices.

    A CR ends a line as an LF does, but the lines' numbers in messages count only the LFs.
    """

    def __init__(self, text: bytes) -> None:
        self.text = b"\n" + text + b"\n" * (_LONGEST_NUMBER + 1)
        self._bytes = np.frombuffer(self.text, dtype=np.uint8)
        changes, breaks = [], []
        for first in range(0, len(self.text), _BYTES_AT_ONCE):
            part = self._bytes[first : first + _BYTES_AT_ONCE + 1]
            changes.append((np.flatnonzero(np.diff(part > 32)) + first + 1).astype(np.uint32))
            is_break = (part == 10) | (part == 13)
            breaks.append((np.flatnonzero(is_break[:_BYTES_AT_ONCE]) + first).astype(np.uint32))
        self.starts, self.ends = np.concatenate(changes).reshape(-1, 2).T.copy()
        self._breaks = np.concatenate(breaks)

    def __len__(self) -> int:
        return len(self.starts)

    def lines(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first word of each line that has any, and how many follow it."""
        first = np.searchsorted(self.starts, self._breaks)
        counts = np.diff(first)
        return first[:-1][counts > 0], counts[counts > 0] - 1

    def rest_of_line(self, word: int) -> bytes:
        """The text that follows a word in its line."""
        end = self._breaks[np.searchsorted(self._breaks, self.starts[word])]
        return self.text[self.ends[word] : end].strip()

    def equal(self, words: NDArray, keyword: bytes) -> NDArray[np.bool_]:
        """Whether each word is the keyword, in either case. The keyword is in lower case."""
        starts = self.starts[words]
        matches = self.ends[words] - starts == len(keyword)
        for offset, letter in enumerate(keyword):
            matches[matches] = self._bytes[starts[matches] + offset] | 32 == letter
        return matches

    def numbers(
        self, words: NDArray, until: bytes = b" ", is_lenient: bool = False
    ) -> NDArray[np.float64]:
        """The numbers that some words spell, each read up to the character `until`.

        If `is_lenient`, a word with letters that no finite number has, such as "-nan(ind)", is NaN.
        """
        values, flat = np.empty(words.size), words.ravel()
        for first in range(0, len(flat), _WORDS_AT_ONCE):
            batch = flat[first : first + _WORDS_AT_ONCE]
            length = self.ends[batch] - self.starts[batch]
            if length.max() > _LONGEST_NUMBER:
                raise self.error(batch[length.argmax()], "is not a number")
            letters = sliding_window_view(self._bytes, int(length.max()))[self.starts[batch]]
            is_past = np.logical_or.accumulate((letters <= 32) | (letters == until[0]), axis=1)
            strings = (_PLAIN[letters] * ~is_past).view(f"S{letters.shape[1]}").ravel()
            is_odd = np.zeros(len(batch), dtype=bool)
            if is_lenient:
                is_odd = ~(_IS_NUMERIC[letters] | is_past).all(axis=1)
                strings[is_odd] = b"0"
            found = self._converted(strings, batch)
            values[first : first + len(batch)] = np.where(is_odd, np.nan, found)
        return values.reshape(words.shape)

    def _converted(self, strings: NDArray, words: NDArray) -> NDArray[np.float64]:
        try:
            with np.errstate(over="ignore"):
                return strings.astype(np.float64)
        except ValueError:
            if len(words) == 1:
                raise self.error(words[0], "is not a number") from None
        half = len(words) // 2  # to find the culprit
        parts = (slice(half), slice(half, None))
        return np.concatenate([self._converted(strings[part], words[part]) for part in parts])

    def error(self, word: int, what: str, remedy: str = _CORRECT) -> SurfaceError:
        """An error that quotes a word and its line number, and says `what` is wrong with it."""
        shown = self.text[self.starts[word] : self.ends[word]][:30].decode(errors="replace")
        line = self.text.count(b"\n", 0, self.starts[word])
        return SurfaceError(f"In line {line}, {shown!r} {what}. {remedy}")
