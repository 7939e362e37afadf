"""Linear elasticity under static loads."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT, REAL, converted
from .._fields.evaluate import evaluate
from .._forms.form import integrate
from .._results.project import project
from .._results.recovery import on_boundary
from ..shapes import Shape
from .analysis import Analysis
from .conditions import SUPPORTS
from .errors import ErrorEstimator, error_density, on_background
from .heat import THERMAL, Conduction
from .hooke import COMPONENTS, Hooke, von_mises
from .jumps import weights_beside_jumps
from .loads import MECHANICAL, constant, left_out, spread, work_of
from .locking import slenderness_of
from .meshed import Member, MeshedPart
from .peaks import Stresses, StressFields
from .progress import in_brackets, step
from .samples import SamplePoints, member_at
from .solution import Reading, Solution
from .stresses import recover_stress, traction_misfit
from .supports import add_supports, are_clamps, reactions
from .system import BondedSystem
from .values import Formula

_OMITTED = (
    "The peaks leave out sharp inner corners and the edges of supports and bonds, where the stress "
    "has no limit."
)


class Deflection:
    """The displacement of a part. Construction solves for it, and all is collective."""

    def __init__(self, part: MeshedPart, analysis: Analysis) -> None:
        self._part, self._analysis, supports = part, analysis, analysis.given(*SUPPORTS)
        self._probed = [member_at(part, point) for point in analysis.probes]
        held, self._notes = left_out(part, supports)
        self._temperatures, self._thermal_indicator = _temperatures(part, analysis)
        materials = [
            Hooke(
                analysis.materials[name],
                None if T is None else own * (T - analysis.reference_temperature),
            )
            for (name, _), own, T in zip(part.members, held, self._temperatures, strict=True)
        ]
        system = BondedSystem(part, (part.dim,), [m.law(part.dim) for m in materials], held)
        add_supports(system, supports)
        conditions = analysis.given(*MECHANICAL)
        self._loads = [load for c in conditions for load in spread(part, analysis, c, held)]
        for n, density, measure, _ in self._loads:
            system.add(n, -ufl.inner(density, system.tests[n]) * measure)
        with step(f"Solving for {system.unknowns:,} unknowns"):
            self._displacements = system.solve(is_definite=are_clamps(supports))
        self._unknowns = system.unknowns
        self._reactions = reactions(system, supports, self._displacements)
        self._materials = [
            m._replace(warming=None if m.warming is None else converted(m.warming, REAL))
            for m in materials
        ]

    def solution(self, shape: Shape) -> Solution:
        """The displacement, the recovered stress and their figures."""
        part, analysis = self._part, self._analysis
        busy = [face for c in analysis.given(*SUPPORTS, *MECHANICAL) for face in c.faces]
        with step("Recovering the stress"):
            recovered, on_faces = [], []
            for member, material, u in self._by_member():
                recovered.append(recover_stress(ErrorEstimator(part, member, busy), material, u))
                on_faces.append(on_boundary(member.omega, part.degree)(material.stress(u)))
            in_volume = [own.in_volume for own in recovered]
            energy, noise = sum(own.energy for own in recovered), self._noise()
            samples = SamplePoints(part)
            readings = self._of_energy(energy, noise) + self._of_displacement(samples)

            at_points = [
                self._stress_error(n, recovered[n].errors, on_faces[n])
                for n in range(len(recovered))
            ]
            softest = min(material.properties.young for material in self._materials)
            typical = (softest * (energy + 1e4 * noise) / part.volume()) ** 0.5
            fields = StressFields(in_volume, on_faces, at_points)
            stresses = Stresses(part, analysis, fields, 0.1 * typical or 1.0, shape)
            watched = SamplePoints(part, analysis.watched) if analysis.watched else samples
            readings += stresses.peaks(watched)
            readings += [stresses.probe(*numbers) for numbers in enumerate(self._probed)]

        errors = on_background(part, [own.errors for own in recovered], np.add)
        if (weights := weights_beside_jumps(part, analysis.given(*SUPPORTS))) is not None:
            errors *= weights
            readings = [reading for reading in readings if reading.key != "strain_energy"]
        records: dict[str, Any] = {
            "compliance": None,
            "reactions": {face: total[: part.dim] for face, total in self._reactions.items()},
            "reaction_moments": {face: own[part.dim :] for face, own in self._reactions.items()},
        }
        return Solution(
            self._fields(in_volume),
            readings,
            self._thermal_indicator + errors / ((energy + noise) or 1),
            records,
            self._unknowns,
            self._notes + [_OMITTED] * stresses.omits_edges,
            self._fields(on_faces),
            slenderness_of(part),
        )

    def _by_member(self) -> Iterator[tuple[Member, Hooke, fem.Function]]:
        return zip(self._part.members, self._materials, self._displacements, strict=True)

    def _stress_error(self, number: int, errors: NDArray, on_faces: Expr) -> Expr:
        """About how far off a member's stress is around each point, given its errors in energy."""
        member, young = self._part.members[number], self._materials[number].properties.young
        held = [face for support in self._analysis.given(*SUPPORTS) for face in support.faces]
        loads = [load for load in self._loads if load.member == number and load.faces]
        misfit = traction_misfit(self._part, member, on_faces, held, loads)
        return ufl.max_value(young**0.5 * error_density(member.omega, errors), misfit / 2)

    def _noise(self) -> float:
        """An energy so small that it may be rounding, as all of it is in a free expansion."""
        noise = 0.0
        for (_, omega), material, u in self._by_member():
            thermal = material.thermal_pressure**2 / material.bulk
            rigid = 1e-4 * material.shear * ufl.inner(u, u) / omega.h**2
            noise += 1e-8 * integrate((thermal + rigid) * omega.dx(degree=2 * self._part.degree))
        return noise

    def _of_energy(self, energy: float, noise: float) -> list[Reading]:
        """The readings that are integrals, given twice the strain energy."""
        readings, given = [], self._analysis.given(*MECHANICAL)
        if self._loads:
            work = work_of(self._loads, self._displacements)
            readings.append(Reading("compliance", "compliance", work, max(abs(work), energy)))
        if len(given) == 1 and given[0].flag == "force":
            size = float(np.linalg.norm(np.array(given[0].values)))
            title, scale = "mean displacement of the load", readings[0].scale / size
            readings.append(Reading(title.replace(" ", "_"), title, work / size, scale))
        scale = (energy + noise) / 2
        return [*readings, Reading("strain_energy", "strain energy", energy / 2, scale)]

    def _of_displacement(self, samples: SamplePoints) -> list[Reading]:
        """The largest displacement, and that at each probe."""
        lengths = [ufl.sqrt(ufl.inner(u, u)) for u in self._displacements]
        ((most, place, *_),) = samples.extremes(lengths)
        readings = [Reading("max_displacement", "largest displacement", most, most, place=place)]
        for number, (point, n) in enumerate(zip(self._analysis.probes, self._probed, strict=True)):
            key, title = f"probes/{number}/displacement", f"displacement at {in_brackets(point, 6)}"
            value = evaluate(self._displacements[n], point)
            readings.append(Reading(key, title, value, most, place=point))
        return readings

    def _fields(self, stresses: Sequence[Expr]) -> list[dict[str, Expr]]:
        return [
            {"von Mises stress": von_mises(stress), "displacement": u, "stress": _in_full(stress)}
            | ({} if T is None else {"temperature": converted(T, REAL)})
            for u, stress, T in zip(self._displacements, stresses, self._temperatures, strict=True)
        ]


def _temperatures(part: MeshedPart, analysis: Analysis) -> tuple[list[Any], Any]:
    """The temperature of each member or None, and the indicator of its error. Collective."""
    if not (thermal := analysis.given(*THERMAL)):
        return [None] * len(part.members), 0.0
    if thermal[0].flag != "temperature" or thermal[0].faces:
        conduction = Conduction(part, analysis)
        return [converted(T, DEFAULT) for T in conduction.temperatures], conduction.indicator()
    (value,), meshes = thermal[0].values, [member.omega.mesh for member in part.members]
    if not isinstance(value, Formula):
        return [constant(mesh, value or 0) for mesh in meshes], 0.0
    # As a polynomial it is integrated exactly, so that the reactions balance.
    spaces = [fem.functionspace(mesh, ("Lagrange", part.degree)) for mesh in meshes]
    return [project(value.on(space.mesh), space) for space in spaces], 0.0


def _in_full(stress: Expr) -> Expr:
    """All six components of a stress."""
    return ufl.as_vector([*stress, 0, 0][: len(COMPONENTS)])
