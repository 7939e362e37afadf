"""Reads JPEG files."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

from .brightness import luma, luma_of_inks
from .image import check_size
from .layers import exif_orientation, upright
from .scan import Scan, damaged, library, reading, require_bytes

JPEG_SIGNATURE = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff([^\x00\xff\x01\xd0-\xd8])")  # of those that have content, or end all
_END, _EXIF, _ADOBE = 0xD9, 0xE1, 0xEE
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = (0xC0, 0xC1, 0xC2, 0xC3), (0xC9, 0xCA, 0xCB)
_HUFFMAN_RATIO = 512  # a block of 64 pixels takes at least one bit


def read_jpeg(path: Path) -> Scan:
    """Read a JPEG picture, with pixels of size 1."""
    imagecodecs = library("imagecodecs")
    with reading(path, "JPEG"):
        content, orientation, is_from_adobe = path.read_bytes(), 1, False
        for marker, segment in _segments(content):
            if marker in _HUFFMAN_FRAMES + _ARITHMETIC_FRAMES:
                height, width = struct.unpack_from(">xHH", segment)
                check_size((width, height))
                if marker in _HUFFMAN_FRAMES:
                    require_bytes(width * height, len(content), _HUFFMAN_RATIO)
            elif marker == _EXIF and segment.startswith(b"Exif"):
                orientation = exif_orientation(segment)
            is_from_adobe |= marker == _ADOBE
        samples = imagecodecs.jpeg8_decode(content)
        samples = samples.reshape(*samples.shape[:2], -1)
        if samples.shape[-1] == 4:  # Adobe stores inks inverted
            values = luma_of_inks(255 - samples if is_from_adobe else samples, 255)
        else:
            values = luma(samples)
        return Scan(upright(values, orientation).T)


def _segments(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each marker with its content. Raise if they break off: libjpeg would fill up with grey."""
    start = 0
    while found := _MARKER.search(content, start):
        if (marker := found[1][0]) == _END:
            return
        start = found.end() + int.from_bytes(content[found.end() : found.end() + 2])
        yield marker, content[found.end() + 2 : start]
    raise damaged("the end of the picture is missing")
