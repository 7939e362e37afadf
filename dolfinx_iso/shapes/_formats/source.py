"""Opens a file, tells its kind, and decodes its text."""

import codecs
import re
from pathlib import Path

from .._repair.soup import SurfaceError

MAX_BYTES = 2 * 1024**3
CUT_SHORT = "The file is truncated or damaged: copy or export it again."

_HEAD = 1 << 16
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KINDS = {
    rb"ply\s": "a PLY file. Give it the extension .ply",
    rb"ISO-10303-21": "a STEP file. Give it the extension .step",
    rb"(?s)solid\b.*\bfacet\s": "an STL file. Give it the extension .stl",
    rb"(?s)(.*\n)?v[ \t]+[-+.\d]+[ \t]": "an OBJ file. Give it the extension .obj",
    rb"PK\x03\x04|\x1f\x8b": "a compressed archive. Unpack it",
    rb"version https://git-lfs": "a pointer of Git LFS. Fetch the file with git lfs pull",
    rb"<(!doctype|html|\?xml)": "a web page or XML. Download the raw file",
    rb"\x89PNG|\xff\xd8\xff|%PDF": "a picture or a document. Export the part as STL or STEP",
}


def has_control_bytes(text: bytes, free_text: bytes) -> bool:
    """Whether there are bytes that no text has, other than NULs at either end of a line.

    Args:
        text: Some lines.
        free_text: A regular expression for the names and comments, which may hold any bytes.
    """
    if len(text.translate(None, bytes(range(9)))) == len(text):
        return False
    return bool(
        re.search(rb"[\0-\x08]", re.sub(rb"(?im)%b|^\0+|(?<!\0)\0++$" % free_text, b"", text))
    )


class Source:
    """A surface file of `size` bytes, of which only the `head` has been read so far."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding, self.size = path, encoding, path.stat().st_size
        if self.size > MAX_BYTES:
            raise SurfaceError(
                f"It has {self.size:,} bytes, and the limit is {MAX_BYTES:,}. Coarsen it, or save "
                "it in a binary format."
            )
        with path.open("rb") as file:
            self.head = file.read(_HEAD)
        self.text_head = self._as_text(self.head).lstrip()  # converted as in `text`
        if self.size < _HEAD and not self.text_head:
            raise SurfaceError("The file is empty. Export it again.")

    def text(self) -> bytes:
        """The whole file, with ASCII as single bytes, no byte-order mark, and LF as line end."""
        return self._as_text(self.path.read_bytes()).rstrip(b"\0\x1a")

    def _as_text(self, data: bytes) -> bytes:
        if wide := self._wide_encoding():
            data = data.decode(wide, errors="replace").encode()
        return data.replace(codecs.BOM_UTF8, b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def _wide_encoding(self) -> str | None:
        for mark, encoding in _BOMS:
            if self.head.startswith(mark):
                return encoding
        for pattern, encoding in ((rb"[\t-~]\0", "utf-16-le"), (rb"\0[\t-~]", "utf-16-be")):
            if re.match(b"(%b){4}" % pattern, self.head):
                return encoding
        return None

    @property
    def name_encoding(self) -> str | None:
        """The encoding of the names in `text`, if it is known."""
        return "utf-8" if self._wide_encoding() else self.encoding

    def check_kind(self, expected: str) -> None:
        """Raise if the file is recognised as another format than the expected one."""
        for pattern, kind in _KINDS.items():
            is_like = re.match(pattern, self.text_head, re.IGNORECASE)
            if is_like and not kind.endswith(expected.lower()):
                raise SurfaceError(f"It is not {expected}, but looks like {kind}.")
