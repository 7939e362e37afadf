"""Reads PNG files."""

import struct
from collections.abc import Iterator
from pathlib import Path

from .._notices import warn
from .brightness import luma, warn_if_only_alpha_varies
from .frame import check_size
from .layers import exif_orientation, upright
from .scan import DEFLATE_RATIO, Scan, damaged, library, reading, require_bytes, unsupported

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_END = b"\0\0\0\0IEND\xaeB`\x82"
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
_SAMPLES_BY_COLOUR_TYPE = {2: 3, 4: 2, 6: 4}


def read_png(path: Path) -> Scan:
    """Read a PNG picture, with pixels of size 1."""
    imagecodecs = library("imagecodecs")
    with reading(path, "PNG"):
        chunks = list(_chunks(path.read_bytes()))
        contents = {kind: chunk[8:-4] for kind, chunk in chunks}
        _check_header(contents, path.stat().st_size)
        # libpng would print complaints about other chunks, such as colour profiles.
        kept = [chunk for kind, chunk in chunks if kind in _PIXEL_CHUNKS]
        try:
            samples = imagecodecs.png_decode(b"".join([PNG_SIGNATURE, *kept, _END]))
        except imagecodecs.PngError as error:
            raise damaged(str(error)) from error
        # libpng has looked up the palette, and stretched samples of fewer than 8 bits.
        samples = samples.reshape(*samples.shape[:2], -1)
        values = luma(samples)
        if samples.shape[-1] in (2, 4):
            warn_if_only_alpha_varies(values, samples[..., -1])
        return Scan(upright(values, exif_orientation(bytes(contents.get(b"eXIf", b"")))).T)


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The type of each chunk, and all its bytes: length, type, content and checksum."""
    start = len(PNG_SIGNATURE)
    while start + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, start)
        if kind == b"IEND":
            return
        end = start + length + 12
        require_bytes(end, len(content))
        yield kind, memoryview(content)[start:end]
        start = end


def _check_header(contents: dict[bytes, memoryview], file_size: int) -> None:
    """Raise unless the chunks describe a picture, which libpng takes and the file can hold."""
    if b"CgBI" in contents:
        raise unsupported("Apple's variant of PNG")
    if b"IHDR" not in contents or b"IDAT" not in contents:
        raise damaged("it has no picture")
    width, height, bits, colour_type = struct.unpack_from(">IIBB", contents[b"IHDR"])
    check_size((width, height))
    bits *= _SAMPLES_BY_COLOUR_TYPE.get(colour_type, 1)
    require_bytes(width * height * bits // 8, file_size, DEFLATE_RATIO)
    if max(width, height) > 10**6:
        raise unsupported("a side of more than a million pixels")
    if b"acTL" in contents and (frames := int.from_bytes(contents[b"acTL"][:4])) > 1:
        warn(
            f"A PNG file is an animation of {frames} frames, and only its first picture is read. "
            "If the frames are slices, save them as numbered files in a folder, and read that."
        )
