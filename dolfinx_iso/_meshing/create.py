"""A background that fits a shape."""

from collections.abc import Mapping
from itertools import product
from math import factorial
from typing import Literal

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._background.background import Background
from .._background.leeway import leeway_of
from .._background.origins import CubeGrid, fitted_on, regular_backgrounds
from .._base.arrays import NONE
from .._cut.division import cut_background
from .._cut.native import routines
from .._cut.pruning import find_candidates
from .._faces.faces import Faces
from .._geometry.geometry import create_geometry
from .._parallel import (
    FreeMemory,
    collective_errors,
    count_in_words,
    global_count,
    in_units,
    require_memory,
)
from ..shapes import Shape
from ..shapes._bounds import bounds
from ..shapes._checks import positive
from ..shapes._program import Program
from .cubes import BoxSearch, cubes_near, estimate_cubes, with_neighbours
from .lattices import Cubic, Lattice, lattice_named, mesh_of_cubes
from .partition import CUT_WEIGHT, repartitioned

MAX_CELLS = 50_000_000
_MAX_CUBES_ACROSS = 2**19

# A little less than the measured peaks, so that no mesh is refused that would fit.
_BYTES_PER_CELL = 370
_BYTES_PER_MOVED_CELL = 570  # in parallel, where the mesh is built a second time
_BYTES_PER_LISTED_CUBE = 150  # on every rank
_BYTES_PER_CUT_CELL = {2: 1500, 3: 2500}

# An image that needs less than this share of its box gets only those cubes, and none for its pores.
_SPARSE = 0.5

_COARSEN = "Choose a larger h, and then iso.refine_near_boundary."
_EMPTY = (
    "The shape is empty: it is too thin for cells of size h, or the Booleans leave nothing of it. "
    "Choose a smaller h, or check its numbers."
)


def create_background(
    comm: MPI.Intracomm,
    shape: Shape | Mapping[str, Shape],
    h: float,
    *,
    lattice: Literal["cubic", "bcc"] = "cubic",
    periodic: bool = False,
) -> mesh.Mesh:
    """A mesh that covers a bounded shape and one more layer of cells. Collective.

    It has the cells of a lattice that are near the shape. All ranks get the same share of the
    work. The mesh suits `geometry.inside` and materials: `geometry.outside` is only the ragged
    layer. If the shape will move or change, pass a shape that contains it at all times.

    Args:
        comm: The communicator of the mesh.
        shape: A Shape, or materials by name. Intersect a level set of your own with a box.
        h: The spacing. A cube of that side holds 6 tetrahedra, and a square 2 triangles.
        lattice: "cubic" splits such cubes or squares. "bcc" has the tetrahedra of the body-centred
            cubic lattice, or equilateral triangles, which give a smaller error in the same time.
        periodic: Fill just the shape's box, with opposite walls that match, for a geometry with
            `periodic=True`. Give the cell as `shapes.box`. The spacing is adjusted to fit it.

    Raises:
        ValueError: If the shape is empty or unbounded, or if the mesh would exceed 50 million cells
            or the free memory.
    """
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"The first argument must be a communicator, not {type(comm).__name__}.")
    h, program = positive(h, "spacing h"), Program(shape)
    if program.needs_mesh:
        raise ValueError(
            "A UFL expression or Function belongs to a mesh already. Give that level set as a "
            "callable on a (3, N) array, or keep its mesh as the background."
        )
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(
            f"periodic must be True or False, not {periodic!r}. All opposite walls will match: "
            "choose the periodic axes in LevelSetGeometry."
        )
    create = _periodic_cell if periodic else _around_shape
    result = create(comm, program, h, lattice_named(lattice, program.dim or 3))
    if lattice == "bcc":
        regular_backgrounds.add(result)
    return result


def _around_shape(comm: MPI.Intracomm, program: Program, h: float, lattice: Lattice) -> mesh.Mesh:
    """The mesh of the cubes that a shape may reach, and of their neighbours."""
    (lower, upper), spacing = _box(program, h), h * lattice.sides
    counts, below = lattice.around((upper - lower) / spacing)
    origin, leeway = (lower + upper) / 2 - below * spacing, dict(leeway_of(program))

    def cubes_of(search: BoxSearch) -> NDArray[np.int64]:
        if _refusal(comm, float(np.prod(counts + 2.0)), lattice, h):  # else all of it would fit
            _check_size(comm, estimate_cubes(search), lattice, h)
        if not len(cubes := cubes_near(search, search.whole)):
            raise ValueError(_EMPTY)
        return with_neighbours(cubes)

    search = BoxSearch(comm, program, origin, counts, spacing, bounds_images=True)
    cubes = cubes_of(search)
    if program.images and len(cubes) < _SPARSE * np.prod(counts + 2.0):
        leeway["images"] = 0.0
    elif program.images:
        cubes = cubes_of(BoxSearch(comm, program, origin, counts, spacing))
    _check_size(comm, len(cubes), lattice, h)
    result = mesh_of_cubes(comm, lattice, cubes, origin, spacing)
    if comm.size > 1 or not program.images:
        background = Background(result)
        materials = (
            search.materials_of(background)
            if program.images
            else _materials(background, program, h)
        )
    if comm.size > 1:
        weights = np.where(materials == NONE, CUT_WEIGHT, 1.0)
        result = repartitioned(background, materials < program.num_materials, weights)
    # No release has moved the grid of another lattice.
    return fitted_on(
        result, CubeGrid(h, upper - lower, leeway if isinstance(lattice, Cubic) else {})
    )


