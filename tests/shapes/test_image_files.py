"""Images from files, which the libraries themselves write."""

import gzip
import struct
import sys
import tracemalloc
import zlib

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image

from dolfinx_iso.shapes import image, read_image

pytestmark = pytest.mark.serial

_i, _j, _k = np.indices((14, 10, 12))
VOXELS = np.clip(230 - 25 * np.sqrt((_i - 4) ** 2 + (_j - 3) ** 2 + (_k - 7) ** 2), 0, 255).astype(
    "u1"
)
SLICE = VOXELS[:, :, 7]
AFFINE = np.array([[0, -0.5, 0.25, 3], [1.5, 0, 0, -2], [0, 0, 2, 1], [0, 0, 0, 1]])


def assert_shows(path, voxels=VOXELS, threshold=100, **place):
    x = np.random.default_rng(0).uniform(-5, 20, (voxels.ndim, 500))
    expected = image(voxels, threshold, **place).distance(x)
    assert read_image(path, threshold).distance(x) == pytest.approx(expected, abs=1e-4)


def write(path):
    name = path.name.lower()
    if name.endswith(".png"):
        Image.fromarray(SLICE.T).save(path)
    elif ".tif" in name:
        tifffile.imwrite(path, VOXELS.T, compression="zlib" if "packed" in name else None)
    elif ".nii" in name:
        nibabel.save(nibabel.Nifti1Image(VOXELS, np.eye(4)), path)
    else:
        nrrd.write(str(path), VOXELS, {"encoding": "gzip" if "packed" in name else "raw"})
    return path


NAMES = ["a.png", "a.tif", "packed.tiff", "a.nii", "a.nii.gz", "a.nrrd", "packed.nrrd"]


@pytest.mark.parametrize("name", NAMES)
def test_each_format_with_an_upper_case_name(name, tmp_path):
    path = write(tmp_path / name).rename(tmp_path / name.upper())
    assert_shows(str(path), SLICE if "png" in name else VOXELS)


def test_nifti_and_nrrd_share_a_frame(tmp_path):
    steps, origin = AFFINE[:3, :3], AFFINE[:3, 3]
    place = {"spacing": np.linalg.norm(steps, axis=0), "origin": origin, "orientation": steps}
    nibabel.save(nibabel.Nifti1Image(VOXELS, AFFINE), tmp_path / "a.nii.gz")
    assert_shows(tmp_path / "a.nii.gz", **place)
    # In the frame LPS, with the axes stored in another order and one of them backwards.
    header = {
        "space": "left-posterior-superior",
        "space directions": steps.T[::-1] * [[1], [1], [-1]] * (-1, -1, 1),
        "space origin": (origin + 13 * steps[:, 0]) * (-1, -1, 1),
    }
    for name in ("a.nrrd", "a.nhdr"):
        nrrd.write(str(tmp_path / name), VOXELS[::-1].T, dict(header))
        assert_shows(tmp_path / name, **place)
    centre = steps @ (4, 3, 7) + origin
    assert read_image(tmp_path / "a.nrrd", 200).distance(centre[:, None]) < 0


def test_scaled_values_and_spacings_alone(tmp_path):
    volume = nibabel.Nifti1Image(VOXELS[..., None], None)
    volume.header.set_zooms((1, 2, 3, 1))
    volume.header.set_slope_inter(2, -100)
    nibabel.save(volume, tmp_path / "a.nii")
    assert_shows(tmp_path / "a.nii", 2.0 * VOXELS - 100, spacing=(1, 2, 3))
    nrrd.write(str(tmp_path / "a.nrrd"), SLICE, {"spacings": (2, 3), "encoding": "ascii"})
    assert_shows(tmp_path / "a.nrrd", SLICE, spacing=(2, 3))


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 4), "metadata": {"spacing": 1.5, "axes": "ZYX"}},
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1.5},
        },
    ],
)
def test_a_stack_has_its_spacing_unless_that_is_replaced(options, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VOXELS.T, **options)
    assert_shows(path, spacing=(0.5, 0.25, 1.5))
    moved = read_image(path, 200, spacing=2, origin=100, orientation=-np.eye(3))
    assert moved.distance([[92], [94], [86]]) < 0


