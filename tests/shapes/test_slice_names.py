"""The order of a folder's slices, from the numbers in their names."""

import pytest
import tifffile
from pictures import STACK, assert_holds
from PIL import Image

from dolfinx_iso.shapes import read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fill(folder, names):
    """Write the first slices of the stack under these names, and return those slices."""
    names = names.split()
    for name, layer in zip(names, STACK, strict=False):
        Image.fromarray(layer).save(folder / f"{name}.png")
    return STACK[: len(names)]


@pytest.mark.parametrize(
    "names",
    [
        "z0.0 z0.25 z0.5 z0.75 z1.0",
        "z0.5 z0.75 z1 z1.25",
        "z0,25mm z0,5mm z0,75mm",
        "z0p25 z0p5 z0p75 z1p0",
        "z0.333 z0.667 z1.0 z1.333",
        "z5e-05 z0.0001 z0.00015",
        "z-1.0 z-0.5 z0.0 z0.5",
        "z-2 z-1 z+0 z+1",
        "z_-3 z_-2 z_-1",
        "slice--1 slice-0 slice-1 slice-2",
        "slice-8 slice-9 slice-10",
        "slice--1 slice--2 slice--3",
        "scan1-1 scan1-2 scan1-3",
        "scan1.8 scan1.9 scan1.10 scan1.11",
        "1.2.840.9 1.2.840.10 1.2.840.11",
        "s9_z0.25_ch1 s10_z0.5_ch1 s11_z0.75_ch1",
        "s1_dose0.7 s2_dose0.2 s3_dose0.9",
        "s1_z30 s2_z20 s3_z10",
        "part1_8 part1_9 part2_10 part2_11",
    ],
)
def test_names_that_leave_no_doubt(names, tmp_path):
    assert_holds(tmp_path, fill(tmp_path, names))


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        ("part1_0 part1_1 part2_0 part2_1", "by the first number"),
        ("at_30-59 at_31-02 at_31-05", "by the first number"),
        ("s0_0 s1_1 s2_0 s3_1", "several channels or series"),
        ("id83_n1 id12_n2 id55_n3", "by the number after '_n'"),
        ("a_ch0 a_ch1 a_ch2", "seem to be channels or times"),
        ("z0.25 z0.5 z1.0 z1.25", r"missing .* z0\.5\.png is followed by z1\.0"),
        ("z-0.5 z-1.0 z-1.5", "not taken for a minus"),
    ],
)
def test_names_in_doubt_get_a_warning(names, warning, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        assert_holds(tmp_path, fill(tmp_path, names))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("s_z0_ch0 s_z0_ch1 s_z1_ch0 s_z1_ch1", "several channels or times"),
        ("t1_z1 t1_z2 t2_z1 t2_z2", "several channels or times"),
        ("s1 s01 s2", "the same number"),
    ],
)
def test_names_of_more_than_one_stack_are_refused(names, cause, tmp_path):
    fill(tmp_path, names)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path, 100)


def test_slices_that_disagree_get_a_warning(tmp_path):
    for number, layer in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"{number}.tif", layer, resolution=(2, 2))
    assert_holds(tmp_path, STACK, spacing=0.5)
    tifffile.imwrite(tmp_path / "4.tif", STACK[4], resolution=(4, 4))
    with pytest.warns(UserWarning, match="different spacings"):
        assert_holds(tmp_path, STACK, spacing=0.5)
    tifffile.imwrite(tmp_path / "4.tif", STACK[4].astype("u2"), resolution=(2, 2))
    with pytest.warns(UserWarning, match="8 bits and others 16"):
        assert_holds(tmp_path, STACK, spacing=0.5)


def test_paths_may_begin_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert_holds("~", fill(tmp_path, "s0 s1 s2"))
    assert_holds("~/s1.png", STACK[1])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s1.png").rename("~old.png")
    assert_holds("~old.png", STACK[1])
