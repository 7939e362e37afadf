"""A preconditioner of PETSc's parts alone, which factorises the band of cut cells.

Options under the prefixes `sub_0_` and `sub_1_` address its parts, and so select it.
"""

from collections.abc import Sequence

from dolfinx import fem
from petsc4py import PETSc

from .band import band_nodes, factorise_band
from .blocks import Block
from .coarse import MULTIGRID_OPTIONS, CoarseSpace, create_coarse_space
from .direct import set_default_options, users_options
from .objects import Owner


def is_asked_for(ksp: PETSc.KSP) -> bool:
    """Whether the user has set an option of one of its parts."""
    return any(name.startswith(("sub_0_", "sub_1_")) for name in users_options(ksp))


def set_composite(
    pc: PETSc.PC, block: Block, bcs: Sequence[fem.DirichletBC], wide_band: bool | None
) -> None:
    """Multigrid on the P1 functions, Chebyshev inside, Cholesky on the band, and back."""
    mesh = block.space.mesh
    dim = mesh.topology.dim
    pc.setType(PETSc.PC.Type.COMPOSITE)
    pc.setCompositeType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    pc.addCompositePCType(PETSc.PC.Type.MG)
    pc.addCompositePCType(PETSc.PC.Type.FIELDSPLIT)
    with Owner() as own:
        space = create_coarse_space([block], [block], bcs)
        _set_coarse_correction(own(pc.getCompositePC(0)), space, own)

        in_band = band_nodes(block, dim == 2 if wide_band is None else wide_band)
        firsts = (block.unknowns(mask)[:: block.width] for mask in (in_band, ~in_band))
        band, interior = (
            own(PETSc.IS().createBlock(block.width, nodes.astype(PETSc.IntType), comm=mesh.comm))
            for nodes in (rows // block.width for rows in firsts)
        )
        split = own(pc.getCompositePC(1))
        split.setFieldSplitType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
        split.setFieldSplitIS(("interior", interior), ("band", band))
        smoother, band_solver = map(own, split.getFieldSplitSubKSP())
        smoother.setType(PETSc.KSP.Type.CHEBYSHEV)
        smoother.setNormType(PETSc.KSP.NormType.NONE)
        smoother.setTolerances(max_it=3)
        own(smoother.getPC()).setType(PETSc.PC.Type.JACOBI)
        factorise_band(band_solver, dim, band.getSize())


def _set_coarse_correction(pc: PETSc.PC, space: CoarseSpace, own: Owner) -> None:
    """Two levels without smoothing, as petsc4py cannot set up a PCGALERKIN."""
    pc.setMGLevels(2)
    pc.setMGType(PETSc.PC.MGType.ADDITIVE)
    pc.setMGInterpolation(1, own(space.prolongation))
    set_default_options(pc, pc_mg_galerkin="both")
    smoother, coarse = own(pc.getMGSmoother(1)), own(pc.getMGCoarseSolve())
    smoother.setType(PETSc.KSP.Type.RICHARDSON)
    smoother.setTolerances(max_it=0)
    own(smoother.getPC()).setType(PETSc.PC.Type.NONE)
    multigrid = own(coarse.getPC())
    multigrid.setType(PETSc.PC.Type.GAMG)
    set_default_options(coarse, **MULTIGRID_OPTIONS)
    if space.coordinates is not None:
        # GAMG derives the rigid-body modes from coordinates, and wants a matrix's sizes for that.
        sizes, width = space.prolongation.getSizes()[1], space.coordinates.shape[1]
        stand_in = PETSc.Mat().createAIJ((sizes, sizes), bsize=width, nnz=0, comm=pc.comm)
        coarse.setOperators(own(stand_in))
        multigrid.setCoordinates(space.coordinates)
