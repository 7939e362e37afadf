"""The code in the manual runs as written, and gives the right numbers."""

import re
from functools import cache

import numpy as np
import pytest
import ufl
from helpers import ROOT, complex_petsc, has_gmsh, real_petsc
from scipy.integrate import quad
from scipy.special import h1vp, h2vp, jv

import dolfinx_iso as iso

PAGES = sorted(
    page.name for page in ROOT.glob("docs/*.md") if "```python" in page.read_text(encoding="utf-8")
)
# Each of these has a test of its own below.
OTHERS = ["cad.md", "files.md", "output.md", "restarts.md", "solids.md", "waves.md"]
OTHERS += ["vessels.md"]


@cache
def run(page):
    """Run a page's blocks from top to bottom, and return the variables after the last."""
    path, variables = ROOT / "docs" / page, {}
    text = path.read_text(encoding="utf-8")
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    assert blocks
    for block in blocks:
        if "import gmsh" not in block[1] or has_gmsh():
            above = "\n" * text.count("\n", 0, block.start(1))  # for the lines in a traceback
            exec(compile(above + block[1], path, "exec"), variables)
    return variables


@pytest.fixture(scope="module", autouse=True)
def free_the_meshes():
    yield
    run.cache_clear()


@pytest.mark.parametrize("page", [page for page in PAGES if page not in OTHERS])
def test_the_code_runs(page):
    run(page)


def test_the_bar_on_a_roller_narrows_about_its_middle():
    assert run("solvers.md")["corner"] == pytest.approx([-1 / 16, 3 / 4])


def test_the_page_on_concepts_has_its_error():
    assert run("concepts.md")["error"] == pytest.approx(0.018, abs=5e-4)


@pytest.mark.serial
@pytest.mark.filterwarnings("ignore:The matrix is not positive definite")
def test_the_table_of_weights_is_what_the_program_gives():
    text = (ROOT / "docs" / "concepts.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| ([\d.]+) \| (\d+) \| (\S+) \| (\S+) \|", text, re.MULTILINE)
    assert len(rows) == 6
    found = run("concepts.md")
    for ratio, negative, condition, error in np.array(rows, dtype=float):
        problem, actual = found["solve"](ratio * found["kappa"])
        eigenvalues = np.linalg.eigvalsh(problem.A[:, :])
        sizes = np.abs(eigenvalues)
        assert (eigenvalues < 0).sum() == negative
        assert sizes.max() / sizes.min() == pytest.approx(condition, rel=0.5)  # one digit is given
        assert actual == pytest.approx(error, rel=0.05)


def test_the_ring_on_a_gmsh_background_has_the_right_conductance():
    if not has_gmsh():
        pytest.skip("gmsh cannot be imported.")
    exact = 2 / np.pi * np.log(0.85 / 0.35)
    assert run("meshes.md")["conductance"] == pytest.approx(exact, rel=5e-5)


def test_the_periodic_plate_has_the_conductivity_of_perrins_formula():
    f, variables = 0.4, run("periodic.md")
    rest = 0.305827 * f**4 / (1 - 1.402958 * f**8) + 0.013362 * f**8
    assert variables["conductivity"] == pytest.approx(1 - 2 * f / (1 + f - rest), rel=2e-6)
    assert variables["interface"] == pytest.approx(2)


def test_adaptive_refinement_converges_at_the_best_rate():
    unknowns, errors, energies = np.transpose(run("meshes.md")["history"]).real
    assert np.polyfit(np.log(unknowns[5:]), np.log(errors[5:]), 1)[0] < -0.95
    assert energies[-1] == pytest.approx(0.2140758036, abs=2 * errors[-1] ** 2)


@real_petsc
def test_the_page_on_solids_has_the_closed_forms():
    found = run("solids.md")
    face = found["omega"].dGamma("x+")
    load = 500 / 144 * iso.integrate(1 * face)
    assert found["force"] == pytest.approx(load, rel=1e-7) and load == pytest.approx(500)
    assert found["moment"] == pytest.approx(-60 * load, rel=1e-4)
    assert found["squeeze"] == pytest.approx(-252, rel=1e-4)
    assert np.hypot(*(found["peak"].argmax[::2] - (20, 6))) == pytest.approx(3.5, abs=0.1)
    # A slender beam without the bore is a little stiffer.
    beam = 1.875**2 / (2 * np.pi * 60**2) * (210e3 / 7.85e-9 * 12) ** 0.5
    assert 0.8 * beam < found["frequencies"][0] < found["frequencies"][1] < beam
    hertz = (found["line_load"] * 210e3 / (0.91 * np.pi * 10)) ** 0.5
    assert found["highest"] == pytest.approx(hertz, rel=0.01)


@pytest.mark.long
def test_the_vessel_has_poiseuilles_flow():
    found = run("vessels.md")
    assert found["outflow"] == pytest.approx(np.pi / 2, rel=1e-3)
    assert [found["found"].min, found["found"].max] == pytest.approx([1, 1], rel=0.01)


def test_the_page_on_scans_has_the_right_measures():
    found = run("scans.md")
    assert [found["pore"], found["side"]] == pytest.approx([2 * np.pi, 4], rel=5e-3)
    assert found["interface"] == pytest.approx(2.5, rel=0.02)
    assert found["young"].x.array.real.max(initial=0) <= 6850 * (1 + 1e-9)


