"""Each demo converges at its optimal order, keeps its flags, and runs alone under MPI."""

import argparse
import ast
import os
import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

import cylinder
import merging_bodies
import moving_disc
import numpy as np
import pytest
from common import box
from helpers import ROOT, long, norm, order, run_python

import dolfinx_iso as iso

DEMOS = ROOT / "demos"
# The released demos, with their flags besides --output, and the defaults.
FLAGS = {
    "boundary_conditions": {"degree": [2, 3], "levels": 4},
    "cylinder": {"degree": 3, "levels": 2},
    "discontinuous_galerkin": {"degree": [2, 3], "levels": 4},
    "eigenvalues": {"degree": [2, 3], "levels": 4},
    "elasticity": {"degree": [2, 3], "levels": 2},
    "ellipse": {"degree": [1, 2, 3], "levels": 4},
    "interface": {"degree": [2, 3], "levels": 4},
    "laplace_beltrami": {"degree": 2, "levels": 3},
    "merging_bodies": {"degree": 2, "cells": 32, "steps": 100},
    "moving_ball": {"degree": 2, "cells": 16, "steps": 15},
    "moving_disc": {"degree": 2, "cells": 24, "steps": 100},
    "nonlinear": {"degree": [2, 3], "levels": 3},
    "ring": {"degree": [1, 2, 3, 4], "levels": 5, "stabilization": "derivative"},
    "slivers": {"degree": 2, "cells": 16, "steps": 27},
    "sphere": {"degree": [1, 2, 3], "levels": 2, "stabilization": "patch"},
    "stokes": {"degree": [2, 3], "levels": 4},
}
# The other released demos, likewise.
OTHER_FLAGS = {
    "bracket": {"degree": 2, "levels": 2},
    "cantilever": {"dim": 2, "cells": None, "degree": 2, "iterations": 60, "share": 0.5},
    "effective_conductivity": {"voxels": 32, "h": 3},
    "effective_permeability": {"voxels": 32, "h": 3},
    "effective_stiffness": {"voxels": 32, "h": 3},
    "filleted_shaft": {"degree": 2, "h": 4.5, "refine": 2},
    "helmholtz": {"dim": 2, "degree": [1, 2, 3], "levels": 3},
    "homogenised_lattice": {"degree": 2, "levels": 2},
    "l_shape": {"degree": 3, "levels": 3},
    "loaded_part": {"degree": 2, "h": 2.5, "file_only": False},
    "maxwell_cavity": {"dim": 3, "cells": None, "degree": 2, "count": 23},
    "nafems_le1": {"degree": 3, "levels": 4},
    "nafems_le10": {"degree": 3, "levels": 3, "strip": 0.02},
    "porous_scan": {"path": None, "threshold": None, "voxels": 40, "h": 2.5},
    "rising_bubble": {"cells": 32, "steps": 400, "until": 3, "resume": False},
    "scattering": {"degree": 3, "levels": 3, "kappa": 20, "hard": False},
}
# What they write, where that is not NAME.png and NAME.vtu.
FILES = {
    "ellipse": ["ellipse.png", "ellipse.vtu", "ellipse_convergence.png"],
    "interface": ["interface.png", "interface.vtu", "interface_1.vtu"],
    "merging_bodies": ["merging_bodies.png", "merging_bodies/u.pvd"],
    "moving_ball": ["moving_ball.png", "moving_ball/u.pvd"],
    "moving_disc": ["moving_disc.gif", "moving_disc/u.pvd"],
    "ring": ["ring.png", "ring.vtu", "ring_convergence.png"],
    "slivers": ["slivers.png"],
    "sphere": ["sphere.png", "sphere.vtu", "sphere_convergence.png"],
}
# How far each kind of error's order lies above k.
GAIN = {"L2": 1, "H1": 0, "pressure": 0, "eigenvalues": 1}
LEVELS = {
    "boundary_conditions": [1, 2],
    "interface": [1, 2],
    "nonlinear": [1, 2],
    "stokes": [1, 2],
    "discontinuous_galerkin": [1, 2],
    "eigenvalues": [1, 2],
    "laplace_beltrami": [np.log2(10 / 8), 1],
    "elasticity": [0, np.log2(12 / 8)],
}


