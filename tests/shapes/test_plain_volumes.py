"""MetaImage, NumPy's files and raw bytes; labels from files; and an image as a field."""

import zlib

import numpy as np
import pytest

from dolfinx_iso import shapes
from dolfinx_iso.shapes._images.read_image import read_scan

pytestmark = pytest.mark.serial

VALUES = np.arange(60, dtype=np.int16).reshape(3, 4, 5) - 9
BYTES = VALUES.astype("<i2").tobytes("F")


def metaimage(path, data=BYTES, where="LOCAL", **entries):
    header = {"NDims": 3, "DimSize": "3 4 5", "ElementType": "MET_SHORT", **entries}
    lines = [f"{key} = {value}\n" for key, value in (header | {"ElementDataFile": where}).items()]
    path.write_bytes("".join(lines).encode() + data * (where == "LOCAL"))
    return path


def test_each_way_to_store_a_metaimage(tmp_path):
    (tmp_path / "a b.raw").write_bytes(b"junk" + BYTES)
    for number in range(5):
        (tmp_path / f"s{number + 2:02}").write_bytes(BYTES[24 * number :][:24])
    path = tmp_path / "a.mha"
    for options in (
        {},
        {"data": zlib.compress(BYTES), "CompressedData": True},
        {"data": VALUES.astype(">i2").tobytes("F"), "BinaryDataByteOrderMSB": True},
        {"data": " ".join(map(str, VALUES.ravel("F"))).encode(), "BinaryData": False},
        {"where": "a b.raw", "HeaderSize": 4},
        {"where": "a b.raw", "HeaderSize": -1},
        {"where": "s%02d 2 6 1"},
        {"where": "LIST\ns02\ns03\ns04\ns05\ns06"},
    ):
        assert np.array_equal(read_scan(metaimage(path, **options)).values, VALUES), options


@pytest.mark.parametrize(
    ("entries", "signs"), [({}, 1), ({"AnatomicalOrientation": "RAI"}, [-1, -1, 1])]
)
def test_a_metaimage_lies_where_its_header_says(tmp_path, entries, signs):
    frame = {
        "ElementSpacing": "1 2 3",
        "Offset": "10 20 30",
        "TransformMatrix": "0 1 0 -1 0 0 0 0 1",
    }
    field = shapes.image_field(metaimage(tmp_path / "a.mha", **frame, **entries))
    assert field((np.array([[10 - 2 * 3, 20 + 2, 30 + 3]]) * signs).T) == pytest.approx(
        VALUES[2, 3, 1]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"DimSize": "1000 1000 1000"}, "claims"),
        (
            {"DimSize": "1000 1000 1000", "data": zlib.compress(BYTES), "CompressedData": True},
            "claims",
        ),
        ({"DimSize": "100000 100000 100000"}, "limit"),
        ({"ElementNumberOfChannels": 3}, "several channels"),
        ({"ElementSpacing": "1 2"}, "ElementSpacing"),
        ({"where": "lost.raw"}, "lost.raw is missing"),
    ],
)
def test_a_wrong_metaimage_is_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        shapes.read_image(metaimage(tmp_path / "a.mhd", **options), 0)


def test_arrays_and_raw_bytes(tmp_path):
    np.save(path := tmp_path / "a.npy", VALUES.astype(">i2"))
    assert np.array_equal(read_scan(path).values, VALUES)
    path.write_bytes(path.read_bytes().replace(b"(3, 4, 5)", b"(9, 9, 9)"))
    with pytest.raises(ValueError, match="claims"):
        shapes.read_image(path, 0)
    np.save(path, np.array([[None]]))
    with pytest.raises(ValueError, match="not supported"):
        shapes.read_image(path, 0)

    (raw := tmp_path / "a.raw").write_bytes(BYTES)
    assert np.array_equal(read_scan(raw, (3, 4, 5), "<i2").values, VALUES)
    for options, message in (
        ({}, "shape and their type"),
        ({"shape": (3, 4, 5), "dtype": "u1"}, "take 60"),
    ):
        with pytest.raises(ValueError, match=message):
            shapes.read_image(raw, 0, **options)


def test_labels_and_a_field_share_the_frame_of_a_file(tmp_path):
    np.save(path := tmp_path / "a.npy", values := np.repeat([[5, 5, 5, 2, 2, 9, 9, 9]], 3, axis=0))
    frame = {"spacing": (1, 2), "origin": (4, 0), "orientation": [[0, -1], [1, 0]]}
    phases, field = shapes.read_labels(path, **frame), shapes.image_field(path, **frame)
    x = np.array([[4 - 2 * j, 1, 0] for j in range(8)]).T
    assert list(phases) == ["2", "5", "9"] and field(x) == pytest.approx(values[1])
    for name, phase in phases.items():
        assert np.array_equal(phase.distance(x) < 0, values[1] == int(name))
    assert field([[50.0], [-7], [0]]) == pytest.approx(5)
