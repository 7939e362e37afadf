"""Reads pictures, and folders of them: x counts the columns, y the rows, z the slices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .frame import check_size
from .layers import stack
from .read_png import PNG_SIGNATURE, read_png
from .read_tiff import TIFF_SIGNATURES, read_tiff
from .scan import Scan, damaged, reading
from .slice_order import ordered_slices

PICTURE_FORMATS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG"}
_READERS = dict.fromkeys(TIFF_SIGNATURES, read_tiff) | {PNG_SIGNATURE: read_png}


def read_picture(path: Path) -> Scan:
    """Read a TIFF or PNG file. Its content says which, as pictures are often misnamed."""
    with reading(path, PICTURE_FORMATS["." + path.name.lower().rpartition(".")[2]]):
        with path.open("rb") as file:
            start = file.read(8)
        if len(start) < 8:
            raise damaged("it ends within its header")
        readers = [reader for signature, reader in _READERS.items() if start.startswith(signature)]
        if not readers:
            raise ValueError(
                f"It is of another format: no TIFF or PNG file begins with {start!r}. "
                "Convert it to one of those."
            )
    return readers[0](path)


def read_folder(folder: Path) -> Scan:
    """Read a folder of numbered slices as one stack, with the spacing of the first."""
    with reading(folder, "a folder of slices"):
        if not (pictures := pictures_in(folder)):
            raise ValueError(
                "It has no numbered TIFF or PNG files, such as slice_001.tif, and no DICOM files."
            )
        paths = ordered_slices(pictures)
        first = read_picture(paths[0])
        check_size((*first.values.shape[:2], len(paths)))

        def layers() -> Iterator[tuple[str, NDArray]]:
            for path in paths:
                scan = first if path == paths[0] else read_picture(path)
                if scan.values.ndim == 3:
                    raise ValueError(f"{path.name} is a whole stack. Give the path of that file.")
                if not np.allclose(scan.spacing, first.spacing, rtol=1e-3, atol=0):
                    warn(
                        f"The slices in {folder} state different spacings, and that of "
                        f"{paths[0].name} is used. Check that they belong to one scan."
                    )
                yield path.name, scan.values.T[None]

        return first._replace(values=stack(layers(), len(paths)).T)


def pictures_in(folder: Path) -> dict[Path, str]:
    """The pictures that have a number in their name, with their formats."""
    return {
        path: PICTURE_FORMATS[path.suffix.lower()]
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in PICTURE_FORMATS
        and not path.name.startswith(".")
        and not set(path.stem).isdisjoint("0123456789")
        and path.is_file()
    }
