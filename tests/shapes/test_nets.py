"""An image has one boundary on all meshes, and its labels fill it."""

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from helpers import COMM, long
from scipy import ndimage
from scipy.spatial.transform import Rotation

import dolfinx_iso as iso
from dolfinx_iso._faces import images
from dolfinx_iso.shapes import box, cylinder, image, labels

pytestmark = pytest.mark.filterwarnings("error::dolfinx_iso.UnresolvedGeometryWarning")


def noise(sizes, width, seed=0):
    values = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=sizes), width, mode="wrap"
    )
    return values / values.std()


def cut(shape, h, degree=2):
    return iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, degree)


def size(measure):
    return iso.integrate(1 * measure)


def periodic(shape, sizes, cells):
    create = mesh.create_rectangle if len(sizes) == 2 else mesh.create_box
    background = create(COMM, [np.zeros(len(sizes)), np.array(sizes, float)], [cells] * len(sizes))
    return iso.LevelSetGeometry(background, shape, 2, periodic=True)


@pytest.mark.parametrize("is_mask", [False, True])
@pytest.mark.parametrize(
    ("sizes", "spacings"), [((50, 40), (0.5, 1, 3, 8)), ((14, 12, 13), (1.5, 8))]
)
def test_volume_area_and_pieces_do_not_depend_on_the_mesh(sizes, spacings, is_mask):
    mask = (grey := noise(sizes, 1.8)) > 0.3
    scan = image(mask, pieces="all") if is_mask else image(grey, 0.3, pieces="all")
    domains = [cut(scan, h, 1 + number % 2).inside for number, h in enumerate(spacings)]
    volumes, areas = np.array([[size(own.dx), size(own.dGamma)] for own in domains]).T
    assert volumes == pytest.approx(mask.sum(), rel=0.02)
    assert np.ptp(volumes) < 1e-9 * volumes[0] and np.ptp(areas) < 1e-9 * areas[0]
    assert {own.num_components for own in domains} == {ndimage.label(mask)[1]}


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("dim", [2, *long(3)])
def test_a_ball_is_right_on_both_sides_of_the_change_to_its_level_set(dim, degree):
    radii = np.linalg.norm(np.indices((28,) * dim).T - [13.3, 13.6, 14.1][:dim], axis=dim)
    scan, sphere = image(np.tanh((10 - radii) / 2.5), 0), 2 * np.pi * (dim - 1) * 10 ** (dim - 1)
    for h in 0.8, 2.5, 4, 5, 6, 8:
        omega = cut(scan, h, degree).inside
        found = [size(omega.dx), size(omega.dGamma)]
        assert found == pytest.approx([sphere * 10 / dim, sphere], rel=5e-3)


@pytest.mark.parametrize("seed", [0, 1, *long(2, 3, 4, 5, 6, 7)])
@pytest.mark.parametrize("sizes", [(16, 14), (6, 5, 5)])
def test_the_labels_of_random_voxels_fill_a_sheared_image(sizes, seed):
    random, dim = np.random.default_rng(seed), len(sizes)
    values, spacing = random.choice([-3, 0, 7], sizes), random.uniform(0.5, 1.5, dim)
    axes = (
        Rotation.random(random_state=seed).as_matrix()
        if dim == 3
        else np.array([[1, 0.3], [0, -1]])
    )
    voxel = spacing.prod() * abs(np.linalg.det(axes / np.linalg.norm(axes, axis=0)))
    phases = labels(values, spacing, orientation=axes) if seed % 2 else labels(values, spacing)
    geometry = cut(phases, random.uniform(1, 3))
    voxel = voxel if seed % 2 else spacing.prod()
    assert list(geometry) == ["-3", "0", "7"] and "surface" not in geometry.inside.faces
    assert size(geometry.inside.dx) == pytest.approx(values.size * voxel, rel=1e-10)
    for name in geometry:
        own = values == int(name)
        assert size(geometry[name].dx) == pytest.approx(own.sum() * voxel, rel=0.05)
        assert geometry[name].num_components == ndimage.label(own)[1]
    assert size(geometry["0"].dGamma("7")) == pytest.approx(size(geometry["7"].dGamma("0")))


