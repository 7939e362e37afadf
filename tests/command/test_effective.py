"""The effective properties of images, against closed forms and published values."""

import json
import warnings
from argparse import ArgumentParser
from importlib import import_module

import numpy as np
import pytest
from helpers import COMM, ROOT, long, run_python
from scipy.ndimage import gaussian_filter

from dolfinx_iso._command import arguments, effective, part
from dolfinx_iso._command.percolation import percolating_shares

LAYERS = np.repeat([0, 0, 5, 7], 3)[:, None] + np.zeros(10, int)


@pytest.fixture
def run(shared_path, monkeypatch):
    """Runs the command on an array, and gives its JSON."""
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(values, flags, writes=False):
        if COMM.rank == 0:
            np.save(shared_path / "a.npy", values)
        COMM.barrier()
        arguments.add_arguments(parser := ArgumentParser())
        line = f"{shared_path / 'a.npy'} --output {shared_path} {flags}"
        with monkeypatch.context() as patch:
            if not writes:
                patch.setattr(effective, "write_on_voxels", lambda *_: None)
            part.solve_part(parser.parse_args(line.split()))
        found = json.loads((shared_path / "a.json").read_text())
        COMM.barrier()
        return found | {"tensor": np.array(found.get("tensor"))}

    return run


def radii(size, dim):
    return np.linalg.norm(np.indices((size,) * dim) - (size - 1) / 2, axis=0) / size


@pytest.mark.parametrize("walls", ["fixed", "periodic"])
def test_layers_conduct_in_series_and_in_parallel(run, walls):
    materials = (
        "--material 0 conductivity=1 --material 5 conductivity=2 --material 7 conductivity=4"
    )
    found = run(LAYERS, f"--problem conductivity {materials} --h 2.5 --walls {walls}")
    assert found["tensor"] == pytest.approx(np.diag([16 / 11, 2]), abs=1e-4)
    interfaces = 2 + (walls == "periodic")
    assert [found["porosity"], found["specific_surface"]] == pytest.approx([0, interfaces / 12])


@pytest.mark.parametrize("walls", ["fixed", "periodic"])
def test_the_stiffness_of_layers_is_that_of_backus(run, walls):
    flags = "--problem stiffness --poisson 0.25 --material 0 young=2.5 --material 1 young=7.5"
    found = run(LAYERS > 0, f"{flags} --h 2.5 --walls {walls}")
    expected = [[4.5, 1.5, 0], [1.5, 16 / 3 + 0.5, 0], [0, 0, 1.5]]
    assert found["tensor"] == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("walls", ["fixed", "periodic"])
def test_a_slit_and_a_closed_pore(run, walls, shared_path):
    fluid = np.zeros((20, 12), bool)
    fluid[3:9], fluid[13:16, 4:8] = True, True
    flags = f"--problem permeability --spacing 0.5 --unit mm --h 1.1 --walls {walls}"
    found = run(fluid, flags, writes=True)
    assert found["tensor"] == pytest.approx(np.diag([0, 3**3 / 12 / 10]), abs=5e-3)
    assert found["percolating"] == pytest.approx([0, 6 / 7]) and found["tortuosity"][0] is None
    assert [found["porosity"], found["tortuosity"][1]] == pytest.approx([0.35, 7 / 6], rel=0.01)
    assert all((shared_path / name).stat().st_size for name in ("a.png", "a.vti"))


def test_slanted_layers_give_a_full_tensor(run):
    waves = np.sin(2 * np.pi * np.indices((32, 32)).sum(axis=0) / 32 + 0.1)
    found = run(waves, "--problem conductivity --threshold 0 --walls periodic --h 4")
    assert found["tensor"] == pytest.approx(np.array([[1, -1], [-1, 1]]) / 4, abs=2e-3)


def test_the_lower_phase_of_a_cropped_image_meets_rayleighs_series(run):
    grey, share = np.pad(0.3 - radii(40, 2), ((3, 2), (0, 4))), np.pi * 0.09
    flags = "--threshold 0 --phase 0 --crop 3 43 0 40 --h 8 --accuracy 1e-3"
    found = run(grey, f"--problem conductivity {flags}")
    exact = 1 - 2 * share / (1 + share - 0.3058 * share**4)
    assert found["tensor"].diagonal() == pytest.approx([exact] * 2, rel=2e-3)
    assert found["accuracy_reached"] and found["porosity"] == pytest.approx(1 - share, rel=1e-3)


