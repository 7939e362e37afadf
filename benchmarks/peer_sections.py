"""The sections that set dolfinx_iso beside ngsxfem."""

from itertools import pairwise
from pathlib import Path

from cases import Case
from matplotlib.figure import Figure
from runner import Rows, Runner

CASES = [Case("ring", 2, 256), Case("ring", 4, 128), Case("sphere", 2, 32), Case("sphere", 3, 24)]


def versus(ours: dict, theirs: dict, key: str) -> str:
    """Both times, and how many times faster we are."""
    return f"{ours[key]:.3g} s / {theirs[key]:.3g} s = **{theirs[key] / ours[key]:.1f}×**"


def pair(ours: dict, theirs: dict, key: str, style: str) -> str:
    """Both values."""
    return f"{ours[key]:{style}} / {theirs[key]:{style}}"


def shares(result: dict) -> str:
    """Of the stages, in the time to the solution."""
    ends = [result[key] for key in ("geometry", "forms", "matrix", "assembled", "solved")]
    return ", ".join(f"{(end - start) / ends[-1]:.0%}" for start, end in pairwise([0, *ends]))


def speed(runner: Runner) -> Rows:
    """Patch penalty, one core; dolfinx_iso / ngsxfem."""
    yield [
        "case",
        "unknowns",
        "to assembled system",
        "to solution",
        "L² error",
        "peak MB",
        "its solver",
        "ours in geometry, forms, matrix, load, solve",
    ]
    for case in [
        *CASES,
        Case("ring", 2, 128, problem="elasticity"),
        Case("sphere", 2, 20, problem="elasticity"),
    ]:
        ours, theirs = runner.both(case)
        times = [versus(ours, theirs, key) for key in ("assembled", "solved")]
        others = pair(ours, theirs, "error", ".1e"), pair(ours, theirs, "memory", ".0f")
        yield [case, ours["unknowns"], *times, *others, theirs["solver"], shares(ours)]


def derivative(runner: Runner) -> Rows:
    """The paper's penalty, one core; dolfinx_iso / ngsxfem."""
    yield ["case", "to assembled system", "L² error"]
    for shape, k, n in [("ring", 4, 128), ("sphere", 2, 12), ("sphere", 3, 8)]:
        ours, theirs = runner.both(case := Case(shape, k, n, "derivative"), solver="pardiso")
        yield [case, versus(ours, theirs, "assembled"), pair(ours, theirs, "error", ".1e")]


def moving(runner: Runner) -> Rows:
    """One whole time step on a moving disc; dolfinx_iso / ngsxfem."""
    yield ["case", "unknowns", "step", "L² error", "its solver"]
    ours, theirs = runner.both(case := Case("disc", 2, 76, problem="moving"))
    yield [
        case,
        pair(ours, theirs, "unknowns", "d"),
        versus(ours, theirs, "solved"),
        pair(ours, theirs, "error", ".1e"),
        theirs["solver"],
    ]


def tiny(runner: Runner) -> Rows:
    """A warm solve on a tiny mesh; dolfinx_iso / ngsxfem."""
    yield ["case", "unknowns", "to solution"]
    for case in [
        Case("ring", 1, 16),
        Case("ring", 2, 16),
        Case("ring", 4, 16),
        Case("sphere", 2, 6),
    ]:
        ours = runner.ours(case, share_mesh=True, repeats=9)
        theirs = runner.theirs(case, "sparsecholesky", repeats=9)
        yield [case, ours["unknowns"], versus(ours, theirs, "solved")]


def accuracy(runner: Runner) -> Rows:
    """Error against time on the ring, also drawn in error_against_time.png."""
    yield ["case", "to solution", "L² error"]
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
        yield [cases[-1], versus(*results[-1], "solved"), pair(*results[-1], "error", ".1e")]
    ax.legend(fontsize=8)
    ax.grid(alpha=0.3)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/error_against_time.png", dpi=100)