@pytest.mark.serial
@pytest.mark.parametrize("k", [2, *long(3)])
@pytest.mark.parametrize("name", LEVELS)
def test_orders(name, k):
    results = [import_module(name).solve(level, k).errors for level in LEVELS[name]]
    for label in results[0]:
        found = order(2.0 ** np.array(LEVELS[name]), [errors[label] for errors in results])
        assert found > k + GAIN[label.split()[0]] - 0.2, label


@pytest.mark.serial
def test_flow_around_a_cylinder():
    errors = cylinder.solve(1, 3).errors
    assert errors["drag"] < 1e-4 and errors["lift"] < 1e-2 and errors["Δp"] < 1e-3


@pytest.mark.serial
def test_the_filleted_shaft_has_its_volume_and_carries_its_load(tmp_path):
    pytest.importorskip("OCP")
    demo = import_module("filleted_shaft")
    demo.write_shaft(tmp_path / "shaft.step")
    omega, uh = demo.solve(tmp_path / "shaft.step", 8, 2, 0)
    fillet = 2 * np.pi * (4 * 11 - np.pi * (12 - 8 / (3 * np.pi)))  # by Pappus's rule
    volume = 30 * np.pi * (15**2 + 10**2) + fillet
    assert iso.integrate(1 * omega.dx) == pytest.approx(volume, rel=1e-4)
    # Each cross-section carries the whole force.
    force, axial = demo.PULL * np.pi * 10**2, demo.stress(uh)[0, 0]
    assert iso.integrate(axial * omega.dx) == pytest.approx(60 * force, rel=2e-3)
    demo.draw(omega, axial, tmp_path / "shaft.png")
    assert (tmp_path / "shaft.png").stat().st_size


@pytest.mark.long
@pytest.mark.serial
def test_the_filleted_shaft_runs_under_mpi(tmp_path):
    pytest.importorskip("OCP")
    run_python(DEMOS / "filleted_shaft.py", "--output", tmp_path, "--refine", 1, ranks=2)
    for suffix in ("png", "vtu"):
        assert (tmp_path / f"filleted_shaft.{suffix}").stat().st_size


def final_error(n, k, steps, end, dim=2):
    *_, (_, omega, _, error) = moving_disc.march(box(n, dim), k, end / steps, steps)
    return norm(error, omega.dx(degree=2 * k + 2))


@pytest.mark.parametrize("k", [2, *long(3)])
def test_the_moving_disc_has_full_order_in_space(k):
    # The step shrinks like h^((k + 1) / 2); the disc travels a cell of the finer mesh and more.
    sizes = [16, 32]
    errors = [final_error(n, k, round(10 * (n / 16) ** ((k + 1) / 2)), 0.04) for n in sizes]
    assert order(sizes, errors) > k + 0.8


@pytest.mark.long
def test_the_moving_disc_has_second_order_in_time():
    steps = [8, 16, 32]
    assert order(steps, [final_error(32, 3, count, 0.16) for count in steps]) == pytest.approx(
        2, abs=0.2
    )


def test_the_moving_ball():
    sizes = [8, 12]
    errors = [final_error(n, 2, round(4 * (n / 12) ** 1.5), 0.016, dim=3) for n in sizes]
    assert order(sizes, errors) > 2.7


def test_merging_bodies_keep_their_mass_and_mix():
    masses = []
    for _, omega, uh in merging_bodies.march(box(20), 2, 40):
        masses.append(iso.integrate(uh * omega.dx))
    assert np.abs(np.divide(masses, masses[0]) - 1).max() < 0.01
    assert 0.05 < iso.evaluate(uh, (0.54, 0)) < 0.5


class Parsed(Exception):
    """Stops a demo once it has read its options."""


def parsed(name, *arguments):
    """The options that the script takes from these arguments."""

    def parse_and_stop(parser):
        raise Parsed(vars(parse_args(parser, list(map(str, arguments)))))

    parse_args = argparse.ArgumentParser.parse_args
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Parsed) as stop:
        patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
    return stop.value.args[0]