@pytest.mark.serial
@pytest.mark.parametrize("contrast", long(0, 10))
def test_the_conductivity_of_an_array_of_spheres(run, contrast):
    mask = radii(40, 3) < 0.41
    sphere = f"--material 1 conductivity={contrast}" * (contrast > 0)
    found = run(mask, f"--problem conductivity --material 0 conductivity=1 {sphere}")
    share, k = mask.mean(), contrast
    series = (k + 2) / (k - 1) - share - 1.305 * (k - 1) / (k + 4 / 3) * share ** (10 / 3)
    assert found["tensor"].diagonal() == pytest.approx([1 + 3 * share / series] * 3, rel=0.01)


@pytest.mark.serial
@pytest.mark.parametrize(("share", "drag"), long((0.125, 4.292), (0.343, 15.4), (0.5236, 42.1)))
def test_the_permeability_of_spheres_is_that_of_zick_and_homsy(run, share, drag):
    radius = (3 * share / 4 / np.pi) ** (1 / 3)
    flags = "--problem permeability --threshold 0 --spacing 0.025 --walls periodic"
    found = run(np.tanh(20 * (radii(40, 3) - radius)), flags)
    assert found["tensor"].diagonal() == pytest.approx([1 / (6 * np.pi * radius * drag)] * 3, 0.01)


@pytest.mark.serial
@pytest.mark.parametrize("problem", ["conductivity", *long("stiffness", "permeability")])
def test_each_demo_does_what_the_command_does(run, problem):
    demo, size = import_module(f"effective_{problem}"), 15
    tensor, _ = demo.solve(demo.create_sample(size, 3), size**3)
    grey = gaussian_filter(np.random.default_rng(1).normal(size=(size,) * 3), 3, mode="wrap")
    found = run(grey, f"--problem {problem} --threshold 0 --walls periodic --h 3")
    assert tensor == pytest.approx(found["tensor"], abs=5e-3 * tensor.max())


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize("problem", effective.EFFECTIVE)
def test_each_demo_runs_under_mpi(problem, tmp_path):
    script = ROOT / "demos" / f"effective_{problem}.py"
    run_python(script, "--output", tmp_path, "--voxels", 18, ranks=2)
    assert all((tmp_path / f"{script.stem}.{end}").stat().st_size for end in ("png", "vtu"))


@pytest.mark.parametrize("seed", [2, *long(3, 4, 5)])
def test_the_correction_brings_coarse_cells_near_to_fine_ones(run, seed):
    grey = gaussian_filter(np.random.default_rng(seed).normal(size=(64, 64)), 2)
    flags = f"--problem conductivity --threshold {-0.7 * grey.std()}"
    coarse, fine = (run(grey, f"{flags} --h {h}") for h in (5, 0.6))
    exact = np.diagonal(fine["tensor_on_mesh"])
    errors = [np.diagonal(coarse[key]) / exact - 1 for key in ("tensor", "tensor_on_mesh")]
    assert np.abs(errors[0]).max() < min(0.5 * errors[1].max(), coarse["error_estimate"])


@pytest.mark.long
@pytest.mark.serial
def test_a_foam_has_the_conductivity_that_finite_volumes_extrapolate_to(run):
    grey = gaussian_filter(np.random.default_rng(1).normal(size=(64,) * 3), 2.5, mode="wrap")
    found = run(grey / grey.std(), "--problem conductivity --threshold 0.385 --h 4")
    assert found["tensor"][0, 0] == pytest.approx(
        0.1002, rel=0.01
    )  # see benchmarks/scan_sections.py


