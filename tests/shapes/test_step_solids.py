"""STEP solids of every kind of surface, and those that Open CASCADE fails to tessellate."""

from mpi4py import MPI

import numpy as np
import pytest
from cad_solids import (
    FREE_FORMS,
    PRIMITIVES,
    block,
    countersunk,
    exact_measures,
    less,
    rod,
    write_step,
)
from helpers import long

import dolfinx_iso as iso
from dolfinx_iso.shapes import read_surface
from dolfinx_iso.shapes._formats import step_healing

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]

QUICK = ["loose faces", "bored periodic spline"]
SOLIDS = PRIMITIVES | FREE_FORMS


def measures(path, cells_across):
    shape = read_surface(path)
    h = shape._node.data.tessellation.size / cells_across
    omega = iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, shape, h), shape, 3).inside
    return iso.integrate(1 * omega.dx), iso.integrate(1 * omega.dGamma)


@pytest.mark.parametrize("case", [*QUICK, *long(*(case for case in SOLIDS if case not in QUICK))])
def test_volume_and_area(tmp_path, case):
    solid = SOLIDS[case]()
    found = measures(write_step(tmp_path / "a.step", solid), 12 if case in QUICK else 24)
    assert found == pytest.approx(exact_measures(solid), rel=1e-6 if case in PRIMITIVES else 5e-5)


@pytest.fixture
def spoil(monkeypatch):
    """Makes the first tessellations lose some triangles, chosen by their centres."""

    def spoiled(count, is_lost):
        calls, mesh_faces = [], step_healing.mesh_faces

        def lossy(*arguments):
            calls.append(meshes := mesh_faces(*arguments))
            is_kept = ~is_lost(meshes.corners.mean(axis=1).T) | (len(calls) > count)
            return meshes.take(is_kept)

        monkeypatch.setattr(step_healing, "mesh_faces", lossy)
        return calls

    return spoiled


@pytest.mark.parametrize("failures", [1, 5, *long(2, 3, 4, 6)])
def test_each_remedy_keeps_the_solid_and_its_names(tmp_path, spoil, failures):
    path = write_step(tmp_path / "a.step", countersunk())
    calls = spoil(failures, lambda x: (np.abs(x[2] - 3) < 0.99) & (np.hypot(*x[:2]) < 3))
    assert measures(path, 6) == pytest.approx(
        (400 - 32 * np.pi / 3, 360 + (8 * 2**0.5 - 6) * np.pi), rel=1e-6
    )
    assert len(calls) == failures + 1
    assert len(read_surface(path).faces) == 8


def test_a_hole_in_the_triangles_of_a_plane(tmp_path, spoil):
    path = write_step(tmp_path / "a.step", less(block((-5, -5, 0), (5, 5, 4)), rod(2, 4)))
    spoil(1, lambda x: (x[2] == 0) & (x[0] > 3))
    assert measures(path, 6) == pytest.approx((400 - 16 * np.pi, 360 + 8 * np.pi), rel=1e-6)
