"""Faceted surfaces of revolution, as CAD programs export them."""

import numpy as np


def arc(centre, radius, start, end, count):
    """Points that divide an arc, given in degrees, into `count` chords."""
    angles = np.radians(np.linspace(start, end, count + 1))
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def revolved(profile, sides):
    """(n, 3, 3) the triangles of a closed line of points (r, z), turned about the z axis.

    `sides` is their number around the axis, or else the angles.
    """
    angles = 2 * np.pi * np.arange(sides) / sides if np.isscalar(sides) else sides
    r, z = np.round(np.asarray(profile, dtype=float), 14).T[..., None]
    a = np.stack(np.broadcast_arrays(r * np.cos(angles), r * np.sin(angles), z), axis=2)
    b = np.roll(a, -1, axis=1)
    c, d = np.roll(b, -1, axis=0), np.roll(a, -1, axis=0)
    corners = np.stack([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(-1, 3, 3)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return corners[np.linalg.norm(areas, axis=1) > 1e-12]


def rod(sides=24, radius=1, length=4):
    return revolved([(0, 0), (radius, 0), (radius, length), (0, length)], sides)


def ball(sides=24):
    return revolved(arc((0, 0), 1, -90, 90, sides // 2), sides)


def ring(sides=24):
    """A torus with the radii 3 and 1."""
    return revolved(arc((3, 0), 1, 0, 360, sides)[:-1], sides)


def shaft(sides=24):
    """Radii 15 and 10, with a fillet of radius 2 at z = 30, and the length 60."""
    fillet = arc((12, 32), 2, 270, 180, sides // 4)
    return revolved([(0, 0), (15, 0), (15, 30), *fillet, (10, 60), (0, 60)], sides)


def extruded(outline, height):
    """The triangles of a prism over a line of points that is star-shaped about their mean."""
    a = np.insert(np.asarray(outline, dtype=float), 2, 0, axis=1)
    b, middle, up = np.roll(a, -1, axis=0), a.mean(axis=0) + 0 * a, np.array([0, 0, height])
    triangles = (a, b, b + up), (a, b + up, a + up), (middle, b, a), (middle + up, a + up, b + up)
    return np.concatenate([np.stack(corners, axis=1) for corners in triangles])


def rounded_rectangle(radius=0.3, count=6):
    """The points at that distance from the rectangle (-1, 1) × (-0.5, 0.5)."""
    centres = (1, 0.5), (-1, 0.5), (-1, -0.5), (1, -0.5)
    return np.vstack([arc(c, radius, 90 * i, 90 * i + 90, count) for i, c in enumerate(centres)])
