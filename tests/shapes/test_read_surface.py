"""STL, OBJ and PLY files as people save them."""

import gzip
import os
import re
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run_python
from surfaces import (
    CORNERS,
    QUADS,
    TURN,
    binary_stl,
    cube,
    face_areas,
    lines,
    measures,
    obj,
    ply,
    text_stl,
)

from dolfinx_iso.shapes import read_image, read_surface
from dolfinx_iso.shapes._formats import frames
from dolfinx_iso.shapes._formats.polygons import unrolled

pytestmark = pytest.mark.serial

BRICK, POINTS = cube(0, (1.5, 2, 3)), CORNERS * (1.5, 2, 3)
TEXTS = {"stl": text_stl(BRICK), "obj": obj(POINTS, QUADS), "ply": ply(POINTS, QUADS).decode()}
LITTLE = ply(POINTS, QUADS, "binary_little_endian")


@pytest.fixture
def read(tmp_path):
    def write_and_read(suffix, content, **options):
        path = tmp_path / f"pièce 1.{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_surface(path, **options)

    return write_and_read


def assert_brick(shape):
    assert measures(shape) == pytest.approx((9, 27), rel=1e-13)
    assert shape.faces == tuple(f"face{i}" for i in range(1, 7))


SAVED = {
    "plain": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without BOM": lambda text: text.encode("utf-16-be"),
    "blanks": lambda text: "\n" + text.replace(" ", " \t").replace("\n", " \n\n"),
    "no last newline": str.rstrip,
    "upper case": str.upper,
    "decimal commas": lambda text: text.replace("1.5", "1,5"),
    "exponents": lambda text: text.replace("1.5", "+15.E-001"),
}


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("way", SAVED)
def test_text(read, suffix, way):
    assert_brick(read(suffix.upper(), SAVED[way](TEXTS[suffix])))


BINARIES = {
    "plain.stl": binary_stl(BRICK),
    "solid.stl": binary_stl(BRICK, b"solid part") + b"\n",
    "wide header.stl": binary_stl(BRICK, "solid part".encode("utf-16-le")) + b"\n",
    "no count.stl": binary_stl(BRICK, count=0),
    "padded.stl": binary_stl(BRICK) + bytes(340),
    "padded with ones.stl": binary_stl(BRICK) + b"\xff" * 100,
    "endsolid.stl": binary_stl(BRICK, b"solid") + b"endsolid " + b"x" * 41,
    "low count.stl": binary_stl(BRICK, count=5) + b"\r\n",
    "little.ply": LITTLE,
    "big.ply": ply(POINTS, QUADS, "binary_big_endian") + b"\n",
    "CRLF.ply": LITTLE.replace(b"\n", b"\r\n", 13),
}


