"""Files from before images were cut at their own resolution load in the same program."""

import warnings

import numpy as np
import pytest
from dolfinx import fem
from helpers import COMM
from scans import FOLDER, MESHES, disc, function, geometry

import dolfinx_iso as iso

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")


@pytest.mark.parametrize("name", MESHES)
def test_the_values_stay_at_their_physical_points(name):
    expected = function(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = iso.load(FOLDER / f"{name}.h5", expected.function_space).x.array
    is_right = np.abs(found - expected.x.array) < 1e-6
    if COMM.allreduce(any("zero on new pieces" in str(each.message) for each in caught)):
        assert name in ("coarse", "largest", "refined", "periodic")
        assert COMM.allreduce(is_right.sum()) > 0.9 * COMM.allreduce(len(is_right))
        # Far outside a curved cell its map has no inverse, and the straight cell's is taken. The
        # two differ by up to a quarter of a cell, over which the function changes by about 3.
        is_right |= (found == 0) | (np.abs(found - expected.x.array) < 3)
    assert is_right.all()


@pytest.mark.parametrize("name", ["resolved", "sparse"])
def test_another_image_is_refused(name):
    shape = disc(30 if name == "resolved" else 80).translated((0.7, 0))
    V = fem.functionspace(geometry(shape, 4).inside.mesh, ("P", 2))
    with pytest.raises(ValueError, match="another mesh or geometry"):
        iso.load(FOLDER / f"{name}.h5", V)


def test_a_new_file_comes_back_unchanged(shared_path):
    u = function("coarse")
    u.interpolate(lambda x: np.sin(x[0]))
    iso.save(shared_path / "u.h5", u)
    found = iso.load(shared_path / "u.h5", u.function_space)
    assert found.x.array == pytest.approx(u.x.array, abs=1e-13)
