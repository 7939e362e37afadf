"""Shapes that are just about to fall apart or to join, with their true numbers of bodies.

Each function takes a dimension and a signed `gap`, and returns a shape within the unit ball and its
numbers of components: of the inside, and of the outside. A negative gap is an overlap.
"""

import itertools

import numpy as np
from scipy.spatial import ConvexHull
from solids import block

from dolfinx_iso.shapes import Shape, ball, cone, cylinder, polyhedron, torus


def point(dim, *x):
    return (*x, 0, 0, 0)[:dim]


def rod(dim, x, y, radius, length=0.3):
    if dim == 2:
        return ball((x, y), radius)
    return cylinder((x, y, -length), (x, y, length), radius)


def surface_block(dim, lower, upper):
    corners = np.array(list(itertools.product(*zip(lower[:dim], upper[:dim], strict=True))))
    return polyhedron(corners, ConvexHull(corners).simplices)


def level_set_ball(centre, radius):
    centre = np.reshape((*centre, 0)[:3], (3, 1))
    return Shape(lambda x: 7 * (((x - centre) ** 2).sum(axis=0) - radius**2))


def two_balls(dim, gap, make=ball):
    return make(point(dim, -0.45), 0.45) | make(point(dim, 0.4 + gap), 0.4), (1 + (gap > 0), 1)


def two_level_sets(dim, gap):
    return two_balls(dim, gap, level_set_ball)


def two_rods(dim, gap):
    return rod(dim, -0.4, 0, 0.4) | rod(dim, 0.4 + gap, 0, 0.4, 0.2), (1 + (gap > 0), 1)


def ball_on_a_block(dim, gap, make=block):
    base = make(dim, (-0.5, -0.5, -0.5), (0, 0.5, 0.5))
    return base | ball(point(dim, 0.4 + gap), 0.4), (1 + (gap > 0), 1)


def ball_on_a_surface(dim, gap):
    return ball_on_a_block(dim, gap, surface_block)


def cavity_under_a_ball_s_skin(dim, gap, make=block):
    """The gap is the wall between a corner of the cavity and the outside."""
    corner = np.full(3, (0.8 - gap) / dim**0.5)
    return ball(point(dim), 0.8) - make(dim, corner - 0.6, corner), (1, 1 + (gap > 0))


def cavity_from_a_surface(dim, gap):
    return cavity_under_a_ball_s_skin(dim, gap, surface_block)


def block_in_a_cavity(dim, gap, make=block):
    corner = np.full(3, (0.55 - gap) / dim**0.5)
    hollow = ball(point(dim), 0.9) - ball(point(dim), 0.55)
    return hollow | make(dim, corner - 0.4, corner), (1 + (gap > 0), 2)


def surface_in_a_cavity(dim, gap):
    return block_in_a_cavity(dim, gap, surface_block)


def cavity_under_a_flat_face(dim, gap):
    whole = block(dim, (-0.55, -0.55, -0.55), (0.4 + gap, 0.55, 0.55))
    return whole - ball(point(dim), 0.4), (1, 1 + (gap > 0))


def plate_between_two_bores(dim, gap):
    plate = block(dim, (-0.35, -0.7, -0.2), (0.35, 0.7, 0.2))
    return plate - rod(dim, -0.45, 0, 0.45) - rod(dim, 0.45 + gap, 0, 0.45), (1 + (gap < 0), 1)


def lens_beside_a_block(dim, gap):
    lens = ball(point(dim, -0.3), 0.6) & ball(point(dim, 0.9 + gap), 0.6)
    return lens | block(dim, (-0.7, -0.2, -0.2), (-0.4, 0.2, 0.2)), (1 + (gap < 0), 1)


def eccentric_shell(dim, gap):
    return ball(point(dim), 0.8) - ball(point(dim, 0.25 - gap), 0.55), (1, 1 + (gap > 0))


def pin_in_a_bore(dim, gap):
    tube = rod(dim, 0, 0, 0.85) - rod(dim, 0, 0, 0.55, 1)
    return tube | rod(dim, 0.15 - gap, 0, 0.4, 0.2), (1 + (gap > 0), 1 + (dim == 2))


def ball_on_a_ring(dim, gap):
    ring = torus(point(dim, -0.3), 0.42, 0.2)
    return ring | ball(point(dim, 0.62 + gap), 0.3), (1 + (gap > 0), 1 + (dim == 2))


def ball_on_a_cone(dim, gap):
    frustum = cone(point(dim, -0.35, -0.2), point(dim, -0.35, 0.2), 0.55, 0.25)
    distance = 0.35 + gap  # along the side's normal (0.8, 0.6), from its middle
    centre = point(dim, 0.05 + 0.8 * distance, 0.6 * distance)
    return frustum | ball(centre, 0.35), (1 + (gap > 0), 1)


def peanut(dim, gap):
    """One smooth level set, Cassini's oval, close to where its neck breaks."""
    a, b = np.array([[[-0.55], [0], [0]], [[0.55], [0], [0]]])

    def phi(x):
        return ((x - a) ** 2).sum(axis=0) * ((x - b) ** 2).sum(axis=0) - (0.55 - gap) ** 4

    return Shape(phi), (1 + (gap > 0), 1)


FAMILIES = [
    two_balls,
    two_level_sets,
    two_rods,
    ball_on_a_block,
    ball_on_a_surface,
    cavity_under_a_ball_s_skin,
    cavity_from_a_surface,
    block_in_a_cavity,
    surface_in_a_cavity,
    cavity_under_a_flat_face,
    plate_between_two_bores,
    lens_beside_a_block,
    eccentric_shell,
    pin_in_a_bore,
    ball_on_a_ring,
    ball_on_a_cone,
    peanut,
]