def test_the_page_on_geometry_has_the_right_measures():
    found = run("geometry.md")
    assert found["bore_area"] == pytest.approx(np.pi, rel=1e-4)
    assert [found["pad_area"], found["strip_area"]] == pytest.approx([0.16 * np.pi, 1], rel=1e-3)
    assert found["lengths"] == pytest.approx([0.4 * np.pi, 1.2, np.pi], rel=1e-4)
    # All heat that is made leaves through the rim.
    geometry, outflow = found["geometry"], 0
    for name, uh in list(zip(geometry, found["temperatures"], strict=True))[1:]:
        flux = found["kappa"][name] * ufl.dot(ufl.grad(uh), geometry[name].normal)
        outflow -= iso.integrate(flux * geometry[name].dGamma("outside"))
    assert outflow == pytest.approx(np.pi, rel=1e-3)


def test_the_page_on_solvers_has_the_closed_forms():
    found = run("solvers.md")
    assert found["heat"] == pytest.approx(np.pi / 8, rel=1e-5)
    assert found["swirl"] == pytest.approx(0.5 * 0.75 / 0.8, rel=1e-3)


def test_the_page_on_evolving_shapes_has_the_closed_forms():
    """On a disc, ∫ u² = π r⁶/48."""
    found = run("evolving.md")
    assert found["rate"] == pytest.approx(-1.2 * np.pi, rel=1e-3)
    assert found["total"] == pytest.approx(-np.pi * 0.5**5 / 8, rel=2e-3)
    for name, radius in [("distance", 0.5), ("grown", 0.7)]:
        omega = iso.LevelSetGeometry(found["background"], found[name], 2).inside
        assert iso.integrate(1 * omega.dx) == pytest.approx(np.pi * radius**2, rel=1e-3)


def test_the_page_on_restarts(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    assert iso.evaluate(run("restarts.md")["restored"], (0, 0)) == pytest.approx(0.49 / 4, rel=1e-3)


@pytest.mark.serial
def test_the_page_on_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run("files.md")
    assert found["roof_area"] == pytest.approx(4 * 2**0.5, rel=1e-12)


def write_pin_in_plate(path):
    occ = pytest.importorskip("OCP")
    make, point = occ.BRepPrimAPI, occ.gp.gp_Pnt
    pin = make.BRepPrimAPI_MakeCylinder(5, 16).Shape()
    block = make.BRepPrimAPI_MakeBox(point(-15, -15, 3), point(15, 15, 13)).Shape()
    writer = occ.STEPControl.STEPControl_Writer()
    for solid in (pin, occ.BRepAlgoAPI.BRepAlgoAPI_Cut(block, pin).Shape()):
        writer.Transfer(solid, occ.STEPControl.STEPControl_AsIs)
    writer.Write(str(path))
    names = iter(["pin", "plate"])
    text = re.sub(
        r"= PRODUCT\('.*?',\s*'.*?'",
        lambda _: "= PRODUCT('{0}','{0}'".format(next(names)),
        path.read_text(),
    )
    path.write_text(text)


@pytest.mark.serial
def test_the_page_on_cad_parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_pin_in_plate(tmp_path / "pin_in_plate.step")
    found = run("cad.md")
    assert found["contact"] == pytest.approx(100 * np.pi, rel=1e-8)
    assert found["area"] == pytest.approx(np.pi, rel=1e-9)


def test_the_page_on_output(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    found = run("output.md")
    found["plt"].close()
    assert found["probes"] == pytest.approx([1, 0.75], abs=1e-4)
    assert (shared_path / "u.pvd").exists()


def test_the_moving_disc_keeps_its_heat():
    found = run("moving.md")
    assert iso.integrate(found["uh"] * found["omega"].dx) == pytest.approx(np.pi / 4, rel=1e-3)


def test_the_page_on_forms_has_the_closed_form():
    """The disc sags by (1 − r²) / (6μ + 2λ)."""
    assert iso.evaluate(run("forms.md")["uh"], (0, 0)) == pytest.approx([0.1, -0.1], rel=1e-3)


@complex_petsc
@pytest.mark.complex
def test_the_page_on_waves_has_the_series_for_its_wall():
    m, kappa = np.arange(-18, 19), 8
    outward, inward = (h(m, 1.5 * kappa) - 1j * h(m, 1.5 * kappa, 0) for h in (h1vp, h2vp))

    def radial(r):
        return h1vp(m, kappa * r, 0) - outward / inward * h2vp(m, kappa * r, 0)

    weights = -(1j**m) * jv(m, 0.4 * kappa) / radial(0.4)
    found = run("waves.md")
    assert found["echo"] == pytest.approx((weights * radial(1) * (-1.0) ** m).sum(), rel=1e-3)
    power = 3 * np.pi * (abs(weights * radial(1.5)) ** 2).sum()
    assert type(found["power"]) is float and found["power"] == pytest.approx(power, rel=1e-3)


@complex_petsc
@pytest.mark.complex
def test_the_adjoint_for_waves_agrees_with_the_closed_form():
    def objective(radius):
        z = np.sqrt(9 + 2j)
        return quad(
            lambda r: 2 * np.pi * r * abs((jv(0, z * r) / jv(0, z * radius) - 1) / z**2) ** 2,
            0,
            radius,
        )[0]

    expected = (objective(1 - 1e-4) - objective(1 + 1e-4)) / 2e-4
    assert run("waves.md")["rate"] == pytest.approx(expected, rel=1e-3)
