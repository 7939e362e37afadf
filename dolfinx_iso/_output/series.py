"""Series of VTK files in time."""

import os
from itertools import count
from math import isclose
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
import ufl

from .._compiler.scalars import real_values
from .._parallel import collective_errors
from .files import Fields, comm_of, with_suffix, write_vtk
from .vtk_xml import check_text, write_xml


class TimeSeries:
    """A .pvd file for ParaView, with one .vtu file beside it for each time.

    The series can be opened while it grows. It needs no closing.

    Args:
        path: The name of the .pvd file. The first `write` replaces an earlier series of this name.
        append: For a restart: the first `write` keeps that series' entries for earlier times.
    """

    def __init__(self, path: str | os.PathLike, *, append: bool = False) -> None:
        self._path, self._append = with_suffix(path, ".pvd"), append
        check_text(self._path.name, "file name")  # the series lists its files by name
        self._times: dict[str, float] = {}

    def write(self, time: float, measure: ufl.Measure, fields: Fields = ()) -> None:
        """Add the fields at a time to the series, writing them as `write_vtk` does. Collective."""
        comm, times = comm_of(measure), self._times
        with collective_errors(comm):
            given = np.asarray(complex(time))
            if not np.isfinite(given):
                raise ValueError(f"The time must be finite, not {time}. The series is unchanged.")
        time = comm.bcast(float(real_values(comm, given, "The time")))
        if self._append and not times:
            with collective_errors(comm):
                times = {} if comm.rank else self._before(time)
            times = comm.bcast(times)
        names = (f"{self._path.stem}_{number:06}.vtu" for number in count(len(times)))
        name = next(name for name in names if name not in times)
        write_vtk(self._path.with_name(name), measure, fields)
        self._times = times | {name: time}
        entries = (
            f'<DataSet timestep="{t!r}" file={quoteattr(n)}/>\n' for n, t in self._times.items()
        )
        write_xml(comm, self._path, "Collection", ["".join(entries)])

    def _before(self, time: float) -> dict[str, float]:
        if not self._path.exists():
            return {}
        try:
            (collection,) = ElementTree.parse(self._path).findall("Collection")
            times = {entry.attrib["file"]: float(entry.attrib["timestep"]) for entry in collection}
        except (ElementTree.ParseError, KeyError, ValueError) as error:
            raise ValueError(
                f"'{self._path}' is no series that could be continued ({error}). Choose another "
                "name, or leave out append=True to replace it."
            ) from None
        return {
            name: t for name, t in times.items() if t < time and not isclose(t, time, rel_tol=1e-12)
        }
