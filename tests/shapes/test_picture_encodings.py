"""One picture is one shape, however TIFF or PNG stores it."""

import logging
import struct
from io import BytesIO

import numpy as np
import pytest
import tifffile
from pictures import GREY, MASK, STACK, assert_holds, png
from PIL import Image, ImageOps

from dolfinx_iso.shapes import read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COLOURS = np.dstack([GREY, GREY // 2, GREY // 3 + 20])
LUMA = COLOURS @ (0.299, 0.587, 0.114)
LOSSY = 0.25  # pixels


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def retag(path, **tags):
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in tags.items():
            file.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize("dtype", ["i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("byteorder", "<>")
def test_compression_and_byte_order_keep_the_numbers(dtype, byteorder, path):
    scale, shift = {"i1": (1, -128), "u2": (257, 0), "u4": (2**24, 0)}.get(dtype, (8, -1000))
    stored = (STACK.astype(int) * scale + shift).astype(dtype)
    for options in [
        {"compression": "lzw"},
        {"compression": "zstd", "predictor": True, "tile": (16, 16)},
        {"compression": "packbits", "bigtiff": True, "rowsperstrip": 3},
    ]:
        tifffile.imwrite(path, stored, byteorder=byteorder, **options)
        assert_holds(path, stored, 100 * scale + shift)


@pytest.mark.parametrize("codec", ["tiff_ccitt", "group3", "group4", "tiff_lzw"])
def test_masks_of_one_bit(codec, path):
    Image.fromarray(MASK > 0).save(path, compression=codec)
    assert_holds(path, MASK, None)
    retag(path, PhotometricInterpretation=0)
    assert_holds(path, 1 - MASK, None)


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_white_is_zero(compression, path):
    tifffile.imwrite(path, 255 - STACK, photometric="miniswhite", compression=compression)
    assert_holds(path, STACK)
    tifffile.imwrite(path, 65535 - GREY.astype("u2"), photometric="miniswhite")
    assert_holds(path, GREY)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_palette_is_looked_up(name, tmp_path):
    greys = np.random.default_rng(0).permutation(256).astype("u1")
    picture = Image.frombytes("P", GREY.shape[::-1], np.argsort(greys)[GREY].astype("u1").tobytes())
    picture.putpalette(greys.repeat(3).tobytes())
    picture.save(tmp_path / name)
    assert_holds(tmp_path / name, GREY)


def test_each_page_has_its_own_encoding(path):
    with tifffile.TiffWriter(path) as file:
        for number, layer in enumerate(STACK):
            if number == 3:
                file.write(255 - layer, photometric="miniswhite", metadata=None)
                file.write(layer[::2, ::3], subfiletype=1, metadata=None)  # a preview
            else:
                file.write(layer, compression="lzw" if number % 2 else None, metadata=None)
    assert_holds(path, STACK)


def test_colour_models(path):
    for mode in ("RGB", "RGBA", "CMYK"):
        Image.fromarray(COLOURS).convert(mode).save(path, compression="tiff_lzw")
        assert_holds(path, LUMA)
    tifffile.imwrite(path, np.moveaxis(COLOURS, -1, 0), photometric="rgb", planarconfig="separate")
    assert_holds(path, LUMA)
    for mode in ("YCbCr", "LAB"):
        for options in ({"compression": "tiff_lzw"}, {"compression": "jpeg", "quality": 95}):
            Image.fromarray(GREY).convert("RGB").convert(mode).save(path, **options)
            assert_holds(path, GREY, tolerance=LOSSY)


def test_jpeg_in_planes_and_in_the_old_style(path):
    planes = np.moveaxis(COLOURS, -1, 0)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", compression="jpeg")
    assert_holds(path, LUMA, tolerance=LOSSY)

    # The strip has only the pixels, and the tags 513 and 514 point to the tables.
    Image.fromarray(COLOURS).save(stream := BytesIO(), "JPEG", quality=95)
    jpeg = stream.getvalue() + bytes(stream.tell() % 2)
    start = jpeg.index(b"\xff\xda") + 14
    tags = {256: 20, 257: 16, 258: 8, 259: 6, 262: 6, 273: 8 + start, 277: 3, 278: 16}
    tags |= {279: len(jpeg) - start, 512: 1, 513: 8, 514: start}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    head = struct.pack("<4sI", b"II*", 8 + len(jpeg))
    path.write_bytes(head + jpeg + struct.pack("<H", len(tags)) + entries + bytes(4))
    assert_holds(path, LUMA, tolerance=LOSSY)


def test_alpha_plays_no_part(path):
    alpha = np.where(np.arange(20) % 2, 65535, 65535 // 3) + 0 * MASK.astype(int)
    grey = 3 * GREY.astype(int)
    for kind, stored in [("unassalpha", grey), ("assocalpha", grey * alpha // 65535)]:
        samples = np.dstack([stored, alpha]).astype("u2")
        tifffile.imwrite(path, samples, photometric="minisblack", extrasamples=[kind])
        assert_holds(path, grey, 300)
    Image.fromarray(np.dstack([0 * MASK + 9, 255 * MASK])).save(path)
    with pytest.warns(UserWarning, match="varies only in its transparency"):
        read_image(path)


@pytest.mark.parametrize(("colour_type", "count"), [(0, 1), (2, 3), (4, 2), (6, 4)])
def test_png_keeps_16_bits(colour_type, count, tmp_path):
    grey = 1000 + GREY.astype(int)
    samples = np.dstack([grey] * count)
    if count % 2 == 0:
        samples[..., -1] = 65535 - grey
    (tmp_path / "a.png").write_bytes(png(samples, 16, colour_type))
    assert_holds(tmp_path / "a.png", grey, 1100)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_few_bits_are_stretched_to_255(bits, path):
    levels = GREY >> (8 - bits)
    tifffile.imwrite(path, levels > 0 if bits == 1 else levels, bitspersample=bits, photometric=1)
    path.with_suffix(".png").write_bytes(png(levels, bits, 0, tRNS=bytes(2)))
    for one in (path, path.with_suffix(".png")):
        assert_holds(one, levels * (255 // (2**bits - 1)))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_tags(orientation, path):
    picture = Image.fromarray(GREY)
    picture.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(picture))
    picture.save(path.with_suffix(".png"), exif=picture.getexif())
    assert_holds(path.with_suffix(".png"), shown)
    tifffile.imwrite(path, GREY, resolution=(2, 4), extratags=[(274, "H", 1, orientation)])
    assert_holds(path, shown, spacing=(0.25, 0.5) if orientation > 4 else (0.5, 0.25))


def test_imagej_shows_calibrated_numbers(path):
    signed = 8 * STACK.astype(int) - 1000
    notes = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(path, (signed + 32768).astype("u2"), imagej=True, metadata=notes)
    assert_holds(path, signed, -200)
    notes |= {"cf": 1, "c0": 1, "c1": 0.5, "c2": 0.01}
    tifffile.imwrite(path, STACK, imagej=True, metadata=notes)
    assert_holds(path, 1 + 0.5 * STACK + 0.01 * STACK**2.0, 150)
    tifffile.imwrite(path, STACK, imagej=True, metadata=notes | {"cf": 7})
    with pytest.warns(UserWarning, match="only polynomials"):
        assert_holds(path, STACK)


def test_imagejs_colour_table_only_displays(path):
    table = np.tile(np.arange(256)[::-1] * 256, (3, 1)).astype("u2")
    tifffile.imwrite(path, STACK, imagej=True, colormap=table, metadata={"axes": "ZYX"})
    assert_holds(path, STACK)


def test_units_that_differ_between_axes(path):
    sizes = {"X": (2, "µm"), "Y": (0.003, "mm"), "Z": (40000, "Å")}
    ome = {f"PhysicalSize{axis}": size for axis, (size, _) in sizes.items()}
    ome |= {f"PhysicalSize{axis}Unit": sizes[axis][1] for axis in "YZ"}  # µm is OME's default
    tifffile.imwrite(path, STACK, ome=True, metadata=ome | {"axes": "ZYX"})
    assert_holds(path, STACK, spacing=(2, 3, 4))

    notes = {"axes": "ZYX", "yunit": "mm", "zunit": "nm", "spacing": 4000}
    options = {"imagej": True, "resolution": (0.5, 1000 / 3)}
    for unit in ("um", "micron", "\\u00B5m"):
        tifffile.imwrite(path, STACK, metadata=notes | {"unit": unit}, **options)
        assert_holds(path, STACK, spacing=(2, 3, 4))
    tifffile.imwrite(path, STACK, metadata=notes | {"unit": "pixel"}, **options)
    with pytest.raises(ValueError, match=r"cannot be compared: 'pixel'.* Give spacing="):
        read_image(path, 100)
    assert read_image(path, 100, spacing=2).distance([[14], [10], [2]]) < 0


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize("axis", "CT")
def test_channels_and_times_are_never_slices_in_silence(kind, axis, path):
    tifffile.imwrite(path, STACK, metadata={"axes": axis + "YX"}, **{kind: True})
    with pytest.warns(UserWarning, match="channels or times, not slices"):
        assert_holds(path, STACK)
    axes = {"C": "ZCYX", "T": "TZYX"}[axis]
    tifffile.imwrite(path, np.stack([STACK] * 2), metadata={"axes": axes}, **{kind: True})
    with pytest.raises(ValueError, match="several channels or times"):
        read_image(path, 100)


def test_channels_within_pixels_and_frames_of_a_png(path):
    options = {"photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite(path, COLOURS, **options)
    with pytest.raises(ValueError, match="several channels"):
        read_image(path, 100)
    tifffile.imwrite(path, COLOURS[..., :2], **options)
    with pytest.warns(UserWarning, match="only the first"):
        assert_holds(path, GREY)
    first, *others = map(Image.fromarray, STACK)
    first.save(path.with_suffix(".png"), save_all=True, append_images=others)
    with pytest.warns(UserWarning, match="animation of 5 frames"):
        assert_holds(path.with_suffix(".png"), STACK[0])


def test_a_valid_file_is_not_called_damaged(path):
    def assert_refused(cause):
        with pytest.raises(ValueError, match=cause) as caught:
            read_image(path, 100)
        reason = str(caught.value).replace(str(path), "")
        assert "damaged" not in reason and "truncated" not in reason

    tifffile.imwrite(path, GREY.astype("c8"))
    assert_refused("COMPLEX.* not supported")
    tifffile.imwrite(path, GREY)
    retag(path, Compression=34661)
    assert_refused("JBIG, which is not supported")
    Image.fromarray(MASK > 0).save(path, compression="tiff_raw_16")
    assert_refused("compression .* not supported")
    Image.fromarray(GREY).save(path, "JPEG")
    assert_refused("another format")
    Image.fromarray(GREY).save(path, "PNG")
    assert_holds(path, GREY)


def test_lost_slices_are_noticed_when_logging_is_off(path, monkeypatch):
    tifffile.imwrite(path, STACK, compression="zlib", metadata=None)
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    logging.disable()
    try:
        with pytest.raises(ValueError, match="truncated"):
            read_image(path, 100)
        assert logging.root.manager.disable == logging.CRITICAL
    finally:
        logging.disable(logging.NOTSET)
