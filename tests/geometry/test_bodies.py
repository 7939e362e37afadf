"""A warning comes just when something too thin for the mesh changes the number of bodies."""

import re
import warnings
from functools import reduce
from operator import or_

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import COMM, box, long, unstructured
from near_contacts import FAMILIES, ball_on_a_block, peanut, point, two_balls, two_rods
from solids import block, turned

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, cylinder


def build(background, shape, degree=1, **options):
    """The geometry, and its warning or an empty string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", iso.UnresolvedGeometryWarning)
        geometry = iso.LevelSetGeometry(background, shape, degree, **options)
    message = " ".join(str(warning.message) for warning in caught)
    assert len(set(background.comm.allgather(message))) == 1
    return geometry, message


def place(message):
    found = re.search(r"near \((.*?)\) is too thin.*number of bodies.*Refine the mesh", message)
    return np.array(found[1].split(","), dtype=float)


@pytest.mark.parametrize(
    ("dim", "rounds"), [(2, range(2)), (3, range(1)), *long((2, range(2, 40)), (3, range(1, 9)))]
)
def test_the_warning_comes_if_and_only_if_the_numbers_are_wrong(dim, rounds):
    backgrounds, verdicts = (box(11, dim), unstructured(12, dim)), set()
    for turn in rounds:
        for number, family in enumerate(FAMILIES):
            seed = 100 * turn + number + 1
            rng = np.random.default_rng(seed)
            shape, right = family(dim, rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1.5))
            geometry, message = build(backgrounds[seed % 2], turned(shape, dim, seed))
            is_wrong = (geometry.inside.num_components, geometry.outside.num_components) != right
            verdicts.add(is_wrong)
            if family is peanut and "too thin" not in message and "too narrow" not in message:
                assert not is_wrong, seed
            elif family is not peanut:
                assert ("number of bodies" in message) == is_wrong, (family, seed)
    assert verdicts == {False, True}


def test_beads_that_barely_overlap():
    beads = reduce(or_, (cylinder((0, y, z), (1, y, z), 0.5) for y in (0, 0.98) for z in (0, 0.98)))
    geometry, message = build(iso.create_background(COMM, beads, 0.3), beads, 2)
    assert geometry.inside.num_components > 1
    contacts = [(0.49, 0), (0.49, 0.98), (0, 0.49), (0.98, 0.49)]
    assert np.linalg.norm(place(message)[1:] - contacts, axis=1).min() < 0.3


def test_the_remedy_works():
    discs = ball((0, 0), 0.5) | ball((0.6, 0.797), 0.4995)
    for h, count in ((0.22, 2), (0.02, 1)):
        geometry, message = build(iso.create_background(COMM, discs, h), discs)
        assert (geometry.inside.num_components, bool(message)) == (count, count > 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_place_is_that_of_the_contact_which_matters_on_any_number_of_ranks(dim):
    """The first two balls overlap by as little, but a bar joins them. All lie along one wall."""
    a, b, c = (ball(point(dim, x, -0.6), 0.3) for x in (-0.62, -0.021, 0.578))
    shape = a | b | c | block(dim, (-0.6, -0.45, -0.1), (0, -0.35, 0.1))
    shape -= block(dim, (-0.4, -0.5, -1), (-0.2, -0.45, 1))
    (geometry, message), (_, alone) = (
        build(box(13, dim, comm=comm), shape) for comm in (COMM, MPI.COMM_SELF)
    )
    assert geometry.inside.num_components == 2 and message == alone
    assert np.linalg.norm(place(message) - point(dim, 0.279, -0.6)) < 0.2


def test_a_lost_overlap_between_bodies_that_are_joined_far_away_is_no_matter():
    bridge = block(3, (-0.6, -0.7, -0.3), (0.6, -0.25, 0.3))
    pair = two_balls(3, -1e-3)[0]
    for shape, count in ((pair, 2), (pair | bridge, 1)):
        geometry, message = build(box(15, 3), turned(shape, 3, 1))
        assert (geometry.inside.num_components, bool(message)) == (count, count > 1)


@pytest.mark.parametrize(("dim", "family"), [(2, ball_on_a_block), (2, two_balls), (3, two_rods)])
def test_bodies_that_touch_exactly_stay_apart_without_a_warning(dim, family):
    geometry, message = build(box(11, dim), family(dim, 0)[0])
    assert geometry.inside.num_components == 2 and not message


@pytest.mark.parametrize("gap", [-2e-3, 2e-3])
def test_materials_expressions_walls_and_scales(gap):
    background, is_lost = box(11), gap < 0
    a, b = ball((-0.37, 0.01), 0.4), ball((0.43 + gap, 0.01), 0.4)
    x = ufl.SpatialCoordinate(background)
    c, d = (Shape((x[0] - at) ** 2 + (x[1] - 0.01) ** 2 - 0.16) for at in (-0.37, 0.43 + gap))
    for shape in ({"a": a, "b": b}, {"pair": a | b, "matrix": ball((0, 0), 3)}, c | d):
        assert bool(build(background, shape)[1]) == is_lost

    # A hole all but divides the background into its four corners.
    geometry, message = build(background, ~ball((0, 0), 1 - gap))
    assert geometry.inside.num_components == 1 and bool(message) == is_lost

    across = (a | b).translated((0.92, 0))
    geometry, message = build(background, across | across.translated((-2, 0)), periodic=True)
    assert geometry.inside.num_components == 2 and bool(message) == is_lost

    for scale in (1e-8, 1e6):
        far = (a | b).translated((100, 100)).scaled(scale)
        assert bool(build(box(11, 2, 99 * scale, 101 * scale), far)[1]) == is_lost


def test_ranks_without_any_of_the_shape_or_without_cells_warn_too():
    pair = turned(two_balls(2, -1e-3)[0], 2, 1)
    assert "number of bodies" in build(box(40, 2, -1, 7), pair)[1]
    # Two large discs overlap on a mesh of just two cells.
    discs = ball((-3.1, 0.2), 3.2) | ball((3.29, 0.2), 3.2)
    geometry, message = build(box(1), discs)
    assert geometry.inside.num_components == 2 and "number of bodies" in message
