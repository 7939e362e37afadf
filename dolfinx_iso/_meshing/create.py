"""A background that fits a shape."""

from collections.abc import Mapping
from itertools import permutations, product
from math import factorial

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._adapter.meshes import fixed_partitioner
from .._background.background import Background
from .._background.origins import fitted_backgrounds
from .._base.arrays import NONE
from .._base.cells import SIMPLEX
from .._cut.division import cut_background
from .._cut.native import routines
from .._cut.programs import Programs
from .._cut.pruning import find_candidates
from .._faces.faces import Faces
from .._parallel import RowGroups, global_count
from ..shapes import Shape
from ..shapes._bounds import bounds
from ..shapes._checks import positive
from ..shapes._program import Program
from .partition import CUT_WEIGHT, repartitioned

MAX_CELLS = 50_000_000
_MAX_CUBES_ACROSS = 2**19

_EMPTY = (
    "The shape is empty: it is too thin for cells of size h, or the Booleans leave nothing of it. "
    "Choose a smaller h, or check its numbers."
)


def create_background(
    comm: MPI.Intracomm, shape: Shape | Mapping[str, Shape], h: float
) -> mesh.Mesh:
    """A mesh that covers a bounded shape and one more layer of cells. Collective.

    It has the squares or cubes of a grid that are near the shape, each in 2 triangles or 6
    tetrahedra. All ranks get the same share of the work. The mesh suits `geometry.inside` and
    materials: `geometry.outside` is only the ragged layer. If the shape will move or change, pass
    a shape that contains it at all times.

    Args:
        comm: The communicator of the mesh.
        shape: A Shape, or materials by name. Intersect a level set of your own with a box.
        h: The spacing of the grid.

    Raises:
        ValueError: If the shape is empty or unbounded, or the mesh would exceed 50 million cells.
    """
    if not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"The first argument must be a communicator, not {type(comm).__name__}.")
    h, program = positive(h, "spacing h"), Program(shape)
    if program.needs_mesh:
        raise ValueError(
            "A UFL expression or Function belongs to a mesh already. Give that level set as a "
            "callable on a (3, N) array, or keep its mesh as the background."
        )
    origin, counts = _grid(program, h)
    cubes = _with_neighbours(_cubes_near(comm, program, origin, counts, h))
    _check_size(len(cubes), len(origin), h)
    background = Background(_simplices(comm, cubes, origin, h))

    faces = Faces(program, background)
    materials = find_candidates(background, program, faces, routines(comm, len(origin))).materials
    if not global_count(comm, (materials != NONE) & (materials < program.num_materials)):
        materials = cut_background(background, program, faces).materials  # thin, or nothing
    if not global_count(comm, materials < program.num_materials):
        raise ValueError(_EMPTY)
    result = background.mesh
    if comm.size > 1:
        weights = np.where(materials == NONE, CUT_WEIGHT, 1.0)
        result = repartitioned(background, materials < program.num_materials, weights)
    fitted_backgrounds.add(result)
    return result


def _grid(program: Program, h: float) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The lowest corner of a grid around the shape, and its number of cubes along each axis."""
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
    # The shape's extremes lie well within cubes, so that its flat ends make no slivers.
    counts = np.floor((upper - lower) / h + 1.5)
    return (lower + upper - counts * h) / 2, counts.astype(np.int64)


def _cubes_near(
    comm: MPI.Intracomm, program: Program, origin: NDArray, counts: NDArray, h: float
) -> NDArray[np.int64]:
    """(n, d) indices of the cubes that the shape may reach. Each rank finds all of them."""
    dim, library, faces = len(origin), routines(comm, len(origin)), Faces(program)
    octants = np.array(list(product((0, 1), repeat=dim)))
    # Widths and corners count in halves of cubes, for a closer fit.
    width, corners = 2 << int(counts.max() - 1).bit_length(), np.zeros((1, dim), dtype=np.int64)
    programs, found, num_found = Programs.copies(program.tokens, 1), [], 0
    while True:
        places, owners, numbers = programs.faces()
        centres = origin + (corners[owners] + width / 2) * (h / 2)
        radii = np.full(len(numbers), width * h * dim**0.5 / 4)
        sides = faces.sides_of_balls(numbers, centres.T, radii)
        programs = programs.simplified(library, places, sides)
        materials = programs.materials(program.num_materials)
        full = (materials < program.num_materials) & ((materials != NONE) | (width == 1))
        side = max(width // 2, 1)
        num_found += int(full.sum()) * width**dim // 2**dim
        _check_size(num_found + (materials == NONE).sum() // 2**dim, dim, h)
        if full.any():
            block = np.indices((side,) * dim).reshape(dim, -1).T
            found.append((corners[full, None] // 2 + block).reshape(-1, dim))
        if width == 1:
            break
        width, rows = width // 2, np.repeat(np.flatnonzero(materials == NONE), len(octants))
        corners = corners[rows] + width * np.tile(octants, (len(rows) // len(octants), 1))
        within = (corners < 2 * counts).all(axis=1)
        corners, programs = corners[within], programs.take(rows[within])
    if not found:
        raise ValueError(_EMPTY)
    return np.concatenate(found)


def _with_neighbours(cubes: NDArray[np.int64]) -> NDArray[np.int64]:
    """The cubes and their neighbours, once each, so that Θ_h can move all edges of cut cells."""
    cubes = cubes + 1
    for step in np.eye(cubes.shape[1], dtype=np.int64):
        cubes = np.concatenate([cubes - step, cubes, cubes + step])
        cubes = cubes[RowGroups(cubes).first]
    return cubes - 1


def _check_size(num_cubes: int, dim: int, h: float) -> None:
    if (cells := num_cubes * factorial(dim)) > MAX_CELLS:
        raise ValueError(
            f"With h = {h:g}, the mesh would have {cells:,} cells or more, and the limit is "
            f"{MAX_CELLS:,}. Choose a larger h, and then iso.refine_near_boundary."
        )


def _simplices(comm: MPI.Intracomm, cubes: NDArray, origin: NDArray, h: float) -> mesh.Mesh:
    """The mesh of the cubes, each split into d! simplices around a diagonal. A slab per rank."""
    dim = cubes.shape[1]
    sizes = cubes.max(axis=0) + 3
    strides = np.append(np.cumprod(sizes[:0:-1])[::-1], 1)
    lowest = (cubes + 1) @ strides
    vertices = lowest
    for stride in strides:
        vertices = np.union1d(vertices, vertices + stride)
    paths = np.cumsum([(0, *steps) for steps in permutations(strides)], axis=1)
    own_cubes, own_vertices = (np.array_split(a, comm.size)[comm.rank] for a in (lowest, vertices))
    cells = np.searchsorted(vertices, own_cubes[:, None, None] + paths).reshape(-1, dim + 1)
    x = origin + h * (np.column_stack(np.unravel_index(own_vertices, sizes)) - 1)
    owners = fixed_partitioner(np.full((len(cells), 1), comm.rank, dtype=np.int32))
    element = basix.ufl.element("P", SIMPLEX[dim], 1, shape=(dim,))
    return mesh.create_mesh(comm, cells, element, x, owners)
