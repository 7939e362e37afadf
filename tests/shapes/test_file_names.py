"""The names in surface files select the right parts of a domain's boundary."""

from mpi4py import MPI

import pytest
from step_text import cube, part, step_file
from surfaces import CORNERS, QUADS, lines

import dolfinx_iso as iso
from dolfinx_iso.shapes import read_surface


def areas_on_mesh(shape, names):
    background = iso.create_background(MPI.COMM_WORLD, shape, h=1.1)
    omega = iso.LevelSetGeometry(background, shape, 1).inside
    return {name: iso.integrate(1 * omega.dGamma(name)) for name in names}


@pytest.fixture
def read_obj(tmp_path):
    """A brick with a heading before each side. The sides have the areas 6, 6, 3, 3, 2 and 2."""

    def write_and_read(headings, **options):
        sides = zip(headings, QUADS, strict=True)
        faces = "".join(f"{heading}\n" + lines("f", [quad + 1]) for heading, quad in sides)
        (tmp_path / "a.obj").write_text(lines("v", CORNERS * (1, 2, 3)) + faces)
        return read_surface(tmp_path / "a.obj", **options)

    return write_and_read


@pytest.fixture
def read_step(tmp_path):
    pytest.importorskip("OCP")

    def write_and_read(*entities, written_in="utf-8", **options):
        (tmp_path / "a.step").write_text(step_file(*entities), encoding=written_in)
        return read_surface(tmp_path / "a.step", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("headings", "areas"),
    [
        (
            ["g part inlet", "g part wall", "", "g wall hot", "g hot", "g default"],
            {"part": 15, "inlet": 6, "wall": 12, "hot": 5, "part wall": 9},
        ),
        (
            ["g inlet\no part", "g wall\no part", "", "", "", ""],
            {"part": 22, "inlet": 6, "part.wall": 16},
        ),
        (
            ["o A\ng top hot", "g B", "o B\ng top", "g", "o C", ""],
            {"A": 12, "B": 6, "top": 9, "A.top": 6, "A.B": 6, "hot": 6},
        ),
        (["g Part", "g Part 2", "", "", "", ""], {"Part": 6, "Part 2": 16}),
        (["g left right", "", "", "", "", ""], {"left": 22, "left right.face1": 6}),
    ],
    ids=range(5),
)
def test_obj_groups(read_obj, headings, areas):
    assert areas_on_mesh(read_obj(headings), areas) == pytest.approx(areas)


def test_obj_groups_follow_their_shape(read_obj):
    shape = read_obj(["g part inlet", "g part wall", "", "", "", ""], name="p").scaled(2)
    assert set(shape.faces) == {"p.part inlet", "p.part wall", "p.part", "p.inlet", "p.wall"}
    areas = {"p": 88, "p.part": 88, "p.inlet": 24}
    assert areas_on_mesh(shape, areas) == pytest.approx(areas)


def test_step_faces_with_the_name_of_their_body(read_step):
    shape = read_step(
        cube(100, 0, 1, "", ["PartBody"] * 6),
        cube(200, 2, 2, "Pad", ["inlet", "inlet", *["Pad"] * 4]),
        part(10, "bracket", 100, 200),
    )
    assert len(shape.faces) == 11
    areas = {"PartBody": 6, "PartBody.face6": 1, "Pad": 16, "Pad.face1": 4, "inlet": 8}
    assert areas_on_mesh(shape, areas) == pytest.approx(areas)


@pytest.mark.parametrize(
    ("written", "encoding", "name"),
    [
        ("l''entrée", "cp1252", "l'entrée"),
        ("Вход", "cp1251", "Вход"),
        ("外表", "shift_jis", "外表"),  # its last byte is a backslash
        ("入口", "utf-16", "入口"),
        (r"\S\d\X\E9\PE\\S\P\X4\0001F600\X0\ ", "ascii", "äéа😀"),
    ],
    ids=range(5),
)
def test_step_names_in_other_encodings(read_step, written, encoding, name):
    entities = cube(100, 0, 1, written, [written, *[""] * 5]), part(10, written, 100)
    assert read_step(*entities, written_in=encoding, encoding=encoding).faces[0] == name


def test_a_step_name_of_unknown_encoding(read_step):
    entities = cube(100, 0, 1, "", ["Fuß", *[""] * 5]), part(10, "a", 100)
    with pytest.warns(UnicodeWarning, match="encoding="):
        assert read_step(*entities, written_in="cp1252").faces[0] == "Fuß"
