"""Carries values from a surface to the nodes of a mesh, by closest points. No rank gathers it."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._parallel import Route, least_per_row
from ..shapes._triangles import Triangles
from .nodes import Nodes
from .routines import routines

# Within this many cell sizes of the surface, all nodes get closest points, not just the vertices.
NEAR_CELLS = 3
_SAMPLES, _POINTS_AT_ONCE = 64, 100_000
# Symmetry and shared corners make ties, which rounding would decide. These relative shifts decide.
_SHRINK, _NUDGE, _SLANT = 1e-6, 1e-9 * np.sqrt([2, 3, 5]), 0.1 * np.sqrt([2, 3, 5])


class Feet(NamedTuple):
    """Some points, and the foot of each: its closest point on this rank's facets."""

    x: NDArray[np.float64]  # (n, d) the points
    facets: NDArray[np.int32]  # (n,) the facet that holds each foot
    weights: NDArray[np.float64]  # (n, d) the foot's barycentric coordinates in that facet


type Answer = Callable[[Feet], NDArray[np.float64]]


class FacetSearch:
    """Finds closest points on facets, of which each rank has (n, d, d) corners. Collective."""

    def __init__(self, comm: MPI.Comm, corners: NDArray[np.float64]) -> None:
        dim = corners.shape[1]
        centres = np.einsum("nca->na", corners)[:, None] / dim
        self._comm, self._routines = comm, routines(comm, dim)
        # Mirror images that share a corner must not recede from it equally far.
        ways = (centres - corners).reshape(-1, dim)
        slants = ways @ _SLANT[:dim] / (np.sqrt(np.einsum("na,na->n", ways, ways)) + 1e-300)
        shrunk = corners + (ways * (_SHRINK * (1 + slants))[:, None]).reshape(corners.shape)
        self._triangles = Triangles(shrunk, np.arange(len(corners)), ())
        (self._tree,) = self._routines.call(
            "build_search", len(corners), [self._triangles.struct], [np.uint8]
        )
        bounds = self._triangles.bounds if len(corners) else None
        sample = centres[:: len(corners) // _SAMPLES + 1, 0]
        boxes, samples = zip(*comm.allgather((bounds, sample)), strict=True)
        self._boxes = {rank: box for rank, box in enumerate(boxes) if box is not None}
        self._samples = KDTree(np.concatenate(samples))
        self._nudge = _NUDGE[:dim] * np.ptp(np.vstack([*self._boxes.values()]), axis=0).max()

    def spread(self, nodes: Nodes, answer: Answer) -> NDArray[np.float64]:
        """Give each node its distance from the facets, and w values from its closest point on them.

        `answer` computes those values, and the result is (count, 1 + w). Away from the surface only
        the vertices are searched from; other nodes interpolate linearly.
        """
        vertices = nodes.dofs[:, : nodes.dim + 1]
        asked = np.zeros(nodes.count, dtype=bool)
        asked[vertices] = True
        found = self._ask(nodes.x.compress(asked, axis=0), answer)
        values = np.zeros((nodes.count, found.shape[1]))
        values[asked] = found
        if nodes.element.degree > 1:
            rest = nodes.fill_far_cells(values, (1 + 10 * _SHRINK) * NEAR_CELLS)
            values[np.flatnonzero(rest)] = self._ask(nodes.x.compress(rest, axis=0), answer)
        return nodes.agreed(values)

    def _ask(self, x: NDArray, answer: Answer) -> NDArray[np.float64]:
        if self._comm.size == 1:
            distances, feet = self._search(x)
            return np.column_stack([distances, answer(feet)])
        rounds = self._comm.allreduce(len(x), op=MPI.MAX) // _POINTS_AT_ONCE + 1
        return np.concatenate([self._ask_ranks(part, answer) for part in np.array_split(x, rounds)])

    def _ask_ranks(self, x: NDArray, answer: Answer) -> NDArray[np.float64]:
        """Each point's distance from all ranks' facets, and `answer` at the closest point on them.

        It asks only the ranks whose facets may be nearer than the nearest sampled centre.
        """
        reach = 1.001 * self._samples.query(x)[0] + 10 * self._nudge.max()
        rows = [
            np.flatnonzero(np.linalg.norm(x - np.clip(x, *box), axis=1) <= reach)
            for box in self._boxes.values()
        ]
        route = Route(self._comm, np.repeat(list(self._boxes), list(map(len, rows))))
        sent = np.concatenate(rows)
        distances, feet = self._search(route.send(x[sent]))
        _, best, least = least_per_row(sent, route.reply(distances))
        chosen = np.zeros(len(sent), dtype=np.uint8)
        chosen[best] = 1
        won = route.send(chosen).astype(bool)
        found = answer(Feet(*(part[won] for part in feet)))
        replies = np.zeros((len(won), *found.shape[1:]))
        replies[won] = found
        return np.column_stack([least, route.reply(replies)[best]])

    def _search(self, x: NDArray) -> tuple[NDArray[np.float64], Feet]:
        arrays = self._triangles.struct, self._tree, x + self._nudge
        rows = np.int32, np.float64, np.float64
        facets, distances, weights = self._routines.call("nearest_triangles", len(x), arrays, rows)
        return distances, Feet(x, facets, weights.reshape(x.shape))
