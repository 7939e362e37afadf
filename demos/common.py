"""Options, tables of errors and orders, and pictures.

This file is kept for programs that import it. No demo needs it: each stands alone.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from matplotlib.figure import Figure

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD

# For systems that are not symmetric positive definite.
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
    "ksp_error_if_not_converged": True,
}


class Result(NamedTuple):
    """Named errors, and a field to show on each of some domains."""

    errors: dict[str, float]
    views: Sequence[tuple[iso.Domain, Any]]


def say(text: str) -> None:
    """Print on rank 0."""
    if COMM.rank == 0:
        print(text, flush=True)


def box(n: int, dim: int = 2) -> mesh.Mesh:
    """(−1, 1)^dim in n^dim squares of four triangles, or cubes of six tetrahedra."""
    if dim == 3:
        return mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (n, n, n))
    return mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )


def norm(e: Any, measure: ufl.Measure, degree: int) -> float:
    """The L² norm of the error of a solution of this degree."""
    return iso.integrate(ufl.inner(e, e) * measure(degree=2 * degree + 3)) ** 0.5


def errors(e: Any, omega: iso.Domain, degree: int) -> dict[str, float]:
    """The L² norm and H¹ seminorm on Ω_h."""
    return {"L2": norm(e, omega.dx, degree), "H1": norm(ufl.grad(e), omega.dx, degree)}


def positive(text: str) -> int:
    """An option that must be 1 or more."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not 1 or more")
    return int(text)


def parser(
    description: str | None, degree: int | list[int], **counts: int
) -> argparse.ArgumentParser:
    """Options for the degree, the output folder, and any of levels, cells and steps."""
    meanings = {
        "levels": "how many meshes, each twice as fine as the last",
        "cells": "squares or cubes along each side of the background",
        "steps": "how many steps",
    }
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    result.add_argument(
        "--degree",
        type=positive,
        nargs="+" if isinstance(degree, list) else None,
        default=degree,
        help="of solution and geometry (default: %(default)s)",
    )
    for name, default in counts.items():
        result.add_argument(
            f"--{name}",
            type=positive,
            default=default,
            help=f"{meanings[name]} (default: {default})",
        )
    result.add_argument(
        "--output",
        type=lambda text: Path(text).expanduser(),
        default=Path("output"),
        help="folder for pictures and VTK files",
    )
    return result


def study(
    title: str, solve: Callable[[int], Result], levels: int
) -> tuple[dict[str, list], Result]:
    """Solve on each level, and print errors and orders as they come."""
    history: dict[str, list] = {}
    for level in range(levels):
        result = solve(level)
        if level == 0:
            say(f"\n{title}\nlevel" + "".join(f"{name:>12}  order" for name in result.errors))
        row = f"{level:5}"
        for name, error in result.errors.items():
            earlier = history.setdefault(name, [])
            row += f"{error:12.3e}" + (
                f"{np.log2(earlier[-1] / error):7.2f}" if earlier else " " * 7
            )
            earlier.append(error)
        say(row)
    return history, result


def run(
    name: str, solve: Callable[[int, int], Result], options: argparse.Namespace
) -> dict[str, dict]:
    """Study `solve(level, degree)` for each degree, and show the last solution."""
    histories = {}
    for k in options.degree:
        histories[f"k = {k}"], result = study(
            f"k = {k}", lambda level, k=k: solve(level, k), options.levels
        )
    show(options.output / name, result.views)
    return histories


def show(stem: Path, views: Sequence[tuple[iso.Domain, Any]], surface: bool = False) -> None:
    """Write a picture of the fields, and a file for ParaView for each."""
    for number, (omega, field) in enumerate(views):
        path = f"{stem}_{number}.vtu" if number else f"{stem}.vtu"
        iso.write_vtk(path, omega.dGamma if surface else omega.dx, {"u": field})
    save(picture(views), stem.with_suffix(".png"))


def picture(
    views: Sequence[tuple[iso.Domain, Any]], size: tuple[float, float] = (5, 4), **style: Any
) -> Figure:
    """The fields on their domains; in 3D, on Γ_h."""
    figure = Figure(figsize=size, layout="constrained")
    ax = figure.add_subplot()
    for omega, field in views:
        if omega.mesh.topology.dim == 3:
            drawn = iso.plot(omega.dGamma, field, ax=ax, **style)
        else:
            drawn = iso.plot(omega.dx, field, ax=ax, **style)
            iso.plot(omega.dGamma, ax=ax, linewidth=0.8)
        if drawn is not None:
            figure.colorbar(drawn, ax=ax)
    return figure


def plot_convergence(path: Path, histories: dict[str, dict]) -> None:
    """One panel for each norm, one line for each study."""
    names = list(next(iter(histories.values())))
    figure = Figure(figsize=(3.6 * len(names), 3.6), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for label, history in histories.items():
            ax.semilogy(history[name], "o-", label=label)
        ax.set(title=f"{name} error", xlabel="level", xticks=range(len(history[name])))
        ax.grid(alpha=0.3)
    figure.axes[0].legend()
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    """Save rank 0's figure."""
    if COMM.rank == 0:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100)
    say(f"Wrote {path}")
