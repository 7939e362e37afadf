"""The ways to fill the cubes of a grid with simplices.

A cube here is a square in 2D, and its sides may differ.
"""

from abc import ABC, abstractmethod
from itertools import permutations
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._adapter.meshes import fixed_partitioner
from .._base.cells import lagrange_element


class Pattern(NamedTuple):
    """The simplices that each of some cubes gets."""

    chosen: NDArray[np.bool_]  # (n,) which of the mesh's cubes
    vertices: NDArray[np.int_]  # (m, d + 1, d) from a cube's lowest corner, in halves of its sides


class Lattice(ABC):
    """A tiling by simplices. With the spacing h, d! of them fill the volume hᵈ.

    Attributes:
        sides: (d,) those of a cube, over h.
        period: (d,) after how many cubes the tiling repeats.
    """

    sides: NDArray[np.float64]
    period: NDArray[np.int_]

    @abstractmethod
    def around(self, extent: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """A grid around a box whose (d,) `extent` is given in cubes.

        Returns:
            The numbers of cubes along the axes, and how many cubes lie below the box's centre.
        """

    @abstractmethod
    def patterns(self, cubes: NDArray, has_next: NDArray) -> list[Pattern]:
        """The simplices of a mesh with the (n, d) `cubes`.

        `has_next` says for each of them and each axis whether the mesh has the cube above it too.
        """


class Cubic(Lattice):
    """Each cube has d! simplices around a diagonal."""

    def __init__(self, dim: int) -> None:
        self.sides, self.period = np.ones(dim), np.ones(dim, dtype=int)

    def around(self, extent: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        counts = cubes_across(extent, 1)
        return counts, counts / 2

    def patterns(self, cubes: NDArray, has_next: NDArray) -> list[Pattern]:
        steps = 2 * np.eye(len(self.sides), dtype=int)
        paths = np.cumsum([[0 * steps[0], *order] for order in permutations(steps)], axis=1)
        return [Pattern(np.ones(len(cubes), dtype=bool), paths)]


class BodyCentred(Lattice):
    """Each face has four tetrahedra, which join one of its edges to the centres of its two cubes.

    They are all congruent, and nearly regular: their dihedral angles are 60° and 90°.
    """

    sides, period = np.full(3, 2 ** (1 / 3)), np.ones(3, dtype=int)

    def around(self, extent: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        return _around_planes(extent, np.array([2, 2, 2]))

    def patterns(self, cubes: NDArray, has_next: NDArray) -> list[Pattern]:
        ring = [(2, 0, 0), (2, 2, 0), (2, 2, 2), (2, 0, 2)]
        along_x = np.array([[ring[i - 1], ring[i], (1, 1, 1), (3, 1, 1)] for i in range(4)])
        return [Pattern(has_next[:, axis], np.roll(along_x, axis, axis=2)) for axis in range(3)]


class Equilateral(Lattice):
    """Each rectangle has a triangle, and shares another with the next. Odd rows are upside down."""

    sides, period = np.array([1, 3**0.5 / 2]) * (4 / 3) ** 0.25, np.array([1, 2])

    def around(self, extent: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        return _around_planes(extent, np.array([2, 1]))

    def patterns(self, cubes: NDArray, has_next: NDArray) -> list[Pattern]:
        own, shared = np.array([[[(0, 0), (2, 0), (1, 2)]], [[(1, 2), (2, 0), (3, 2)]]])
        is_odd = cubes[:, 1] % 2 == 1
        return [
            Pattern(rows & chosen, triangle * (1, sign) + (0, 1 - sign))
            for rows, sign in ((~is_odd, 1), (is_odd, -1))
            for chosen, triangle in ((True, own), (has_next[:, 0], shared))
        ]


def lattice_named(name: str, dim: int) -> Lattice:
    """The lattice of `create_background`."""
    if not isinstance(name, str) or name not in ("cubic", "bcc"):
        raise ValueError(f"The lattice must be 'cubic' or 'bcc', not {name!r}.")
    if name == "cubic":
        return Cubic(dim)
    return BodyCentred() if dim == 3 else Equilateral()


def cubes_across(extent: NDArray, h: float) -> NDArray[np.int64]:
    """The numbers of cubes along the sides of a shape's box, on whose centre the grid lies."""
    # The shape's extremes lie well within cubes, so that its flat ends make no slivers.
    return np.floor(extent / h + 1.5).astype(np.int64)


def _around_planes(extent: NDArray, planes: NDArray) -> tuple[NDArray, NDArray]:
    """`Lattice.around`, for so many planes of vertices in a cube along each axis.

    A flat end of the shape comes a little before such a plane, where its cells are fullest.
    """
    layers = np.floor(extent * planes + 1.2)
    return np.ceil(layers / planes).astype(np.int64), layers / planes / 2


def mesh_of_cubes(
    comm: MPI.Intracomm,
    lattice: Lattice,
    cubes: NDArray,
    origin: NDArray,
    spacing: NDArray,
    walls: NDArray | None = None,
) -> mesh.Mesh:
    """The mesh of a lattice in some (n, d) cubes, with a slab for each rank. Collective.

    The cubes' indices are sorted, and start at −1. Cube 0 has its lowest corner at `origin`. With
    `walls`, the mesh is cut off at that corner, and after so many cubes along each axis.
    """
    dim = cubes.shape[1]
    sizes = 2 * cubes.max(axis=0) + 6
    strides = np.append(np.cumprod(sizes[:0:-1])[::-1], [1])
    lowest = 2 * (cubes + 1) @ strides
    has_next = np.column_stack([np.isin(lowest + 2 * stride, lowest) for stride in strides])
    is_own = np.zeros(len(cubes), dtype=bool)
    is_own[np.array_split(np.arange(len(cubes)), comm.size)[comm.rank]] = True
    vertices, parts = lowest[:0], []
    for chosen, corners in lattice.patterns(cubes, has_next):
        for step in np.unique(corners @ strides):
            vertices = np.sort(np.append(vertices, lowest[chosen] + step), kind="stable")
            vertices = vertices[np.diff(vertices, prepend=-1) > 0]
        parts.append((lowest[chosen & is_own, None, None] + corners @ strides).reshape(-1, dim + 1))
    cells = np.searchsorted(vertices, np.concatenate(parts))
    del parts

    def places(keys: NDArray) -> NDArray[np.float64]:
        return np.column_stack(np.unravel_index(keys, sizes)) / 2 - 1

    own = places(np.array_split(vertices, comm.size)[comm.rank])
    if walls is not None:  # a wall is a mirror of the lattice, and halves the cells that it meets
        own, every = np.clip(own, 0, walls), places(vertices)
        for is_beyond in np.hstack([every <= 0, every >= walls]).T:
            cells = cells[~is_beyond[cells].all(axis=1)]
    owners = fixed_partitioner(np.full((len(cells), 1), comm.rank, dtype=np.int32))
    element = lagrange_element(dim, 1, (dim,))
    return mesh.create_mesh(comm, cells, element, origin + spacing * own, owners)
