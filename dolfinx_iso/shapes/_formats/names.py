"""Makes the names in a file fit for faces."""

from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from .._checks import valid_name
from .._notices import warn
from .._repair.soup import SurfaceError


def decoded(raw: bytes, encoding: str | None) -> str:
    """The text of a name's bytes. By default UTF-8, or else cp1252 with a warning."""
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise SurfaceError(f"The name {raw!r} is not {encoding}. Give its encoding.") from None
    name = raw.decode("cp1252", errors="backslashreplace")
    warn(
        f"The name {raw!r} is not UTF-8, and was read as {name!r}. If that is wrong, give "
        "read_surface the file's encoding, such as encoding='cp1251' or 'gbk'.",
        UnicodeWarning,
    )
    return name


def plain(name: str) -> str:
    """Make a name valid for a face. Dots become "_", or "Cube" would also select "Cube.001"."""
    name = normalize("NFC", " ".join(name.split())).replace(".", "_")
    try:
        return name and valid_name(name)
    except ValueError:
        return name + "_"


def grouped(names: Sequence[str]) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Each name's index among the distinct names, or -1 if it is empty; and those names."""
    index = {name: i for i, name in enumerate(dict.fromkeys(filter(None, names)))}
    return np.array([index.get(name, -1) for name in names], dtype=np.int64), tuple(index)
