"""Files from before tangent primitives, and those at a surface, got triangles."""

import numpy as np
import pytest
from curved_primitives import FOLDER, MIXED, SPACES, linear, parts, stadium
from dolfinx import fem

import dolfinx_iso as iso


@pytest.mark.parametrize("name", SPACES)
def test_the_values_stay_at_their_physical_points(name):
    u = iso.load(FOLDER / f"{name}.h5", V := SPACES[name]())
    expected = fem.Function(V)
    for part in parts(expected):
        part.interpolate(linear)
    assert u.name == name and u.x.array == pytest.approx(expected.x.array, abs=1e-7)


def test_another_shape_is_refused():
    V = fem.functionspace(stadium(0.301).inside.extended(0.15).mesh, MIXED)
    with pytest.raises(ValueError, match="another mesh or geometry"):
        iso.load(FOLDER / "tangent.h5", V)


def test_a_new_file_comes_back_unchanged(shared_path):
    u = fem.Function(V := SPACES["surface"]())
    u.interpolate(lambda x: np.sin(9 * x[0]))
    iso.save(shared_path / "u.h5", u)
    assert iso.load(shared_path / "u.h5", V).x.array == pytest.approx(u.x.array, abs=1e-13)