@pytest.mark.serial
@pytest.mark.parametrize("name", FLAGS)
def test_released_flags_are_accepted_and_keep_their_defaults(name):
    defaults = FLAGS[name] | {"output": Path("output")}
    assert parsed(name).items() >= defaults.items()
    for flag, default in defaults.items():
        values = {"stabilization": ["derivative", "patch"], "output": [Path("elsewhere")]}
        for value in values.get(flag, [[4, 2] if isinstance(default, list) else 7]):
            assert parsed(name, f"--{flag}", *np.ravel(value))[flag] == value


@pytest.mark.serial
@pytest.mark.parametrize("name", OTHER_FLAGS)
def test_the_other_demos_keep_their_flags_and_defaults(name):
    if name == "filleted_shaft":
        pytest.importorskip("OCP")
    defaults = OTHER_FLAGS[name] | {"output": Path("output")}
    assert parsed(name).items() >= defaults.items()
    for flag, default in defaults.items():
        option = "--" + flag.replace("_", "-")
        if default is False:
            assert parsed(name, option)[flag] is True
            continue
        value = Path("elsewhere") if flag in ("output", "path") else 3
        value = [4, 2] if isinstance(default, list) else value
        assert parsed(name, option, *np.ravel(value))[flag] == value


@pytest.mark.serial
def test_the_flags_of_every_demo_are_listed():
    assert {path.stem for path in DEMOS.glob("*.py")} == {*FLAGS, *OTHER_FLAGS, "common"}


@pytest.mark.serial
def test_a_study_prints_its_errors_and_their_orders(tmp_path, monkeypatch, capfd):
    arguments = ["--degree", "2", "--levels", "2", "--output", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["boundary_conditions", *arguments])
    demo = runpy.run_path(str(DEMOS / "boundary_conditions.py"), run_name="__main__")
    demo["plt"].close()
    printed = [line.split() for line in capfd.readouterr().out.splitlines()]
    coarse, fine = (demo["solve"](level, 2).errors for level in range(2))
    for name in ("L2", "H1"):
        errors = f"errors {coarse[name]:.3e} {fine[name]:.3e}"
        orders = f"orders {np.log2(coarse[name] / fine[name]):.2f}"
        assert f"k = 2 {name} {errors} {orders}".split() in printed


@pytest.mark.serial
@pytest.mark.parametrize("name", FLAGS)
def test_counts_below_one_are_refused(name, monkeypatch, capsys):
    for flag in FLAGS[name].keys() - {"stabilization"}:
        monkeypatch.setattr(sys, "argv", [name, f"--{flag}", "0"])
        with pytest.raises(SystemExit):
            runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        assert "1 or more" in capsys.readouterr().err


@pytest.mark.serial
@pytest.mark.parametrize("name", FLAGS)
def test_no_demo_imports_a_file_beside_it(name):
    nodes = list(ast.walk(ast.parse((DEMOS / f"{name}.py").read_text(encoding="utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {item.name for node in nodes if isinstance(node, ast.Import) for item in node.names}
    assert not modules & {path.stem for path in DEMOS.glob("*.py")}


@pytest.mark.serial
@pytest.mark.parametrize("name", ["ring", *long(*sorted(FLAGS.keys() - {"ring"}))])
def test_scripts_run_alone_under_mpi_and_write_their_files(name, tmp_path, monkeypatch):
    small = {
        "slivers": ["--steps", 4],
        "moving_disc": ["--steps", 20, "--cells", 12],
        "moving_ball": ["--steps", 2, "--cells", 8],
        "merging_bodies": ["--steps", 10, "--cells", 16],
    }.get(name, ["--levels", 1])
    folders = [Path(entry).resolve() for entry in os.getenv("PYTHONPATH", "").split(os.pathsep)]
    path = os.pathsep.join(str(folder) for folder in folders if folder != DEMOS.resolve())
    script = shutil.copy(DEMOS / f"{name}.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    # An escaping warning fails the script: make demo must start with its table.
    strict = {"PYTHONWARNINGS": "error:The mesh does not resolve"}
    run_python(script, "--degree", 2, "--output", "new", *small, ranks=2, PYTHONPATH=path, **strict)
    for file in FILES.get(name, [f"{name}.png", f"{name}.vtu"]):
        assert (tmp_path / "new" / file).stat().st_size
