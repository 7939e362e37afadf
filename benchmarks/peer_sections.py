"""The sections that compare dolfinx_iso with ngsxfem, on the same mesh and one core."""

from itertools import pairwise
from pathlib import Path

from cases import Case
from matplotlib.figure import Figure
from runner import Runner
from tables import CASE_COLUMNS, Report, Table, thousands

CASES = [Case("ring", 2, 256), Case("ring", 4, 128), Case("sphere", 2, 32), Case("sphere", 3, 24)]
SOLVER_NAMES = {"sparsecholesky": "Cholesky", "pardiso": "PARDISO", "umfpack": "UMFPACK"}
TIME_COLUMNS = ["dolfinx_iso (s)", "ngsxfem (s)", "speed-up"]
ERROR_COLUMNS = ["L² error of dolfinx_iso", "L² error of ngsxfem"]
PICTURE = Path("output/error_against_time.png")


def times(ours: dict, theirs: dict, key: str) -> list[str]:
    """The cells under `TIME_COLUMNS`: each package's time, and ngsxfem's divided by ours."""
    return [f"{ours[key]:.3g}", f"{theirs[key]:.3g}", f"**{theirs[key] / ours[key]:.1f}×**"]


def errors(ours: dict, theirs: dict) -> list[str]:
    """The cells under `ERROR_COLUMNS`."""
    return [f"{result['error']:.1e}".replace("e-0", "e-") for result in (ours, theirs)]


def shares(result: dict) -> list[str]:
    """The percentage of the time to the solution that each of our five stages takes."""
    ends = [result[key] for key in ("geometry", "forms", "matrix", "assembled", "solved")]
    return [f"{100 * (end - start) / ends[-1]:.0f}" for start, end in pairwise([0, *ends])]


def speed(runner: Runner) -> Report:
    """Time, error and memory beside ngsxfem, with the patch ghost penalty."""
    elastic = [
        Case(shape, 2, n, problem="elasticity") for shape, n in [("ring", 128), ("sphere", 20)]
    ]
    yield Table(
        "This is the time from the background mesh to the assembled matrix and load vector.",
        [*CASE_COLUMNS, "unknowns (thousands)", *TIME_COLUMNS],
    )
    results = []
    for case in CASES + elastic:
        ours, theirs = runner.both(case)
        results.append((case.labels, ours, theirs))
        yield [*case.labels, thousands(ours["unknowns"]), *times(ours, theirs, "assembled")]

    yield Table(
        "This is the time from the background mesh to the solution, so it includes the assembly.",
        [*CASE_COLUMNS, "solver of ngsxfem", *TIME_COLUMNS],
    )
    for labels, ours, theirs in results:
        yield [*labels, SOLVER_NAMES[theirs["solver"]], *times(ours, theirs, "solved")]

    yield Table(
        "These are the errors of the two packages' solutions, and the peak memory of each process.",
        [*CASE_COLUMNS, *ERROR_COLUMNS, "memory of dolfinx_iso (MB)", "memory of ngsxfem (MB)"],
    )
    for labels, ours, theirs in results:
        yield [*labels, *errors(ours, theirs), *(f"{run['memory']:.0f}" for run in (ours, theirs))]

    yield Table(
        "This is how dolfinx_iso's time to the solution divides among its stages.",
        [*CASE_COLUMNS, "geometry (%)", "forms (%)", "matrix (%)", "load vector (%)", "solve (%)"],
    )
    for labels, ours, _ in results:
        yield [*labels, *shares(ours)]


def derivative(runner: Runner) -> Report:
    """Time and error beside ngsxfem, with the ghost penalty on jumps of derivatives."""
    yield Table(
        "This is the time to the assembled system, and the error of the solution, with the ghost "
        "penalty on jumps of derivatives.",
        [*CASE_COLUMNS, *TIME_COLUMNS, *ERROR_COLUMNS],
    )
    for shape, k, n in [("ring", 4, 128), ("sphere", 2, 12), ("sphere", 3, 8)]:
        ours, theirs = runner.both(case := Case(shape, k, n, "derivative"), solver="pardiso")
        yield [*case.labels, *times(ours, theirs, "assembled"), *errors(ours, theirs)]


def moving(runner: Runner) -> Report:
    """One time step on a moving disc, beside ngsxfem."""
    ours, theirs = runner.both(case := Case("disc", 2, 76, problem="moving"))
    yield Table(
        "This is the time of one whole step on a moving disc.",
        [*CASE_COLUMNS, "solver of ngsxfem", *TIME_COLUMNS],
    )
    yield [*case.labels, SOLVER_NAMES[theirs["solver"]], *times(ours, theirs, "solved")]
    yield Table(
        "These are the unknowns and the errors of the last step.",
        ["unknowns of dolfinx_iso", "unknowns of ngsxfem", *ERROR_COLUMNS],
    )
    yield [f"{ours['unknowns']:,}", f"{theirs['unknowns']:,}", *errors(ours, theirs)]


def tiny(runner: Runner) -> Report:
    """The time to the solution on very small meshes, beside ngsxfem."""
    yield Table(
        "This is the time from the background mesh to the solution on very small meshes, as the "
        "median of nine solves in one process.",
        [*CASE_COLUMNS, "unknowns", *TIME_COLUMNS],
    )
    for case in [
        Case("ring", 1, 16),
        Case("ring", 2, 16),
        Case("ring", 4, 16),
        Case("sphere", 2, 6),
    ]:
        ours = runner.ours(case, share_mesh=True, repeats=9)
        theirs = runner.theirs(case, "sparsecholesky", repeats=9)
        yield [*case.labels, ours["unknowns"], *times(ours, theirs, "solved")]


def accuracy(runner: Runner) -> Report:
    """A picture of the error against the time on the ring, beside ngsxfem."""
    yield Table(
        "This is the time to the solution, and its error, on the finest mesh of each degree.",
        [*CASE_COLUMNS, *TIME_COLUMNS, *ERROR_COLUMNS],
    )
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    ax = figure.add_subplot(
        xlabel="seconds from level set to solution", ylabel="L² error on the ring"
    )
    for k in (1, 2, 3, 4):
        cases = [Case("ring", k, n) for n in (16, 32, 64, 128, 256)[: 5 if k < 4 else 4]]
        results = [runner.both(case, solver="sparsecholesky") for case in cases]
        for side, (name, style) in enumerate([("dolfinx_iso", "o-"), ("ngsxfem", "s--")]):
            points = [[result[side][key] for result in results] for key in ("solved", "error")]
            ax.loglog(
                *points,
                style,
                color=f"C{k - 1}",
                fillstyle="none" if side else "full",
                label=f"{name}, k = {k}",
            )
        yield [*cases[-1].labels, *times(*results[-1], "solved"), *errors(*results[-1])]
    ax.legend(fontsize=8)
    ax.grid(alpha=0.3)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=100)
    yield f"The results on all meshes are drawn in {PICTURE}."
