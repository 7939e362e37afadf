"""VTK's XML format, with each array spread over the ranks but whole in the file."""

import re
import zlib
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from math import prod
from pathlib import Path
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._parallel import write_whole

# Text that is the same on all ranks, or this rank's bytes of an array.
type Content = str | memoryview

# meshio reads no later version. Those differ only in the node order of hexahedra.
_HEADER = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{0}" version="1.0" byte_order="LittleEndian" header_type="UInt64"{1}>\n'
    "<{0}{2}>\n"
)
_COMPRESSOR = ' compressor="vtkZLibDataCompressor"'
_FOOTER = "</{0}>\n</VTKFile>\n"
_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int64": "<i8", "UInt8": "u1"}
_BYTES_AT_ONCE = 3 << 20  # base64 encodes bytes in threes
_LARGE = 1 << 20  # a file whose arrays have more bytes is compressed
_BLOCK = 1 << 18  # the bytes that are compressed together
_LEVEL = 1  # higher ones gain 1% on such numbers

# XML 1.0 has no way to write these, not even as character references.
NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_text(text: str, what: str) -> None:
    """Raise if a text has a character that XML cannot hold. The message calls it `what`."""
    if found := NOT_IN_XML.search(text):
        raise ValueError(
            f"The {what} {text[:80]!a} contains {found[0]!a}, which a VTK file cannot hold. "
            "Leave that character out."
        )


def number_array(name: str, values: NDArray, kind: str) -> list[Content]:
    """An array of VTK's type `kind`, of which this rank has these rows."""
    components = f' NumberOfComponents="{prod(values.shape[1:])}"' if values.ndim > 1 else ""
    raw = np.ascontiguousarray(values, _TYPES[kind]).reshape(-1).view(np.uint8).data
    start = f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="binary">'
    return [start, raw, "</DataArray>\n"]


def string_array(name: str, words: list[str], numbers: NDArray) -> list[Content]:
    """An array of strings, of which this rank has `words[numbers]`."""
    encoded = [word.replace("\0", "").encode(errors="replace") + b"\0" for word in words]
    raw = memoryview(b"".join(np.array(encoded, dtype=object)[numbers]))
    return [f'<Array type="String" Name={quoteattr(name)} format="binary">', raw, "</Array>\n"]


def write_xml(
    comm: MPI.Intracomm, path: Path, kind: str, body: Sequence[Content], attributes: str = ""
) -> None:
    """Write a VTK file of this `kind`. Each array has the ranks' bytes in order. Collective."""
    is_large = comm.allreduce(sum(len(c) for c in body if not isinstance(c, str))) > _LARGE
    parts: list[Iterable[tuple[int, bytes]]] = []
    position = 0
    head = _HEADER.format(kind, _COMPRESSOR * is_large, attributes)
    for content in (head, *body, _FOOTER.format(kind)):
        if isinstance(content, str):
            text = content.encode()
            parts.append([(position, text)] if comm.rank == 0 and text else [])
            position += len(text)
            continue
        if is_large:
            header, content = _compressed(comm, content)
            text, prefix = b64encode(header), b""
            parts.append([(position, text)] if comm.rank == 0 else [])
            position += len(text)
        else:
            prefix = comm.allreduce(len(content)).to_bytes(8, "little")
        sizes, heads = zip(*comm.allgather((len(content), bytes(content[:2]))), strict=True)
        if comm.rank == 0:
            parts.append(_in_base64(position, 0, memoryview(prefix), b"".join(heads)))
        before = len(prefix) + sum(sizes[: comm.rank])
        parts.append(_in_base64(position, before, content, b"".join(heads[comm.rank + 1 :])))
        position += 4 * -(-(len(prefix) + sum(sizes)) // 3)
    write_whole(comm, path, chain.from_iterable(parts))


def _compressed(comm: MPI.Intracomm, own: memoryview) -> tuple[bytes, memoryview]:
    """The header of a compressed array, and the blocks that begin in this rank's bytes. Collective.

    VTK needs blocks of one size, so a rank's first bytes go to the rank in which their block began.
    """
    ends = np.cumsum(comm.allgather(len(own)))
    before = int(ends[comm.rank]) - len(own)
    skipped, outgoing = min(-before % _BLOCK, len(own)), [b""] * comm.size
    if skipped:
        outgoing[np.searchsorted(ends, before - before % _BLOCK, "right")] = bytes(own[:skipped])
    following = b"".join(comm.alltoall(outgoing))
    blocks = [
        zlib.compress(
            bytes(own[start : start + _BLOCK]) + following * (start + _BLOCK >= len(own)), _LEVEL
        )
        for start in range(skipped, len(own), _BLOCK)
    ]
    sizes = list(chain.from_iterable(comm.allgather([len(block) for block in blocks])))
    header = np.array([len(sizes), _BLOCK, ends[-1] % _BLOCK, *sizes], dtype="<u8")
    return header.tobytes(), memoryview(b"".join(blocks))


def _in_base64(
    position: int, before: int, own: memoryview, following: bytes
) -> Iterator[tuple[int, bytes]]:
    """Offsets in the file and text, for the groups of three bytes that begin in `own`.

    Args:
        position: Where in the file the text of the whole array starts.
        before: How many of the array's bytes come before `own`.
        own: Some of the array's bytes.
        following: What comes after them, of which up to two bytes complete the last group.
    """
    for start in range(-before % 3, len(own), _BYTES_AT_ONCE):
        raw = bytes(own[start : start + _BYTES_AT_ONCE])
        yield position + (before + start) // 3 * 4, b64encode(raw + following[: -len(raw) % 3])