@pytest.mark.parametrize("sizes", [(12, 10), (12, 4, 5)])
def test_the_fields_are_written_at_the_voxels(run, shared_path, sizes):
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    layers = np.broadcast_to(np.repeat([5, 7, 0], [3, 4, 5]), sizes[::-1]).T.swapaxes(0, 1)
    materials = "--material 5 conductivity=2 --material 7 conductivity=4"
    run(layers, f"--problem conductivity {materials} --spacing 0.5 --h 1.5", writes=True)
    reader = vtk.vtkXMLImageDataReader()
    reader.SetFileName(str(shared_path / "a.vti"))
    reader.Update()
    image = reader.GetOutput()
    assert image.GetBounds()[:4] == pytest.approx([-0.25, layers.shape[0] / 2 - 0.25, -0.25, 5.75])
    found = np.array(memoryview(image.GetCellData().GetArray("size of the flux")))
    expected = np.select([layers == 5, layers == 7], [2, 4], np.nan)
    assert found == pytest.approx(expected.ravel("F"), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("seed", [2, *long(3, 4, 5)])
def test_little_fluid_seeps_past_necks_that_are_narrower_than_the_cells(run, seed):
    grey = gaussian_filter(np.random.default_rng(seed).normal(size=(64, 64)), 2.5)
    flags = f"--problem permeability --threshold {-0.45 * grey.std()}"
    coarse, fine = (run(grey, f"{flags} --h {h}") for h in (3, 0.6))
    errors = np.abs(coarse["tensor"] - fine["tensor"]).diagonal()
    assert (errors <= min(0.15, 1.5 * coarse["error_estimate"]) * fine["tensor"].diagonal()).all()


def test_a_nearly_insulating_layer_has_its_resistance(run):
    layer = np.ones((400, 400), int)
    layer[200:204] = 0
    materials = "--material 0 conductivity=1e-10 --material 1 conductivity=1"
    found = run(layer, f"--problem conductivity {materials} --h 3.1")
    assert found["tensor"].diagonal() == pytest.approx([1e-8, 0.99], rel=0.03)  # as is its width


def test_a_chessboard_gets_a_warning_and_keeps_its_results(run):
    board = (np.indices((12, 12)) // 6).sum(axis=0) % 2
    flags = "--material 0 conductivity=1 --material 1 conductivity=1000 --walls periodic --h 3"
    found = run(board, f"--problem conductivity {flags} --accuracy 0.01")
    assert "touch in edges or corners" in found["warnings"][0] and not found["accuracy_reached"]


def test_a_stiffness_between_fixed_walls_is_symmetric_and_definite(run):
    waves = np.sin(2 * np.pi * np.indices((24, 24)).sum(axis=0) / 24 + 0.1)
    tensor = run(waves, "--problem stiffness --threshold -0.5 --h 4")["tensor"]
    assert tensor == pytest.approx(tensor.T) and np.linalg.eigvalsh(tensor).min() > 0


def test_info_lists_the_labels(run, capsys):
    assert run(LAYERS, "--info")["volume"] == pytest.approx(30, rel=1e-3)
    assert COMM.rank or "0 (50.00%), 5 (25.00%), 7 (25.00%)" in capsys.readouterr().out


def test_a_path_has_to_close_to_percolate_between_periodic_walls():
    mask = np.zeros((6, 6), bool)
    mask[:3, 1], mask[2, 1:4], mask[2:, 3] = True, True, True
    assert [percolating_shares(mask, each) for each in (False, True)] == [[1, 0], [0, 0]]
    mask[5, 3:], mask[5, :2] = True, True
    assert percolating_shares(mask, True) == [1, 1]


def test_the_two_values_of_a_mask_need_not_be_whole_numbers(run):
    found = run(np.where(LAYERS > 0, 0.75, 0.25), "--temperature y- 1 --temperature y+ 0 --h 2")
    assert found["heat_flows"]["y-"] == pytest.approx(6 / 10, rel=1e-3)


def test_heat_in_chosen_labels(run):
    materials = "--material 5 conductivity=2 --material 7 conductivity=4"
    found = run(LAYERS, f"{materials} --temperature y- 1 --temperature y+ 0 --h 2")
    assert found["heat_flows"]["y-"] == pytest.approx((2 + 4) * 3 / 10)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--problem conductivity", "choose a --phase"),
        ("--problem conductivity --phase 3", "phases are 0, 5, 7"),
        ("--problem conductivity --phase 5 --fix x-", "no effect"),
        ("--problem stiffness --material 5 conductivity=2", "no effect"),
        ("--problem conductivity --phase 5 --crop 0 20 0 5", "--crop 0 12 0 10"),
        ("--problem permeability --phase 0 5 7", "no wall"),
        ("--problem conductivity --material 5 conductivity=2 --conductivity 3", "with --phase"),
        ("--problem conductivity --material 5 conductivity=2 --phase 7", "with --phase too"),
        ("--phase 5 --walls periodic", "--walls is for"),
    ],
)
def test_mistakes_say_what_to_do(run, flags, message):
    with pytest.raises(ValueError, match=message):
        run(LAYERS, flags)
