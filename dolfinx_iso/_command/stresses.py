"""The recovered stress of a displacement, and its error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import REAL, converted
from .._forms.domain import require_domain
from .._forms.form import integrate
from .._results.estimate import squares_by_cell
from .errors import ErrorEstimator, root_of_ratio
from .hooke import Hooke, traction, von_mises
from .loads import Load
from .locking import locking_factors, slenderness
from .meshed import Member, MeshedPart

# A stress that is right on a smooth face has up to this share of itself as traction on flat facets.
_ON_FACETS = 0.25


class RecoveredStress(NamedTuple):
    """The stress in one member, as a vector of its components."""

    in_volume: fem.Function
    errors: NDArray[np.float64]  # the displacement's squared error in energy, in each owned cell
    energy: float  # twice that of the displacement


def recover_stress(estimator: ErrorEstimator, material: Hooke, u: Expr) -> RecoveredStress:
    """The stress of a displacement of the estimator's member. Collective."""
    omega, stress = estimator.omega, material.stress(u)
    recovered, flux = estimator.recover(stress), material.in_energy(stress)
    residual = traction(stress, omega.normal) / material.shear**0.5
    errors = estimator.in_energy(material.in_energy(stress - recovered), residual)
    errors *= locking_factors(slenderness(omega), estimator.degree)
    energy = integrate(ufl.inner(flux, flux) * omega.dx(degree=2 * estimator.degree))
    return RecoveredStress(recovered, errors, energy)


def traction_misfit(
    part: MeshedPart, member: Member, stress: Expr, held: Sequence[str], loads: Sequence[Load]
) -> fem.Function:
    """How far a stress misses the loads on the faces that are not `held`, near each point.

    This shows a hole or a groove that is so much smaller than the cells that the solution ignores
    it. The mean is weighted by the misfit itself, so that the larger faces nearby do not dilute it.
    Collective.
    """
    omega = member.omega
    squares, fourths = np.zeros((2, len(require_domain(omega).active.parents)))
    conditions = [*(load.faces for load in loads), held]
    for numbers, measure in part.by_conditions(member, conditions).items():
        if len(loads) in numbers:
            continue
        applied = [converted(loads[number].density, REAL) for number in numbers]
        misfit = sum((-density for density in applied), traction(stress, omega.normal))
        size = ufl.sqrt(ufl.inner(misfit, misfit))
        if not part.has_true_faces:
            size = ufl.max_value(size - _ON_FACETS * von_mises(stress), 0)
        squares += squares_by_cell(omega, size, measure(degree=2))
        fourths += squares_by_cell(omega, size**2, measure(degree=2))
    return root_of_ratio(omega, fourths, squares)
