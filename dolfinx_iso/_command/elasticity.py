"""Linear elasticity under static loads."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT, REAL, converted, in_type
from .._fields.evaluate import evaluate
from .._forms.form import integrate
from .._results.project import project
from .analysis import Analysis
from .conditions import SUPPORTS
from .errors import energy_errors, error_density, on_background
from .heat import THERMAL, Conduction
from .hooke import COMPONENTS, Hooke, largest_principal, von_mises
from .loads import MECHANICAL, constant, left_out, spread, work_of
from .meshed import Member, MeshedPart
from .peaks import Stresses
from .progress import in_brackets, step
from .samples import SamplePoints, member_at
from .solution import Reading, Solution
from .supports import add_supports, are_clamps, reactions
from .system import BondedSystem
from .values import Formula


def solve_elasticity(
    part: MeshedPart, analysis: Analysis, face_at: Callable[[NDArray], str]
) -> Solution:
    """The displacement, the recovered stress and their figures. Collective."""
    supports, members = analysis.given(*SUPPORTS), part.members
    probed = [member_at(part, point) for point in analysis.probes]
    held, notes = left_out(part, supports)
    temperatures, indicator = _temperatures(part, analysis)
    materials = [
        Hooke(
            analysis.materials[name],
            None if T is None else own * (T - analysis.reference_temperature),
        )
        for (name, _), own, T in zip(members, held, temperatures, strict=True)
    ]
    system = BondedSystem(
        part, (part.dim,), [material.law(part.dim) for material in materials], held
    )
    add_supports(system, supports)
    loads = [load for c in analysis.given(*MECHANICAL) for load in spread(part, analysis, c, held)]
    for n, density, measure in loads:
        system.add(n, -ufl.inner(density, system.tests[n]) * measure)
    with step(f"Solving for {system.unknowns:,} unknowns"):
        displacements = system.solve(is_definite=are_clamps(supports))

    with step("Recovering the stress"):
        forces = reactions(system, supports, displacements)
        materials = [
            m._replace(warming=None if m.warming is None else converted(m.warming, REAL))
            for m in materials
        ]
        busy = [face for c in analysis.given(*SUPPORTS, *MECHANICAL) for face in c.faces]
        stresses, errors, energy, noise = [], [], 0.0, 0.0
        for member, material, u in zip(members, materials, displacements, strict=True):
            stress, omega = material.stress(u), member.omega
            space = fem.functionspace(omega.mesh, ("Lagrange", part.degree, stress.ufl_shape))
            stresses.append(in_type(project(stress, space), REAL))
            own_errors, own_energy = elastic_errors(part, member, material, u, busy)
            errors.append(own_errors)
            energy += own_energy
            # Without any stress, as in a free expansion, rounding must not count as an error.
            free = (
                material.thermal_pressure**2 / material.bulk
                + 1e-4 * material.shear * ufl.inner(u, u) / omega.h**2
            )
            noise += 1e-8 * integrate(free * omega.dx(degree=2 * part.degree))
        indicator = indicator + on_background(part, errors, np.add) / ((energy + noise) or 1)

        readings, samples = [], SamplePoints(part)
        if loads:
            work = work_of(loads, displacements)
            readings.append(Reading("compliance", "compliance", work, max(abs(work), energy)))
        if len(given := analysis.given(*MECHANICAL)) == 1 and given[0].flag == "force":
            size, title = (
                float(np.linalg.norm(np.array(given[0].values))),
                "mean displacement of the load",
            )
            scale = max(abs(work), energy) / size
            readings.append(Reading(title.replace(" ", "_"), title, work / size, scale))
        readings.append(Reading("strain_energy", "strain energy", energy / 2, (energy + noise) / 2))
        largest = samples.maximum([ufl.sqrt(ufl.inner(u, u)) for u in displacements])
        title, value = "largest displacement", largest.value
        readings.append(Reading("max_displacement", title, value, value, place=largest.place))

        densities = [
            material.properties.young**0.5 * error_density(member.omega, own)
            for member, material, own in zip(members, materials, errors, strict=True)
        ]
        softest = min(material.properties.young for material in materials)
        typical = (softest * (energy + 1e4 * noise) / integrate(1 * part.whole.dx)) ** 0.5
        reader = Stresses(part, analysis, densities, 0.1 * typical or 1.0, face_at)
        samples = SamplePoints(part, analysis.watched) if analysis.watched else samples
        equivalent = [von_mises(stress) for stress in stresses]
        peak = reader.peak("peak_stress", "peak von Mises stress", equivalent, samples)
        principal = [largest_principal(stress) for stress in stresses]
        title, scale = "largest principal stress", peak.scale * (peak.value is not None)
        readings += [peak, reader.peak("max_principal_stress", title, principal, samples, scale)]
        for number, (point, n) in enumerate(zip(analysis.probes, probed, strict=True)):
            key, title = f"probes/{number}/displacement", f"displacement at {in_brackets(point, 6)}"
            readings.append(
                Reading(key, title, evaluate(displacements[n], point), value, place=point)
            )
            readings.append(reader.probe(number, n, stresses[n]))

    fields = [
        {"von Mises stress": own, "displacement": u, "stress": _in_full(stress)}
        | ({} if T is None else {"temperature": converted(T, REAL)})
        for own, u, stress, T in zip(equivalent, displacements, stresses, temperatures, strict=True)
    ]
    records: dict[str, Any] = {
        "compliance": None,
        "reactions": {face: total[: part.dim] for face, total in forces.items()},
        "reaction_moments": {face: total[part.dim :] for face, total in forces.items()},
    }
    return Solution(fields, readings, indicator, records, system.unknowns, notes)


def elastic_errors(
    part: MeshedPart, member: Member, material: Hooke, u: Expr, busy: list[str]
) -> tuple[NDArray[np.float64], float]:
    """A displacement's squared error in each owned cell, and twice its energy. Collective.

    All faces but the `busy` ones are free.
    """
    omega, flux = member.omega, material.in_energy(material.stress(u))
    traction = material.law(part.dim).flux(u) * omega.normal / material.shear**0.5
    energy = integrate(ufl.inner(flux, flux) * omega.dx(degree=2 * part.degree))
    return energy_errors(part, member, flux, traction, busy), energy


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
