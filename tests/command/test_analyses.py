"""The command's supports, loads, materials and modes, against closed forms."""

import json
import warnings
from argparse import ArgumentParser

import numpy as np
import pytest
from helpers import COMM, limit_memory

from dolfinx_iso._command import arguments, eigenpairs, part

QUADS = {
    "left": (1, 2, 4, 3),
    "right": (5, 7, 8, 6),
    "front": (1, 5, 6, 2),
    "back": (3, 4, 8, 7),
    "bottom": (1, 3, 7, 5),
    "top": (2, 6, 8, 4),
}
ELASTIC = "--problem elasticity --young 200 --poisson 0.25 --h 0.7"
ROLLERS = "--roller left front bottom"


def block(lower, upper, first=0, is_named=True):
    corners = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, upper, lower)
    lines = [f"v {x} {y} {z}" for x, y, z in corners]
    for face, quad in QUADS.items():
        lines += [f"g {face}"] * is_named + [f"f {' '.join(str(first + i) for i in quad)}"]
    return "\n".join(lines) + "\n"


BAR = block((0, 0, 0), (4, 1, 1))
TWO = block((0, 0, 0), (2, 1, 1), 0, False) + block((1.5, 0, 0), (4, 1, 1), 8, False)


@pytest.fixture
def run(shared_path, monkeypatch):
    """Runs the command on an OBJ file, without its output for ParaView, and gives its JSON."""
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(flags, text=BAR, writes=False, suffix=".obj"):
        if COMM.rank == 0:
            (shared_path / f"a{suffix}").write_text(text)
        COMM.barrier()
        arguments.add_arguments(parser := ArgumentParser())
        line = f"{shared_path / 'a'}{suffix} --output {shared_path} {flags}"
        with monkeypatch.context() as patch:
            if not writes:
                patch.setattr(part, "write_results", lambda *_: None)
            status = part.solve_part(parser.parse_args(line.split()))
        found = json.loads((shared_path / "a.json").read_text()) | {"status": status}
        COMM.barrier()
        return found

    return run


@pytest.mark.complex
@pytest.mark.parametrize(
    "pull", ["--force right 10 0 0", "--pressure @4,.5,.5 -10", "--displace right 0.2 free free"]
)
def test_a_bar_in_tension(run, pull):
    found = run(f"{ELASTIC} {ROLLERS} {pull} --probe 2 1 1 --accuracy 0.01")
    assert [found["peak_stress"], found["max_principal_stress"]] == pytest.approx([10, 10], 1e-5)
    assert found["max_displacement"] == pytest.approx(np.linalg.norm([0.2, 0.0125, 0.0125]))
    assert found["reactions"]["left"] == pytest.approx([-10, 0, 0], abs=1e-5)
    assert found["reaction_moments"]["left"] == pytest.approx([0, -5, 5], abs=1e-5)
    assert found["probes"][0]["displacement"] == pytest.approx([0.1, -0.0125, -0.0125], abs=1e-7)
    assert found["strain_energy"] == pytest.approx(1) and found["accuracy_reached"]
    assert found["error_estimate"] < 1e-4 and not found["warnings"]


def test_reactions_balance_several_loads_and_a_clamp_has_no_peak(run, shared_path):
    loads = "--force right 0 1e-2 0 --moment right 3e-2 0 0 --gravity 0 0 -1e-3 --density 2"
    found = run(f"{ELASTIC} --fix left {loads}", writes=True)
    assert found["reactions"]["left"] == pytest.approx([0, -0.01, 0.008], abs=1e-8)
    assert found["reaction_moments"]["left"] == pytest.approx([-0.021, -0.016, -0.04], abs=1e-8)
    assert found["peak_stress"] is None and "support" in found["peak_stress_remark"]
    assert all((shared_path / name).stat().st_size for name in ("a.png", "a.vtu", "a_faces.vtu"))


def test_a_twisted_wire_within_one_cell_is_not_called_accurate(run):
    wire = block((0, 0, 0), (4, 0.1, 0.1))
    found = run(f"{ELASTIC} --fix left --moment right 1e-5 0 0", wire)
    true_error = abs(found["compliance"] / (1e-10 * 4 / (80 * 0.1406e-4)) - 1)
    assert true_error < found["errors"]["compliance"] and found["warnings"]


