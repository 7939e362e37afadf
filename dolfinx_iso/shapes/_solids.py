"""The solids of a file, each as a shape of its own."""

from collections import Counter
from itertools import count
from math import pi
from os import PathLike

from ._bodies import bodies_of
from ._formats.reading import opened, read_soup
from ._shape import Shape, from_triangles
from ._smooth.surface import smoothed
from ._surfaces import check_surface_options


def read_solids(
    path: str | PathLike,
    *,
    name: str | None = None,
    tolerance: float | None = None,
    angle: float = pi / 6,
    encoding: str | None = None,
    smooth: bool = False,
) -> dict[str, Shape]:
    """The solids in a STEP, STL, OBJ or PLY file by their names, fit to be a geometry's materials.

    Solids that touch share their faces, so `geometry["pin"].dGamma("plate")` is all of their
    contact. Each Shape is a whole solid, also where solids overlap; as materials, the earlier one
    has the overlap. The faces have the names that `read_surface` gives them.

    A STEP solid has the name of its part, or its own in a part with several. In other files the
    solids are the named solids or objects if each is closed, and else the connected bodies.
    Solids of one name become "nut_1", "nut_2" and so on, and those without one "solid1", "solid2".

    Args:
        path: The file, whose extension tells the format.
        name: A prefix for the names of the faces.
        tolerance: As for `read_surface`.
        angle: An edge is sharp where the normals differ by more than this, in radians.
        encoding: The encoding of the names in the file, if it is not UTF-8.
        smooth: As for `read_surface`.
    """
    check_surface_options(name, tolerance, angle, smooth)
    with opened(path, encoding) as source:
        if soup := read_soup(source):
            solids = bodies_of(soup, tolerance, angle)
            if smooth:
                labels, flat = zip(*solids, strict=True)
                solids = list(zip(labels, smoothed(flat, angle, soup), strict=True))
        else:
            from ._formats.step import read_step_solids  # Open CASCADE is optional and slow to load

            solids = read_step_solids(source, tolerance)
    titles, surfaces = zip(*solids, strict=True)
    return {
        title: from_triangles(surface, name)
        for title, surface in zip(_distinct(titles), surfaces, strict=True)
    }


def _distinct(names: tuple[str, ...]) -> list[str]:
    """Number the names that are empty or repeated, in their order, without taking another's."""
    uses = Counter(name + "_" * (name == "outside") for name in names)  # that stands for the void
    numbers = {name: count(1) for name in uses}
    result, taken = [], set(uses)
    for given in names:
        name = stem = given + "_" * (given == "outside")
        while name in taken and (not stem or uses[stem] > 1):
            name = f"{stem}_{next(numbers[stem])}" if stem else f"solid{next(numbers[stem])}"
        taken.add(name)
        result.append(name)
    return result
