"""Chooses a mesh for a shape, and measures the shape on it."""

import warnings
from math import factorial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._forms.domain import Domain, require_domain
from .._forms.form import integrate
from .._geometry.diagnostics import UnresolvedGeometryWarning
from .._level_set_geometry import LevelSetGeometry
from .._meshing.create import create_background
from ..shapes import Shape
from ..shapes._bounds import bounds
from ..shapes._expression import Operation
from ..shapes._face_kinds import FaceKind, face_kinds
from ..shapes._images.frame import VoxelFrame
from ..shapes._repair.soup import lengths, normals
from .values import METRES

# How many cells a boundary cuts for each square (or segment) of the grid's size.
_CUT_CELLS = {2: 2.2, 3: 8.5}
_CUT_CELLS_IF_ALIGNED = {2: 2, 3: 6}
_STEPPED = {2: 4 / np.pi, 3: 1.5}  # the area of the voxels' faces over that of a round surface
_CELLS_ACROSS = 16  # of the coarse mesh


class Cells(NamedTuple):
    """How many cells a domain has, and how many of those are cut."""

    active: float
    cut: float

    def refined(self, added: float) -> "Cells":
        """A low estimate of the numbers, once the background has that many more cells."""
        return Cells(self.active + added / 4, self.cut + added / 8)


class Glance(NamedTuple):
    """A shape as a coarse mesh sees it, from which the size of finer meshes follows."""

    dim: int
    length: float  # the longest side of its box
    volume: float
    area: float
    h: float  # of the coarse mesh
    cut_cells: float  # of the coarse mesh
    box: float = np.inf  # for an image, the volume of its frame

    @property
    def thickness(self) -> float:
        """The volume over the area."""
        return self.volume / self.area

    @property
    def spacings(self) -> NDArray[np.float64]:
        """The values of h to choose from, in ascending order."""
        return self.length * np.geomspace(1e-4, 1, 400)

    def spacing_for(self, cells: int) -> float:
        """The h at which the domain has about that many cells."""
        dim, spacings = self.dim, self.spacings
        counts = (
            factorial(dim) * self.volume / spacings**dim
            + _CUT_CELLS[dim] * self.area / spacings ** (dim - 1) * 0.7
        )
        counts = np.minimum(counts, factorial(dim) * self.box / spacings**dim)
        return float(f"{spacings[np.argmax(counts <= cells)]:.2g}")

    def cells_at(self, h: float) -> Cells:
        """A low estimate of the domain's cells for a spacing h."""
        dim = self.dim
        # The two faces of a thin wall cut the same cells, and specks cut many for their area.
        cut = min(
            _CUT_CELLS_IF_ALIGNED[dim] * self.area / h ** (dim - 1),
            self.cut_cells * (self.h / h) ** (dim - 1),
        )
        cut = min(cut, factorial(dim) * self.box / h**dim / 2)
        return Cells(max(factorial(dim) * self.volume / h**dim, cut), cut)


def corners_of(shape: Shape) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lowest and the highest corner of a box around a shape."""
    lower, upper = bounds(shape._node)
    return lower[: shape._dim], upper[: shape._dim]


def choose_spacing(shape: Shape, cells: int) -> float:
    """The h at which a shape has about that many cells. Collective."""
    if not is_curved(shape):
        return take_glance(shape).spacing_for(cells)
    # On a coarse mesh, the many flat triangles of a curved part would take longer than the solve.
    (lower, upper), corners = corners_of(shape), shape._node.data.corners
    dim, length, directions = len(lower), float((upper - lower).max()), normals(corners)
    volume = np.vecdot(corners[:, 0] - lower, directions).sum() / factorial(dim)
    area = lengths(directions).sum() / factorial(dim - 1)
    return Glance(dim, length, volume, area, length, np.inf).spacing_for(cells)


def glance_at_voxels(mask: NDArray[np.bool_], frame: VoxelFrame) -> Glance:
    """Measure some voxels of an image, with the walls where they reach its sides."""
    voxel, spacing = abs(float(np.linalg.det(frame.steps))), frame.spacing
    faces = np.array([np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(frame.dim)])
    walls = [np.count_nonzero(mask.take([0, -1], axis)) for axis in range(frame.dim)]
    area = float((faces / _STEPPED[frame.dim] + walls) @ (voxel / spacing))
    length, volume = float((spacing * frame.sizes).max()), voxel * np.count_nonzero(mask)
    return Glance(frame.dim, length, volume, area, length, np.inf, voxel * mask.size)


def take_glance(shape: Shape, finest: float = 0.0) -> Glance:
    """Measure a shape on a coarse mesh, or if need be on one as fine as `finest`. Collective."""
    lower, upper = corners_of(shape)
    length = float((upper - lower).max())
    h = length / _CELLS_ACROSS
    for attempts_left in (2, 1, 0):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UnresolvedGeometryWarning)
                omega = LevelSetGeometry(
                    create_background(MPI.COMM_WORLD, shape, h), shape, 1
                ).inside
            break
        except ValueError:  # all of a scan may pass between the vertices
            if not attempts_left or h / 3 < finest:
                raise
            h /= 3
    volume, area = (integrate(1 * measure) for measure in (omega.dx, omega.dGamma))
    return Glance(len(lower), length, volume, area, h, count_cells(omega).cut)


def count_cells(omega: Domain) -> Cells:
    """The numbers of a domain's cells over all ranks. Collective."""
    cut = require_domain(omega).active.selection.cut
    active = omega.mesh.topology.index_map(cut.background.dim).size_global
    return Cells(active, cut.background.comm.allreduce(len(cut.cut_cells)))


def is_curved(shape: Shape) -> bool:
    """Whether a shape is a surface from a file that knows its true faces."""
    return shape._node.operation is Operation.SURFACE and shape._node.data.is_curved


def unit_of(shape: Shape) -> float | None:
    """The unit of length of a shape's file in metres, if the file tells it."""
    return shape._node.data.metres if shape._node.operation is Operation.SURFACE else None


def unit_of_length(given: str | None, own: float | None) -> float | None:
    """The file's unit in metres if it is known, from the flag --unit and the file's own."""
    if own and given and abs(own / METRES[given] - 1) > 1e-6:
        raise ValueError(
            f"--unit {given} contradicts the file, whose unit is {own * 1e3:g} mm. Leave it out, "
            "and give other numbers with their own units, as in --young 210GPa."
        )
    return own or METRES.get(given or "")


def kinds_of_faces(shape: Shape) -> dict[str, FaceKind]:
    """What surface each face of a file lies on, by its name. An image has no such faces."""
    node = shape._node
    return face_kinds(node.data) if node.operation is Operation.SURFACE else {}
