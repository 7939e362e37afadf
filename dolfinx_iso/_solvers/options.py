"""The names that PETSc's options have for the parts of the preconditioner.

Besides "coarse_" and "band_", users may write the names that a PETSc composite of multigrid and a
split into interior and band would have.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .blocks import Block
from .direct import has_users_options
from .objects import Owner, index_set

COARSE, BAND, INTERIOR = "sub_0_mg_coarse_", "sub_1_fieldsplit_band_", "sub_1_fieldsplit_interior_"


class Prefixes(NamedTuple):
    """What follows the solver's own prefix, for the P1 solver and for the direct one."""

    coarse: str
    band: str

    @classmethod
    def used_for(cls, ksp: PETSc.KSP) -> "Prefixes":
        """The long names where the user has set an option under them, and else the short ones."""
        pairs = (COARSE, "coarse_"), (BAND, "band_")
        return cls(*(long if has_users_options(ksp, long) else short for long, short in pairs))


def with_interior_smoother(pc: PETSc.PC, block: Block, own: Owner) -> PETSc.PC:
    """Put the smoother that INTERIOR names between two applications of the returned PC."""
    pc.setType(PETSc.PC.Type.COMPOSITE)
    pc.setCompositeType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    pc.addCompositePCType(PETSc.PC.Type.NONE)
    pc.addCompositePCType(PETSc.PC.Type.FIELDSPLIT)
    split, rest = own(pc.getCompositePC(1)), block.unknowns_in(block.active.is_cut)
    interior = np.setdiff1d(block.unknowns(np.ones(block.size, dtype=bool)), rest)
    for name, rows in [("interior", interior), ("rest", rest)]:
        split.setFieldSplitIS((name, own(index_set(rows, pc.comm))))
    for smoother, kind, steps in zip(
        split.getFieldSplitSubKSP(), ["chebyshev", "richardson"], [3, 0], strict=True
    ):
        own(smoother).setType(kind)
        smoother.setNormType(PETSc.KSP.NormType.NONE)
        smoother.setTolerances(max_it=steps)
        own(smoother.getPC()).setType(PETSc.PC.Type.JACOBI)
    return own(pc.getCompositePC(0))
