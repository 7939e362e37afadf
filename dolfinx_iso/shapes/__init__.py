"""Solids with named faces. Combine them with `&`, `|`, `-` and `~`."""

from ._images.field import image_field
from ._images.image import image
from ._images.labels import labels
from ._images.read_image import read_image, read_labels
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
    "image_field",
    "labels",
    "polyhedron",
    "read_image",
    "read_labels",
    "read_solids",
    "read_surface",
    "torus",
]
