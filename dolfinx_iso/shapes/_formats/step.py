"""STEP: the triangles and the names of the faces of its solids."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .._curved.carriers import Carriers
from .._curved.tessellation import BURIED, SHARED, Tessellation
from .._curved.triangles import CurvedTriangles
from .._notices import warn
from .._repair.faces import numbered
from .._repair.soup import SurfaceError, lengths, place
from .._triangles import Triangles
from .names import grouped, plain
from .source import Source
from .step_walls import Wall, find_wall

try:
    import OCP

    from .step_apexes import graded
    from .step_bodies import Body, attempt
    from .step_contacts import Graze
    from .step_fusion import FUSES, assembled, neighbourhoods
    from .step_gaps import mended_meshes
    from .step_healing import sound_meshes
    from .step_poles import with_domes
    from .step_sewing import closed_bodies
    from .step_solids import Model, Solid, load_solids
    from .step_tangency import drawn_apart
    from .tessellation import FaceMeshes
except ImportError as error:
    raise ImportError(
        "Reading STEP needs Open CASCADE: pip install 'dolfinx_iso[cad]', which installs "
        "cadquery-ocp-novtk. On Linux it needs libGL, libX11 and libexpat too. Or export the part "
        "as STL."
    ) from error

# As shares of the diagonal of the part's box: the sag of triangles that stay flat, by default and
# at least; and that of the first triangles, which are refined for each mesh.
DEFAULT_TOLERANCE, LEAST_TOLERANCE, FIRST_SAG = 1e-4, 1e-6, 4e-3
_NARROW = 5e-5  # likewise, a gap between solids that is probably not meant
_ACCURACY = 1e-12  # likewise, of the points on splines
_HAIR = 2e-8  # likewise, how far faces that graze are drawn apart, which the cut can still see
_DEFAULT_PART = "Open CASCADE STEP translator"  # how that library names a part without a name


class _Surfaces(NamedTuple):
    """The closed surfaces of some solids and of their union."""

    tessellation: Tessellation
    uses: csr_array  # as in `Assembly`
    solids: list[int]  # the file's solid for each row but the last; none if they are not told apart
    unfused: list[list[int]]  # the groups of the file's solids that may touch, but share no face
    wall: Wall | None  # where solids that were fused still lie face to face
    grazes: Sequence[Graze] = ()  # in Open CASCADE's lengths


def read_step(source: Source, tolerance: float | None) -> CurvedTriangles:
    """The union of a STEP file's solids. It and the tolerance are in the file's unit of length."""
    with open_cascade():
        model = _load(source, tolerance)
        surfaces = _surfaces(model, tolerance)
    names = _face_names(model.solids)
    tessellation = _checked(model, surfaces, names, tolerance)
    return _shell(model, tessellation, surfaces.uses[[-1]].toarray()[0], *grouped(names))


def read_step_solids(source: Source, tolerance: float | None) -> list[tuple[str, Triangles]]:
    """Each solid of a STEP file, with its name, which may be empty or repeated."""
    with open_cascade():
        model = _load(source, tolerance)
        surfaces = _surfaces(model, tolerance)
    if not surfaces.solids and len(model.solids) > 1:
        raise SurfaceError(
            "Open CASCADE cannot join the faces of its solids, so they cannot be told apart. "
            "Export it again as solids, or read their union with read_surface."
        )
    names = _face_names(model.solids)
    tessellation = _checked(model, surfaces, names, tolerance)
    result: list[tuple[str, Triangles]] = []
    for row, title in enumerate(_solid_names([model.solids[n] for n in surfaces.solids or [0]])):
        uses = surfaces.uses[[row]].toarray()[0]
        origins = np.unique(np.abs(uses[uses != 0])) - 1
        numbers = np.zeros(len(names), dtype=np.int64)
        numbers[origins], own = grouped([names[origin] for origin in origins])
        result.append((title, _shell(model, tessellation, uses, numbers, own)))
    return result


def _load(source: Source, tolerance: float | None) -> Model:
    source.check_kind("STEP")
    model = load_solids(source)
    if tolerance and tolerance < LEAST_TOLERANCE * model.size:
        raise SurfaceError(
            f"The tolerance {tolerance:g} would give too many triangles. The part measures "
            f"{model.size:.3g}: take {1.01 * LEAST_TOLERANCE * model.size:.3g} or more."
        )
    return model._replace(solids=list(map(with_domes, model.solids)))


def _surfaces(model: Model, tolerance: float | None) -> _Surfaces:
    """Coarse triangles on the fused solids, or else the best that can be had."""
    gap = min(tolerance or DEFAULT_TOLERANCE * model.size, 1e-3 * model.size)
    bodies = closed_bodies(model.solids, gap / model.scale)
    if bodies and (surfaces := _coarse_surfaces(model, bodies, tolerance)):
        return surfaces
    meshes, count = mended_meshes(model, gap), sum(len(solid.faces) for solid in model.solids)
    numbers = [number for number, solid in enumerate(model.solids) if solid.is_closed]
    groups = neighbourhoods([model.solids[n].shape for n in numbers]) if numbers else []
    unfused = [[numbers[member] for member in group] for group in groups if len(group) > 1]
    return _joined(model, meshes, csr_array(1 + np.arange(count)[None]), [], unfused, tolerance)


def _coarse_surfaces(model: Model, bodies: list[Body], tolerance: float | None) -> _Surfaces | None:
    """Coarse triangles on closed bodies, which are fused unless that spoils their faces."""
    solids, first_found = [body.solid for body in bodies], None
    for first in range(len(FUSES) + 1):
        assembly = assembled(bodies, FUSES[first:])
        if first_found and len(assembly.unfused) > len(first_found.unfused):
            break
        if found := attempt(sound_meshes, assembly, FIRST_SAG * model.size, model.scale):
            unfused = [[solids[member] for member in group] for group in assembly.unfused]
            surfaces = _joined(model, *found, solids, unfused, tolerance)
            surfaces = surfaces._replace(grazes=assembly.grazes)
            # Open CASCADE overlooks an overlap that is about as deep as the gap that it closes.
            if not (surfaces.wall and surfaces.wall.gap < 0):
                return surfaces
            first_found = first_found or surfaces
        if not assembly.fused:
            break
    return first_found


def _joined(
    model: Model,
    meshes: FaceMeshes,
    uses: csr_array,
    solids: list[int],
    unfused: list[list[int]],
    tolerance: float | None,
) -> _Surfaces:
    """Join the triangles of the faces, and look for walls between the solids."""
    meshes = graded(meshes, 1e-7 * model.size)
    reach = model.size + np.abs(meshes.corners).max()
    table = Carriers.of(meshes.carriers, _ACCURACY * reach / 2)
    corners, signs, owners = meshes.corners, uses[[-1]].sign().toarray()[0], None
    if len(solids) > 1 and not unfused:
        inner = np.where(uses[:-1].sign().sum(axis=0), BURIED, SHARED)
        owners = np.where(signs, abs(uses[:-1]).argmax(0), inner)
        corners = drawn_apart(meshes, table, signs, owners, _HAIR * model.size + _ACCURACY * reach)
    flat_sag = (tolerance or DEFAULT_TOLERANCE * model.size) / 2
    joined = Tessellation.of(table, corners, *meshes[1:3], meshes.segments, flat_sag)
    # The faces of unfused solids may truly cross, which no refinement would mend.
    joined = replace(joined, may_cross=bool(unfused), solids=owners)
    wall = (
        None if owners is None else find_wall(joined, signs, _origins(uses), _NARROW * model.size)
    )
    return _Surfaces(joined, uses, solids, unfused, wall)


def _origins(uses: csr_array) -> NDArray[np.intp]:
    """For each face, one of the file that it is a piece of."""
    return abs(uses).max(axis=0).toarray() - 1


def _checked(
    model: Model, surfaces: _Surfaces, names: list[str], tolerance: float | None
) -> Tessellation:
    """The triangles, after warnings of what may be wrong. `names` are those of the file's faces."""
    tessellation = surfaces.tessellation
    largest_gap = max(2 * tessellation.flat_sag, DEFAULT_TOLERANCE * model.size)
    _check_carriers(tessellation, _origins(surfaces.uses), names, largest_gap)
    _check_contacts(model, surfaces)
    return tessellation.refined(tessellation.flat_sag) if tolerance else tessellation


