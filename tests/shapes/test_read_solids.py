"""The solids of STL, OBJ and PLY files."""

from mpi4py import MPI

import numpy as np
import pytest
from surfaces import CORNERS, QUADS, TURN, binary_stl, cube, flipped, lines, measures, ply, text_stl

import dolfinx_iso as iso
from dolfinx_iso.shapes import read_solids, read_surface


@pytest.fixture
def write(shared_path):
    def written(name, content):
        if MPI.COMM_WORLD.rank == 0:
            (shared_path / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        MPI.COMM_WORLD.barrier()
        return shared_path / name

    return written


BASE, TOP = cube(0, (4, 2, 1)), cube((1, 0.5, 1), (2, 1.5, 1.6))


@pytest.mark.parametrize(
    ("content", "names", "contact"),
    [
        (binary_stl(np.r_[BASE, TOP] @ TURN.T), None, 1),
        (text_stl(TOP @ TURN.T, "top") + text_stl(BASE @ TURN.T, "base"), ["top", "base"], 1),
        (text_stl(BASE, "a") + text_stl(cube((0, 0, 1), (4, 2, 2)), "b"), ["a", "b"], 8),
    ],
    ids=["single precision", "named", "equal walls"],
)
def test_bodies_that_touch_have_a_whole_interface(write, content, names, contact):
    path = write("a.stl", content)
    solids, whole = read_solids(path), read_surface(path)
    first, second = names or ["solid1", "solid2"]
    assert list(solids) == [first, second]
    assert {face for solid in solids.values() for face in solid.faces} == set(whole.faces)
    geometry = iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, whole, 0.7), solids, 1)
    assert iso.integrate(1 * geometry[first].dGamma(second)) == pytest.approx(contact, rel=1e-5)


def test_a_cavity_goes_with_its_body(write):
    corners = np.r_[cube(7, 9), flipped(cube(1, 5)), cube(2, 3), cube(0, 6.5)].reshape(-1, 3)
    solids = read_solids(write("a.ply", ply(corners, np.arange(len(corners)).reshape(-1, 3))))
    assert [measures(s)[0] for s in solids.values()] == pytest.approx([1, 6.5**3 - 64, 8])


def test_names_of_faces_make_no_solids(write):
    path = write("a.stl", text_stl(cube()[:2], "inlet") + text_stl(cube()[2:], "wall"))
    assert {name: s.faces for name, s in read_solids(path).items()} == {"solid1": ("inlet", "wall")}


def test_objects_with_groups(write):
    text = lines("v", np.r_[CORNERS, np.add(CORNERS, (1, 0, 0))])
    for name, quads in (("left", QUADS + 1), ("right", QUADS + 9)):
        text += f"o {name}\ng end\n{lines('f', quads[:2])}g side\n{lines('f', quads[2:])}"
    solids = read_solids(write("a.obj", text))
    assert solids["right"].faces == ("right.end", "right.side")
    assert [measures(solid) for solid in solids.values()] == [(1, 6), (1, 6)]


def test_errors(write):
    with pytest.raises(ValueError, match=r"a\.stl.* is open"):
        read_solids(write("a.stl", text_stl(BASE, "a") + text_stl(TOP[1:], "b")))
    with pytest.raises(ValueError, match="tolerance must be positive"):
        read_solids("a.stl", tolerance=0)
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_solids("none.step")
