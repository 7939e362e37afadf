"""Saves and loads Functions."""

import errno
import os
from pathlib import Path

from dolfinx import fem

from .._compiler.scalars import in_type
from .._fields.transfer import between_domains
from .._parallel import collective_errors, user_path
from .container import Tables, read_tables, write_tables
from .elements import cell_coefficients, describe, from_coefficients, reordered, require_same
from .likeness import are_alike
from .migration import migrate
from .places import cell_tables, describe_mesh, match, refusal, require_kind
from .predecessors import Predecessors
from .revisions import REVISIONS, drift_since, former_space, warn_of_new_detail, within_sparse_scan


def save(path: str | os.PathLike, u: fem.Function) -> None:
    """Write a Function to one HDF5 file, which `load` reads on any number of ranks. Collective.

    The file replaces an earlier one only when it is complete.

    Args:
        path: Any name, such as "state.h5". Missing folders are created.
        u: A Function on a background, or on a domain's mesh.
    """
    if not isinstance(u, fem.Function):
        raise TypeError(
            f"save takes a path and then a Function, not a {type(u).__name__}. For an expression, "
            "use iso.interpolate first."
        )
    space = u.function_space
    header = {"name": u.name[:1000], "mesh": describe_mesh(space.mesh), "parts": describe(space)}
    header["revisions"] = REVISIONS
    path = _common_path(path, space)
    tables = cell_tables(space.mesh)
    tables["values"] = cell_coefficients(u, len(tables["corners"]))
    try:
        write_tables(space.mesh.comm, path, header, tables)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Make room, or choose another disk." if full else "Choose another path."
        raise type(error)(
            *[error.errno] * bool(error.errno),
            f"Could not save '{path}': {error.strerror or error}. An earlier file of that name is "
            f"unchanged. {remedy}",
        ) from None


def load(path: str | os.PathLike, V: fem.FunctionSpace) -> fem.Function:
    """Read the Function that `save` wrote, with its name, into the space V. Collective.

    The result is complex if the saved Function was, or if PETSc's scalars are. If an earlier
    release wrote the file, and gave the same part slightly other cells, the values are carried
    over to the present ones. A warning says if that has changed them noticeably.

    Args:
        path: A file that `save` wrote.
        V: A space with the saved element on the saved cells, however they are numbered and
            partitioned. For a domain, make the geometry again from the same level set.

    Raises:
        ValueError: If the file is damaged, or was saved for another mesh, geometry or element.
    """
    if not isinstance(V, fem.FunctionSpace):
        raise TypeError(f"load takes a path and then a function space, not a {type(V).__name__}.")
    describe(V)  # raises for an element that no file can have
    path = _common_path(path, V)
    header, tables = read_tables(V.mesh.comm, path)
    file = f"The file '{path}'"
    require_kind(V.mesh, header["mesh"], file)
    if "images" not in header.get("revisions", {}):
        tables = within_sparse_scan(V.mesh, tables)
    if former := former_space(V, header.get("revisions", {})):
        saved = _filled(former, header, tables, file)
        result = in_type(between_domains(saved, V, may_grow=True), saved.dtype)
        warn_of_new_detail(former.mesh, V.mesh, file)
    else:
        result = _filled(V, header, tables, file)
    result.name = header["name"]
    return result


def _filled(V: fem.FunctionSpace, header: dict, tables: Tables, file: str) -> fem.Function:
    """The Function in V that has the saved values. Raises if it has other cells or elements."""
    found = match(V.mesh, tables)
    if not isinstance(found, str):
        require_same(header["parts"], describe(V), file)
        return from_coefficients(V, reordered(V, *found))
    drift = drift_since(V.mesh, header.get("revisions", {}))
    if not (drift and are_alike(earlier := Predecessors(V.mesh, tables, drift))):
        raise refusal(V.mesh, file, found)
    require_same(header["parts"], describe(V), file)
    return migrate(V, earlier, tables["values"], file)


def _common_path(path: str | os.PathLike, space: fem.FunctionSpace) -> Path:
    comm = space.mesh.comm
    with collective_errors(comm):
        path = user_path(path)
    first = comm.bcast(path)
    with collective_errors(comm):
        if path != first:
            raise ValueError(f"All ranks share one file, but they name '{first}' and '{path}'.")
    return path
