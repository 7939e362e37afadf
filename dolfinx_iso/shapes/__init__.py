"""Solids with named faces. Combine them with `&`, `|`, `-` and `~`."""

from ._images.image import image
from ._images.read_image import read_image
from ._primitives import ball, box, cone, cylinder, half_space, torus
from ._shape import Shape
from ._solids import read_solids
from ._surfaces import polyhedron, read_surface

__all__ = [
    "Shape",
    "ball",
    "box",
    "cone",
    "cylinder",
    "half_space",
    "image",
    "polyhedron",
    "read_image",
    "read_solids",
    "read_surface",
    "torus",
]
