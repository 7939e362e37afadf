"""A closed surface of flat triangles, with the true faces that they stand for."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from ..._base.cells import lattice
from ..._base.patches import PatchBasis, patch_basis
from .._motion import REST, Motion
from .._triangles import NO_ALIASES, Aliases, Triangles
from .carriers import CarrierKind
from .tessellation import Tessellation
from .untangling import untangled

_OUTLINE_DEGREE, _OUTLINE_STEPS = 4, 24
_TRUE_SAG = 5e-5  # as a share of the size


class CurvedTriangles(Triangles):
    """The triangles of those faces of a tessellation that bound one solid, after a motion.

    Args:
        tessellation: The triangles, which other solids may share.
        signs: For each of its faces: 1 or -1 if the solid is behind or ahead of it, and else 0.
        name_numbers: For each of its faces, an index into `names`.
        names: The names of the solid's faces.
        aliases: The further names that some of the faces have.
        motion: Takes the tessellation to its place.
    """

    is_curved = True

    def __init__(
        self,
        tessellation: Tessellation,
        signs: NDArray,
        name_numbers: NDArray,
        names: tuple[str, ...],
        aliases: Aliases = NO_ALIASES,
        motion: Motion = REST,
    ) -> None:
        self.tessellation, self.motion = tessellation, motion
        self._solid = signs, name_numbers, names, aliases
        self.rows = np.flatnonzero(self.has_facets(tessellation))  # in its facets
        dim = tessellation.facets["vertices"].shape[1]
        corners = motion.apply_alike(tessellation.vertices[:, :dim])[self._in_order("vertices")]
        super().__init__(corners, name_numbers[self._facets["carrier"]], names, aliases)

    def _arrange(self, corners: NDArray) -> NDArray[np.int64]:
        order = super()._arrange(corners)
        self.rows = self.rows[order]
        return order

    def moved(self, motion: Motion) -> "CurvedTriangles":
        if motion is REST:
            return self
        return type(self)(self.tessellation, *self._solid, motion.after(self.motion))

    def on(self, tessellation: Tessellation) -> "CurvedTriangles":
        """The same solid, on a refinement of its tessellation."""
        if tessellation is self.tessellation:
            return self
        return type(self)(tessellation, *self._solid, self.motion)

    @property
    def nearly_true(self) -> "CurvedTriangles":
        """The same solid, on flat triangles that are fine enough to stand for its faces."""
        return self._finer or self

    @cached_property
    def _finer(self) -> "CurvedTriangles | None":
        finer = self.on(self.tessellation.refined(_TRUE_SAG * self.tessellation.size))
        return None if finer is self else finer  # or it would be a reference cycle

    def has_facets(self, tessellation: Tessellation) -> NDArray[np.bool_]:
        """Which facets of its tessellation, or of a refinement of that, bound the solid."""
        return self._solid[0][tessellation.facets["carrier"]] != 0

    @property
    def sags(self) -> NDArray[np.float64]:
        return self.motion.scale * self.tessellation.sags[self.rows]

    @property
    def radii(self) -> NDArray[np.float64]:
        """(n,) the least radius of each triangle's true edges."""
        return self.motion.scale * self.tessellation.radii[self.rows]

    @property
    def assembly(self) -> Hashable:
        return self.tessellation, np.hstack([np.ravel(part) for part in self.motion]).tobytes()

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        return Triangles.distances(self.unbent, points)

    def outline(self, motion: Motion) -> NDArray[np.float64]:
        x = motion.apply(self.corners.reshape(-1, 3)).reshape(-1, 3, 3)
        margins = 2 * motion.scale * self.sags[:, None]
        low, high = x.min(axis=1), x.max(axis=1)
        is_outer = (low - margins < low.min(axis=0)) | (high + margins > high.max(axis=0))
        rows, basis = np.flatnonzero(is_outer.any(axis=1)), patch_basis(2, _OUTLINE_DEGREE)
        nodes = basis.nodes @ self.corners[rows] + self.shifts(basis, rows)
        samples = basis.values(lattice(2, _OUTLINE_STEPS) / _OUTLINE_STEPS) @ nodes
        vertices, samples = x.reshape(-1, 3), motion.apply(samples.reshape(-1, 3))
        # Rounding must not move a flat end.
        noise = 1e-7 * np.ptp(vertices, axis=0).max()
        low, high = low.min(axis=0), high.max(axis=0)
        lower, higher = samples.min(axis=0, initial=np.inf), samples.max(axis=0, initial=-np.inf)
        return np.array(
            [
                np.where(lower < low - noise, lower, low),
                np.where(higher > high + noise, higher, high),
            ]
        )

    def shifts(self, basis: PatchBasis, triangles: NDArray) -> NDArray[np.float64]:
        """(n, nodes, 3) the ways from the nodes of some triangles to their true faces.

        Neighbours agree along their common edge, so the bent triangles form a closed surface.
        """
        tessellation, facets = self.tessellation, self._facets[triangles]
        vertices, edges = (self._in_order(name)[triangles] for name in ("vertices", "edges"))
        on_edges = tessellation.edge_shifts(basis.shares)[edges]
        is_reversed = tessellation.edges["ends"][edges, 0] != vertices[:, basis.edges[:, 0]]
        on_edges[is_reversed] = on_edges[is_reversed, ::-1]
        on_edges = on_edges.reshape(len(edges), basis.num_on_rim - 3, 3)
        shifts = basis.blending[:, 3:] @ on_edges

        rows = np.flatnonzero(
            tessellation.carriers.rows["kind"][facets["carrier"]] != CarrierKind.PLANE
        )
        x = (basis.nodes @ tessellation.vertices[vertices[rows]] + shifts[rows]).reshape(-1, 3)
        owners = np.repeat(facets[rows], len(basis.nodes))
        rest = tessellation.carriers.feet(owners["carrier"], x, owners["guess"])["x"] - x
        rest = rest.reshape(len(rows), len(basis.nodes), 3)
        # Where the file's edges miss the surface, the inner nodes keep that gap too.
        shifts[rows] += rest - basis.blending @ rest[:, : basis.num_on_rim]
        return shifts @ (self.motion.scale * self.motion.rotation.T)

    def feet(self, triangles: NDArray, sides: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        facets, edges = self._facets[triangles], self.tessellation.edges
        own = edges[self._in_order("edges")[triangles, sides]]
        on_curve = (sides != NONE) & (own["curve"] != NONE)
        feet = self.tessellation.carriers.feet(
            np.where(on_curve, own["curve"], facets["carrier"]),
            self.motion.undo(x.T).T,
            np.where(on_curve[:, None], own["guess"], facets["guess"]),
        )
        directions = feet["direction"] @ self.motion.rotation.T
        across = directions[:, :, None] * directions[:, None]
        across[on_curve] = np.eye(3) - across[on_curve]
        return self.motion.apply(feet["x"]), across

    @cached_property
    def unbent(self) -> "CurvedTriangles":
        """The same solid, with triangles that are close enough to its faces without bending."""
        return self.on(untangled(self.tessellation.refined(self.tessellation.flat_sag)))

    @property
    def _facets(self) -> NDArray:
        return self.tessellation.facets[self.rows]

    def _in_order(self, column: str) -> NDArray[np.int32]:
        """(n, 3) the "vertices" or the "edges" of the triangles, anticlockwise from outside."""
        facets = self._facets
        is_reversed = self._solid[0][facets["carrier"], None] < 0
        return np.where(is_reversed, facets[column][:, ::-1], facets[column])