def test_heat_through_a_film_and_its_stress(run):
    heat = "--conductivity 8 --temperature left 100 --film right 2 20 --h 0.7"
    found = run(f"{heat} --probe 2 0 0")
    assert found["heat_flows"] == pytest.approx({"left": 80, "right": -80})
    assert [found["min_temperature"], found["probes"][0]["temperature"]] == pytest.approx([60, 80])
    thermal = f"{ELASTIC} --expansion 1e-4 --reference-temperature 30 --roller left right"
    uniform = "--temperature left 80 --film right 2 80"
    for temperature in uniform, "--temperature 80", "--temperature 80+0*x":
        found = run(f"{thermal} {temperature}")
        assert found["reactions"]["right"] == pytest.approx([-1, 0, 0], abs=1e-6)
        assert found["peak_stress"] == pytest.approx(1, 1e-5)


def test_each_solid_has_its_material(run, shared_path):
    materials = (
        "--young 100 --poisson 0 --material solid2 young=400 conductivity=3 --conductivity 1"
    )
    pull = "--problem elasticity --fix @0,.5,.5 --force @4,.5,.5 1 0 0"
    found = run(f"{materials} --h 0.7 {pull}", TWO, writes=True)
    assert found["compliance"] == pytest.approx(2 / 100 + 2 / 400, 1e-6)
    assert 'name="solid2"' in (shared_path / "a.vtm").read_text()
    found = run(f"{materials} --h 0.7 --fix @0,.5,.5 --heat-flow @4,.5,.5 3", TWO)
    assert found["max_temperature"] == pytest.approx(8, 1e-6)


@pytest.mark.complex
@pytest.mark.parametrize(
    ("supports", "rigid", "expected"),
    [
        ("--roller front back top bottom", 1, [1, 2]),
        ("--roller left front back top bottom", 0, [0.5, 1.5]),
    ],
)
def test_the_modes_of_a_bar_in_a_sleeve(run, supports, rigid, expected):
    found = run(f"--problem modes --modes 2 --young 64 --poisson 0 --density 1 --h 0.5 {supports}")
    assert found["frequencies"] == pytest.approx(expected, 1e-3) and found["rigid_motions"] == rigid


@pytest.mark.parametrize("supports", ["", "--fix left"])
def test_modes_by_iteration_are_those_by_factorisation(run, supports, monkeypatch):
    flags = f"--problem modes --modes 3 --young 64 --density 1 --h 0.6 {supports}"
    expected = run(flags)["frequencies"]
    monkeypatch.setattr(eigenpairs, "suits_direct_solver", lambda _: False)
    monkeypatch.setattr(eigenpairs, "_UNKNOWNS_PER_MODE", 0)
    monkeypatch.setattr(eigenpairs, "_by_inversion", None)
    assert run(flags)["frequencies"] == pytest.approx(expected, rel=1e-6)


def test_a_free_beam_in_units(run):
    steel = (
        "--unit mm --young 210GPa --density 7850kg/m3 --problem modes --modes 2 --h 3 --degree 3"
    )
    found = run(steel, block((0, 0, 0), (40, 1, 1)))
    slender = 4.73004**2 / (2 * np.pi * 0.04**2) * (210e9 / 7850 * 1e-6 / 12) ** 0.5
    assert (
        found["frequencies"] == pytest.approx([slender] * 2, 5e-3) and found["rigid_motions"] == 6
    )


def test_it_stops_before_the_memory_runs_out(run, monkeypatch):
    limit_memory(monkeypatch, 30)
    found = run("--h 0.7 --accuracy 1e-6")
    assert found["status"] == 3 and not found["accuracy_reached"] and found["mean_temperature"] > 0
    assert any("would need" in warning for warning in found["warnings"])


def test_cells_in_the_wrong_unit_and_a_sheet_that_locks_get_warnings(run):
    flags = "--problem elasticity --poisson 0 --fix left"
    assert "larger than the whole part" in run(f"{flags} --h 50")["warnings"][0]
    sheet = run(f"{flags} --h 12", block((0, 0, 0), (100, 40, 0.2)))
    assert "too coarse" in sheet["warnings"][0]
    assert sheet["errors"]["compliance"] > (1.875e6 / sheet["compliance"] - 1) / 2