@pytest.mark.parametrize("case", BINARIES)
def test_binary(read, case):
    assert_brick(read(case, BINARIES[case]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [12, 25])  # 25 headers fill a whole number of records
@pytest.mark.parametrize("between", [b"", b"\n"])
def test_binary_stl_files_that_were_joined(read, count, between):
    files = [binary_stl(BRICK + 4 * i, b"solid part") for i in range(count + 1)]
    shape = read("stl", between.join(files))
    assert measures(shape) == pytest.approx((9 * len(files), 27 * len(files)))


@pytest.mark.parametrize(
    "rest",
    [b"Written by a scanner.".ljust(100, b"-"), np.random.default_rng(0).bytes(500), b"\1\2\3"],
    ids=range(3),
)
def test_other_bytes_after_a_binary_stl(read, rest):
    with pytest.warns(UserWarning, match=f"{len(rest)} bytes after its 12 triangles"):
        assert_brick(read("stl", binary_stl(BRICK) + rest))


def text_ply(body, *declarations):
    axes = [f"property float {axis}" for axis in "xyz"]
    header = "ply", "format ascii 1.0", "element vertex 8", *axes, *declarations, "end_header"
    return "\n".join([*header, body])


FACES = "element face 6", "property list uchar int vertex_indices"
STRIPS = "element tristrips 1", "property list int int vertex_indices"
STRIP = [0, 1, 2, 3, 6, 7, 4, 5, 0, 1, -1, 0, 2, 4, 6, -1, 1, 5, 3, 7]
VERTEX_LINES, FACE_LINES = lines("", POINTS), lines("4", QUADS)
BLEMISHED = {
    "one facet a line.stl": re.sub(r"\n(?!facet|endsolid)", " ", TEXTS["stl"]),
    "one line.stl": TEXTS["stl"].replace("\n", " "),
    "NUL in a name.stl": text_stl(BRICK, "part\0\0\1"),
    "NUL in a comment.obj": "# part\0\n" + TEXTS["obj"],
    "short faces.obj": TEXTS["obj"] + "f 1 2\nf 1\nf\n",
    "comment without a blank.obj": TEXTS["obj"].replace("\n", "#a\n"),
    "NaN normal.ply": text_ply(
        VERTEX_LINES.replace("\n", " -nan(ind) 1.#QNAN\n") + FACE_LINES,
        *("property float nx", "property float ny", *FACES),
    ),
    "spare values.ply": text_ply(VERTEX_LINES + FACE_LINES.replace("\n", " 3 0 1 2\n"), *FACES),
    "one line.ply": text_ply((VERTEX_LINES + FACE_LINES).replace("\n", " "), *FACES),
    "short faces.ply": text_ply(
        VERTEX_LINES + "0\n2 0 1\n" + FACE_LINES, "element face 8", FACES[1]
    ),
    "long header.ply": text_ply(VERTEX_LINES + FACE_LINES, *FACES, "comment " + "x" * 70_000),
    "strips.ply": text_ply(VERTEX_LINES + lines("20", [STRIP]), *STRIPS),
    "binary strips.ply": text_ply("", *STRIPS).replace("ascii", "binary_big_endian").encode()
    + POINTS.astype(">f4").tobytes()
    + np.array([20, *STRIP], ">i4").tobytes(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", BLEMISHED)
def test_files_as_programs_write_them(read, case):
    assert_brick(read(case, BLEMISHED[case]))


def test_strips_keep_their_orientation():
    triangles = unrolled(np.array([0, 1, 2, 3, 4, -1, 5, 6, 7, 8, 9, 10, 11]), np.array([9, 4]))
    assert triangles.tolist() == [
        [0, 1, 2],
        [2, 1, 3],
        [2, 3, 4],
        [5, 6, 7],
        [8, 9, 10],
        [10, 9, 11],
    ]


@pytest.mark.parametrize("is_scan_first", [False, True])
def test_a_surface_in_lps_warns_only_beside_a_scan(read, monkeypatch, tmp_path, is_scan_first):
    header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 2 2 2\nencoding: ascii\nspace: LPS\n"
    header += "space directions: (1,0,0) (0,1,0) (0,0,1)\n"
    (tmp_path / "head.nrrd").write_text(header + "\n0 0 0 0 9 9 9 9\n")
    monkeypatch.setattr(frames, "_surfaces", {})
    monkeypatch.setattr(frames, "_scans", [])
    steps = [
        lambda: assert_brick(read("stl", binary_stl(BRICK, b"3D Slicer output. SPACE=LPS"))),
        lambda: read_image(tmp_path / "head.nrrd", 4),
    ]
    with warnings.catch_warnings(action="error"):
        steps[is_scan_first]()
        read("stl", binary_stl(BRICK, b"3D Slicer output. SPACE=RAS"))
    with pytest.warns(UserWarning, match=r"pièce 1\.stl is in the frame LPS.*head\.nrrd"):
        steps[not is_scan_first]()


def test_a_path_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "part.ply").write_bytes(LITTLE)
    assert_brick(read_surface("~/part.ply"))
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_surface(Path("~no such user/part.ply"))


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        ("obj", TEXTS["obj"] + "surf 0 1 0 1 1 2 3 4", "free-form"),
        ("obj", "call part.obj", "another file"),
        ("ply", text_ply(VERTEX_LINES), "point cloud"),
    ],
    ids=range(3),
)
def test_a_valid_file_is_not_called_damaged(read, suffix, content, message):
    with pytest.raises(ValueError, match=f"^(?!.*(truncated|damaged)).*{message}"):
        read(suffix, content)