def _materials(background: Background, program: Program, h: float) -> NDArray[np.int32]:
    """The material of each owned cell, or NONE if it may be cut. Raises if all are void."""
    comm, dim, faces = background.comm, background.dim, Faces(program, background)
    materials = find_candidates(background, program, faces, routines(comm, dim)).materials
    if not global_count(comm, (materials != NONE) & (materials < program.num_materials)):
        # The shape is thin, or nothing, and only a cut can tell.
        needed = int(np.count_nonzero(materials == NONE)) * _BYTES_PER_CUT_CELL[dim]
        require_memory(comm, needed, f"With h = {h:g}, cutting this thin shape", _COARSEN)
        materials = cut_background(background, program, faces).materials
        is_curved = any(shell.is_curved for shell in program.shells)
        if is_curved and not global_count(comm, materials < program.num_materials):
            # Rough triangles may hide all of it.
            materials = create_geometry(background, program, 2).cut.materials
    if not global_count(comm, materials < program.num_materials):
        raise ValueError(_EMPTY)
    return materials


def _periodic_cell(comm: MPI.Intracomm, program: Program, h: float, lattice: Lattice) -> mesh.Mesh:
    """The mesh that just fills the box of a shape, with at least three cubes along each axis."""
    lower, upper = _box(program, h)
    corners = np.array(list(product(*zip(lower, upper, strict=True)))).T
    with collective_errors(comm):
        gaps = np.min([shape.distance(corners) for shape in program.shapes], axis=0)
        if not gaps.max() <= 1e-9 * (upper - lower).max():
            raise ValueError(
                "With periodic=True the shape must reach all corners of its box, or that box might "
                "not be the period. Give the periodic cell itself, as shapes.box(lower, upper)."
            )
    periods = np.rint((upper - lower) / (h * lattice.sides * lattice.period)).astype(np.int64)
    counts = np.maximum(periods, -(-3 // lattice.period)) * lattice.period
    _check_size(comm, float(np.prod(counts + 2.0)), lattice, h)
    cubes = np.indices((counts + 2).tolist()).reshape(len(counts), -1).T - 1
    result = mesh_of_cubes(comm, lattice, cubes, lower, (upper - lower) / counts, counts)
    if comm.size == 1:
        return result
    weights = np.ones(len((background := Background(result)).cells))
    return repartitioned(background, weights > 0, weights)


def _box(program: Program, h: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lowest and the highest corner of the shape's box. Raises if no grid can cover it."""
    lowers, uppers = zip(*(bounds(shape._node) for shape in program.shapes), strict=True)
    lower, upper = np.min(lowers, axis=0)[: program.dim], np.max(uppers, axis=0)[: program.dim]
    if (lower >= upper).any():
        raise ValueError(_EMPTY)
    if not np.isfinite(upper - lower).all():
        raise ValueError(
            "The shape is unbounded, or has a level set of your own whose extent is unknown. "
            "Intersect it with a box, as in shape & shapes.box(lower, upper)."
        )
    if (upper - lower).max() > _MAX_CUBES_ACROSS * h:
        raise ValueError(
            f"With h = {h:g}, the mesh would be more than {_MAX_CUBES_ACROSS:,} cells across, "
            f"which is the limit. The shape measures {(upper - lower).max():g}: choose a larger h."
        )
    return lower, upper


def _check_size(comm: MPI.Comm, num_cubes: float, lattice: Lattice, h: float) -> None:
    if message := _refusal(comm, num_cubes, lattice, h):
        raise ValueError(message)


def _refusal(comm: MPI.Comm, num_cubes: float, lattice: Lattice, h: float) -> str | None:
    """Why a mesh of this many cubes is too large, if it is. Collective."""
    cells = num_cubes * factorial(len(lattice.sides)) * float(np.prod(lattice.sides))
    share = cells / comm.size * (_BYTES_PER_CELL if comm.size == 1 else _BYTES_PER_MOVED_CELL)
    needed = max(share, num_cubes * _BYTES_PER_LISTED_CUBE)
    size = f"With h = {h:g}, the mesh would have {count_in_words(cells)} cells or more"
    if cells > MAX_CELLS:
        return (
            f"{size}, and the limit is {MAX_CELLS:,}. It would need about "
            f"{in_units(needed * comm.size)} of memory. {_COARSEN}"
        )
    demand = FreeMemory(comm).demand(needed)
    return None if demand.fits else f"{size}, and would need {demand}. {_COARSEN}"
