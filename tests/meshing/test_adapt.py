import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, ball, box, limit_memory, random_function

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._background.background import Background
from dolfinx_iso._meshing.adapt import largest_cells


def cells(background):
    return background.topology.index_map(background.topology.dim).size_global


def sizes_at(background, points):
    omega = iso.LevelSetGeometry(background, lambda x: -1 + 0 * x[0], 1).inside
    return iso.evaluate(ufl.CellVolume(omega.mesh), points)


@pytest.mark.parametrize("fraction", [1e-9, 0.3, 0.5, 0.999, 1])
@pytest.mark.parametrize("levels", [1, 3, 10**6])
def test_the_fewest_cells_hold_the_fraction(fraction, levels):
    background = Background(box(9))
    rng = np.random.default_rng(COMM.rank)
    values = rng.integers(1, levels + 1, len(background.cells)) ** 3.0
    chosen = largest_cells(background, values, fraction)
    everything = np.sort(np.concatenate(COMM.allgather(values)))[::-1]
    needed = np.searchsorted(np.cumsum(everything), fraction * everything.sum() * (1 - 1e-12)) + 1
    assert COMM.allreduce(chosen.sum()) == (needed if fraction < 1 else len(everything))
    assert COMM.allreduce(values[chosen].sum()) >= fraction * everything.sum() * (1 - 1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_it_refines_where_the_indicator_is(dim):
    background = box(8, dim)
    omega = iso.LevelSetGeometry(background, ball(0.9), 1).inside
    offset = ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector([0.4] * dim)
    space = fem.functionspace(omega.mesh, ("DG", 0))
    indicator = iso.interpolate(ufl.exp(-30 * ufl.dot(offset, offset)), space)
    points = np.array([[0.41, 0.37, 0.39], [-0.61, -0.57, -0.59]])[:, :dim]
    on_background = iso.transfer(indicator, fem.functionspace(background, ("DG", 0)))
    for given in indicator, [indicator, indicator], on_background:
        ratios = sizes_at(background, points) / sizes_at(iso.refine(given, 0.8), points)
        assert ratios == pytest.approx([2**dim, 1])
    assert cells(iso.refine(fem.Function(space))) == cells(background)


def test_bad_indicators(monkeypatch):
    background = box(40)
    space = fem.functionspace(background, ("DG", 0))
    ones = iso.interpolate(1, space)
    other = iso.interpolate(1, fem.functionspace(box(3), ("DG", 0)))
    for arguments, kind, words in [
        ((random_function(space),), ValueError, "negative"),
        ((fem.Function(fem.functionspace(background, ("P", 1))),), TypeError, "DG0"),
        ((2 * ones,), TypeError, "DG0"),
        (([],), TypeError, "DG0"),
        (([ones, other],), ValueError, "different backgrounds"),
        ((ones, 50), ValueError, "at most 1"),
    ]:
        with pytest.raises(kind, match=words):
            iso.refine(*arguments)
    limit_memory(monkeypatch, 1)
    with pytest.raises(ValueError, match="smaller fraction"):
        iso.refine(ones)


def test_refining_at_named_faces():
    part = shapes.box((-0.9, -0.9), (0.9, 0.9)) - shapes.ball((-0.4, 0), 0.3, name="bore")
    materials = {"pin": shapes.ball((0.4, 0.1), 0.25), "plate": part}
    background, points = box(32), [(-0.4, 0.301), (0.899, 0.51), (0.4, 0.351), (-0.51, -0.899)]
    for shape, faces, expected in [
        (part, "bore", [16, 1, 1, 1]),
        (part, ["bore", "x+"], [16, 16, 1, 1]),
        (materials, "pin", [1, 1, 16, 1]),
    ]:
        refined = iso.refine_near_boundary(background, shape, 2, faces=faces)
        assert sizes_at(background, points) / sizes_at(refined, points) == pytest.approx(expected)
    with pytest.raises(ValueError, match="no face named 'hole'"):
        iso.refine_near_boundary(background, part, faces="hole")
    with pytest.raises(ValueError, match="name of a face"):
        iso.refine_near_boundary(background, part, faces=[])
