"""The first Dirichlet eigenvalue of the L-shape of three unit squares, with SLEPc.

The demo solves −Δu = λu in Ω, with u = 0 on Γ. The published value is λ₁ = 9.6397238440. The mode
grows like r^(2/3) from the re-entrant corner, so the background is graded towards it. The shape
is turned and shifted: its faces and its corner lie anywhere in their cells.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from slepc4py import SLEPc
from ufl import grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import box

COMM = MPI.COMM_WORLD
CORNER, ANGLE = np.array([0.013, 0.029]), 0.3
REFERENCE = 9.6397238440


def graded_background(level: int) -> mesh.Mesh:
    """Each level has smaller cells throughout, and four more halvings at the corner."""
    cells, halvings = 12 * (level + 1), 4 * (level + 1)
    background = mesh.create_rectangle(COMM, [(-1.5, -1.5), (1.5, 1.5)], (cells, cells))
    for radius in 0.75 / 2 ** np.arange(halvings):
        background.topology.create_entities(1)
        edges = mesh.locate_entities(
            background, 1, lambda x, r=radius: np.linalg.norm(x[:2].T - CORNER, axis=1) < r
        )
        background = mesh.refine(background, edges)[0]
    return background


def solve(level: int, degree: int) -> tuple[iso.Domain, fem.Function, float]:
    """The L-shape, its first mode and the eigenvalue."""
    shape = box((-1, -1), (1, 1), name="square") - box((0, -2), (2, 0), name="notch")
    shape = shape.rotated(ANGLE).translated(CORNER)
    omega = iso.LevelSetGeometry(graded_background(level), shape, degree).inside

    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    a += iso.nitsche(u, v, omega, measure=omega.dGamma(("square", "notch")))
    # Weak enough to keep the penalty's own modes far above those of the shape.
    m = inner(u, v) * omega.dx + iso.ghost_penalty(u, v, omega, weight=1e-3 * omega.h**2)
    A, M = map(assemble_matrix, iso.form([a, m]))
    A.assemble()
    M.assemble()

    solver = SLEPc.EPS().create(COMM)
    solver.setOperators(A, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setTolerances(1e-12)
    solver.setTarget(0.0)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.solve()
    mode = fem.Function(V)
    eigenvalue = solver.getEigenpair(0, mode.x.petsc_vec).real
    mode.x.scatter_forward()
    for item in (solver, A, M):
        item.destroy()
    return omega, mode, eigenvalue


def main() -> None:
    """Print a row for each mesh, and draw the last."""
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, default=3, help="of solution and geometry")
    parser.add_argument("--levels", type=int, default=3, help="meshes, ever finer and more graded")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("The degree and the levels must be 1 or more.")
    options.output.mkdir(parents=True, exist_ok=True)

    for level in range(options.levels):
        omega, mode, found = solve(level, options.degree)
        unknowns = mode.function_space.dofmap.index_map.size_global
        row = f"{unknowns:7} unknowns: λ₁ = {found:.10f}, published {REFERENCE:.10f}"
        PETSc.Sys.Print(f"{row}, error {found - REFERENCE:.1e}")

    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, abs(mode))
    iso.plot(omega.dS, color="white", linewidth=0.2, alpha=0.6)
    if COMM.rank == 0:
        plt.colorbar(colours, label="first mode", shrink=0.8)
        plt.savefig(options.output / "l_shape.png")


if __name__ == "__main__":
    main()