def test_a_sheet_that_locks_on_two_meshes_does_not_settle(run):
    flags = "--problem elasticity --poisson 0 --fix left --force right 0 0 1 --h 24 --accuracy 0.02"
    found = run(flags, block((0, 0, 0), (100, 40, 0.2)))
    assert found["rounds"][0]["compliance"] < 0.8 * 1.25e7
    assert [found["compliance"], found["peak_stress"]] == pytest.approx([1.25e7, 375], 0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{ELASTIC} --fix lefft", "Did you mean 'left'"),
        (f"{ELASTIC} --fix @1,2", "is no point"),
        (f"{ELASTIC} --fix @4000,0,0", "far from the part"),
        (f"{ELASTIC} --fix left --pressure top 2kN", "not a stress"),
        (f"{ELASTIC} --fix left --pressure top 2MPa", "--unit mm"),
        (f"{ELASTIC} --fix left --pressure top open(x)", "neither a number nor a formula"),
        (f"{ELASTIC} --fix left --force right 1 2 3 4", "needs 3 finite numbers"),
        (f"{ELASTIC} --fix left --force right 1 2", "A number is missing"),
        (f"{ELASTIC} --fix left --force right 0 0 1 kN", "as in 1kN"),
        (f"{ELASTIC} --fix left --roller left", "held twice"),
        (f"{ELASTIC} --fix left --gravity 0 0 -1", "needs a --density"),
        (f"{ELASTIC} --fix left --temperature 50", "needs both"),
        (f"{ELASTIC} --fix left --probe 5 0 0", "outside the part"),
        (f"{ELASTIC} --material steel young=1", "no solid named"),
        ("--h 0.7 --pressure top 1", "is for --problem elasticity"),
        ("--h 0.7 --source 1", "no way out"),
        ("--h 0.7 --problem modes --force top 0 0 1", "no effect on modes"),
        ("--h 0.7 --accuracy 1", "one per cent"),
    ],
)
def test_mistakes_say_what_to_do(run, flags, message):
    with pytest.raises(ValueError, match=message):
        run(flags)


def test_a_material_for_the_only_solid(run):
    found = run(f"{ELASTIC} {ROLLERS} --force right 10 0 0 --material solid1 young=400")
    assert found["compliance"] == pytest.approx(1, 1e-6)


def test_two_temperatures_that_touch_have_no_flow_but_settle(run):
    found = run("--temperature left 100 --temperature top 0 --h 0.5 --accuracy 0.01")
    assert [found["max_temperature"], found["min_temperature"]] == [100, 0]
    # The Fourier series of a long strip, whose lower side is insulated.
    rates = np.pi * (np.arange(1000) + 0.5)
    assert found["mean_temperature"] == pytest.approx(100 * (2 / rates**3).sum() / 4, abs=0.2)
    assert found["accuracy_reached"] and "no limit" in found["warnings"][0]
    assert not run("--temperature left 100*(1-z) --temperature top 0 --h 0.5")["warnings"]


def test_heat_within_a_cold_skin_is_drawn_cut_open(run, shared_path):
    found = run("--h 0.4 --degree 3", block((0, 0, 0), (1, 1, 1)), writes=True)
    assert found["min_temperature"] == 0 and (shared_path / "a.png").stat().st_size
    error = abs(found["max_temperature"] / 0.0562128 - 1)
    assert error < found["errors"]["max_temperature"] < 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{ELASTIC} --fix left --unit mm --density 1e-9 --gravity 0 0 -9.81", "-9.81m/s2"),
        ("--h 0.7 --unit mm --temperature left 9 --film right 10W/m2K 0", "no --conductivity"),
    ],
)
def test_plain_numbers_among_units_get_a_warning(run, flags, message):
    assert any(message in warning for warning in run(flags)["warnings"])


@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
@pytest.mark.parametrize("is_round", [True, False])
def test_a_peak_on_pixels_is_not_called_accurate(run, is_round):
    x = np.indices((200, 100)) - np.array([99.5, 49.5])[:, None, None]
    mask = (np.hypot(*x) if is_round else np.abs(x).max(axis=0)) > 10
    header = "NRRD0004\ntype: uchar\ndimension: 2\nsizes: 200 100\nencoding: ascii\n\n"
    text = header + " ".join(map(str, mask.T.ravel().astype(int)))
    flags = "--problem elasticity --young 1e4 --roller x- --pressure x+ -1 --h 4 --accuracy 0.02"
    found = run(flags, text, suffix=".nrrd")
    if is_round:  # Howland's plate with a hole
        assert abs(found["peak_stress"] / (3.14 * 0.79**0.5) - 1) < found["errors"]["peak_stress"]
        assert found["status"] == 3 and "rough boundary" in found["warnings"][-1]
    else:
        assert found["peak_stress"] is None and "voxels" in found["peak_stress_remark"]
