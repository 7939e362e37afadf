"""A bubble rises in a heavier liquid: case 1 of Hysing et al. (2009), with a sharp interface.

    ρ (∂u/∂t + u · ∇u) − div σ = ρ g,   div u = 0 in each fluid,   [u] = 0 and [σ n] = τ κ n on Γ

Each fluid has Taylor-Hood elements of its own, and Nitsche's method joins them. A step moves the
level set, and then solves by BDF2. Nothing corrects the mass. A run saves its state as it goes, and
--resume continues it, on any number of ranks.
"""

import argparse
import shutil
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RHO, MU, TENSION, GRAVITY = (100.0, 1000.0), (1.0, 10.0), 24.5, 0.98  # the bubble comes first
END, MAX_SPEED = 3.0, 0.4
PUBLISHED = {"least circularity": 0.9013, "greatest rise velocity": 0.2417, "final height": 1.0813}
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}


@dataclass
class State:
    """The level set, its two fluids, and their velocities now and a step earlier."""

    step: int
    phi: fem.Function
    fluids: list[iso.Domain]
    now: list[fem.Function]
    before: list[fem.Function]


def create_state(step: int, phi: fem.Function, dt: float) -> State:
    """At rest. Each fluid's mesh reaches as far as Γ can travel in two steps."""
    geometry = iso.LevelSetGeometry(phi.function_space.mesh, phi, 2)
    fluids = [side.extended(2 * MAX_SPEED * dt) for side in (geometry.inside, geometry.outside)]
    spaces = [fem.functionspace(fluid.mesh, ("Lagrange", 2, (2,))) for fluid in fluids]
    return State(step, phi, fluids, *([fem.Function(V) for V in spaces] for _ in range(2)))


def start(cells: int, dt: float) -> State:
    """A round bubble, on that many cells across."""
    background = mesh.create_rectangle(COMM, [(0, 0), (1, 2)], (cells, 2 * cells))
    space = fem.functionspace(background, ("Lagrange", 2))
    return create_state(0, iso.interpolate(iso.shapes.ball((0.5, 0.5), 0.25), space), dt)


def advance(old: State, dt: float) -> State:
    """The state a step later."""
    # The velocity of Γ in the middle of the step. advect reads it on Γ, and extends it.
    u, n = old.now[1], old.fluids[1].normal
    midway = u + (u - old.before[1]) / 2 + dt / 2 * dot(u, n) * grad(u) * n
    phi = iso.advect(old.phi, midway, dt)
    new = create_state(old.step + 1, iso.reinitialize(phi) if old.step % 50 == 49 else phi, dt)

    spaces = [u.function_space for u in new.now]
    new.before, earlier = ([*map(iso.transfer, us, spaces)] for us in (old.now, old.before))
    new.now = solve_flow(new, earlier, dt)
    return new


def solve_flow(state: State, earlier: list[fem.Function], dt: float) -> list[fem.Function]:
    """The velocity of each fluid."""
    bubble, liquid = state.fluids
    spaces = [u.function_space for u in state.before]
    pressures = [fem.functionspace(fluid.mesh, ("Lagrange", 1)) for fluid in state.fluids]
    W = ufl.MixedFunctionSpace(*spaces, *pressures)
    trials, tests = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    second = fem.Constant(bubble.mesh, default_scalar_type(state.step > 1))  # Euler's step is first

    def stress(functions: tuple, i: int) -> ufl.core.expr.Expr:
        return 2 * MU[i] * ufl.sym(grad(functions[i])) - functions[2 + i] * ufl.Identity(2)

    a = L = 0
    for i, fluid in enumerate(state.fluids):
        (u, p), (v, q), last = trials[i::2], tests[i::2], state.before[i]
        inertia = (1 + second / 2) / dt * u + grad(u) * (2 * last - earlier[i])
        a += (RHO[i] * inner(inertia, v) + inner(stress(trials, i), grad(v))) * fluid.dx
        a -= inner(div(u), q) * fluid.dx
        a += iso.ghost_penalty(u, v, fluid, weight=MU[i] + RHO[i] * fluid.h**2 / dt / 10)
        a -= iso.ghost_penalty(p, q, fluid, weight=fluid.h**2 / MU[i] / 10)
        known = (last + second * (last - earlier[i] / 2)) / dt
        L += RHO[i] * (inner(known, v) - inner(GRAVITY, v[1])) * fluid.dx
    a -= 1e-12 * inner(p, q) * liquid.dx  # fixes the constant in the pressure

    # With the thinner fluid's stress in Nitsche's terms, the other's velocity carries Γ: it keeps
    # the bubble's area, and it bears the tension, in the form of Laplace and Beltrami.
    jumps = trials[0] - trials[1], tests[0] - tests[1]
    a += iso.nitsche(*jumps, bubble, flux=(stress(trials, 0), stress(tests, 0)), weight=2 * MU[0])
    n = liquid.normal
    L -= TENSION * inner(ufl.Identity(2) - ufl.outer(n, n), grad(v)) * liquid.dGamma

    # The liquid sticks to the floor and the lid, and slips along the sides.
    V, bcs = spaces[1], []
    for axis, size, held in [(0, 1, V.sub(0)), (1, 2, V.sub(0)), (1, 2, V.sub(1))]:
        facets = mesh.locate_entities_boundary(
            liquid.mesh, 1, lambda x, a=axis, s=size: np.isclose(abs(2 * x[a] - s), s)
        )
        liquid.mesh.topology.create_connectivity(1, 2)
        dofs = fem.locate_dofs_topological(held, 1, facets)
        bcs.append(fem.dirichletbc(default_scalar_type(0), dofs, held))
    forms = iso.form([ufl.extract_blocks(a), ufl.extract_blocks(L)])
    problem = LinearProblem(*forms, bcs=bcs, petsc_options_prefix="flow_", petsc_options=DIRECT)
    return list(problem.solve()[:2])


