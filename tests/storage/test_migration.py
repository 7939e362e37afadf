"""Files from before STEP faces were curved load in the same program, and in no other."""

from contextlib import nullcontext

import numpy as np
import pytest
from dolfinx import fem, mesh
from flat_step import (
    CASES,
    FOLDER,
    JUMP,
    TIE,
    bearing,
    geometry,
    linear,
    mixed,
    own_box,
    simple,
    tilted,
)
from helpers import COMM, maximum
from scipy.spatial.transform import Rotation

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._storage.revisions import REVISIONS

pytest.importorskip("OCP")
pytestmark = [
    pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning"),
    pytest.mark.filterwarnings("error:.*earlier release"),
]


@pytest.mark.parametrize("name", CASES)
def test_the_same_program_gets_its_function_back(name):
    """All but the first are polynomials, which no interpolation changes."""
    expected = CASES[name]()
    has_jumped = name.startswith("jumped")
    with pytest.warns(match="were interpolated") if has_jumped else nullcontext():
        found = iso.load(FOLDER / f"{name}.h5", expected.function_space)
    assert found.name == name
    found.x.array[:] -= expected.x.array
    if not name.endswith("two_sides"):
        assert maximum(np.abs(found.x.array)) < 1e-11
        return
    # Each cell has the value of one body, and the pin has the higher one.
    values = found.x.array[found.function_space.dofmap.list].real
    assert maximum(np.abs(values - JUMP * (values[:, :1] > JUMP / 2)).ravel()) < 1e-10
    points = np.array([(0, 0, 5), (9, 0, 5)])
    if name.startswith("shifted"):
        points = Rotation.from_rotvec(0.4 * np.array([1, 2, 0]) / 5**0.5).apply(points)
        points += (1, 0, 2)
    assert iso.evaluate(found, points) == pytest.approx([JUMP, 0], abs=1e-10)


def test_files_of_this_release_are_matched_strictly(shared_path, monkeypatch):
    """Until a later one changes the cut, and counts its revision up."""
    path, moved = shared_path / "u.h5", bearing().translated((0, 1e-3, 0))
    background = iso.create_background(COMM, bearing(), 10)
    iso.save(path, simple(background, ("P", 1), linear))
    expected = simple(iso.create_background(COMM, moved, 10), ("P", 1), linear)
    with pytest.raises(ValueError, match="another mesh"):
        iso.load(path, expected.function_space)
    monkeypatch.setitem(REVISIONS, "triangles", REVISIONS["triangles"] + 1)
    with pytest.raises(ValueError, match="another mesh"):
        iso.load(path, expected.function_space)
    monkeypatch.setitem(REVISIONS, "curved", REVISIONS["curved"] + 1)
    assert (
        maximum(np.abs(iso.load(path, expected.function_space).x.array - expected.x.array)) < 1e-12
    )


def test_a_background_that_dolfinx_has_refined_keeps_its_nan(shared_path, monkeypatch):
    def function(shape):
        background = iso.create_background(COMM, shape, 30)
        background.topology.create_entities(1)
        return simple(mesh.refine(background)[0], ("P", 1), linear)

    u = function(bearing().translated((0, 1e-3, 0)))
    u.interpolate(lambda x: np.where(x[0] > 1, np.nan, linear(x)))
    iso.save(shared_path / "u.h5", u)
    monkeypatch.setitem(REVISIONS, "curved", REVISIONS["curved"] + 1)
    expected = function(bearing())
    found = iso.load(shared_path / "u.h5", expected.function_space).x.array
    is_known = expected.function_space.tabulate_dof_coordinates()[:, 0] < 1
    assert maximum(np.abs(found - expected.x.array)[is_known]) < 1e-12
    assert not COMM.allreduce(np.count_nonzero(~np.isnan(found[~is_known])))


def test_ranks_without_a_cell_take_part(shared_path, monkeypatch):
    background = mesh.create_box(COMM, [(-13, -14, -4), (200, 13, 15)], (24, 3, 2))
    saved, expected = (
        mixed(geometry(bearing().translated((0, y, 0)), None, background).inside.mesh)
        for y in (1e-3, 0)
    )
    iso.save(shared_path / "u.h5", saved)
    monkeypatch.setitem(REVISIONS, "curved", REVISIONS["curved"] + 1)
    found = iso.load(shared_path / "u.h5", expected.function_space)
    assert maximum(np.abs(found.x.array - expected.x.array)) < 1e-11


def test_a_warning_says_that_two_bodies_are_now_one():
    filled = bearing(tolerance=0.3) | shapes.box((-7, -7, 0.1), (7, 7, 9.9))
    filled = filled.rotated(0.4, (1, 2, 0)).translated((1, 0, 2))
    V = fem.functionspace(geometry(filled, 10).inside.mesh, ("P", 2))
    with pytest.warns(match="earlier release") as caught:
        iso.load(FOLDER / "shifted_two_sides.h5", V)
    assert any("now joined" in str(warning.message) for warning in caught)


def notched():
    return bearing() - shapes.box((8, -20, 4), (20, 20, 20))


def primitives():
    ring = shapes.cylinder((0, 0, 0), (0, 0, 10), 12) - shapes.cylinder((0, 0, -1), (0, 0, 11), 6)
    return ring | shapes.cylinder((0, 0, -3), (0, 0, 14), 5.85)


OTHERS = {
    "notch": ("kept", lambda: geometry(notched(), None, own_box()).inside),
    "scale": ("kept", lambda: geometry(bearing().scaled(1.02), None, own_box()).inside),
    "primitives": ("kept", lambda: geometry(primitives(), None, own_box()).inside),
    "side": ("kept", lambda: geometry(bearing(), None, own_box()).outside),
    "strip": ("kept", lambda: geometry(bearing(), None, own_box()).inside.extended(3)),
    "degree": ("kept", lambda: geometry(bearing(), None, own_box(), 1).inside),
    "h": ("shifted_two_sides", lambda: geometry(tilted(), 10.001).inside),
    "place": ("shifted_two_sides", lambda: geometry(tilted().translated((0.1, 0, 0)), 10).inside),
    "surface": ("shifted_surface", lambda: geometry(tilted().translated((13, 0, 0)), 13).surface),
    "unrefined": ("shifted_refined", lambda: geometry(tilted(), 25).inside),
    "half h": ("jumped_two_sides", lambda: geometry(bearing(), TIE / 2).inside),
    "notch and jump": ("jumped_two_sides", lambda: geometry(notched(), TIE).inside),
}


@pytest.mark.parametrize("change", OTHERS)
def test_another_program_is_refused(change):
    name, domain = OTHERS[change]
    V = fem.functionspace(domain().mesh, ("P", 2 if name.endswith(("kept", "sides")) else 1))
    with pytest.raises(ValueError, match="for another mesh or geometry"):
        iso.load(FOLDER / f"{name}.h5", V)


def test_another_background_or_element_is_refused():
    path, same = FOLDER / "jumped_background.h5", 15.9998
    for shape, h in (
        (bearing(), 15.9),
        (bearing().translated((0, 0, 16)), same),
        (primitives(), same),
    ):
        with pytest.raises(ValueError, match="for another mesh"):
            iso.load(path, fem.functionspace(iso.create_background(COMM, shape, h), ("P", 1)))
    with pytest.raises(ValueError, match="element P of degree 1, but V has P of degree 2"):
        iso.load(path, fem.functionspace(iso.create_background(COMM, bearing(), same), ("P", 2)))
