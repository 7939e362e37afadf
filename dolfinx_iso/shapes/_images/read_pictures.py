"""Reads pictures, and folders of them: x counts the columns, y the rows, z the slices."""

from collections.abc import Iterator
from pathlib import Path

from numpy.typing import NDArray

from .image import check_size
from .layers import stack
from .read_jpeg import JPEG_SIGNATURE, read_jpeg
from .read_png import PNG_SIGNATURE, read_png
from .read_tiff import TIFF_SIGNATURES, read_tiff
from .scan import Scan, damaged, reading
from .slice_order import ordered_slices

PICTURE_FORMATS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}
_READERS = dict.fromkeys(TIFF_SIGNATURES, read_tiff)
_READERS |= {PNG_SIGNATURE: read_png, JPEG_SIGNATURE: read_jpeg}


def read_picture(path: Path) -> Scan:
    """Read a TIFF, PNG or JPEG file. Its content says which, as pictures are often misnamed."""
    with reading(path, PICTURE_FORMATS["." + path.name.lower().rpartition(".")[2]]):
        with path.open("rb") as file:
            start = file.read(8)
        if len(start) < 8:
            raise damaged("it ends within its header")
        readers = [reader for signature, reader in _READERS.items() if start.startswith(signature)]
        if not readers:
            raise ValueError(
                f"It is of another format: no TIFF, PNG or JPEG file begins with {start!r}. "
                "Convert it to one of those."
            )
    return readers[0](path)


def read_folder(folder: Path) -> Scan:
    """Read a folder of numbered slices as one stack, with the spacing of the first."""
    with reading(folder, "a folder of slices"):
        paths = ordered_slices(_pictures(folder))
        first = read_picture(paths[0])
        check_size((*first.values.shape[:2], len(paths)))

        def layers() -> Iterator[tuple[str, NDArray]]:
            for path in paths:
                values = (first if path == paths[0] else read_picture(path)).values
                if values.ndim == 3:
                    raise ValueError(f"{path.name} is a whole stack. Give the path of that file.")
                yield path.name, values.T[None]

        return first._replace(values=stack(layers(), len(paths)).T)


def _pictures(folder: Path) -> dict[Path, str]:
    """The pictures that have a number in their name, with their formats."""
    formats = {
        path: PICTURE_FORMATS[path.suffix.lower()]
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in PICTURE_FORMATS
        and not path.name.startswith(".")
        and not set(path.stem).isdisjoint("0123456789")
        and path.is_file()
    }
    if not formats:
        raise ValueError("It has no numbered TIFF, PNG or JPEG files, such as slice_001.tif.")
    # JPEG files beside a lossless series are its previews.
    lossless = {path: kind for path, kind in formats.items() if kind != "JPEG"}
    return lossless if len(lossless) > 1 or len(formats) <= 2 * len(lossless) else formats
