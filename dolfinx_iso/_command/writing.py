"""Writes the fields for ParaView, and draws them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import ufl
from dolfinx.mesh import meshtags
from ufl.core.expr import Expr

from .._output.files import write_fields, write_vtk
from .._output.pictures import save_faces_picture, save_result_picture
from .._output.vtk_xml import NOT_IN_XML
from .._parallel import collective_errors
from .._results.extrema import extrema
from .meshed import MeshedPart
from .progress import say
from .rounds import Outcome

_DRAWN_DISPLACEMENT = 0.05  # the root mean square of a mode in a picture, for a part of size 1


def write_faces(part: MeshedPart, folder: Path, stem: str) -> None:
    """Write and draw the faces with their names. Collective."""
    write_vtk(path := folder / f"{stem}_faces.vtu", part.whole.dGamma)
    say(f"Wrote {path}. In ParaView, colour it by 'face name'.")
    draw_if_possible(folder / f"{stem}_faces.png", save_faces_picture, part.whole.dGamma)


def write_results(outcome: Outcome, folder: Path, stem: str, size: float) -> None:
    """Write and draw the fields of a part of some size. Collective."""
    members, fields = outcome.part.members, outcome.solution.fields
    volumes = [(omega.dx, own) for (_, omega), own in zip(members, fields, strict=True)]
    on_faces = zip(members, outcome.solution.on_faces or fields, strict=True)
    faces, paths = [(omega.dGamma, own) for (_, omega), own in on_faces], []
    for name, sets in (stem, volumes), (f"{stem}_faces", faces):
        files = [Path(name, f"{number}.vtu") for number in range(len(members))]
        files = files if len(members) > 1 else [Path(f"{name}.vtu")]
        for file, (measure, own) in zip(files, sets, strict=True):
            write_fields(folder / file, measure, own, is_compact=True)
        paths.append(folder / f"{name}.vtm" if len(members) > 1 else folder / files[0])
        if len(members) > 1:
            _write_index(outcome.part, paths[-1], files)
    say(f"Wrote {paths[0]} and {paths[1]}, for ParaView.")

    title, readings = next(iter(fields[0])), {r.key: r for r in outcome.solution.readings}
    views = [(m, own[title]) for m, own in (faces if outcome.part.dim == 3 else volumes)]
    style: dict[str, Any] = {}
    if peak := readings.get("peak_stress"):
        style["mark"] = peak.place
        title += "" if peak.value is not None else ", without a limit at the mark"
    hottest, coldest = (readings.get(f"{end}_temperature") for end in ("max", "min"))
    if outcome.part.dim == 3 and hottest and coldest and _is_hidden(views, hottest.scale):
        inner = hottest if hottest.local is not None else coldest
        views = [(_behind(m, inner.place[1]), own[title]) for m, own in volumes]  # type: ignore[index]
        title += ", cut open"
    if first := readings.get("frequencies/0"):
        style["displacements"] = [_DRAWN_DISPLACEMENT * size * own[title] for own in fields]
        title += f", at the frequency {first.value:.5g}"
    draw_if_possible(folder / f"{stem}.png", save_result_picture, views, title, **style)


def _is_hidden(views: list[tuple[ufl.Measure, Expr]], spread: float) -> bool:
    """Whether a field has only a small part of its range on the faces. Collective."""
    found = [extrema(field, measure) for measure, field in views]
    return max(own.max for own in found) - min(own.min for own in found) < 0.25 * spread


def _behind(dx: ufl.Measure, y: float) -> ufl.Measure:
    """The measure on the cells whose boxes reach beyond a value of y."""
    active = dx.ufl_domain().active
    cells = np.flatnonzero(active.background.boxes[1, 1, active.parents] > y).astype(np.int32)
    return dx(1, subdomain_data=meshtags(active.mesh, 3, cells, 1))


def draw_if_possible(path: Path, save: Callable[..., None], *arguments: Any, **style: Any) -> None:
    """Save a picture and say so, or say that matplotlib is missing. Collective."""
    try:
        save(path, *arguments, **style)
    except ImportError:
        return say("For a picture too, install matplotlib.")
    return say(f"Wrote {path}.")


def _write_index(part: MeshedPart, path: Path, files: list[Path]) -> None:
    """Write the file through which ParaView opens those of all solids. Collective."""
    entries = "".join(
        f'<DataSet index="{number}" name={quoteattr(NOT_IN_XML.sub("?", member.name))} '
        f"file={quoteattr(file.as_posix())}/>\n"
        for number, (member, file) in enumerate(zip(part.members, files, strict=True))
    )
    with collective_errors(part.comm):
        if part.comm.rank == 0:
            path.write_text(
                '<?xml version="1.0"?>\n<VTKFile type="vtkMultiBlockDataSet" version="1.0">\n'
                f"<vtkMultiBlockDataSet>\n{entries}</vtkMultiBlockDataSet>\n</VTKFile>\n",
                encoding="utf-8",
            )
