"""Hooke's law, and the measures of a stress. In 2D the strain is plane."""

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from .analysis import Properties
from .system import Law

# The order of a symmetric tensor's components in ParaView.
COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}


class Hooke(NamedTuple):
    """An isotropic material, and how much warmer it is than without strain."""

    properties: Properties
    warming: Expr | None = None

    @property
    def shear(self) -> float:
        """The shear modulus μ."""
        return self.properties.young / (2 + 2 * self.properties.poisson)

    @property
    def bulk(self) -> float:
        """The bulk modulus."""
        return self.properties.young / (3 - 6 * self.properties.poisson)

    @property
    def thermal_pressure(self) -> Expr:
        """The pressure that the warming would cause without any strain."""
        warming = 0 if self.warming is None else self.warming
        return ufl.as_ufl(3 * self.bulk * self.properties.expansion * warming)

    def law(self, dim: int) -> Law:
        """The stress as the flux of a displacement with `dim` components."""
        mu, lmbda, unit = self.shear, self.bulk - 2 * self.shear / 3, ufl.Identity(dim)
        is_cold = self.warming is None or not self.properties.expansion
        return Law(
            lambda u: 2 * mu * ufl.sym(ufl.grad(u)) + lmbda * ufl.div(u) * unit,
            2 * mu + max(lmbda, 0),
            None if is_cold else -self.thermal_pressure * unit,
        )

    def stress(self, u: Expr) -> Expr:
        """The stress as a vector of its `COMPONENTS`: six, or in 2D the first four."""
        sigma = self.law(len(u)).flux(u)
        if len(u) == 3:
            return ufl.as_vector([sigma[place] for place in COMPONENTS.values()])
        across = (self.bulk - 2 * self.shear / 3) * ufl.div(u) - self.thermal_pressure
        return ufl.as_vector([sigma[0, 0], sigma[1, 1], across, sigma[0, 1]])

    def in_energy(self, stress: Expr) -> Expr:
        """A vector that is linear in a stress, and whose square is twice its density of energy."""
        xx, yy, zz, *shears = stress
        deviator = [(xx - yy) / 2, (xx + yy - 2 * zz) / 12**0.5, *shears]
        mean = (xx + yy + zz) / 3
        return ufl.as_vector([*(s / self.shear**0.5 for s in deviator), mean / self.bulk**0.5])


def von_mises(stress: Expr) -> Expr:
    """The von Mises stress of a vector of `COMPONENTS`."""
    xx, yy, zz, *shears = stress
    normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
    return ufl.sqrt(normal + 3 * sum(shear**2 for shear in shears))


def traction(stress: Expr, normal: Expr) -> Expr:
    """The force per area of a vector of `COMPONENTS`, on a face with this normal."""
    xx, yy, zz, xy, yz, xz = [*stress, 0, 0][:6]
    rows = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    return ufl.as_matrix([row[: len(normal)] for row in rows[: len(normal)]]) * normal


def largest_principal(stress: Expr) -> Expr:
    """The largest eigenvalue of a vector of `COMPONENTS`, from the angle of its deviator."""
    xx, yy, zz, xy, yz, xz = [*stress, 0, 0][:6]
    mean, radius = (xx + yy + zz) / 3, von_mises(stress) / 3
    deviator = ufl.as_matrix([[xx - mean, xy, xz], [xy, yy - mean, yz], [xz, yz, zz - mean]])
    cosine = ufl.det(deviator / ufl.max_value(radius, 1e-100)) / 2
    return mean + 2 * radius * ufl.cos(ufl.acos(ufl.max_value(-1, ufl.min_value(cosine, 1))) / 3)