def _check_contacts(model: Model, surfaces: _Surfaces) -> None:
    """Warn of solids that touch, or may, but share no face."""
    for group in surfaces.unfused:
        titles = list(dict.fromkeys(model.solids[n].title or "surface" for n in group))
        warn(
            f"Open CASCADE cannot fuse the {', the '.join(titles[:3])}"
            f"{' and others' * (len(titles) > 3)}, or would take too long. If they touch, a wall "
            "or a crack may be left between them. Unite or imprint them in the CAD program."
        )
    if grazes := surfaces.grazes:
        area = model.scale**2 * sum(graze.area for graze in grazes)
        warn(
            f"Solids that barely touch, as at {place(model.scale * np.array(grazes[0].place))}, "
            f"are joined over an area of {area:.2g}. If they should only touch along a line or at "
            "a point, move them a little apart in the CAD program, or export them with more digits."
        )
    if (wall := surfaces.wall) and wall.gap < 0:
        warn(
            f"Two solids lie face to face at {place(wall.place)}, and overlap by {-wall.gap:.2g}, "
            "but Open CASCADE finds no common face. Some of their contact may be missing. Give "
            "both faces the same size in the CAD program, or unite the solids there."
        )
    elif wall:
        warn(
            f"Two solids lie face to face at {place(wall.place)}, {wall.gap:.2g} apart, and are "
            "not joined there. Unless that is a clearance, mate or unite them in the CAD program, "
            "or export them with more digits."
        )


