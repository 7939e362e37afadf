"""The names of a domain's boundary."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..shapes._program import Names
from .selection import Selection
from .sides import Side

UNNAMED = "unnamed"
# Among the names of faces, this leaves out those of their parts that a material covers.
EXPOSED = "\0exposed"
_LISTED = 30  # the most names that an error message lists
_AT_SEAM = (
    "The image is periodic, so its side {!r} is empty. Where its opposite sides differ, the step "
    "belongs to the face 'surface'."
)


class _Meaning(NamedTuple):
    """The name ids and the neighbouring materials that a name stands for."""

    name_ids: list[int]
    materials: list[int]


class BoundaryNames:
    """Finds the subfacets of a side's boundary by name. Only its construction is collective."""

    def __init__(self, names: Names, side: Side, selection: Selection) -> None:
        self._names, self._side, self._cut = names, side, selection.cut
        self._boundary, self._count = selection.boundary, len(names.faces)
        # A flag for each name id, then for each material.
        self._present = np.zeros(self._count + self._cut.void + 1, dtype=bool)
        if names.materials or any(name for _, name in names.faces):
            self._present[self._name_ids().indices] = True
            self._present[self._count + self._materials()] = True
            self._cut.background.comm.Allreduce(MPI.IN_PLACE, self._present, op=MPI.LOR)

    @property
    def present(self) -> tuple[str, ...]:
        """The names that occur on the side's boundary, on any rank."""
        return tuple(name for name, known in self._meanings().items() if self._has_boundary(known))

    def require(self, names: tuple[str, ...]) -> None:
        """Raise unless each of these names occurs on the side's boundary."""
        known = self._meanings()
        for name in names:
            if name in known and self._has_boundary(known[name]):
                continue
            if name in known and self._names.seams & set(known[name].name_ids):
                warnings.warn(_AT_SEAM.format(name), stacklevel=5)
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
        if EXPOSED in names:
            others = tuple(name for name in names if name != EXPOSED)
            is_bare = (
                self._materials() == self._cut.void if len(self._side.materials) == 1 else True
            )
            return is_bare & (self.select(others) if others else self._boundary.rows >= 0)
        known, wanted = self._meanings(), np.zeros(self._count, dtype=bool)
        wanted[[name_id for name in names for name_id in known[name].name_ids]] = True
        materials = [material for name in names for material in known[name].materials]
        return self._name_ids() @ wanted | np.isin(self._materials(), materials)

    def of_subfacets(self) -> tuple[list[str], NDArray[np.intp]]:
        """A list of names, alike on all ranks, and an index into it for each subfacet.

        Of a subfacet's names, a mark comes first, then the material beyond, then the face.
        """
        (materials, named, mark_ids, *_), known = self._names, self._meanings()
        ids = [i for i, (_, name) in enumerate(named) if name and i in known[name].name_ids]
        faces, marks = ([i for i in ids if (i in mark_ids) == kind] for kind in (False, True))
        beyond = [self._count + m for m in range(len(materials)) if m not in self._side.materials]
        # From the least to the most telling.
        columns = [column for column in faces[::-1] + beyond + marks if self._present[column]]
        titles = [name for _, name in named] + materials
        ranks = np.zeros(len(self._present), dtype=np.intp)
        ranks[columns] = 1 + np.arange(len(columns))
        best = ranks[self._count + self._materials()]
        rows, found = self._name_ids().nonzero()
        np.maximum.at(best, rows, ranks[found])
        names, numbers = np.unique([UNNAMED] + [titles[c] for c in columns], return_inverse=True)
        return names.tolist(), numbers[best]

    def _name_ids(self) -> sparse.csr_array:
        return self._cut.names_of(self._boundary.rows, self._count)

    def _materials(self) -> NDArray[np.int32]:
        """Each subfacet's material outside the side, or inside if the side has several."""
        table, rows, _, signs, across = self._boundary
        materials = np.append(self._cut.parts.material, [self._cut.void])
        if len(self._side.materials) == 1:
            return materials[across]
        return materials[np.where(signs > 0, table.behind[rows], table.ahead[rows])]

    def _meanings(self) -> dict[str, _Meaning]:
        materials, side, void = self._names.materials, self._side, self._cut.void
        own: dict[str, _Meaning] = {}
        others: dict[str, _Meaning] = {}
        faces = self._names.faces
        for name_id, name in [*enumerate(name for _, name in faces), *self._names.aliases]:
            for prefix in _prefixes(name):
                names = own if faces[name_id][0] in side.materials else others
                names.setdefault(prefix, _Meaning([], [])).name_ids.append(name_id)
        # An earlier material's faces may bound this side too. The side's own names come first.
        known = own | {name: meaning for name, meaning in others.items() if name not in own}
        for material, name in enumerate(materials):
            if len(side.materials) > 1 or material not in side.materials:
                meaning = own.get(name, _Meaning([], []))
                known[name] = _Meaning(meaning.name_ids, [material])
        if materials and len(side.materials) == 1 and void not in side.materials:
            known.setdefault("outside", _Meaning([], [void]))
        return known

    def _has_boundary(self, meaning: _Meaning) -> bool:
        materials = [self._count + material for material in meaning.materials]
        return bool(self._present[meaning.name_ids + materials].any())


def _prefixes(name: str) -> Iterator[str]:
    words = name.split(".")
    return filter(None, (".".join(words[:count]) for count in range(1, len(words) + 1)))
