"""Builds the PETSc composite of multigrid and a field split that the "sub_" options address."""

from petsc4py import PETSc

from .blocks import Block
from .direct import use_factorisation
from .objects import Owner, index_set

COARSE, SPLIT = "sub_0_mg_coarse_", "sub_1_"


def with_field_split(pc: PETSc.PC, block: Block, wide_band: bool | None, own: Owner) -> PETSc.PC:
    """Make `pc` apply the returned PC, then the field split that SPLIT names, then that PC again.

    The split smooths in the interior by Chebyshev, and factorises the band of cut cells. In the
    middle it cannot make the whole indefinite, however weak the user's options leave its solvers.
    """
    pc.setType(PETSc.PC.Type.COMPOSITE)
    pc.setCompositeType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    pc.addCompositePCType(PETSc.PC.Type.NONE)
    pc.addCompositePCType(PETSc.PC.Type.FIELDSPLIT)
    split, dim = own(pc.getCompositePC(1)), block.space.mesh.topology.dim
    split.setFieldSplitType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    cells = block.domain.stabilisation.boundary_cells(dim == 2 if wide_band is None else wide_band)
    in_band = block.mark_nodes(block.space.dofmap.list[cells])
    for name, nodes in [("interior", ~in_band), ("band", in_band)]:
        rows = own(index_set(block.unknowns(nodes), pc.comm))
        rows.setBlockSize(block.width)
        split.setFieldSplitIS((name, rows))
    smoother, band_solver = map(own, split.getFieldSplitSubKSP())
    smoother.setType(PETSc.KSP.Type.CHEBYSHEV)
    smoother.setNormType(PETSc.KSP.NormType.NONE)
    smoother.setTolerances(max_it=3)
    own(smoother.getPC()).setType(PETSc.PC.Type.JACOBI)
    use_factorisation(band_solver, dissect=dim == 3, compress=dim == 3)
    return own(pc.getCompositePC(0))