def test_obj_with_all_its_trimmings(read):
    faces = lines("f", [[f"{i - 8}/1/1" for i in row] for row in QUADS])
    text = "# Größe\nmtllib a.mtl\n" + lines("v", np.c_[POINTS, POINTS]) + "vt 0 0\nvn 0 0 1\n"
    text += "g default\ns off\n" + faces.replace(" ", " \\\n", 1)
    assert_brick(read("obj", text + "v nan 9 9 # unused\nl 1 9\nf 1 1 2 # no area\n"))


# A comb with corners on a straight side, and a frame whose hole hangs on a bridge.
COMB = [(0, 0), (2, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (0, 1)]
FRAME = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]
DART = [(0, 0), (4, -3), (8, 0), (4, -7.5)]


@pytest.mark.parametrize(
    ("outline", "area", "length"), [(COMB, 9, 20), (FRAME, 8, 16), (DART, 18, 27)]
)
def test_polygons_that_are_not_convex(read, outline, area, length):
    n = len(outline)
    points = np.array([(*p, z) for z in (0, 1) for p in outline]) @ TURN
    steps = list(zip(outline, outline[1:] + outline[:1], strict=True))
    sides = [
        [i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n) if steps[i][::-1] not in steps
    ]
    for start in range(n):
        ring = np.roll(np.arange(n), start)
        polygons = [ring[::-1], ring + n, *sides]
        for suffix, write in (("obj", obj), ("ply", ply)):
            shape = read(suffix, write(points, polygons))
            assert measures(shape) == pytest.approx((area, 2 * area + length), rel=1e-13)


def test_obj_names(read):
    def named(*headings):
        faces = [f"{h}\n" + lines("f", [q + 1]) for h, q in zip(headings, QUADS, strict=True)]
        return face_areas(read("obj", lines("v", POINTS) + "".join(faces)))

    found = named("o Part\ng wall", "g free end", "g wall", "g a.1", "g everywhere", "g")
    assert found == {"wall": 10.5, "free end": 6, "a_1": 4.5, "everywhere_": 3, "Part": 3}
    found = named("o A", "g top", "o B\ng top", "o C\ng C", "", "")
    assert found == {"A": 6, "A.top": 6, "B.top": 4.5, "C": 10.5}
    assert named("", "", "g face1", "", "", "") == {"face1": 15, "face2": 6, "face3": 6}
    assert list(named("o Part", *[""] * 5)) == [f"Part.face{i}" for i in range(1, 7)]


def test_stl_names(read):
    text = text_stl(BRICK[:2], "Füße") + text_stl(BRICK[2:], "rest")
    assert face_areas(read("stl", text, name="p")) == {"p.Füße": 6, "p.rest": 21}
    with pytest.warns(UnicodeWarning, match="encoding="):
        assert read("stl", text.encode("cp1252")).faces == ("Füße", "rest")
    assert (
        read("stl", text.replace("Füße", "月球").encode("gbk"), encoding="gbk").faces[0] == "月球"
    )
    with pytest.raises(ValueError, match="is not ascii"):
        read("stl", text, encoding="ascii")


BAD = [
    *((suffix, content, "is empty") for suffix in TEXTS for content in ("", " \n")),
    *((suffix, gzip.compress(b"solid", mtime=0), "Unpack") for suffix in TEXTS),
    *((suffix, "<!DOCTYPE html>", "web page") for suffix in TEXTS),
    *((s, TEXTS[s].replace("1.5", "nan"), "NaN") for s in TEXTS),
    *((s, TEXTS[s].replace("1.5", "1.#QNAN"), r"line \d+, '1.#QNAN' is not a num") for s in TEXTS),
    *((s, TEXTS[t], rf"extension \.{t}") for s in TEXTS for t in TEXTS if s != t),
    ("3mf", "PK", "not one of .stl"),
    ("stl", "Dear Sir", "not STL"),
    ("stl", "solid a\nendsolid a", "no triangles"),
    ("stl", binary_stl(BRICK[:0]), "no triangles"),
    ("stl", binary_stl(BRICK * np.nan), "NaN"),
    ("stl", binary_stl(BRICK, b"solid")[:-7], "claims 12 triangles, but it holds 11"),
    ("stl", TEXTS["stl"][:500], "truncated"),
    ("stl", TEXTS["stl"].replace("vertex 0.0 ", "vertex ", 1), "line 4.*three coordinates"),
    ("stl", TEXTS["stl"].replace("vertex", "", 1), "line 2.*three vertices"),
    ("stl", text_stl(BRICK[:-2]), r"from \(0, 0, 3\) to \(1.5, 2, 3\)"),
    ("obj", binary_stl(BRICK), "not text"),
    ("obj", lines("v", POINTS), "no triangles"),
    *(("obj", TEXTS["obj"] + f"f 1 2 {i}", "line 15.*none of the 8") for i in (0, 9, -9, 1.5)),
    ("ply", LITTLE[:-30], "truncated"),
    ("ply", TEXTS["ply"][:-30], "truncated"),
    ("ply", TEXTS["ply"] + "1 2 3", "more than its header"),
    ("ply", TEXTS["ply"].replace("element face", "element patch"), "no faces"),
    ("ply", TEXTS["ply"].replace("double x", "real x"), "invalid line"),
    ("ply", ply(POINTS, QUADS + 1), "index 8"),
    ("ply", ply(POINTS, [np.arange(30_000) % 8]), "corners in one polygon"),
]


