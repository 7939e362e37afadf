"""The names of a domain's boundary."""

from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._geometry.geometry import Geometry
from .selection import Selection
from .sides import Side

UNNAMED = "unnamed"
_LISTED = 30


class _Meaning(NamedTuple):
    """The name_ids and the neighbouring materials that a name stands for."""

    name_ids: list[int]
    materials: list[int]


class FaceNames:
    """Finds the subfacets of a side by name. Only its construction is collective."""

    def __init__(self, geometry: Geometry, side: Side, selection: Selection) -> None:
        self._geometry, self._side, self._selection = geometry, side, selection
        num_names = len(geometry.name_ids)
        self._present = np.zeros(num_names + geometry.outside.materials.stop, dtype=bool)
        if geometry.materials or any(name for _, name in geometry.name_ids):
            self._present[geometry.division.name_ids(selection.subfacets, num_names).indices] = True
            self._present[num_names + self._materials()] = True
            geometry.background.comm.Allreduce(MPI.IN_PLACE, self._present, op=MPI.LOR)

    @property
    def present(self) -> tuple[str, ...]:
        """The names that have some of the boundary."""
        return tuple(name for name, known in self._meanings().items() if self._has_boundary(known))

    def require(self, names: tuple[str, ...]) -> None:
        """Raise unless each name has some of the boundary."""
        known = self._meanings()
        for name in names:
            if name in known and self._has_boundary(known[name]):
                continue
            present = self.present
            listed = ", ".join(map(repr, present[:_LISTED]))
            listed += f" and {len(present) - _LISTED} more" * (len(present) > _LISTED)
            problem = (
                f"The face {name!r} is no part of the boundary of '{self._side.name}': Booleans "
                "have removed it, it is a mark or interface that meets nothing, it lies "
                "outside the background, or the mesh is too coarse for it."
                if name in known
                else f"'{self._side.name}' has no face named {name!r}."
            )
            remedy = "To name some, use a Shape with name=..., or shape.marked(name, where)."
            raise ValueError(f"{problem} {f'Its faces are {listed}.' if present else remedy}")

    def select(self, names: tuple[str, ...]) -> NDArray[np.bool_]:
        """Which of the side's subfacets have any of these names."""
        known, geometry = self._meanings(), self._geometry
        wanted = np.zeros(len(geometry.name_ids), dtype=bool)
        wanted[[name_id for name in names for name_id in known[name].name_ids]] = True
        chosen = geometry.division.name_ids(self._selection.subfacets, len(wanted)) @ wanted
        return chosen | np.isin(
            self._materials(), [m for name in names for m in known[name].materials]
        )

    def of_subfacets(self) -> tuple[list[str], NDArray[np.intp]]:
        """A list of names, alike on all ranks, and the most telling one for each subfacet.

        That is a mark, or else the material beyond, or else the face.
        """
        geometry, side = self._geometry, self._side
        num_names, known = len(geometry.name_ids), self._meanings()
        named = [(name_id, name) for name_id, (_, name) in enumerate(geometry.name_ids) if name]
        name_ids = [name_id for name_id, name in named if name_id in known[name].name_ids]
        faces, marks = (
            [t for t in name_ids if (t in geometry.marks) == kind] for kind in (False, True)
        )
        beyond = [num_names + m for m in range(len(geometry.materials)) if m not in side.materials]
        # From the least to the most telling.
        columns = [column for column in faces[::-1] + beyond + marks if self._present[column]]
        titles = [name for _, name in geometry.name_ids] + geometry.materials
        ranks = np.zeros(len(self._present), dtype=np.intp)
        ranks[columns] = 1 + np.arange(len(columns))
        best = ranks[num_names + self._materials()]
        rows, found = geometry.division.name_ids(self._selection.subfacets, num_names).nonzero()
        np.maximum.at(best, rows, ranks[found])
        names, numbers = np.unique([UNNAMED] + [titles[c] for c in columns], return_inverse=True)
        return names.tolist(), numbers[best]

    def _materials(self) -> NDArray[np.int32]:
        """The material beyond each subfacet; for the union of several, the one behind it."""
        geometry, selection = self._geometry, self._selection
        materials = np.append(geometry.division.parts.material, geometry.outside.materials.start)
        if len(self._side.materials) == 1:
            return materials[selection.subfacet_across]
        subfacets = geometry.division.subfacets
        own = np.where(
            selection.subfacet_signs > 0,
            subfacets.behind[selection.subfacets],
            subfacets.ahead[selection.subfacets],
        )
        return materials[own]

    def _meanings(self) -> dict[str, _Meaning]:
        geometry, side = self._geometry, self._side
        own: dict[str, _Meaning] = {}
        others: dict[str, _Meaning] = {}
        for name_id, (material, name) in enumerate(geometry.name_ids):
            for prefix in _prefixes(name):
                names = own if material in side.materials else others
                names.setdefault(prefix, _Meaning([], [])).name_ids.append(name_id)
        # Where an earlier material has taken a bite, its faces serve, unless the name is taken.
        known = own | {name: meaning for name, meaning in others.items() if name not in own}
        for material, name in enumerate(geometry.materials):
            if len(side.materials) > 1 or material not in side.materials:
                meaning = own.get(name, _Meaning([], []))
                known[name] = _Meaning(meaning.name_ids, [material])
        if geometry.materials and len(side.materials) == 1 and side != geometry.outside:
            known.setdefault("outside", _Meaning([], [geometry.outside.materials.start]))
        return known

    def _has_boundary(self, meaning: _Meaning) -> bool:
        materials = [len(self._geometry.name_ids) + material for material in meaning.materials]
        return bool(self._present[meaning.name_ids + materials].any())


def _prefixes(name: str) -> Iterator[str]:
    words = name.split(".")
    return filter(None, (".".join(words[:count]) for count in range(1, len(words) + 1)))
