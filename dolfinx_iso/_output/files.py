"""VTK files. Each appears whole or not at all."""

import os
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
from .._parallel import collective_errors, offset, user_path
from .create import create_grid
from .grid import LagrangeGrid
from .native import in_3d
from .vtk_xml import NOT_IN_XML, Content, check_text, number_array, string_array, write_xml

type Fields = fem.Function | Sequence[fem.Function] | Mapping[str, Expr]

_MOST_NAMES = 5000  # in the field data, as VTK's time to read them is quadratic


def write_vtk(path: str | os.PathLike, measure: ufl.Measure, fields: Fields = ()) -> None:
    """Write a domain or its boundary to one .vtu file, for ParaView or meshio. Collective.

    Where a surface of triangles leaves many pieces in the cut cells, a few curved cells stand for
    them. Their points lie in the domain, and those of their boundary on the domain's.

    A boundary with named faces gets the cell field "face", a number, and field data with the
    number of each name. Without `fields` it gets the cell field "face name" instead of that data,
    for ParaView alone. A complex field "u" is written as "u_real" and "u_imag".

    Args:
        path: The file's name, which must end in .vtu. Missing folders are created.
        measure: What to write: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        fields: A Function, several, or a dictionary of named Functions and UFL expressions.
            A name is any text that is not empty and that XML can hold.
    """
    write_fields(path, measure, fields)


def write_fields(
    path: str | os.PathLike, measure: ufl.Measure, fields: Fields, is_compact: bool = False
) -> None:
    """As `write_vtk`. A compact file has single precision, and the geometry's degree."""
    comm = comm_of(measure)
    with collective_errors(comm):
        path, named = with_suffix(path, ".vtu"), _named(fields)
    _check_same(comm, list(named))
    grid = create_grid(measure, [] if is_compact else list(named.values()))
    x, (count, size) = grid.points.positions(), grid.connectivity.shape
    arrays = _real_arrays({name: grid.points.sample(field) for name, field in named.items()})
    # meshio refuses a file with strings, so only a bare map of the faces has them.
    legend, cell_data = _face_data(comm, grid, as_strings=not named)
    # All ranks share one piece, as meshio would keep only the cells of the last.
    counts = f'NumberOfPoints="{comm.allreduce(len(x))}" NumberOfCells="{comm.allreduce(count)}"'
    connectivity = grid.connectivity.ravel() + np.int64(offset(comm, len(x)))
    ends = size * (offset(comm, count) + np.arange(1, count + 1))
    body: list[Content] = [
        f"{legend}<Piece {counts}>\n<Points>\n",
        *number_array("Points", in_3d(x), "Float64"),
        "</Points>\n<Cells>\n",
        *number_array("connectivity", connectivity, "Int64"),
        *number_array("offsets", ends, "Int64"),
        *number_array("types", np.full(count, grid.element.vtk_type), "UInt8"),
        "</Cells>\n<PointData>\n",
    ]
    kind = "Float32" if is_compact else "Float64"
    for name, array in arrays.items():
        body += number_array(name, _padded(array, measure), kind)
    write_xml(comm, path, "UnstructuredGrid", [*body, "</PointData>\n", *cell_data, "</Piece>\n"])


def comm_of(measure: ufl.Measure) -> MPI.Intracomm:
    """The communicator of a measure's mesh. Raises unless the measure is a cut one."""
    if not isinstance(measure, CutMeasure):
        raise TypeError(
            "Say what to write by a measure: omega.dx for the domain, omega.dGamma for its "
            "boundary."
        )
    return measure.ufl_domain().active.mesh.comm


def with_suffix(path: str | os.PathLike, suffix: str) -> Path:
    """The path as a `Path`, with ~ expanded. Raises unless it ends in `suffix`."""
    if Path(path).suffix != suffix:
        raise ValueError(f"The file name must end in {suffix}, but is '{path}'.")
    return user_path(path)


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


def _padded(values: NDArray, measure: ufl.Measure) -> NDArray:
    """2D vectors and tensors padded with zeros, as ParaView recognises only 3D ones."""
    if measure.ufl_domain().geometric_dimension == 2 and values.shape[1:] in ((2,), (2, 2)):
        return np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values


def _face_data(
    comm: MPI.Intracomm, grid: LagrangeGrid, as_strings: bool
) -> tuple[str, list[Content]]:
    """The field data and the cell data that say which face each cell is on. Collective."""
    if not grid.faces:
        return "", []
    names, numbers = grid.faces
    cell_data: list[Content] = ["<CellData>\n", *number_array("face", numbers, "Int64")]
    if as_strings:
        return "", [*cell_data, *string_array("face name", names, numbers), "</CellData>\n"]
    present = np.flatnonzero(comm.allreduce(np.bincount(numbers, minlength=len(names))))
    if len(present) > _MOST_NAMES:
        return "", [*cell_data, "</CellData>\n"]
    # A name has its number and dimension, as meshio gives them for Gmsh's physical groups.
    entries = (
        f'<DataArray type="Int64" Name={quoteattr(NOT_IN_XML.sub("?", names[number]))} '
        f'NumberOfTuples="2" format="ascii">{number} {grid.element.dim}</DataArray>\n'
        for number in present
    )
    return f"<FieldData>\n{''.join(entries)}</FieldData>\n", [*cell_data, "</CellData>\n"]
