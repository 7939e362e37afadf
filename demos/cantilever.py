"""The stiffest cantilever that fills a given share of a box, from a plate with holes.

    minimise the compliance ∫ f · u,   where −div σ(u) = 0 in Ω = {φ < 0},   and |Ω| is given

It is clamped to the left wall, and loaded on a pad at the right. A step smooths the gradient by φ,
takes out what would change the volume, and moves φ. The library optimisers take a vector of
parameters, which a level set that is reinitialised is not; so this is the projected gradient
method, with a step that grows while the compliance falls.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from petsc4py import PETSc
from PIL import Image
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
SIZE, MU, LAMBDA = (2.0, 1.0, 0.5), 1 / 2.6, 0.3 / 0.52  # E = 1 and ν = 0.3
CLAMPED, LOADED = 1, 2
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


class Design(NamedTuple):
    """A shape under its load. The Lagrangian's value is the compliance."""

    phi: fem.Function
    omega: iso.Domain
    u: fem.Function
    lagrangian: ufl.Form
    compliance: float


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(len(u))


class Cantilever:
    """The problem, on that many cells for the box's height."""

    def __init__(self, dim: int, cells: int, degree: int, share: float) -> None:
        size = np.array(SIZE[:dim])
        create = mesh.create_rectangle if dim == 2 else mesh.create_box
        self.background = create(COMM, [0 * size, size], np.ceil(cells * size).astype(int))
        self.space = fem.functionspace(self.background, ("Lagrange", degree))
        self.dim, self.degree, self.h, self.volume = dim, degree, 1 / cells, share * size.prod()

        centre, reach = np.append(size[0], size[1:] / 2), max(0.05, self.h)
        self.pad = iso.shapes.ball(centre, 1.6 * reach)
        facets = mesh.locate_entities_boundary(self.background, dim - 1, lambda x: x[0] % 2 == 0)
        middles = mesh.compute_midpoints(self.background, dim - 1, facets)[:, :dim]
        tags = CLAMPED * (middles[:, 0] < 1) + LOADED * (abs(middles - centre).max(axis=1) < reach)
        self.walls = mesh.meshtags(self.background, dim - 1, facets, tags.astype(np.int32))

    def domain(self, phi: fem.Function) -> iso.Domain:
        """Where φ is negative, and the pad."""
        return iso.LevelSetGeometry(self.background, iso.Shape(phi) | self.pad, self.degree).inside

    def analyse(self, phi: fem.Function) -> Design:
        """Make φ a distance, shift it until the volume is right, and solve."""
        phi = iso.reinitialize(phi)
        for _ in range(20):
            omega = self.domain(phi)
            excess = iso.integrate(1 * omega.dx) - self.volume
            if abs(excess) < 1e-3 * self.volume:
                break
            phi.x.array[:] += excess / iso.integrate(1 * omega.dGamma)

        V = fem.functionspace(omega.mesh, ("Lagrange", self.degree, (self.dim,)))
        clamped, loaded = (omega.ds(tag, subdomain_data=self.walls) for tag in (CLAMPED, LOADED))
        traction = fem.Constant(omega.mesh, default_scalar_type(-1 / iso.integrate(1 * loaded)))

        def energy(u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
            # Weak springs hold the pieces that break off. They bear no load, and melt away.
            a = (inner(stress(u), grad(v)) + 1e-7 * inner(u, v)) * omega.dx
            a += iso.nitsche(u, v, omega, flux=stress, weight=2 * MU + LAMBDA, measure=clamped)
            return a + iso.ghost_penalty(u, v, omega, weight=2 * MU + LAMBDA)

        v = ufl.TestFunction(V)
        forms = iso.form([energy(ufl.TrialFunction(V), v), inner(traction, v[1]) * loaded])
        options = DIRECT if self.dim == 2 else {}
        problem = LinearProblem(*forms, petsc_options_prefix="beam_", petsc_options=options)
        if self.dim == 3:
            iso.set_preconditioner(problem.solver, V)
            problem.solver.setTolerances(rtol=1e-6)
        u = problem.solve()
        work = traction * u[1] * loaded  # this problem is its own adjoint
        return Design(phi, omega, u, 2 * work - energy(u, u), iso.integrate(work).real)

    def descent(self, design: Design) -> fem.Function:
        """A change of φ that lowers the compliance, keeps the volume, and is h in size on Γ."""
        w, test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        smoothing = iso.form(
            ((2 * self.h) ** 2 * inner(grad(w), grad(test)) + inner(w, test)) * ufl.dx
        )
        volume, omega = 1 * design.omega.dx, design.omega
        stiffer, larger = (
            LinearProblem(
                smoothing,
                iso.form(ufl.derivative(functional, design.phi, ufl.conj(test))),
                petsc_options_prefix="smooth_",
                petsc_options={"ksp_type": "cg", "pc_type": "sor", "ksp_rtol": 1e-6},
            ).solve()
            for functional in (-design.lagrangian, volume)
        )
        gains = [iso.integrate(ufl.derivative(volume, design.phi, w)) for w in (stiffer, larger)]
        stiffer.x.array[:] -= gains[0] / gains[1] * larger.x.array
        # A mean of high power: the largest value alone would let one corner set the pace.
        mean = iso.integrate(abs(stiffer) ** 6 * omega.dGamma) / iso.integrate(1 * omega.dGamma)
        stiffer.x.array[:] *= self.h / mean ** (1 / 6)
        return stiffer

    def optimise(self, iterations: int) -> Iterator[Design]:
        """The first design, and the best one after each iteration."""
        x = ufl.SpatialCoordinate(self.background)
        # Square holes between diagonal bars, which hang together at any share.
        waves, share = np.pi * (2 if self.dim == 2 else 1), self.volume / np.prod(SIZE[: self.dim])
        bars = (ufl.sin(waves * (x[0] + side * (x[1] - 0.5))) ** 2 for side in (-1, 1))
        holes = ufl.min_value(*bars) - np.sin(np.pi / 2 * (1 - np.sqrt(1 - share))) ** 2
        design, step = self.analyse(iso.interpolate(holes, self.space)), 0.5
        if design.omega.num_components > 1:
            raise SystemExit("The holes cut the first plate apart. Raise --share or --cells.")
        linear = fem.Function(fem.functionspace(self.background, ("Lagrange", 1)))
        yield design
        for _ in range(iterations):
            # The normals of the linear interpolant: those of φ would amplify its own ripples.
            linear.interpolate(design.phi)
            slope = grad(linear)
            velocity = -self.descent(design) * slope / ufl.sqrt(dot(slope, slope) + 1e-4)
            trial = self.analyse(iso.advect(design.phi, velocity, step))
            # When a strut breaks, the compliance may rise a little before it falls again.
            step = np.clip(step * (1.2 if trial.compliance < design.compliance else 0.5), 0.02, 1)
            design = trial if trial.compliance < 1.002 * design.compliance else design
            yield design


def draw(design: Design, title: str) -> Image.Image | None:
    """A frame of the animation, on rank 0."""
    figure, omega = Figure(figsize=(5, 3), layout="constrained"), design.omega
    if omega.mesh.topology.dim == 2:
        ax = figure.add_subplot(xlim=(0, 2), ylim=(0, 1), xticks=[], yticks=[])
        iso.plot(omega.dx, stress(design.u), ax=ax, cmap="turbo", clim=(0, 20))
        iso.plot(omega.dGamma, ax=ax, linewidth=0.6)
    else:
        ax, view = figure.add_subplot(), (58.4, 40.8, 126.3)  # the roll makes y point up
        iso.plot(omega.dx, ax=ax, view=view, color="lightsteelblue")
    if COMM.rank > 0:
        return None
    figure.suptitle(title)
    pixels, shape = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", shape, pixels).convert("RGB").quantize(64)


def main() -> None:
    """Optimise, with a line for each iteration."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2, help="default: %(default)s")
    parser.add_argument("--cells", type=int, help="for the height; default: 56, in 3D 14")
    parser.add_argument("--degree", type=int, default=2, help="default: %(default)s")
    parser.add_argument("--iterations", type=int, default=60, help="default: %(default)s")
    parser.add_argument("--share", type=float, default=0.5, help="of the box; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    cells = {2: 56, 3: 14}[options.dim] if options.cells is None else options.cells
    if min(cells, options.degree, options.iterations) < 1 or not 0.2 <= options.share <= 0.9:
        parser.error("the counts must be 1 or more, and --share from 0.2 to 0.9")
    # A strut is thinner than a cell just before it breaks.
    warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)

    problem, frames = Cantilever(options.dim, cells, options.degree, options.share), []
    for i, design in enumerate(problem.optimise(options.iterations)):
        excess = iso.integrate(1 * design.omega.dx) / problem.volume - 1
        line = f"{i}/{options.iterations}  compliance {design.compliance:.2f}"
        PETSc.Sys.Print(
            f"{line}  volume {100 * excess:+.2f}%  pieces {design.omega.num_components}"
        )
        if i % max(options.iterations // 20, 1) == 0 or i == options.iterations:
            frames.append(draw(design, line))

    path = options.output / ("cantilever" if options.dim == 2 else "cantilever_3d")
    iso.write_vtk(path.with_suffix(".vtu"), design.omega.dx, {"u": design.u})
    iso.save(path.with_suffix(".h5"), design.phi)
    if COMM.rank == 0:
        times = [150] * (len(frames) - 1) + [2000]
        frames[0].save(
            path.with_suffix(".gif"),
            save_all=True,
            append_images=frames[1:],
            duration=times,
            loop=0,
        )
        print(f"Wrote {path}.gif, .vtu and .h5")


if __name__ == "__main__":
    main()
