"""DICOM series and files with many frames: their order, values and places, and what is withheld."""

import traceback

import numpy as np
import pytest

from dolfinx_iso import shapes
from dolfinx_iso.shapes._images.read_image import read_scan

pydicom = pytest.importorskip("pydicom")
pytestmark = pytest.mark.serial

SPACING, SECRETS = (0.5, 0.8), ("Zweifel", "P4711", "19500102")
ROW, COLUMN = np.array([0.6, 0.8, 0]), np.array([0, 0, -1.0])
NORMAL = np.cross(ROW, COLUMN)


def density(x):
    """A linear function of points in the frame LPS."""
    return x @ [7, -3, 5] + 20


def dataset(series=1, description="bone"):
    data = pydicom.Dataset()
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    data.SOPClassUID, data.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    data.PatientName, data.PatientID, data.PatientBirthDate = SECRETS
    data.SeriesInstanceUID, data.SeriesNumber = f"1.2.{series}", series
    data.Modality, data.SeriesDescription = "CT", description
    return data


def slice_at(position):
    rows, columns = np.indices((6, 9))[..., None]
    return density(position + columns * SPACING[0] * ROW + rows * SPACING[1] * COLUMN)


def write_series(folder, positions, compression=None, **options):
    """Each slice has its own scale, and neither the names nor the numbers give their order."""
    folder.mkdir(exist_ok=True)
    for number in np.random.default_rng(0).permutation(len(positions)):
        data, slope = dataset(**options), 0.01 * (1 + number % 3)
        data.InstanceNumber, data.RescaleSlope, data.RescaleIntercept = 7 * number % 5, slope, -9
        data.ImagePositionPatient = [f"{x:.6f}" for x in positions[number]]
        data.ImageOrientationPatient, data.PixelSpacing = [*ROW, *COLUMN], list(SPACING[::-1])
        stored = np.rint((slice_at(positions[number]) + 9) / slope).astype(np.int16)
        data.set_pixel_data(stored, "MONOCHROME2", 16)
        if compression:
            data.compress(compression)
        data.save_as(folder / f"Zweifel_{data.SOPInstanceUID[-9:]}", enforce_file_format=True)
    return folder


def test_a_damaged_slice_is_noticed(tmp_path):
    file = next(write_series(tmp_path, np.outer(np.arange(4), NORMAL)).iterdir())
    data = pydicom.dcmread(file)
    data.PixelData *= 5
    data.save_as(file)
    with pytest.raises(ValueError, match="more pixels"):
        read_scan(tmp_path)
    file.write_bytes(file.read_bytes()[:400])
    with pytest.warns() as caught:
        read_scan(tmp_path)
    assert "ends before its image" in str(caught[0].message)


def test_a_part_of_the_patients_number_is_withheld(tmp_path):
    for series, description in (1, "4711 CT"), (2, "bone"):
        write_series(tmp_path, [0 * NORMAL, NORMAL], series=series, description=description)
    with pytest.raises(ValueError, match="series=1: CT, 2 slice"):
        read_scan(tmp_path)


def assert_has_the_density(path, positions):
    corners = np.concatenate([positions, positions + 4 * ROW + 4 * COLUMN])
    points = np.random.default_rng(0).dirichlet([0.3] * len(corners), 30) @ corners
    found = shapes.image_field(path)((points * [-1, -1, 1]).T)
    assert found == pytest.approx(density(points), abs=0.03)


@pytest.mark.parametrize("tilt", [0, 0.4])
@pytest.mark.parametrize("compression", [None, "1.2.840.10008.1.2.5"])
def test_a_series_lies_where_its_slices_say(tmp_path, tilt, compression):
    positions = np.array([1, 2, 3]) + np.outer(np.arange(5), -1.5 * NORMAL + tilt * COLUMN)
    assert_has_the_density(write_series(tmp_path, positions, compression), positions)


def test_uneven_steps_are_interpolated(tmp_path):
    positions = np.outer([0, 1, 2, 4, 7], NORMAL + 0.2 * COLUMN)
    with pytest.warns(match="from 1 to 3 apart"):
        assert_has_the_density(write_series(tmp_path, positions), positions)


def test_the_frames_of_one_file_have_their_own_places_and_scales(tmp_path):
    def group(**sequences):
        item = pydicom.Dataset()
        for name, values in sequences.items():
            setattr(item, name, [own := pydicom.Dataset()])
            own.update(values)
        return item

    positions, data = np.outer([2, 0, 3, 1], NORMAL).round(6), dataset()
    measures, plane = (
        {"PixelSpacing": list(SPACING[::-1])},
        {"ImageOrientationPatient": [*ROW, *COLUMN]},
    )
    data.SharedFunctionalGroupsSequence = [
        group(PixelMeasuresSequence=measures, PlaneOrientationSequence=plane)
    ]
    data.PerFrameFunctionalGroupsSequence = [
        group(
            PlanePositionSequence={"ImagePositionPatient": position.tolist()},
            PixelValueTransformationSequence={"RescaleSlope": 0.01, "RescaleIntercept": number},
        )
        for number, position in enumerate(positions)
    ]
    stored = [(slice_at(position) - number) * 100 for number, position in enumerate(positions)]
    data.set_pixel_data(np.rint(stored).astype(np.int16), "MONOCHROME2", 16)
    data.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert_has_the_density(tmp_path / "a.dcm", positions)


def test_several_series_are_listed_without_the_patient(tmp_path):
    positions = np.outer(np.arange(3), NORMAL)
    write_series(tmp_path / "a", positions, series=4)
    write_series(tmp_path / "b", positions[:2], series=9, description="Mr ZWEIFEL's knee")
    with pytest.raises(ValueError, match=r"series=4: CT 'bone', 3 .*\n.*series=9: CT, 2") as caught:
        shapes.read_image(tmp_path, 0)
    text = "".join(traceback.format_exception(caught.value)).casefold()
    assert not any(secret.casefold() in text for secret in SECRETS)
    assert read_scan(tmp_path, series=9).values.shape == (9, 6, 2)


def test_two_times_a_false_size_and_a_cut_file_are_refused(tmp_path):
    write_series(tmp_path, np.outer([0, 1, 1], NORMAL))
    with pytest.raises(ValueError, match="same place"):
        shapes.read_image(tmp_path, 0)
    path = next(tmp_path.iterdir())
    data = pydicom.dcmread(path)
    data.Rows = data.Columns = 40_000
    data.save_as(tmp_path / "large.dcm")
    with pytest.raises(ValueError, match="claims"):
        shapes.read_image(tmp_path / "large.dcm", 0)
    (tmp_path / "cut.dcm").write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        shapes.read_image(tmp_path / "cut.dcm", 0)


@pytest.mark.parametrize(
    "kind", ["RLE", "bigendian", "implicit", "jp2klossless", "jpeg_ls_lossless"]
)
def test_each_encoding_gives_the_same_values(kind):
    plain, coded = (
        pydicom.data.get_testdata_file(f"MR_small{end}.dcm", download=False)
        for end in ("", f"_{kind}")
    )
    found = read_scan(coded)
    assert np.array_equal(found.values.T, pydicom.dcmread(plain).pixel_array)
    assert found.spacing == pytest.approx([0.3125] * 2)
