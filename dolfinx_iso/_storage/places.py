"""Says where each cell is, and finds the saved row for each cell of a mesh."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._base.arrays import equal_rows
from .._fields.cells import background_of
from .._meshing.locate import Locator, straight_corners
from .._parallel import Route, global_count, least_per_row
from .._regions.ufl_domain import active_mesh_of
from .container import Tables

_TOLERANCE = 1e-6  # of a cell's size


def describe_mesh(mesh: Mesh) -> dict[str, Any]:
    """The header's entry for a mesh: dimension, kind, and a domain's degree and periodicity."""
    background_of(mesh)
    result: dict[str, Any] = {"dimension": mesh.topology.dim, "kind": "background"}
    if active := active_mesh_of(mesh.ufl_domain()):
        periodic = np.flatnonzero(active.background.periods).tolist()
        result |= {"kind": active.side.kind, "degree": active.degree, "periodic": periodic}
    return result


def cell_tables(mesh: Mesh) -> Tables:
    """The owned cells' straight corners, and for a domain how they are cut. Collective."""
    tables = {"corners": straight_corners(mesh)}
    if active := active_mesh_of(mesh.ufl_domain()):
        count, geometry = len(active.parents), mesh.geometry
        tables["centres"] = geometry.x[geometry.dofmaps[0][:count], : geometry.dim].mean(axis=1)
        tables["fractions"] = active.selection.fractions
        tables["anchors"] = active.selection.centroids.volume
    return tables


def refusal(mesh: Mesh, file: str, cause: str) -> ValueError:
    """The error for a file that was not saved on this mesh."""
    if not active_mesh_of(mesh.ufl_domain()):
        return ValueError(
            f"{file} is for another mesh: {cause}. Build the same background as in the run that "
            "saved it. To change the mesh, load there first, and use iso.transfer."
        )
    return ValueError(
        f"{file} is for another mesh or geometry: {cause}. Build the domain as in the run that "
        "saved it: from the same background, level set and degree, with the same side and "
        "extension."
    )


def require_kind(mesh: Mesh, header: dict[str, Any], file: str) -> None:
    """Raise unless `describe_mesh` gives this entry of a header. Collective."""
    for key, value in describe_mesh(mesh).items():
        if header[key] != value:
            raise refusal(mesh, file, f"'{key}' is {header[key]} there, and {value} for V")


def match(mesh: Mesh, saved: Tables) -> tuple[NDArray, NDArray] | str:
    """Each owned cell's saved values, and its local vertex for each saved corner. Collective.

    If the saved cells or their cuts are not those of the mesh, the result says how they differ.
    """
    comm, own = mesh.comm, cell_tables(mesh)
    counts = [comm.allreduce(len(tables["corners"])) for tables in (saved, own)]
    if counts[0] != counts[1]:
        return "it has {} cells, and V has {}".format(*counts)

    places = Locator(mesh).points(saved["corners"].mean(axis=1))
    if lost := global_count(comm, ~places.found):
        return f"{lost} of its cells lie outside V's mesh"
    route = Route(comm, places.ranks)
    cells = route.send(places.cells)
    arrived = {name: route.send(saved[name]) for name in (*own, "values")}
    if active := active_mesh_of(mesh.ufl_domain()):
        cells = _among_copies(active.parents, own["anchors"], cells, arrived["anchors"])

    corners = own["corners"][cells]
    limits = roundoff(corners)
    gaps = np.abs(arrived["corners"][:, :, None] - corners[:, None]).max(axis=3)
    unmatched = np.bincount(cells, gaps.min(axis=2).max(axis=1) <= limits, len(own["corners"])) != 1
    if wrong := global_count(comm, unmatched):
        return f"{wrong} of V's cells are not in it"
    if active and (wrong := _count_other_cuts(comm, active.side.kind, own, arrived, cells, limits)):
        return f"the boundary differs in {wrong} cells"
    order = np.argsort(cells)
    return arrived["values"][order], gaps.argmin(axis=2)[order]


def roundoff(corners: NDArray) -> NDArray[np.float64]:
    """(n,) the distance within which positions in n cells count as the same."""
    sizes = np.ptp(corners, axis=1).max(axis=1)
    return _TOLERANCE * sizes + 1e-14 * np.abs(corners).max(axis=(1, 2))


def _among_copies(parents: NDArray, centroids: NDArray, cells: NDArray, saved: NDArray) -> NDArray:
    """Among the copies of each of the `cells`, the one with the centroid nearest to `saved`."""
    rows, copies = equal_rows(parents, parents[cells])
    return copies[least_per_row(rows, np.linalg.norm(centroids[copies] - saved[rows], axis=1))[1]]


def _count_other_cuts(
    comm: MPI.Comm, kind: str, own: Tables, saved: Tables, cells: NDArray, limits: NDArray
) -> int:
    differs = np.abs(own["fractions"][cells] - saved["fractions"]) > _TOLERANCE
    for name in ["centres", "anchors"] if kind == "surface" else ["centres"]:
        differs |= np.abs(own[name][cells] - saved[name]).max(axis=1) > limits
    return global_count(comm, differs)
