"""Writes and draws the fields of a sample at the centres of its voxels.

The pieces of its cut cells would make files a hundred times as large.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._fields.evaluate import evaluate
from .._output.pictures import save_slices_picture
from .._output.vtk_xml import Content, number_array, write_xml
from .progress import say
from .rounds import Outcome
from .scans import ScanPhases
from .writing import draw_if_possible

_VOXELS_AT_ONCE = 1 << 19


def write_on_voxels(
    outcome: Outcome, phases: ScanPhases, load: str, folder: Path, stem: str
) -> None:
    """Write the fields of a `load` for ParaView, and draw slices of the first. Collective."""
    comm, frame, fields = outcome.part.comm, phases.frame, outcome.solution.fields
    names = [member.name for member in outcome.part.members]
    components = [
        ufl.as_vector([f[i] for f in own.values() for i in np.ndindex(f.ufl_shape)])
        for own in fields
    ]
    # VTK's first axis runs fastest.
    size = phases.mask.size
    own = range(size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size)
    values, count = np.empty((len(own), len(components[0])), np.float32), size // comm.size + 1
    for start in range(0, count, _VOXELS_AT_ONCE):
        rows = slice(start, start + _VOXELS_AT_ONCE)
        numbers = np.arange(own[rows].start, own[rows].stop)
        voxels = np.array(np.unravel_index(numbers, frame.sizes, order="F"))
        values[rows] = _at_voxels(phases, names, components, voxels)

    more = 3 - frame.dim
    extent = " ".join(f"0 {count}" for count in (*frame.sizes, *[0] * more))
    origin, spacing = (
        " ".join(map(repr, np.pad(numbers, (0, more), constant_values=filler).tolist()))
        for numbers, filler in ((frame.first - frame.spacing / 2, 0), (frame.spacing, 1))
    )
    body: list[Content] = [f'<Piece Extent="{extent}">\n<CellData>\n']
    ends = np.cumsum([ufl.product(field.ufl_shape) for field in fields[0].values()])
    for name, columns in zip(fields[0], np.split(values, ends[:-1], axis=1), strict=True):
        is_vector = columns.shape[1] > 1
        array = np.pad(columns, ((0, 0), (0, more))) if is_vector else columns[:, 0]
        body += number_array(name, array, "Float32")
    attributes = f' WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"'
    path = folder / f"{stem}.vti"
    write_xml(comm, path, "ImageData", [*body, "</CellData>\n</Piece>\n"], attributes)
    say(f"Wrote {path}, for ParaView.")

    slices = {}
    for axis in range(3) if frame.dim == 3 else [2]:
        others = [other for other in range(frame.dim) if other != axis]
        voxels = np.indices([frame.sizes[other] for other in others]).reshape(2, -1)
        if frame.dim == 3:
            voxels = np.insert(voxels, axis, frame.sizes[axis] // 2, axis=0)
        found = _at_voxels(phases, names, components, voxels[:, : None if comm.rank == 0 else 0])
        slices[tuple(others)] = found[:, 0].reshape(frame.sizes[others[0]], -1)
    corners = frame.positions(np.array([np.zeros(frame.dim), frame.sizes]) - 0.5)
    title = f"{next(iter(fields[0]))} for the load {load}" + ", in the middle planes" * (
        frame.dim == 3
    )
    draw_if_possible(folder / f"{stem}.png", save_slices_picture, comm, slices, corners, title)


def _at_voxels(
    phases: ScanPhases, names: Sequence[str], fields: Sequence[Expr], voxels: NDArray
) -> NDArray[np.float64]:
    """(n, m) each member's vector in its ones of (d, n) voxels, and NaN in the void. Collective."""
    result = np.full((voxels.shape[1], len(fields[0])), np.nan)
    for name, field in zip(names, fields, strict=True):
        is_own = phases.are_in(name, voxels)
        points = phases.frame.positions(voxels.T[is_own])
        result[is_own] = evaluate(field, points, outside="extend").real
    return result