def test_stacks_from_other_programs(tmp_path):
    first, *others = (Image.fromarray(layer) for layer in VOXELS.T)
    first.save(tmp_path / "a.tif", append_images=others, compression="tiff_lzw", dpi=(72, 72))
    assert_shows(tmp_path / "a.tif")
    for layer in VOXELS.T:
        tifffile.imwrite(tmp_path / "b.tif", layer, append=True)
    assert_shows(tmp_path / "b.tif")


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_colours_count_by_their_luma(name, tmp_path):
    for mode in ("RGB", "RGBA", "LA", "P", "I;16"):
        Image.fromarray(SLICE.T).convert(mode).save(tmp_path / name)
        assert_shows(tmp_path / name, SLICE)
    Image.fromarray(SLICE.T[..., None] * np.uint8([0, 1, 0])).save(tmp_path / name)
    assert_shows(tmp_path / name, 0.587 * SLICE)


@pytest.mark.parametrize("suffix", [".TIF", ".png"])
def test_slices_are_sorted_by_number_among_stray_files(suffix, tmp_path):
    for number, layer in enumerate(VOXELS.T):
        Image.fromarray(layer).save(tmp_path / f"scan2_{number + 1}{suffix}")
    for name in ("notes.txt", f"._scan2_1{suffix}", "preview.png", "scan2_overview.png"):
        (tmp_path / name).write_text("stray")
    assert_shows(tmp_path)

    (tmp_path / f"scan2_5{suffix}").unlink()
    with pytest.warns(UserWarning, match="missing .* scan2_4.* followed by scan2_6"):
        read_image(tmp_path, 100)
    Image.fromarray(SLICE).save(tmp_path / f"scan2_5{suffix}")
    with pytest.raises(ValueError, match=r"unequal size.* scan2_5"):
        read_image(tmp_path, 100)
    for name in ("mask1.png", "mask2.png"):
        write(tmp_path / name)
    with pytest.raises(ValueError, match="several series"):
        read_image(tmp_path, 100)


@pytest.mark.parametrize("name", NAMES)
def test_broken_files_are_named(name, tmp_path):
    whole = write(path := tmp_path / name).read_bytes()
    for content, cause in [
        (b"", "empty"),
        (b"solid cube\n" * 99, "another format"),
        *((whole[: int(share * len(whole))], "truncated") for share in (0.6, 0.8)),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"Cannot read .*{name} as .*{cause}"):
            read_image(path, 100)


@pytest.mark.parametrize("options", [{"ome": True}, {"compression": "zlib"}, {"metadata": None}])
def test_a_stack_that_breaks_off_never_loses_slices_in_silence(options, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOXELS.T, **options)
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 1, 80, dtype=int):
        path.write_bytes(whole[:length])
        try:
            assert_shows(path)
        except ValueError as error:
            assert "truncated" in str(error)


def test_other_paths_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_image(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="no numbered"):
        read_image(tmp_path)
    (tmp_path / "a.raw").write_bytes(VOXELS.tobytes())
    with pytest.raises(ValueError, match="Give their shape and their type"):
        read_image(tmp_path / "a.raw")
    times = np.stack([VOXELS, VOXELS], axis=-1)
    nibabel.save(nibabel.Nifti1Image(times, np.eye(4)), tmp_path / "a.nii")
    nrrd.write(str(tmp_path / "a.nrrd"), times)
    tifffile.imwrite(tmp_path / "a.tif", times.T)
    for name in ("a.nii", "a.nrrd", "a.tif"):
        with pytest.raises(ValueError, match="several channels or times"):
            read_image(tmp_path / name, 100)


def claim(path, n):
    """Let a file's header claim n³ voxels, or about as many pixels as its format allows."""
    content = bytearray(write(path).read_bytes())
    if path.suffix == ".nrrd":
        content = content.replace(b"14 10 12", f"{n} {n} {n}".encode())
    elif path.suffix == ".png":
        content[16:24] = struct.pack(">II", 9 * n, 9 * n)
        content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    elif ".nii" in path.name:
        content = bytearray(gzip.decompress(content)) if path.suffix == ".gz" else content
        content[42:48] = struct.pack("=3h", n, n, n)
        content = gzip.compress(content) if path.suffix == ".gz" else content
    else:
        tifffile.imwrite(
            path, SLICE, metadata=None, compression="zlib" if "packed" in path.name else None
        )
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[tag].overwrite(30 * n)
        return
    path.write_bytes(content)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "cause"), [(1000, "header claims"), (2000, "limit")])
def test_a_header_that_claims_too_much_takes_no_memory(name, n, cause, tmp_path):
    claim(tmp_path / name, n)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read_image(tmp_path / name, 100)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("a.png", "imagecodecs"),
        ("a.tif", "imagecodecs"),
        ("a.tif", "tifffile"),
        ("a.nii", "nibabel"),
    ],
)
def test_a_missing_library_says_what_to_install(name, module, tmp_path, monkeypatch):
    path = write(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install 'dolfinx_iso\[files\]'"):
        read_image(path, 100)
