"""Holds faces of an elastic part, and finds the reactions on them."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT, converted
from .._forms.domain import Domain
from .._forms.form import form
from .._methods.nitsche import nitsche
from .conditions import Condition
from .loads import constant, turned
from .system import BondedSystem, Law
from .values import as_field


def add_supports(system: BondedSystem, supports: Sequence[Condition]) -> None:
    """Add Nitsche's terms for clamps, rollers and prescribed displacements. Collective."""
    for support in supports:
        for n, measure in system.part.measures(support.faces):
            u, v, omega = system.trials[n], system.tests[n], system.part.members[n].omega
            system.add(n, _terms(support, omega, system.laws[n], measure, u, v))


def reactions(
    system: BondedSystem, supports: Sequence[Condition], displacements: Sequence[fem.Function]
) -> dict[str, NDArray[np.float64]]:
    """What each supported face exerts on the part. Collective.

    Returns:
        By face, the force and then the moment about the origin. With the loads they sum to zero.
    """
    part = system.part
    found: dict[str, NDArray[np.float64]] = {}
    motions = np.eye(part.dim * (part.dim + 1) // 2)
    for support, face in [(each, face) for each in supports for face in each.faces]:
        total = found.setdefault(face, np.zeros(len(motions)))
        for n, measure in part.measures([face]):
            omega, u = part.members[n].omega, converted(displacements[n], DEFAULT)
            shift, spin = (constant(omega.mesh, z) for z in np.split(motions[0], [part.dim]))
            rigid = shift + turned(spin, ufl.SpatialCoordinate(omega.mesh))
            work = form(_terms(support, omega, system.laws[n], measure, u, rigid))
            for axis, motion in enumerate(motions):
                shift.value, spin.value = np.split(motion, [part.dim])
                total[axis] -= part.comm.allreduce(fem.assemble_scalar(work)).real
    return found


def are_clamps(supports: Sequence[Condition]) -> bool:
    """Whether there are supports and each prescribes all components, so that no motion is free."""
    return bool(supports) and all(s.flag != "roller" and None not in s.values for s in supports)


def _terms(
    support: Condition, omega: Domain, law: Law, measure: ufl.Measure, u: Expr, v: Expr
) -> ufl.Form:
    fluxes, data = (law.flux(u), law.linear(v)), ufl.as_ufl(0)
    if support.flag == "roller":
        n = omega.normal
        u, v, fluxes = ufl.dot(u, n), ufl.dot(v, n), (fluxes[0] * n, fluxes[1] * n)
    elif support.flag == "displace":
        held = {i: value for i, value in enumerate(support.values) if value is not None}
        data = ufl.as_vector([as_field(value, omega.mesh) for value in held.values()])
        rows = ufl.as_matrix(np.eye(len(u), dtype=int)[list(held)].tolist())
        u, v, fluxes = rows * u, rows * v, (rows * fluxes[0], rows * fluxes[1])
    return nitsche(u, v, omega, data, flux=fluxes, weight=law.weight, measure=measure)
