"""Pictures for the tests of image files, and the comparison of a file with its voxels."""

import struct
import zlib

import numpy as np
import pytest

from dolfinx_iso.shapes import image, read_image

_slice, _row, _column = np.indices((5, 16, 20))
_distance = np.sqrt((_slice - 1) ** 2 + (_row - 5) ** 2 + (_column - 7) ** 2)
# As files store it, with the axes (slices, rows, columns). No turn or mirror maps it to itself.
STACK = np.clip(255 - 25 * _distance, 0, 255).astype("u1")
GREY = STACK[1]
MASK = (GREY > 100).astype("u1")


def assert_holds(path, stored, threshold=100, tolerance=1e-4, **place):
    """The file gives the same shape as the array, whose last axis is x."""
    expected = image(stored.T, threshold, **place)
    steps = np.array(place.get("spacing", 1)) * place.get("orientation", np.eye(stored.ndim))
    indices = np.random.default_rng(0).uniform(-1, stored.shape[::-1], (200, stored.ndim))
    x = (place.get("origin", 0) + indices @ steps.T).T
    assert read_image(path, threshold).distance(x) == pytest.approx(
        expected.distance(x), abs=tolerance * abs(steps).max()
    )


def png(samples, bits, colour_type, **chunks):
    """The bytes of a PNG file of (rows, columns, samples), straight from the specification."""
    digits = samples.astype(int)[..., None] >> np.arange(bits)[::-1] & 1
    rows = np.packbits(digits.reshape(len(samples), -1), axis=1)
    header = struct.pack(">II5B", *samples.shape[1::-1], bits, colour_type, 0, 0, 0)
    data = zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes())
    content = b"\x89PNG\r\n\x1a\n"
    for kind, body in {"IHDR": header, **chunks, "IDAT": data, "IEND": b""}.items():
        named = kind.encode() + body
        content += struct.pack(">I", len(body)) + named + struct.pack(">I", zlib.crc32(named))
    return content
