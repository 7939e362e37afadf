"""`python -m dolfinx_iso FILE`."""

import re
import subprocess
import sys

import loaded_part
import numpy as np
import pytest
from helpers import COMM, long, run_python

import dolfinx_iso as iso
from dolfinx_iso.shapes import cylinder, half_space

pytestmark = pytest.mark.serial

FACES = {"left": "1 2 4 3", "right": "5 7 8 6", "side": "1 5 6 2\nf 3 4 8 7\nf 1 3 7 5\nf 2 6 8 4"}


def write_bars(path, speck=False):
    """A bar of 4 by 1 by 1, and perhaps a cube beside it."""
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    text = "".join(f"v {4 * x} {y} {z}\n" for x, y, z in corners)
    text += "".join(f"g {name}\nf {polygons}\n" for name, polygons in FACES.items())
    if speck:
        text += "".join(f"v {x} {y + 1.01} {z}\n" for x, y, z in corners) + "g speck\n"
        text += re.sub(
            r"\d", lambda m: str(int(m[0]) + 8), "".join(f"f {p}\n" for p in FACES.values())
        )
    path.write_text(text)
    return path


def command(path, *options, ranks=1):
    output = run_python("-m", "dolfinx_iso", path, "--output", path.parent, *options, ranks=ranks)
    figures = re.findall(r"^  ([a-z][a-z ]*?):? +([-+.e\d]+)$", output, re.MULTILINE)
    return output, {name: float(value) for name, value in figures}


@pytest.mark.parametrize("ranks", [2, *long(1)])
def test_heat_flows_along_a_bar_and_a_speck_is_left_out(ranks, tmp_path):
    path = write_bars(tmp_path / "BAR.OBJ", speck=True)
    output, found = command(
        path, "--fix", "left", "--load", "right", "speck", "--h", 0.7, ranks=ranks
    )
    assert [found[key] for key in ("volume", "area", "bodies", "faces")] == pytest.approx(
        [5, 24, 2, 4]
    )
    assert found["mean temperature of the load"] == pytest.approx(4, rel=1e-5)
    assert output.count("20.00% of the volume") == 1 and "4 x 2.01 x 1" in output
    assert re.search(r"right +area 1 +at \(4, 0.5, 0.5\) +\(1, 0, 0\)", output)
    assert (tmp_path / "BAR.vtu").stat().st_size and (tmp_path / "BAR_faces.vtu").stat().st_size


@pytest.mark.long
def test_a_bar_in_tension_and_the_default_problem(tmp_path):
    path = write_bars(tmp_path / "bar.obj")
    options = (
        "--problem elasticity --fix left --load right --force 3 0 0 --young 6 --poisson 0 --h 0.7"
    )
    assert command(path, *options.split())[1]["mean displacement of the load"] == pytest.approx(
        2, rel=1e-5
    )
    # The series for -Δu = 1 in a box.
    i, j, k = np.meshgrid(*[np.arange(1, 200, 2)] * 3)
    exact = (512 / np.pi**8 / ((i * j * k) ** 2 * (i**2 / 16 + j**2 + k**2))).sum()
    assert command(path)[1]["mean temperature"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.long
def test_a_scan(tmp_path):
    x, y, _ = np.indices((30, 30, 20)) - 14.5
    pytest.importorskip("tifffile").imwrite(
        tmp_path / "rod.tif", (100 - 8 * np.hypot(x, y).T).astype(np.float32)
    )
    _, found = command(
        tmp_path / "rod.tif", "--threshold", 20, "--fix", "z-", "--load", "z+", ranks=2
    )
    assert found["volume"] == pytest.approx(2000 * np.pi, rel=1e-3)
    assert found["mean temperature of the load"] == pytest.approx(0.2 / np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bar.obj --fix top --h 2", "Its faces are 'left', 'right', 'side'"),
        *long(
            ("none.stl", "none.stl"),
            ("bar.obj --h 1e-4", "limit is 50,000,000"),
            ("bar.obj --threshold 1", "not for a file of this kind"),
            ("bar.obj --h 2 --fix left --load left", "both fixed and loaded"),
            ("bar.obj --h 2 --problem elasticity --force 1 2", "needs 3 finite numbers"),
            ("bar.obj --h 2 --fix left --load speck", "on bodies without a fixed face"),
            ("--info", "need a file"),
        ),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(arguments, message, tmp_path):
    write_bars(tmp_path / "bar.obj", speck=True)
    arguments = [
        str(tmp_path / word) if word.endswith((".obj", ".stl")) else word
        for word in arguments.split()
    ]
    line = [sys.executable, "-m", "dolfinx_iso", *arguments, "--output", tmp_path]
    result = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert result.returncode and message in result.stderr and "Traceback" not in result.stderr


@pytest.mark.long
def test_the_lever_bends_like_one_made_of_primitives(tmp_path, monkeypatch):
    run_python(loaded_part.__file__, "--output", tmp_path, "--h", 4, ranks=2)
    assert (tmp_path / "loaded_part.png").stat().st_size
    from_file = loaded_part.solve(tmp_path / "lever.stl", 3, 2)[2]

    def rod(x, radius, **options):
        return cylinder((x, 0, -1), (x, 0, 7), radius, **options)

    sine, cosine = 6 / 70, (1 - (6 / 70) ** 2) ** 0.5
    web = iso.shapes.box((14 * sine, -20, 0), (70 + 8 * sine, 20, 6))
    for normal in [(sine, cosine, 0), (sine, -cosine, 0)]:
        web &= half_space(14 * np.array(normal), normal)
    lever = (web | rod(0, 14) | rod(70, 8)) & iso.shapes.box((-20, -20, 0), (90, 20, 6))
    lever -= rod(0, 8, name=loaded_part.LARGE_BORE) | rod(70, 4, name=loaded_part.SMALL_BORE)
    monkeypatch.setattr(iso.shapes, "read_surface", lambda _: lever)
    assert COMM.size == 1 and from_file == pytest.approx(loaded_part.solve(None, 2, 2)[2], rel=0.02)


def test_a_slow_iteration_gives_way_to_a_factorisation(tmp_path):
    """Nearly incompressible material defeats the coarse level."""
    options = "--problem elasticity --fix left --load right --force 1 0 0 --h 0.2 --poisson"
    path = write_bars(tmp_path / "bar.obj")
    output, found = command(path, *options.split(), 0.49999, ranks=2)
    assert "factorised instead" in output
    assert 3.5 < found["compliance"] < 4  # F L / E A, less what the clamp holds back
