"""NRRD and NIfTI files in the forms that their specifications allow."""

import bz2
import gzip
import struct

import nibabel
import numpy as np
import pytest
from pictures import GREY, STACK, assert_holds

from dolfinx_iso.shapes import read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAW = STACK.tobytes()
SIGNED = (8 * STACK.astype(int) - 700).astype(">i2")


@pytest.fixture
def nrrd_file(tmp_path):
    def write(fields="", data=RAW, sizes="20 16 5", encoding="raw", type="uchar"):
        head = f"NRRD0005\n# a comment\ntype: {type}\ndimension: {len(sizes.split())}\n"
        head += f"sizes: {sizes}\nencoding: {encoding}\n{fields}\n".replace("\n\n", "\n")
        (tmp_path / "a.nrrd").write_bytes(head.encode() + (b"\n" + data if data else b""))
        return tmp_path / "a.nrrd"

    return write


@pytest.mark.parametrize(
    ("encoding", "skip", "data"),
    [
        ("RAW", 3, b"abc" + SIGNED.tobytes() + b"\n"),
        ("raw", -1, b"abc" + SIGNED.tobytes()),
        ("gz", 3, gzip.compress(b"abc" + SIGNED.tobytes()) + b"\n"),
        ("gzip", -1, gzip.compress(b"abc") + gzip.compress(SIGNED.tobytes())),
        ("bzip2", 3, bz2.compress(b"abc" + SIGNED.tobytes())),
        ("hex", 3, b"abc" + SIGNED.tobytes().hex("\n", 35).encode()),
        ("ASCII", 3, b"abc" + "\r\n".join(map(str, SIGNED.ravel())).encode()),
    ],
    ids=["raw", "raw-end", "gzip", "gzip-end", "bzip2", "hex", "text"],
)
def test_nrrd_encodings_and_skips(encoding, skip, data, nrrd_file):
    fields = f"Endian: BIG\nlineskip: 2\nbyte skip: {skip}\nnote:a:=1\nnote:b:=2\nsizes:=7"
    path = nrrd_file(fields, b"one\ntwo\n" + data, encoding=encoding, type="signed short int")
    assert_holds(path, SIGNED)


def test_nrrd_data_in_other_files(nrrd_file, tmp_path):
    (tmp_path / "ein Schädel.raw").write_bytes(RAW)
    assert_holds(nrrd_file("data file: ein Schädel.raw", None), STACK)
    names = [f"s{10 - 2 * i:03}.gz" for i in range(5)]
    for name, layer in zip(names, STACK, strict=True):
        (tmp_path / name).write_bytes(gzip.compress(layer.tobytes()))
    for field in ("s%03d.gz 10 2 -2", "s%03d.gz 10 1 -2 2", "\n".join(["LIST", *names])):
        assert_holds(nrrd_file(f"datafile: {field}", None, encoding="gzip"), STACK)
    with pytest.raises(ValueError, match=r"s003\.gz is missing"):
        read_image(nrrd_file("data file: s%03d.gz 2 6 1", None, encoding="gzip"), 100)


@pytest.mark.parametrize(
    ("fields", "place"),
    [
        ("Spacings: 0.5 2 -3", {"orientation": np.diag([1, 1, -1])}),
        ('spacings: 0.5 2000 0.003\nunits: "um" "nm" "mm"', {}),
        (
            "axis mins: 0 0 1\naxis maxs: 10 30 16\ncenters: cell node ???",
            {"origin": (0.25, 0, 2.5)},
        ),
        ("spacings: 0.5 NaN 3\naxismins: nan 0 nan\naxismaxs: nan 32 nan", {"origin": (0, 1, 0)}),
        (
            'space: LPS\nspace units: "mm" "cm" "m"\nspace origin: (1, 0.2, 0.003)\n'
            "space directions: (0, 0.05, 0) (-2, 0, 0) (0, 0, 0.003)",
            {"origin": (-1, -2, 3), "orientation": np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])},
        ),
        (
            "space: left-anterior-superior-time\nspace origin: (1,2,3,9)\n"
            "space directions: (-0.5,0,0,0) (0,2,0,0) (0,0,3,0)",
            {"origin": (-1, 2, 3)},
        ),
    ],
)
def test_nrrd_places(fields, place, nrrd_file):
    assert_holds(nrrd_file(fields), STACK, spacing=(0.5, 2, 3), **place)


def test_nrrd_axes_that_are_not_in_space(nrrd_file):
    assert_holds(nrrd_file(sizes="20 16 5 1"), STACK)
    green = (GREY[..., None] * np.uint8([0, 1, 0])).tobytes()
    assert_holds(nrrd_file("kinds: RGB-color space space", green, "3 20 16"), 0.587 * GREY)
    for fields in [
        "kinds: domain domain time",
        "kinds: domain domain list",
        'labels: "x" "y" "time"',
        "space dimension: 2\nspace directions: (1,0) (0,1) none",
    ]:
        with pytest.raises(ValueError, match="several channels or times"):
            read_image(nrrd_file(fields), 100)


def test_nrrd_faults_are_named(nrrd_file):
    for options, cause in [
        ({"type": "block"}, "type 'block', which is not supported"),
        ({"encoding": "zrl"}, "encoding 'zrl', which is not supported"),
        ({"type": "short"}, "lacks the byte order"),
        ({"fields": "spacings: 1 1"}, "has 2 entries, but needs 3"),
        ({"data": b"300 " * STACK.size, "encoding": "text"}, "do not fit its type"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_image(nrrd_file(**options), 100)
    with pytest.warns(UserWarning, match="longer than its header says"):
        assert_holds(nrrd_file(sizes="20 16 4"), STACK[:4])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("byteorder", "<>")
def test_nifti_versions_under_either_name(kind, byteorder, tmp_path):
    volume = kind(SIGNED.T, None, kind.header_class(endianness=byteorder), dtype="i2")
    volume.set_qform(nibabel.affines.from_matvec(np.diag([1, 2, -3]), (4, 5, 6)), 1)
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    (tmp_path / "a.nii.gz").write_bytes(volume.to_bytes())
    (tmp_path / "a.nii").write_bytes(gzip.compress(volume.to_bytes()))
    place = {"spacing": (1, 2, 3), "origin": (4, 5, 6), "orientation": np.diag([1, 1, -1])}
    for name in ("a.nii", "a.nii.gz"):
        assert_holds(tmp_path / name, SIGNED, **place)


def test_nifti_voxels_never_begin_within_the_header(tmp_path):
    content = bytearray(nibabel.Nifti1Image(STACK.T, np.eye(4)).to_bytes())
    content[108:112] = struct.pack("f", 0)
    (tmp_path / "a.nii").write_bytes(content)
    assert_holds(tmp_path / "a.nii", STACK)


def test_nifti_colours_and_complex_numbers(tmp_path):
    colours = np.zeros(STACK.T.shape, [(name, "u1") for name in "RGB"])
    colours["G"] = STACK.T
    nibabel.save(nibabel.Nifti1Image(colours, np.eye(4)), tmp_path / "a.nii")
    assert_holds(tmp_path / "a.nii", 0.587 * STACK)
    nibabel.save(nibabel.Nifti1Image(STACK.astype("c8"), np.eye(4)), tmp_path / "a.nii")
    with pytest.raises(ValueError, match="complex numbers, which is not supported"):
        read_image(tmp_path / "a.nii", 100)
