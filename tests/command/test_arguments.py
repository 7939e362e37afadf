"""The command's numbers, paths, memory and errors, without a process of its own."""

import re
from argparse import ArgumentParser

import numpy as np
import pytest
from helpers import COMM, limit_memory, run_python
from petsc4py import PETSc

from dolfinx_iso._command import arguments, description, failure, part
from dolfinx_iso._command.conditions import read_condition
from dolfinx_iso._sides.names import BoundaryNames


def parse(line):
    arguments.add_arguments(parser := ArgumentParser())
    return parser.parse_args(line.split())


@pytest.fixture
def prism(shared_path, monkeypatch):
    """~/prism.obj, which has 40 named sides and two ends."""
    monkeypatch.setenv("HOME", str(shared_path))
    monkeypatch.chdir(shared_path)
    angles, n = np.arange(40) * np.pi / 20, 40
    lines = [f"v {np.cos(a)} {np.sin(a)} {z}" for z in (0, 1) for a in angles]
    for a in range(1, n + 1):
        lines += [f"g side{a}", f"f {a} {a % n + 1} {a % n + 1 + n} {a + n}"]
    for name, corners in [("bottom", range(n, 0, -1)), ("top", range(n + 1, 2 * n + 1))]:
        lines += [f"g {name}", f"f {' '.join(map(str, corners))}"]
    if COMM.rank == 0:
        (shared_path / "prism.obj").write_text("\n".join(lines))
    COMM.Barrier()
    return "~/prism.obj"


def test_negative_numbers_in_any_notation():
    options = parse("a.stl --force -1e3 -.5E+1 -2. --poisson -1e-1 --threshold -1_000 --fix -1")
    force, fix = (read_condition(*given, 3, None, str) for given in options.conditions)
    assert force.values == (-1000, -5, -2) and fix.faces == ("-1",)
    assert (float(options.poisson), options.threshold) == (-0.1, -1000)
    assert parse("a.stl --force 0 -inf --h 1").conditions == [("force", ["0", "-inf"])]


def test_released_flags_may_still_be_shortened():
    line = "a.stl --pr elasticity --d=3 --fi a --t 1 --prob heat --probe 1 --den 2"
    assert " ".join(arguments.spelled_out(line.split())) == (
        "a.stl --problem elasticity --degree=3 --fix a --t 1 --problem heat --probe 1 --den 2"
    )


def test_paths_from_home_and_no_pass_over_all_names_for_each_face(prism, shared_path, monkeypatch):
    passes, meanings = [], BoundaryNames._meanings
    monkeypatch.setattr(BoundaryNames, "_meanings", lambda self: passes.append(1) or meanings(self))
    part.solve_part(parse(f"{prism} --info --h 0.6 --degree 1 --output=~/results"))
    assert (shared_path / "results" / "prism_faces.vtu").exists() and len(passes) < 10


def test_too_small_an_h_is_refused_before_its_mesh_and_the_advice_passes(prism, monkeypatch):
    class Passed(Exception):
        pass

    def stop(*_, **__):
        raise Passed

    limit_memory(monkeypatch, 200)
    monkeypatch.setattr(part, "create_background", stop)
    line = f"{prism} --problem elasticity --h"
    with pytest.raises(ValueError, match=r"need about [\d.]+ GB .* only 200 MB is free") as caught:
        part.solve_part(parse(f"{line} 0.03"))
    advised = re.search(r"Choose --h ([\d.]+) or more", str(caught.value))[1]
    with pytest.raises(Passed):
        part.solve_part(parse(f"{line} {advised}"))


def test_a_coarse_mesh_of_a_high_degree_is_refused_before_the_solve(prism, monkeypatch):
    limit_memory(monkeypatch, 20)
    monkeypatch.setattr(part, "_solve", None)
    with pytest.raises(ValueError, match=r"only 20 MB is free.* a lower --degree"):
        part.solve_part(parse(f"{prism} --problem elasticity --degree 4 --h 0.6"))


def through_petsc():
    class Failing:
        def setUp(self, _):
            raise MemoryError

    pc = PETSc.PC().createPython(Failing(), PETSc.COMM_SELF)
    pc.setOperators(PETSc.Mat().createConstantDiagonal(1, 1.0, PETSc.COMM_SELF))
    with pytest.raises(PETSc.Error) as caught:
        pc.setUp()
    return caught.value


@pytest.mark.parametrize(
    "error",
    [MemoryError, through_petsc, lambda: MemoryError("std::bad_alloc"), lambda: PETSc.Error(55)],
)
def test_running_out_of_memory_is_explained(error, capsys):
    failure.report(error())
    said = capsys.readouterr().err
    assert ("memory has run out. Use a larger --h" in said) if COMM.rank == 0 else not said


@pytest.mark.serial
@pytest.mark.long
def test_an_error_on_one_rank_is_printed_and_ends_the_others():
    code = """
from mpi4py import MPI
from dolfinx_iso._command import failure
failure._PATIENCE = 0.1
failure.report(MemoryError()) if MPI.COMM_WORLD.rank else MPI.COMM_WORLD.Barrier()
"""
    with pytest.raises(AssertionError, match="memory has run out"):
        run_python("-c", code, ranks=2, seconds=60)


def test_smooth_makes_a_prism_round(prism, monkeypatch):
    said = []
    monkeypatch.setattr(description, "say", said.append)
    part.solve_part(parse(f"{prism} --info --h 0.6 --smooth"))
    volume = next(float(line.split()[1]) for line in said if "volume" in line)
    assert volume == pytest.approx(np.pi, rel=1e-5)
    with pytest.raises(ValueError, match="--smooth is not for a file of this kind"):
        part.solve_part(parse("scan.nrrd --smooth"))
