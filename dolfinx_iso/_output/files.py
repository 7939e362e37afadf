"""VTK files. Each appears whole or not at all."""

import os
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import parts
from .._forms.measures import CutMeasure
from .._parallel import collective_errors, offset, write_whole
from .arrays import grid
from .trimmed import trim

type Fields = fem.Function | Sequence[fem.Function] | Mapping[str, Expr]

# Version 2.2 fixes the node order of Lagrange cells.
_HEADER = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{0}" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n<{0}>\n'
)
_FOOTER = "</{0}>\n</VTKFile>\n"
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}

# XML 1.0 has no way to write these, not even as character references.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_vtk(path: str | os.PathLike, measure: ufl.Measure, fields: Fields = ()) -> None:
    """Write a domain or its boundary to one .vtu file, for ParaView. Collective.

    A boundary with named faces gets the cell fields "face", a number, and "face name". A complex
    field "u" is written as "u_real" and "u_imag".

    Args:
        path: The file's name, which must end in .vtu. Missing folders are created.
        measure: What to write: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        fields: A Function, several, or a dictionary of named Functions and UFL expressions.
            A name is any text that is not empty and that XML can hold.
    """
    comm = comm_of(measure)
    with collective_errors(comm):
        path, named = with_suffix(path, ".vtu"), _named(fields)
    _check_same(comm, list(named))
    pieces = trim(measure)
    cells, types, x, *values = grid(pieces, *named.values())
    arrays = _real_arrays(dict(zip(named, values, strict=True)))
    data = "".join(_array(name, _in_3d(v, measure), "Float64") for name, v in arrays.items())
    size = len(x) // max(len(types), 1)
    piece = (
        f'<Piece NumberOfPoints="{len(x)}" NumberOfCells="{len(types)}">\n'
        f"<Points>\n{_array('Points', x, 'Float64')}</Points>\n<Cells>\n"
        + _array("connectivity", np.arange(len(x)), "Int64")
        + _array("offsets", size * np.arange(1, len(types) + 1), "Int64")
        + _array("types", types, "UInt8")
        + f"</Cells>\n<PointData>\n{data}</PointData>\n"
        + (_face_arrays(*pieces.faces) if pieces.faces else "")
        + "</Piece>\n"
    )
    if (comm.allreduce(len(cells)) or comm.rank > 0) and not len(cells):
        piece = ""
    write_xml(comm, path, "UnstructuredGrid", piece)


def comm_of(measure: ufl.Measure) -> MPI.Intracomm:
    """The communicator of a measure's mesh. Raises unless the measure is a cut one."""
    if not isinstance(measure, CutMeasure):
        raise TypeError(
            "Say what to write by a measure: omega.dx for the domain, omega.dGamma for its "
            "boundary."
        )
    return measure.ufl_domain().active.mesh.comm


def with_suffix(path: str | os.PathLike, suffix: str) -> Path:
    """The path as a `Path`. Raises unless it ends in `suffix`."""
    if Path(path).suffix != suffix:
        raise ValueError(f"The file name must end in {suffix}, but is '{path}'.")
    return Path(path)


def _named(fields: Fields) -> Mapping[str, Expr]:
    remedy = "Pass a dictionary, such as {'u': uh}."
    if not isinstance(fields, Mapping):
        functions = [fields] if isinstance(fields, Expr) else list(fields)
        fields = {f.name: f for f in functions if isinstance(f, fem.Function)}
        if len(fields) < len(functions):
            raise ValueError(f"Each field needs a name of its own. {remedy}")
    for name in fields:
        if not isinstance(name, str):
            raise TypeError(f"A field's name must be a string, but one is {name!r}. {remedy}")
        if not name:
            raise ValueError(f"A field's name is empty, which VTK cannot read. {remedy}")
        check_text(name, "field name")
    return fields


def check_text(text: str, what: str) -> None:
    """Raise if a text has a character that XML cannot hold. The message calls it `what`."""
    if found := _NOT_IN_XML.search(text):
        raise ValueError(
            f"The {what} {text[:80]!a} contains {found[0]!a}, which a VTK file cannot hold. "
            "Leave that character out."
        )


def _check_same(comm: MPI.Intracomm, names: list[str]) -> None:
    """Raise unless all ranks have the same field names, as they evaluate and write together."""
    first = comm.bcast(names)
    with collective_errors(comm):
        if names != first:
            raise ValueError(
                "All ranks write one file, so they must give the same field names in the same "
                f"order. Rank 0 has {first}, and rank {comm.rank} has {names}."
            )


def _real_arrays(arrays: dict[str, NDArray]) -> dict[str, NDArray]:
    """The arrays, with each complex one split into name_real and name_imag as in DOLFINx."""
    result: dict[str, NDArray] = {}
    for name, values in arrays.items():
        names = [f"{name}_real", f"{name}_imag"] if np.iscomplexobj(values) else [name]
        if twice := result.keys() & set(names):
            raise ValueError(
                f"Two fields would be written as '{twice.pop()}', as a complex one gets the "
                "suffixes _real and _imag. Rename one."
            )
        result.update(zip(names, parts(values), strict=True))
    return result


def _in_3d(values: NDArray, measure: ufl.Measure) -> NDArray:
    """2D vectors and tensors padded with zeros, as ParaView recognises only 3D ones."""
    if measure.ufl_domain().geometric_dimension == 2 and values.shape[1:] in ((2,), (2, 2)):
        return np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values


def _array(name: str, values: NDArray, kind: str) -> str:
    text = _encoded(values.astype(_TYPES[kind]).tobytes())
    components = int(np.prod(values.shape[1:]))
    attributes = f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'
    return f'<DataArray {attributes} format="binary">{text}</DataArray>\n'


def _face_arrays(names: list[str], numbers: NDArray) -> str:
    words = [name.replace("\0", "").encode(errors="replace") + b"\0" for name in names]
    text = _encoded(b"".join(np.array(words, dtype=object)[numbers]))
    strings = f'<Array type="String" Name="face name" format="binary">{text}</Array>\n'
    return f"<CellData>\n{_array('face', numbers, 'Int64')}{strings}</CellData>\n"


def _encoded(raw: bytes) -> str:
    return b64encode(len(raw).to_bytes(8, "little") + raw).decode()


def write_xml(comm: MPI.Intracomm, path: Path, kind: str, text: str) -> None:
    """Write a VTK file of this `kind`, with the ranks' texts in order as its body. Collective."""
    header = _HEADER.format(kind) if comm.rank == 0 else ""
    footer = _FOOTER.format(kind) if comm.rank == comm.size - 1 else ""
    content = (header + text + footer).encode()
    write_whole(comm, path, [(offset(comm, len(content)), content)])
