"""The connected bodies in the spaces of a matrix, and their rigid motions."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray
from scipy import sparse

from .._compiler.scalars import REAL
from .._forms.form import form
from .._forms.measures import CutMeasure
from .._regions.regions import RegionKind
from .blocks import Block


@dataclass(frozen=True, eq=False)
class Bodies:
    """The connected components of one space's domain, with the motions that strain none of them.

    A body has a translation for each component of the space: for a scalar, that is a constant. If
    the space is a displacement, the rotations about the body's centre follow, in the coordinate
    planes. It keeps no space alive.

    Attributes:
        labels: The body of each owned node.
        x: (n, d) the owned nodes' coordinates.
    """

    comm: MPI.Comm
    space: weakref.ref[fem.FunctionSpace]
    width: int
    is_displacement: bool
    count: int
    labels: NDArray[np.int64]
    x: NDArray[np.float64]

    @classmethod
    def of(cls, block: Block) -> "Bodies":
        """The bodies of a block's space. Collective."""
        space, (count, cells) = block.space, block.active.components
        dim, labels = space.mesh.topology.dim, block.active.layer.extend(cells)[block.places[0]]
        x = space.tabulate_dof_coordinates()[: block.size, :dim]
        is_displacement = tuple(space.value_shape) == (dim,)
        comm = block.active.background.comm
        return cls(comm, weakref.ref(space), block.width, is_displacement, count, labels, x)

    @property
    def planes(self) -> list[tuple[int, int]]:
        """For each rotation, the axis that it turns and the axis towards which it turns it."""
        return list(combinations(range(self.width), 2)) if self.is_displacement else []

    @property
    def motions_per_body(self) -> int:
        """How many translations and rotations each body has."""
        return self.width + len(self.planes)

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """(count, d) the mean of each body's nodes. Collective at first."""
        columns = (np.ones(len(self.x)), *self.x.T)
        sums = np.array([np.bincount(self.labels, values, self.count) for values in columns], float)
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return (sums[1:] / sums[0]).T

    @cached_property
    def radii(self) -> NDArray[np.float64]:
        """The root mean square distance of each body's nodes from its centre. Collective."""
        squares = np.sum((self.x - self.centres[self.labels]) ** 2, axis=1)
        sums = [np.bincount(self.labels, values, self.count) for values in (squares, None)]
        total, count = self.comm.allreduce(np.array(sums, dtype=float))
        return np.sqrt(total / count)

    def merged(self, keys: NDArray) -> "Bodies":
        """The bodies after those with equal keys have become one."""
        distinct, numbers = np.unique(keys, return_inverse=True)
        return replace(self, count=len(distinct), labels=numbers[self.labels])

    def motions(self) -> sparse.csr_array:
        """The motions as columns, body after body, at the owned unknowns. Collective."""
        return self._columns(np.ones(len(self.x)), self.x - self.centres[self.labels])

    def inertias(self) -> sparse.csr_array:
        """The `motions` times the mass matrix of the domain. Collective.

        If the user has let go of the space, all nodes get the same mass.
        """
        space = self.space()
        if self.comm.allreduce(space is None) or space is None:
            return self.motions()
        has_volume = space.mesh.ufl_domain().active.side.has_volume
        kind = RegionKind.VOLUME if has_volume else RegionKind.INTERFACE
        measure, v = CutMeasure(kind, space.mesh.ufl_domain()), ufl.TestFunction(space)

        def at_nodes(integrand: ufl.core.expr.Expr) -> NDArray[np.float64]:
            vector = fem.assemble_vector(form(integrand * measure, REAL))
            vector.scatter_reverse(la.InsertMode.add)
            return vector.array.reshape(-1, self.width)[: len(self.x)].copy()

        masses = at_nodes(sum(v[i] for i in np.ndindex(v.ufl_shape)) if v.ufl_shape else v)[:, 0]
        if not self.is_displacement:
            return self._columns(masses, self.x)
        moments = at_nodes(ufl.dot(ufl.SpatialCoordinate(space.mesh), v))
        return self._columns(masses, moments - masses[:, None] * self.centres[self.labels])

    def _columns(self, masses: NDArray, arms: NDArray) -> sparse.csr_array:
        """Translations that are `masses` at the nodes, and rotations with these (n, d) arms."""
        entries = [[(i, masses)] for i in range(self.width)]  # (motion, values) for each component
        for motion, (i, j) in enumerate(self.planes, self.width):
            entries[i].append((motion, -arms[:, j]))
            entries[j].append((motion, arms[:, i]))
        motions, values = zip(*(entry for row in entries for entry in row), strict=True)
        columns = self.labels[:, None] * self.motions_per_body + np.array(motions)
        offsets = np.arange(len(masses) * self.width + 1) * len(entries[0])
        return sparse.csr_array(
            (np.column_stack(values).ravel(), columns.ravel(), offsets),
            shape=(len(offsets) - 1, self.count * self.motions_per_body),
        )


def side_by_side(parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The block diagonal matrix of the columns of several spaces."""
    return parts[0] if len(parts) == 1 else sparse.block_diag(parts, format="csr")