def test_each_label_keeps_its_voxels_and_layers_stay_flat():
    values = np.argmax([noise((24, 22, 20), 1.5, seed) for seed in range(4)], axis=0)
    geometry = cut(labels(values), 6, 1)
    volumes = [size(geometry[name].dx) for name in geometry]
    assert volumes == pytest.approx(np.bincount(values.ravel()), rel=0.01)
    tee = np.zeros((8, 8, 4), int)
    tee[:3, 4:], tee[3:, 4:] = 1, 2
    geometry = cut(labels(tee), 1)
    assert [size(geometry["1"].dGamma(name)) for name in "02"] == pytest.approx([12, 16], rel=0.02)


def test_masks_of_one_image_fit_as_materials():
    i, j = np.indices((30, 30))
    sectors = (np.arctan2(j - 15.2, i - 14.7) + 0.3) % (2 * np.pi) // (2 * np.pi / 3)
    omega = cut({f"p{n}": image(sectors == n) for n in range(3)}, 1).inside
    assert [size(omega.dx), size(omega.dGamma)] == pytest.approx([900, 120], rel=1e-10)


@pytest.mark.parametrize("h", [0.5, 1, 1.7, 6])
def test_what_touches_in_a_corner_stays_apart(h):
    i, j = np.indices((12, 12))
    for mask in (i < 6) == (j < 6), (i < 6) != (j < 6):
        assert cut(image(mask, pieces="all"), h).inside.num_components == 2


def test_a_wall_and_a_neck_of_one_voxel_stay_on_coarse_cells():
    wall = np.ones((16, 16, 16), bool)
    wall[7] = False
    assert cut(image(wall, pieces="all"), 8).inside.num_components == 2
    wall[7, 5, 9] = True
    assert cut(image(wall), 8).inside.num_components == 1


