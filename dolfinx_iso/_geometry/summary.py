"""Figures on the quality of a geometry."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from .._deformation.limiter import smallest_jacobian
from .._parallel import global_count
from .._sides.selection import among
from .geometry import Geometry


@dataclass(frozen=True)
class Summary:
    """Figures on the quality of a geometry. `LevelSetGeometry.summary` explains each."""

    degree: int
    cells: int
    inside_cells: int
    cut_cells: int
    outside_cells: int
    curved_cells: int
    limited_cells: int
    inexact_cells: int
    missed_cells: int
    low_order_cells: int
    smallest_cut: float
    smallest_jacobian: float

    def __str__(self) -> str:
        return (
            f"Level set geometry of degree {self.degree} on {self.cells} cells\n"
            "  inside / cut / outside  "
            f"{self.inside_cells} / {self.cut_cells} / {self.outside_cells}\n"
            f"  curved cells            {self.curved_cells}\n"
            f"  limited cells           {self.limited_cells}\n"
            f"  inexact cells           {self.inexact_cells}\n"
            f"  missed sign changes     {self.missed_cells}\n"
            f"  low-order cells         {self.low_order_cells}\n"
            f"  smallest cut fraction   {self.smallest_cut:.3g}\n"
            f"  smallest Jacobian       {self.smallest_jacobian:.3g}"
        )


def summarise(geometry: Geometry) -> Summary:
    """Count the cells of each kind over all ranks. Collective."""
    cut, deformation, comm = geometry.cut, geometry.deformation, geometry.cut.background.comm
    fractions = np.clip(np.minimum(cut.parts.fractions, 1 - cut.parts.fractions), 0, None)
    jacobian = smallest_jacobian(deformation.find_band(), deformation.coefficients)
    return Summary(
        degree=deformation.basis.degree,
        cells=cut.background.cell_map.size_global,
        inside_cells=global_count(comm, among(cut.materials, range(cut.void))),
        cut_cells=comm.allreduce(len(cut.cut_cells)),
        outside_cells=global_count(comm, cut.materials == cut.void),
        curved_cells=global_count(comm, deformation.coefficients.any(axis=(1, 2))),
        limited_cells=comm.allreduce(len(deformation.limited_cells)),
        inexact_cells=comm.allreduce(len(deformation.inexact_cells)),
        missed_cells=comm.allreduce(len(geometry.diagnostics.missed)),
        low_order_cells=comm.allreduce(len(deformation.low_order_cells)),
        smallest_cut=comm.allreduce(float(fractions.min(initial=1)), op=MPI.MIN),
        smallest_jacobian=comm.allreduce(float(jacobian), op=MPI.MIN),
    )
