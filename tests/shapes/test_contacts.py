"""Bodies in one surface join where they touch, however rounding has moved their walls."""

import numpy as np
import pytest
from helpers import COMM, long
from scipy.spatial.transform import Rotation
from surfaces import binary_stl, cube, flipped, quartered, text_stl, triangles_of

import dolfinx_iso as iso
from dolfinx_iso.shapes import polyhedron, read_surface


def loop(*points):
    return np.stack([points, np.roll(points, -1, axis=0)], axis=1).astype(float)


def square(lower, upper):
    return loop(lower, (upper[0], lower[1]), upper, (lower[0], upper[1]))


def ring(radius, sides=12):
    angles = 2 * np.pi * np.arange(sides) / sides
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def revolved(*outline):
    """The body with twelve flat sides whose section has these corners (r, z), anticlockwise."""
    x = np.array([np.column_stack([ring(r), np.full(12, z)]) for r, z in outline])
    after, above = np.roll(x, -1, axis=1), np.roll(x, -1, axis=0)
    both = np.roll(after, -1, axis=0)
    halves = np.stack([x, after, both], axis=2), np.stack([x, both, above], axis=2)
    return np.concatenate(halves).reshape(-1, 3, 3)


BASE, SIDE = cube(0, (4, 2, 1)), 2 * np.sin(np.pi / 12)  # of a dodecagon with the area 3
# The bodies, and the volume and area of their union.
UNIONS = {
    "block on a block": ([BASE, cube((1, 0.5, 1), (2, 1.5, 1.6))], 8.6, 30.4),
    "tiny block": ([BASE, cube((1, 0.5, 1), (1.05, 0.55, 1.05))], 8.000125, 28.01),
    "other diagonals": ([BASE, cube((0, 0, 1), (4, 2, 2), 1)], 16, 40),
    "finer wall": ([BASE, quartered(quartered(cube((0, 0, 1), (4, 2, 2))))], 16, 40),
    "flush at a corner": ([BASE, cube((0, 0, 1), (1, 1, 2))], 9, 32),
    "common edge": ([BASE, cube((0, 0, 1), (1, 2, 2))], 10, 34),
    "overhang": ([BASE, cube((3, 1, 1), (5, 3, 2))], 12, 42),
    "bricks": (
        [
            BASE,
            cube((0, 0, 1), (1.5, 2, 2)),
            cube((1.5, 0, 1), (4, 0.7, 2)),
            quartered(cube((1.5, 0.7, 1), (4, 2, 2))),
        ],
        16,
        40,
    ),
    "twins on a base": ([BASE, cube((1, 0, 1), (2, 1, 2)), cube((2, 0, 1), (3, 1, 2))], 10, 34),
    "twins under a lid": (
        [cube(0, 1), cube((1, 0, 0), (2, 1, 1)), cube((-1, -1, 1), (3, 2, 2))],
        14,
        44,
    ),
    "filled cavity": ([cube(0, 3), flipped(cube(1, 2)), quartered(cube(1, 2))], 27, 54),
    "pin in a bore": (
        [revolved((1, 0), (2, 0), (2, 1), (1, 1)), revolved((0, -1), (1, -1), (1, 2), (0, 2))],
        18,
        24 + 48 * SIDE,
    ),
    "bolt with a head": (
        [
            revolved((1, 0), (2, 0), (2, 1), (1, 1)),
            quartered(revolved((0, 0), (1, 0), (1, 1), (1.5, 1), (1.5, 2), (0, 2))),
        ],
        18.75,
        24 + 42 * SIDE,
    ),
    "2D, block on a block": ([square((0, 0), (4, 1)), square((1, 1), (2, 2))], 5, 12),
    "2D, bricks": (
        [square((0, 0), (4, 1)), square((0, 1), (1.5, 2)), square((1.5, 1), (4, 3))],
        10.5,
        14,
    ),
    "2D, twins on a base": (
        [square((0, 0), (4, 1)), square((1, 1), (2, 2)), square((2, 1), (3, 2))],
        6,
        12,
    ),
    "2D, common segment": (
        [
            loop((0, 0), (4, 0), (4, 1), (1, 1), (0, 1)),
            loop((0, 1), (1, 1), (3, 1), (3, 2), (0, 2)),
        ],
        7,
        12,
    ),
}


def in_text(form):
    return lambda x: np.char.mod(form, x).astype(float)


# How coordinates are rounded, and by how much at most, relative to the largest.
ROUNDINGS = {
    "single": (lambda x: x.astype(np.float32).astype(float), 6e-8),
    "6 digits": (in_text("%.5e"), 5e-6),
    "7 digits": (in_text("%.6e"), 5e-7),
    "6 decimals": (in_text("%.6f"), 5e-7),
    "single, then scaled": (lambda x: (x * 25.4).astype(np.float32).astype(float) / 25.4, 6e-8),
}


def placed(bodies, seed, offset=0):
    """The corners of all bodies, at a random angle and about this far from the origin."""
    corners, rng = np.concatenate(bodies), np.random.default_rng(seed)
    dim = corners.shape[1]
    turn = Rotation.from_rotvec(rng.normal(0, 2, 3) * (dim == 3, dim == 3, 1)).as_matrix()
    return sum(corners[..., [a]] * turn[a, :dim] for a in range(dim)) + offset * rng.normal(
        size=dim
    )