def measure(state: State) -> list[float]:
    """The bubble's area, circularity, rise velocity and height."""
    bubble = state.fluids[0]
    area, length = iso.integrate(1 * bubble.dx), iso.integrate(1 * bubble.dGamma)
    fields = state.now[0], ufl.SpatialCoordinate(bubble.mesh)
    means = [iso.integrate(field[1] * bubble.dx).real / area for field in fields]
    return [area, 2 * np.sqrt(np.pi * area) / length, *means]


def save_state(state: State, history: list, folder: Path) -> None:
    """Into a folder of its own, which counts once the last file is there."""
    here = folder / f"step_{state.step:06}"
    for i, u in enumerate([*state.now, *state.before]):
        iso.save(here / f"velocity_{i}.h5", u)
    if COMM.rank == 0:
        np.savetxt(here / "history.txt", history, header="t area circularity velocity height")
    iso.save(here / "phi.h5", state.phi)
    if COMM.rank == 0:
        for other in set(folder.glob("step_*")) - {here}:
            shutil.rmtree(other)


def load_state(here: Path, space: fem.FunctionSpace, dt: float) -> tuple[State, list]:
    """The level set comes first, as the velocities' meshes are made from it."""
    history = np.loadtxt(here / "history.txt", ndmin=2).tolist()
    state = create_state(len(history) - 1, iso.load(here / "phi.h5", space), dt)
    for i, u in enumerate([*state.now, *state.before]):
        u.x.array[:] = iso.load(here / f"velocity_{i}.h5", u.function_space).x.array
    return state, history


def report(state: State, history: np.ndarray, path: Path) -> None:
    """Print the figures beside the published ones, and draw them."""
    t, area, circularity, velocity, height = history.T
    found = circularity.min(), velocity.max(), height[-1]
    for (name, published), value in zip(PUBLISHED.items(), found, strict=True):
        PETSc.Sys.Print(f"{name:24}{value:.5f}, published {published}")
    PETSc.Sys.Print(f"{'largest change of mass':24}{100 * abs(area / area[0] - 1).max():.4f}%")

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplot_mosaic("ab;ac", width_ratios=(1, 2))
    for fluid, u in zip(state.fluids, state.now, strict=True):
        iso.plot(fluid.dx, u, ax=axes["a"], clim=(0, 0.45))
    iso.plot(state.fluids[0].dGamma, ax=axes["a"], color="white", linewidth=1)
    axes["a"].set(title=f"|u| at t = {t[-1]:.2f}", xlim=(0, 1), ylim=(0, 2))
    for key, values, name in [("b", circularity, 0), ("c", velocity, 1)]:
        label, published = list(PUBLISHED.items())[name]
        axes[key].plot(t, values)
        axes[key].axhline(published, color="grey", linestyle=":", label=f"published {label}")
        axes[key].legend()
    axes["c"].set_xlabel("t")
    if COMM.rank == 0:
        figure.savefig(path, dpi=100)
        print("Wrote", path)


def main() -> None:
    """Run from the start, or from the saved state."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cells", type=int, default=32, help="across; default: %(default)s")
    parser.add_argument("--steps", type=int, default=400, help="until t = 3; default: %(default)s")
    parser.add_argument("--until", type=float, default=END, help="stop at this time")
    parser.add_argument("--resume", action="store_true", help="with the same cells and steps")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.cells, options.steps) < 1:
        parser.error("--cells and --steps must be 1 or more")

    dt, folder = END / options.steps, options.output / "rising_bubble"
    state = start(options.cells, dt)
    history = [[0.0, *measure(state)]]
    if options.resume:
        if not (saved := COMM.bcast(sorted(folder.glob("step_*/phi.h5")))):
            parser.error(f"{folder} has no saved state to resume from")
        state, history = load_state(saved[-1].parent, state.phi.function_space, dt)
        if not np.isclose(history[-1][0], state.step * dt):
            parser.error("the saved run had another number of --steps")

    series, last = (
        iso.TimeSeries(folder / "u.pvd", append=options.resume),
        round(options.until / dt),
    )
    while state.step < last:
        state = advance(state, dt)
        history.append([state.step * dt, *measure(state)])
        if state.step % 10 == 0 or state.step == last:
            line = "t = {0:.3f}  circularity {2:.4f}  rise velocity {3:.4f}  height {4:.4f}"
            PETSc.Sys.Print(line.format(*history[-1]))
            series.write(state.step * dt, state.fluids[0].dx, {"u": state.now[0]})
            save_state(state, history, folder)
    report(state, np.array(history), options.output / "rising_bubble.png")


if __name__ == "__main__":
    main()
