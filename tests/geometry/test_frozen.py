"""Nothing changes a geometry once it is made."""

import dataclasses

import numpy as np
import pytest
from helpers import box

import dolfinx_iso as iso
from dolfinx_iso import shapes


def arrays_in(record):
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, field.name, value)
        if dataclasses.is_dataclass(value):
            yield from arrays_in(value)
        elif isinstance(value, np.ndarray):
            yield value


def two_blobs(pieces):
    picture = np.zeros((24, 24))
    picture[2:13, 2:13] = picture[16:22, 16:22] = 1
    return shapes.image(picture, spacing=1 / 12, origin=-1 + 1 / 24, pieces=pieces)


@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
def test_a_geometry_with_marks_and_dropped_islands_is_read_only():
    shape = two_blobs("largest").marked("top", lambda x: x[1] > -0.3)
    geometry = iso.LevelSetGeometry(box(24), shape, 2)
    assert geometry.inside.num_components == 1 and "top" in geometry.inside.faces
    arrays = list(arrays_in(geometry._geometry))
    assert len(arrays) > 30 and not any(array.flags.writeable for array in arrays)


@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
def test_islands_are_reported_once_and_only_for_the_inside(recwarn):
    def reports():
        return sum("separate pieces" in str(warning.message) for warning in recwarn)

    geometry = iso.LevelSetGeometry(box(24), {"bone": two_blobs(None)}, 1)
    assert geometry.outside and geometry.surface and reports() == 0
    assert geometry["bone"] and reports() == 1
    assert geometry.inside.extended(0.01) and reports() == 1