@pytest.mark.parametrize(("suffix", "content", "message"), BAD, ids=range(len(BAD)))
def test_errors_name_the_file_and_the_cause(read, suffix, content, message):
    with pytest.raises(ValueError, match=f"(?s)pièce 1.{suffix}.*{message}"):
        read(suffix, content)


def test_missing_things(tmp_path, read, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"nothing\.stl"):
        read_surface(tmp_path / "nothing.stl")
    with pytest.raises(ValueError, match="folder"):
        read_surface(tmp_path)
    monkeypatch.setitem(sys.modules, "OCP", None)
    monkeypatch.delitem(sys.modules, "dolfinx_iso.shapes._formats.step", raising=False)
    with pytest.raises(ImportError, match=r"dolfinx_iso\[cad\]"):
        read("step", "ISO-10303-21;")


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        *((s, text.encode()) for s, text in TEXTS.items()),
        ("ply", LITTLE),
        ("stl", binary_stl(BRICK)),
    ],
    ids=range(5),
)
def test_damage_gives_an_error_of_ours_or_a_shape(read, suffix, content):
    rng = np.random.default_rng(0)
    for at in rng.integers(len(content), size=40):
        for damaged in (content[:at], content[:at] + rng.bytes(1) + content[at + 1 :]):
            try:
                read(suffix, damaged)
            except ValueError as error:
                assert str(error).startswith("Cannot read")


@pytest.mark.parametrize(
    ("suffix", "head", "size", "message"),
    [
        ("stl", binary_stl(BRICK, count=2**32 - 1), 10**8, "claims 4,294,967,295"),
        ("stl", binary_stl(BRICK, count=20_000_001), 84 + 50 * 20_000_001, "limit is 20,000,000"),
        ("obj", b"v 0 0 0\n", 2**31 + 1, "limit is 2,147,483,648"),
        ("ply", LITTLE.replace(b"vertex 8", b"vertex 10000000"), 10**8, "claims 10,000,000"),
        ("ply", LITTLE.replace(b"face 6", b"face 30000000"), 10**9, "limit is 20,000,000"),
    ],
    ids=range(5),
)
def test_limits_hold_before_memory_is_taken(tmp_path, suffix, head, size, message):
    path = tmp_path / f"large.{suffix}"
    path.write_bytes(head)
    os.truncate(path, size)  # takes no space on disk
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_surface(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
        path.unlink()


@pytest.mark.long
def test_one_rank_reads_alone(tmp_path):
    (tmp_path / "part.ply").write_bytes(LITTLE)
    (tmp_path / "read.py").write_text(
        "from mpi4py import MPI\n"
        "from dolfinx_iso.shapes import read_image, read_surface\n"
        "if MPI.COMM_WORLD.rank == 1:\n"
        f"    assert len(read_surface({str(tmp_path / 'part.ply')!r}).faces) == 6\n"
        "MPI.COMM_WORLD.Barrier()\n"
    )
    run_python(tmp_path / "read.py", ranks=2)


def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    section, variables = text.split("\n## Surfaces\n")[1].split("\n## ")[0], {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", section, re.M | re.S)), variables)
    assert face_areas(variables["pyramid"]) == pytest.approx({"base": 4, "roof": 4 * 2**0.5})
    assert measures(variables["ell"]) == pytest.approx((3, 8))
