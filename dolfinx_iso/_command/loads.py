"""Spreads loads over faces and volumes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT
from .._forms.form import integrate
from .analysis import Analysis
from .conditions import Condition, distinct
from .meshed import MeshedPart
from .values import Formula, as_field

type Measures = Sequence[tuple[int, ufl.Measure]]  # each with the number of its member

MECHANICAL = "force", "moment", "pressure", "gravity"


class Load(NamedTuple):
    """A load on one member, per area or volume of its measure."""

    member: int
    density: Expr
    measure: ufl.Measure
    faces: Sequence[str]  # none for a load in the volume


def left_out(part: MeshedPart, supports: Sequence[Condition]) -> tuple[list[Expr], list[str]]:
    """For each member what is 0 on bodies without a support, and a note on them. Collective."""
    held, count, share = part.held_bodies(distinct(f for c in supports for f in c.faces))
    note = (
        f"{count} of the bodies have no fixed face. They are left out, and the load goes to the "
        f"others. That is {share:.2%} of the volume."
    )
    return held, [note] * (count > 0)


def spread(
    part: MeshedPart, analysis: Analysis, condition: Condition, held: Sequence[Expr]
) -> list[Load]:
    """A condition that is a load, on each member that it reaches. Collective."""
    measures = [(n, m(degree=2 * part.degree)) for n, m in part.measures(condition.faces)]
    extent, values, densities = extent_of(measures, held), condition.values, []
    if condition.flag == "moment":
        centre, spin = _spin(part.dim, measures, held, np.array(values))
    for n, _ in measures:
        name, omega = part.members[n]
        match condition.flag:
            case "force":
                density = constant(omega.mesh, values) / extent
            case "gravity":
                density = analysis.materials[name].density * constant(omega.mesh, values)
            case "moment":
                arm = ufl.SpatialCoordinate(omega.mesh) - constant(omega.mesh, centre)
                density = turned(constant(omega.mesh, spin), arm)
            case "pressure":
                density = -_datum(values[0], omega.mesh) * omega.normal
            case "heat-flow":
                density = _datum(values[0], omega.mesh) / extent
            case _:
                density = _datum(values[0], omega.mesh)
        densities.append(held[n] * density)
    return [Load(n, d, m, condition.faces) for (n, m), d in zip(measures, densities, strict=True)]


def work_of(loads: Sequence[Load], solutions: Sequence[Expr]) -> float:
    """The work of some loads on the solution of each member. Collective."""
    return sum(integrate(ufl.dot(d, solutions[n]) * measure).real for n, d, measure, _ in loads)


def extent_of(measures: Measures, held: Sequence[Expr]) -> float:
    """The area or volume of some measures, on the bodies that are not left out. Collective."""
    if not (extent := sum(integrate(held[n] * measure).real for n, measure in measures)):
        raise ValueError("The loaded faces are on bodies without a fixed face. Fix one on each.")
    return extent


def constant(mesh: object, values: object) -> fem.Constant:
    """A Constant of PETSc's scalar type."""
    return fem.Constant(mesh, np.array(values, dtype=DEFAULT))


def turned(spin: Expr, arm: Expr) -> Expr:
    """The cross product of a spin and an arm. In 2D the spin has one component."""
    return ufl.cross(spin, arm) if len(arm) == 3 else spin[0] * ufl.perp(arm)


def _datum(value: float | Formula | None, mesh: object) -> Expr:
    """A number or a formula as an expression that UFL keeps even if it is zero."""
    return as_field(value, mesh) if isinstance(value, Formula) else constant(mesh, value or 0)


def _spin(
    dim: int, measures: Measures, held: Sequence[Expr], moment: NDArray
) -> tuple[NDArray, NDArray]:
    """The centre c of some faces, and the ω for which ω × (x − c) has a moment and no force."""

    def total(integrand: Callable[..., Expr], about: NDArray) -> float:
        arms = (
            ufl.SpatialCoordinate(m.ufl_domain()) - constant(m.ufl_domain(), about)
            for _, m in measures
        )
        terms = (held[n] * integrand(r) * m for (n, m), r in zip(measures, arms, strict=True))
        return sum(integrate(term).real for term in terms)

    axes, extent = range(dim), extent_of(measures, held)
    centre = np.array([total(lambda r, i=i: r[i], np.zeros(dim)) for i in axes]) / extent
    second = np.array(
        [[total(lambda r, i=i, j=j: r[i] * r[j], centre) for j in axes] for i in axes]
    )
    inertia = np.trace(second) * np.eye(3) - second if dim == 3 else np.trace(second)[None, None]
    return centre, np.linalg.solve(inertia, moment)
