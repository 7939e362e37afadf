"""The resonances of a round cavity with a perfectly conducting wall, by Nédélec elements.

    curl curl H = λH and div H = 0 in Ω = {r < R},   n × curl H = 0 and n · H = 0 on Γ

For the magnetic field these conditions are natural, and the electric one is its curl. Nitsche's
penalty on n × E would bring spurious modes. A ghost penalty on curl H alone leaves gradients
without energy, as on a fitted mesh, and a multiplier for div H removes them.

The exact values come from zeros of Bessel functions. Every mode up to the last one is listed.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from matplotlib.figure import Figure
from petsc4py import PETSc
from scipy.optimize import brentq
from scipy.special import jn_zeros, spherical_jn
from slepc4py import SLEPc
from ufl import curl, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS, CENTRE = 0.7, (0.013, 0.02, -0.01)


class Result(NamedTuple):
    """The lowest eigenvalues, and the field of the last one on its domain."""

    eigenvalues: np.ndarray
    omega: iso.Domain
    mode: ufl.core.expr.Expr


def resonances(omega: iso.Domain, degree: int, count: int) -> Result:
    """For any cavity."""
    elements = [
        basix.ufl.element(name, omega.mesh.basix_cell(), degree) for name in ("N1curl", "P")
    ]
    W = fem.functionspace(omega.mesh, basix.ufl.mixed_element(elements))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def product(a: ufl.core.expr.Expr, b: ufl.core.expr.Expr) -> ufl.Form:
        """That of L², made to see all of each cut cell."""
        return inner(a, b) * omega.dx + iso.ghost_penalty(a, b, omega, weight=0.1 * omega.h**2)

    a = product(curl(u), curl(v)) + product(grad(p), v) + product(u, grad(q))
    a -= 1e-10 * inner(p, q) * omega.dx  # fixes the constant in the multiplier
    A, M = map(assemble_matrix, iso.form([a, product(u, v)]))
    A.assemble()
    M.assemble()

    solver = SLEPc.EPS().create(COMM)
    solver.setOperators(A, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(2 * count)  # spare ones, so that no copy of a multiple one is missed
    solver.setTolerances(1e-10)
    solver.setTarget(-1.0)  # below the static fields that a ring-shaped cavity has
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.getST().getKSP().getPC().setType("lu")
    solver.getST().getKSP().getPC().setFactorSolverType("mumps")
    solver.setOptionsPrefix("cavity_")
    PETSc.Options()["cavity_st_mat_mumps_icntl_14"] = 200  # room for pivoting
    solver.setFromOptions()
    solver.solve()
    found = np.array([solver.getEigenvalue(i).real for i in range(count)])
    mode = fem.Function(W)
    solver.getEigenvector(count - 1, mode.x.petsc_vec)
    mode.x.scatter_forward()
    for item in (solver, A, M):
        item.destroy()
    return Result(found, omega, ufl.split(mode)[0])


def solve(dim: int, cells: int, degree: int, count: int) -> Result:
    """For the disc or the ball."""
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    background = create(COMM, [-np.ones(dim), np.ones(dim)], [cells] * dim)
    omega = iso.LevelSetGeometry(background, iso.shapes.ball(CENTRE[:dim], RADIUS), degree).inside
    return resonances(omega, degree, count)


def exact_eigenvalues(dim: int, count: int) -> np.ndarray:
    """In 2D, those of the modes whose H lies in the plane."""
    if dim == 2:
        zeros = [jn_zeros(abs(m), count) for m in range(-count, count + 1)]
        return (np.sort(zeros, axis=None)[:count] / RADIUS) ** 2

    def at_wall(x: np.ndarray, m: int, is_electric: bool) -> np.ndarray:
        """jₘ(x) for the transverse electric modes, and (x jₘ)' for the others."""
        return spherical_jn(m, x) + (0 if is_electric else x * spherical_jn(m, x, True))

    zeros, x = [], np.arange(1, 4 + 2 * count ** (1 / 3), 0.5)
    for case in [(m, kind) for m in range(1, int(x[-1])) for kind in (True, False)]:
        for i in np.flatnonzero(np.diff(np.sign(at_wall(x, *case)))):
            zeros += [brentq(at_wall, x[i], x[i + 1], case)] * (2 * case[0] + 1)
    return (np.sort(zeros)[:count] / RADIUS) ** 2


def draw(result: Result, exact: np.ndarray, path: Path) -> None:
    """The spectrum, and in 2D the last mode."""
    is_flat = result.omega.mesh.topology.dim == 2
    figure = Figure(figsize=(8 if is_flat else 5, 3.6), layout="constrained")
    ax, *others = figure.subplots(1, 1 + is_flat, squeeze=False)[0]
    numbers = np.arange(1, len(exact) + 1)
    ax.plot(numbers, exact, "o", fillstyle="none", markersize=8, label="exact")
    ax.plot(numbers, result.eigenvalues, ".", label="computed")
    ax.set(xlabel="mode", ylabel="λ", ylim=(0, None))
    ax.locator_params(integer=True)
    ax.legend()
    for beside in others:
        iso.plot(result.omega.dx, result.mode, ax=beside)
        beside.set_axis_off()
    if COMM.rank == 0:
        figure.savefig(path, dpi=100)
        print("Wrote", path)


def main() -> None:
    """Print the eigenvalues beside the exact ones."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dim", type=int, choices=(2, 3), default=3, help="default: %(default)s")
    parser.add_argument("--cells", type=int, help="per side; default: 10, in 2D 32")
    parser.add_argument("--degree", type=int, default=2, help="default: %(default)s")
    parser.add_argument("--count", type=int, default=23, help="modes; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    cells = {2: 32, 3: 10}[options.dim] if options.cells is None else options.cells
    if min(cells, options.degree, options.count) < 1:
        parser.error("--cells, --degree and --count must be 1 or more")

    result = solve(options.dim, cells, options.degree, options.count)
    exact = exact_eigenvalues(options.dim, options.count)
    PETSc.Sys.Print("mode    computed       exact     error")
    for i, (found, value) in enumerate(zip(result.eigenvalues, exact, strict=True), 1):
        PETSc.Sys.Print(f"{i:4}{found:12.5f}{value:12.5f}{found / value - 1:10.1e}")
    path = options.output / "maxwell_cavity.vtu"
    iso.write_vtk(path, result.omega.dx, {"H": result.mode, "curl H": curl(result.mode)})
    draw(result, exact, path.with_suffix(".png"))


if __name__ == "__main__":
    main()