def solid(corners, **options):
    dim = corners.shape[1]
    rows = np.arange(len(corners) * dim).reshape(-1, dim)
    return polyhedron(corners.reshape(-1, dim), rows, **options)


def figures(shape, h=0.9):
    """The volume, the area, and the numbers of bodies and of voids."""
    geometry = iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, 1)
    omega = geometry.inside
    sizes = [iso.integrate(1 * measure) for measure in (omega.dx, omega.dGamma)]
    return [*sizes, omega.num_components, geometry.outside.num_components]


def is_unchanged(shape, corners):
    kept = triangles_of(shape).corners.reshape(-1, corners.shape[1])
    return set(map(tuple, kept)) <= set(map(tuple, corners.reshape(-1, corners.shape[1])))


def assert_one_body(bodies, volume, area, seed):
    rounded, error = list(ROUNDINGS.values())[seed % len(ROUNDINGS)]
    corners = rounded(placed(bodies, seed, offset=(0, 3, 30)[seed % 3]))
    error *= np.abs(corners).max()
    assert figures(solid(corners)) == pytest.approx([volume, area, 1, 1], abs=area * error), seed


@pytest.mark.parametrize("case", UNIONS)
@pytest.mark.parametrize("seeds", [range(3), *long(range(3, 75))], ids=str)
def test_bodies_that_touch_are_one(case, seeds):
    for seed in seeds:
        assert_one_body(*UNIONS[case], seed)


def masonry(dim, seed):
    """Bricks of random sizes and triangulations that fill a cube with sides of 3."""
    rng, bricks, rest = np.random.default_rng(seed), [], [(np.zeros(dim), np.full(dim, 3.0))]
    while rest:
        lower, upper = rest.pop()
        axis = rng.integers(dim)
        if upper[axis] - lower[axis] > 1:
            middle = np.full(dim, np.nan)
            middle[axis] = rng.integers(lower[axis] + 1, upper[axis])
            rest += [(lower, np.fmin(upper, middle)), (np.fmax(lower, middle), upper)]
        elif dim == 2:
            bricks.append(square(lower, upper))
        else:
            corners = cube(lower, upper, rng.integers(2))
            bricks.append(quartered(corners) if rng.random() < 0.2 else corners)
    return bricks


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seeds", [(5, 15, 70, 89), *long(range(100))], ids=str)
def test_bricks_with_and_without_common_vertices(dim, seeds):
    for seed in seeds:
        assert_one_body(masonry(dim, seed), 3**dim, 2 * dim * 3 ** (dim - 1), seed)


@pytest.mark.parametrize("kind", ["binary", "text"])
def test_tilted_blocks_in_one_file(kind, shared_path):
    bodies, volume, area = UNIONS["block on a block"]
    corners, path = placed(bodies, 1, offset=10), shared_path / "blocks.stl"
    if COMM.rank == 0:
        text = text_stl(np.char.mod("%g", corners)).encode()
        path.write_bytes(text if kind == "text" else binary_stl(corners))
    COMM.barrier()
    shape = read_surface(path)
    assert len(shape.faces) == 12
    for moved in (shape, shape.translated(-corners[0, 0])):
        assert figures(moved) == pytest.approx([volume, area, 1, 1], rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_tolerance_decides_which_gaps_close(dim):
    brick = square if dim == 2 else cube
    rounded = ROUNDINGS["single"][0]

    def blocks(gap):
        return [brick(np.zeros(dim), np.full(dim, 2)), brick((2 + gap, 1, 1)[:dim], [3] * dim)]

    for gap, options, count in [
        (-1e-5, {}, 1),
        (1e-5, {}, 1),
        (1e-4, {}, 2),
        (1e-4, {"tolerance": 2e-4}, 1),
        (1e-5, {"tolerance": 5e-6}, 2),
    ]:
        corners = rounded(placed(blocks(gap), 0))
        shape = solid(corners, **options)
        assert figures(shape)[2] == count
        assert is_unchanged(shape, corners) == (count == 2 or gap < 0)
    exact = placed(blocks(1e-8), 0)
    assert figures(solid(exact))[2] == 2
    # Six digits explain a wider gap here, but not between walls that are normal to an axis.
    far = ROUNDINGS["6 digits"][0](np.concatenate(blocks(1e-3)) + 100)
    assert figures(solid(far))[2] == 2


APART = {
    "edge": [cube(), cube((1, 0.5, 1), (2, 1.5, 2))],
    "point": [cube(), cube(1, 2)],
    "crossing": [cube(), cube(0.5, 2)],
    "cavity": [cube(0, 3), flipped(cube(1, 2))],
    "cavities": [cube(0, 4), flipped(cube(1, 2)), flipped(cube((2, 1.5, 1.5), 3))],
    "prism on its edge": [revolved((0, 0), (1, 0), (1, 1), (0, 1)), cube((1, -1, -1), 2)],
}


@pytest.mark.serial
@pytest.mark.parametrize("case", APART)
def test_without_a_common_wall_nothing_moves(case):
    for seed, (rounded, _) in enumerate(ROUNDINGS.values()):
        corners = rounded(placed(APART[case], seed, offset=3))
        assert is_unchanged(solid(corners), corners), seed


@pytest.mark.serial
@pytest.mark.parametrize("case", UNIONS)
def test_exact_walls_do_not_move(case):
    for corners in (np.concatenate(UNIONS[case][0]), placed(UNIONS[case][0], 0)):
        assert is_unchanged(solid(corners), corners)