@pytest.mark.parametrize("is_smooth", [True, False])
@pytest.mark.parametrize("sizes", [(40, 40), (16, 16, 16)])
def test_a_periodic_image_is_the_same_wherever_it_is_cut_open(sizes, is_smooth):
    radii = np.linalg.norm(np.indices(sizes).T - sizes[0] / 2.05, axis=-1)
    grey, found = sizes[0] / 4 - radii if is_smooth else noise(sizes, 2), []
    for shift in 0, sizes[0] // 3:
        scan = image(np.roll(grey, (shift, 5), (0, 1)), 0, origin=0.5, pieces="all")
        omega = periodic(scan, sizes, sizes[0] // 2 if is_smooth else 5).inside
        assert omega.faces == ("surface",)
        found.append([size(omega.dx), size(omega.dGamma), omega.num_components])
    assert found[0] == pytest.approx(found[1], rel=3e-3)


@pytest.mark.parametrize("origin", [0, 0.5, 1])
@pytest.mark.parametrize("sizes", [(12, 10), (12, 6, 6)])
def test_an_interface_on_a_periodic_wall_is_like_any_other(sizes, origin):
    layers, area = np.zeros(sizes, int), np.prod(sizes[1:])
    layers[6:9], layers[9:] = 1, 2
    geometry = periodic(labels(layers, origin=origin), sizes, 4)
    assert not geometry.inside.faces
    for name in geometry:
        assert not {"x-", "x+"} & set(geometry[name].faces)
        assert size(geometry[name].dGamma("surface")) == pytest.approx(2 * area)


@pytest.mark.parametrize("sizes", [(30, 30), (12, 12, 12)])
def test_a_periodic_image_may_have_the_centres_of_its_first_voxels_on_the_walls(sizes):
    scans = (image(noise(sizes, 1.5), 0, origin=origin, pieces="all") for origin in (0, 0.5))
    one, other = (periodic(scan, sizes, 4).inside for scan in scans)
    assert one.faces == ("surface",) and one.num_components == other.num_components
    assert size(one.dx) == pytest.approx(size(other.dx), rel=1e-9)


@pytest.mark.parametrize("seed", [3, 33, 37, 63, *long(*range(101, 140, 2))])
def test_random_voxels_are_connected_through_their_faces_alone(seed):
    random = np.random.default_rng(seed)
    values = random.choice(3, (10, 10, 10))
    if seed // 6 % 2:
        values = np.kron(values[:5, :5, :5], np.ones((2, 2, 2), int))
    geometry = cut(labels(values), random.choice([1, 1, 1.5, 2, 3, 4, random.uniform(1, 8)]), 1)
    for name in geometry:
        assert geometry[name].num_components == ndimage.label(values == int(name))[1]


def test_a_small_noisy_image_is_not_taken_for_a_smooth_one_on_large_cells():
    grey = np.random.default_rng(0).uniform(size=(10, 10, 10))
    omega = cut(image(grey, 0.67, pieces="all"), 5.3, 1).inside
    assert omega.num_components == ndimage.label(grey > 0.67)[1]


def test_the_centres_of_the_voxels_are_found_in_their_phase():
    mask = noise((12, 12, 12), 1.5) > 0
    omega = cut(image(mask, pieces="all"), 5).inside
    centres = np.indices(mask.shape).reshape(3, -1).T
    found = iso.evaluate(ufl.SpatialCoordinate(omega.mesh), centres, outside="nan")
    deep, far = (ndimage.distance_transform_edt(own).ravel() > 1 for own in (mask, ~mask))
    assert found[deep] == pytest.approx(centres[deep]) and np.isnan(found[far]).all()


def test_periodic_labels_meet_across_the_walls():
    values = np.argmax([noise((20, 20), 2, seed) for seed in range(3)], axis=0)
    geometry = periodic(labels(values, origin=0.5), values.shape, 6)
    assert not geometry.inside.faces and size(geometry.inside.dx) == pytest.approx(400)
    volumes = [size(geometry[name].dx) for name in geometry]
    assert volumes == pytest.approx(np.bincount(values.ravel()), rel=0.01)


def test_booleans_and_motions_take_the_same_boundary():
    scan = image(noise((14, 14, 10), 2), 0, pieces="all")
    core, whole = cylinder((7, 7, -2), (7, 7, 12), 5), size(cut(scan, 4).inside.dx)
    parts = [size(cut(shape, 3).inside.dx) for shape in (scan & core, scan - core)]
    assert sum(parts) == pytest.approx(whole, rel=1e-3)
    moved = scan.rotated(0.4, (1, 2, 3)).scaled(2)
    assert size(cut(moved, 7).inside.dx) == pytest.approx(8 * whole, rel=1e-9)


def test_the_background_of_a_sparse_scan_covers_its_material_alone():
    voxels = np.zeros((50, 50, 10))
    voxels[25, 25, :8] = 1
    geometry = cut(image(voxels), 1)
    assert geometry.background.topology.index_map(3).size_global < 5000
    assert size(geometry.inside.dx) == pytest.approx(size(cut(image(voxels), 4).inside.dx))
    with pytest.warns(match="only the cells near"):
        assert geometry.outside


def test_an_image_whose_net_cannot_fit_says_so(monkeypatch):
    monkeypatch.setitem(images._BYTES_PER_TRIANGLE, 2, 1e15)
    mask = np.hypot(*(np.indices((20, 20)) - 9.4)) < 7
    background = mesh.create_rectangle(COMM, [(0, 0), (19, 19)], (5, 5))
    with pytest.warns(match="without its details"):
        omega = iso.LevelSetGeometry(background, image(mask), 2).inside
    assert size(omega.dx) == pytest.approx(mask.sum(), rel=0.02)
    with pytest.raises(ValueError, match="Crop the image"):
        iso.LevelSetGeometry(background, labels(mask), 2)


def test_the_background_of_a_dense_scan_has_its_pores():
    scan = image(np.hypot(*(np.indices((40, 40)) - 19.5)) > 12)
    pore = iso.LevelSetGeometry(
        iso.create_background(COMM, scan, 1), box((0, 0), (39, 39)) - scan, 2
    )
    assert size(pore.inside.dx) == pytest.approx(np.pi * 144, rel=0.02)


@pytest.mark.parametrize(
    ("values", "message"),
    [([[0.5, 1], [2, 3]], "whole numbers"), (np.arange(100).reshape(10, 10), "grey values")],
)
def test_grey_values_are_no_labels(values, message):
    with pytest.raises(ValueError, match=message):
        labels(values)
