"""The Dirichlet eigenvalues of a disc, with SLEPc.

    −Δu = λu in Ω = {r < R},   u = 0 on Γ

They are (j/R)², for the zeros j of the Bessel functions. The error is the largest relative one
among the first six.
"""

import numpy as np
import ufl
from common import COMM, Result, box, parser, run
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from scipy.special import jn_zeros
from slepc4py import SLEPc
from ufl import grad, inner

import dolfinx_iso as iso

RADIUS, COUNT = 0.8, 6


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    omega = iso.LevelSetGeometry(
        box(8 * 2**level), lambda x: np.hypot(x[0], x[1]) - RADIUS, degree
    ).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (
        inner(grad(u), grad(v)) * omega.dx
        + iso.nitsche(u, v, omega)
        + iso.ghost_penalty(u, v, omega)
    )
    # Weak enough to keep the penalty's own modes far above those of the disc.
    m = u * v * omega.dx + iso.ghost_penalty(u, v, omega, weight=1e-3 * omega.h**2)
    A, M = map(assemble_matrix, iso.form([a, m]))
    A.assemble()
    M.assemble()

    solver = SLEPc.EPS().create(COMM)
    solver.setOperators(A, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(2 * COUNT)  # spare ones, so that no copy of a double eigenvalue is missed
    solver.setTolerances(1e-12)
    solver.setTarget(0.0)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.solve()
    found = np.array([solver.getEigenvalue(i).real for i in range(COUNT)])
    mode = fem.Function(V)
    solver.getEigenvector(COUNT - 2, mode.x.petsc_vec)
    mode.x.scatter_forward()
    for item in (solver, A, M):
        item.destroy()

    zeros = np.sort([jn_zeros(abs(order), COUNT) for order in range(-COUNT, COUNT)], axis=None)
    return Result(
        {"eigenvalues": np.abs(found / (zeros[:COUNT] / RADIUS) ** 2 - 1).max()}, [(omega, mode)]
    )


if __name__ == "__main__":
    run("eigenvalues", solve, parser(__doc__, [2, 3], levels=4).parse_args())
