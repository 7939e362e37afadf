"""Refines the triangles of curved surfaces until their sag suits the cells around them."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from ..shapes._curved.tessellation import Tessellation
from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._curved.untangling import untangled
from ..shapes._triangles import Triangles
from .face import enclosing_balls

# The largest sag over the cells' size, where the triangles only have to show which cells are near.
_ROUGH = 1 / 16
# By the degree: the factor of the sag that keeps the order.
_FACTORS = {1: 0.3, 2: 0.3, 3: 0.06, 4: 0.005}
# Cells that are smaller than others are so for the solution's sake, and not for the faces'. So they
# may have the relative sag of the largest, up to this many times their own size.
_GRADING = 8
# Cells whose sizes differ by less than this factor are taken to be equal.
_UNIFORM = 1.3
# Between two looks at the cells a sag falls by at most this factor, so that refinement stays local.
_STEP, _MOST_STEPS = 16, 12

type _Copies = list[CurvedTriangles]  # shells that share a tessellation


def largest_sags(
    sizes: NDArray, radii: NDArray, degree: int | None, coarsest: float = 0.0
) -> NDArray[np.float64]:
    """The sag that is allowed among cells of these sizes, on faces of these radii.

    docs/method.md explains the rule. A degree of None asks for a rough surface. `coarsest` is the
    size of the largest cells on the whole surface.
    """
    if degree is None:
        return _ROUGH * sizes
    stable = 1 / (10 * max(degree, 2) ** 2)
    coarse = np.clip(coarsest, sizes, _GRADING * sizes)
    accurate = _FACTORS[min(degree, 4)] * (coarse / radii) ** max((degree - 0.5) / 1.5, 1)
    return sizes * np.minimum(stable, accurate)


def for_spacing(shells: Sequence[Triangles], h: float) -> list[Triangles]:
    """The shells, with triangles that roughly suit a grid of spacing h."""

    def refine(copies: _Copies) -> Tessellation:
        return copies[0].tessellation.refined(_ROUGH * h / max(c.motion.scale for c in copies))

    return _refined_together(shells, refine)


def for_background(
    shells: Sequence[Triangles], background: Background, degree: int | None
) -> list[Triangles]:
    """The shells, with triangles that suit a geometry of this degree. Collective.

    All ranks get the same triangles, whatever the partition.
    """
    if not any(shell.is_curved and shell.dim == background.dim for shell in shells):
        return list(shells)
    cells = _CellSizes(background)

    def refine(copies: _Copies) -> Tessellation:
        current = copies[0].tessellation
        if degree == 1 or (degree and background.periods.any()):
            # Opposite periodic walls are matched by their flat triangles.
            current = current.refined(current.flat_sag)
        for _ in range(_MOST_STEPS):
            sizes = np.min([cells.beside(shell, current) for shell in copies], axis=0)
            coarsest = float(sizes[np.isfinite(sizes)].max(initial=0))
            limits = largest_sags(sizes, current.radii, degree, coarsest)
            finer = current.refined(np.maximum(limits, current.sags / _STEP * cells.is_graded))
            if finer is current:
                break
            current = finer
            if not cells.is_graded:
                break
        return untangled(current) if degree else current

    return _refined_together(shells, refine)


def _refined_together(
    shells: Sequence[Triangles], refine: Callable[[_Copies], Tessellation]
) -> list[Triangles]:
    """The solids of one file, and their moved copies, keep one tessellation, and so still fit."""
    groups: dict[Tessellation, _Copies] = {}
    for shell in shells:
        if isinstance(shell, CurvedTriangles):
            groups.setdefault(shell.tessellation, []).append(shell)
    finer = {tessellation: refine(copies) for tessellation, copies in groups.items()}
    return [s.on(finer[s.tessellation]) if isinstance(s, CurvedTriangles) else s for s in shells]


class _CellSizes:
    """The sizes of a background's cells, as the spacing of a grid with their least height."""

    def __init__(self, background: Background) -> None:
        self._comm, (low, high) = background.comm, background.boxes
        corners = background.x[background.cells, : background.dim]
        self._sizes = 2**0.5 * background.cell.smallest_heights(corners)
        self._balls = enclosing_balls(low, high)
        least = np.vstack([self._sizes, -self._sizes, low, -high]).min(axis=1, initial=np.inf)
        self._comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
        # Rounding, which the partition may change, must not decide about a triangle.
        self._least, self.is_graded = _rounded(least[0]), bool(-least[1] > _UNIFORM * least[0])
        self._low, self._high = least[2:].reshape(2, -1) * [[1], [-1]]

    def beside(self, shell: CurvedTriangles, tessellation: Tessellation) -> NDArray[np.float64]:
        """The size of the smallest cell near each facet of a shell's tessellation. Collective.

        It is in the tessellation's lengths, and infinite for facets that the shell does not have.
        """
        result, scale = np.full(len(tessellation.facets), np.inf), shell.motion.scale
        if self.is_graded:
            shell, (centres, radii) = shell.on(tessellation), self._balls
            reach = radii + shell.sags.max()
            result[shell.rows] = _rounded(shell.least_near(centres.T, reach, self._sizes))
            self._comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MIN)
            return result / scale
        x = shell.motion.apply(tessellation.vertices)[:, : shell.dim]
        x = x[tessellation.facets["vertices"].T]
        reach = 2 * scale * tessellation.sags[:, None]
        overlaps = (x.min(axis=0) - reach <= self._high) & (x.max(axis=0) + reach >= self._low)
        result[overlaps.all(axis=1) & shell.has_facets(tessellation)] = self._least
        return result / scale


def _rounded(sizes: NDArray) -> NDArray[np.float64]:
    """Sizes to six digits or so."""
    return 2 ** (np.round(np.log2(sizes) * 99991) / 99991)
