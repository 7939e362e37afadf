"""A stepped shaft from a STEP file, clamped at its thick end and pulled at the thin one.

    −div σ(u) = 0,  u = 0 at the thick end,  σ(u) n = t at the thin one,  free elsewhere.

The stress peaks in the fillet, so the background is refined there. The faces are curved to the
geometry's degree. The demo first writes the file, as a CAD program would.
It needs the extra `cad`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import OCP
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeWire
from OCP.gp import gp_Pnt
from ufl import div, grad, inner, sym

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
MU, LAMBDA, PULL = 80e3, 120e3, 100.0  # steel, and the stress in the thin part, in MPa
THICK_END, THIN_END = "face1", "face6"  # in the order of the file


def write_shaft(path: Path) -> None:
    """Diameters of 30 and 20 mm along the x-axis, with a fillet of radius 2 between them."""
    outline = [(0, 0), (0, 15), (30, 15), (30, 12), (32, 10), (60, 10), (60, 0)]
    points, wire = [gp_Pnt(x, r, 0) for x, r in outline], BRepBuilderAPI_MakeWire()
    for i, ends in enumerate(zip(points, points[1:] + points[:1], strict=True)):
        if i == 3:
            ends = [OCP.GC.GC_MakeArcOfCircle(ends[0], OCP.gp.gp_Vec(0, -1, 0), ends[1]).Value()]
        wire.Add(BRepBuilderAPI_MakeEdge(*ends).Edge())
    profile = OCP.BRepBuilderAPI.BRepBuilderAPI_MakeFace(wire.Wire()).Face()
    shaft = OCP.BRepPrimAPI.BRepPrimAPI_MakeRevol(profile, OCP.gp.gp.OX_s()).Shape()
    OCP.Message.Message.DefaultMessenger_s().ChangePrinters().Clear()
    writer = OCP.STEPControl.STEPControl_Writer()
    writer.Transfer(shaft, OCP.STEPControl.STEPControl_StepModelType.STEPControl_AsIs)
    writer.Write(str(path))


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(path: Path, h: float, degree: int, refine: int) -> tuple[iso.Domain, fem.Function]:
    """The domain and the displacement."""
    shaft = iso.shapes.read_surface(path)
    fillet = iso.shapes.torus((31, 0, 0), 11, 2, axis=(1, 0, 0))
    background = iso.refine_near_boundary(
        iso.create_background(COMM, shaft, h, lattice="bcc"), fillet, refine
    )
    omega = iso.LevelSetGeometry(background, shaft, degree).inside

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v, stiffness = ufl.TrialFunction(V), ufl.TestFunction(V), 2 * MU + LAMBDA
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=stiffness)
    a += iso.nitsche(u, v, omega, flux=stress, weight=stiffness, measure=omega.dGamma(THICK_END))
    L = inner(PULL, v[0]) * omega.dGamma(THIN_END)

    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="shaft_")
    iso.set_preconditioner(problem.solver, V)
    return omega, problem.solve()


def draw(omega: iso.Domain, field: ufl.core.expr.Expr, path: Path) -> None:
    """The shaft, coloured by a stress."""
    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, view=(12, -60), cmap="turbo", clim=(0, 2.25 * PULL))
    if COMM.rank == 0:
        figure.colorbar(colours, label="von Mises stress in MPa", extend="max")
        figure.savefig(path, dpi=100)


def main() -> None:
    """Write the file, solve, and draw."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=2, help="of solution and geometry")
    parser.add_argument("--h", type=float, default=4.5, help="the size of the cells, in mm")
    parser.add_argument("--refine", type=int, default=2, help="how often to halve it at the fillet")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    path = options.output / "shaft.step"
    if COMM.rank == 0:
        options.output.mkdir(parents=True, exist_ok=True)
        write_shaft(path)
    COMM.Barrier()

    omega, uh = solve(path, options.h, options.degree, options.refine)
    end = omega.dGamma(THIN_END)
    stretch = iso.integrate(uh[0] * end).real / iso.integrate(1 * end)
    if COMM.rank == 0:
        print(f"The shaft stretches by {stretch:.5f} mm.")
    deviator = ufl.dev(stress(uh))
    von_mises = 1.5**0.5 * ufl.sqrt(inner(deviator, deviator))
    fields = {"displacement": uh, "von Mises": von_mises}
    iso.write_vtk(options.output / "filleted_shaft.vtu", omega.dGamma, fields)
    draw(omega, von_mises, options.output / "filleted_shaft.png")


if __name__ == "__main__":
    main()