def _shell(
    model: Model,
    tessellation: Tessellation,
    uses: NDArray,
    numbers: NDArray,
    names: tuple[str, ...],
) -> CurvedTriangles:
    """The surface for one row of `uses`. The file's faces have the `numbers` among the names."""
    shell = CurvedTriangles(tessellation, np.sign(uses), numbers[np.abs(uses) - 1], names)
    shell.metres = model.metres
    return shell


def _check_carriers(
    tessellation: Tessellation, origins: NDArray, names: list[str], tolerance: float
) -> None:
    """Warn if the corners of a face's triangles miss its surface, as in a sloppy file."""
    facets = np.repeat(tessellation.facets, 3)
    x = tessellation.vertices[tessellation.facets["vertices"].ravel()]
    gaps = lengths(tessellation.carriers.feet(facets["carrier"], x, facets["guess"])["x"] - x)
    if not gaps.max() <= tolerance:
        worst = np.argmax(gaps)
        warn(
            f"The triangles of the face {names[origins[facets['carrier'][worst]]]!r} lie up to "
            f"{gaps[worst]:.2g} from it, at {place(x[worst])}, which is more than the tolerance "
            f"{tolerance:.2g}. Export the part again with a finer accuracy."
        )


@contextmanager
def open_cascade() -> Iterator[None]:
    """Keep Open CASCADE from printing, and turn its exceptions, which may be blank, into ours."""
    printers = OCP.Message.Message.DefaultMessenger_s().ChangePrinters()
    silenced = list(printers)
    printers.Clear()
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("OCP"):
            raise
        raise SurfaceError(
            f"Open CASCADE fails on it with {error!r}. Export it again, or as STL."
        ) from None
    finally:
        for printer in silenced:
            printers.Append(printer)


def _face_names(solids: list[Solid]) -> list[str]:
    """Each face's name. Those without one, or with only that of their body, get numbers."""
    given = [name for solid in solids for name in solid.face_names]
    of_bodies = {
        name
        for solid in solids
        for name, uses in Counter(solid.face_names).items()
        if uses > 1 and (uses == len(solid.faces) or name in map(plain, (solid.name, solid.part)))
    }
    unnamed = iter(numbered(len(given), tuple(given)))
    numbers = {name: count(1) for name in of_bodies if name}
    return [
        f"{name}.face{next(numbers[name])}" if name in numbers else name or next(unnamed)
        for name in given
    ]


def _solid_names(solids: list[Solid]) -> list[str]:
    """Each solid's name: that of its part, or its own where that tells a part's solids apart."""
    own_names: dict[str, set[str]] = {}
    for solid in solids:
        own_names.setdefault(solid.part, set()).add(solid.name)
    names = []
    for solid in solids:
        part = "" if solid.part.startswith(_DEFAULT_PART) else solid.part
        names.append(
            plain((solid.name if len(own_names[solid.part]) > 1 else part) or part or solid.name)
        )
    return names
