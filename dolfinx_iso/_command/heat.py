"""Steady heat conduction."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from .._fields.evaluate import evaluate
from .._forms.form import integrate
from .._methods.nitsche import nitsche
from .analysis import Analysis
from .conditions import Condition
from .errors import ErrorEstimator, on_background
from .loads import constant, extent_of, left_out, spread, work_of
from .meshed import MeshedPart
from .progress import in_brackets, step
from .samples import SamplePoints, member_at
from .solution import Reading, Solution
from .system import BondedSystem, Law
from .values import as_field

THERMAL = "temperature", "film", "heat-flow", "source"


class Conduction:
    """The temperature in a part. Construction solves for it, and all is collective.

    Attributes:
        temperatures: That of each member.
        errors: For each member, the squared error in energy of each owned cell.
        energy: The square of the solution's norm, to which these errors are relative.
    """

    def __init__(self, part: MeshedPart, analysis: Analysis) -> None:
        self._part, self._analysis = part, analysis
        self._sinks = analysis.given("temperature", "film")
        self._held, self.notes = left_out(part, self._sinks)
        self._kappas = [analysis.materials[member.name].conductivity for member in part.members]
        laws = [Law(partial(_conducted, kappa), kappa) for kappa in self._kappas]
        self._system = system = BondedSystem(part, (), laws, self._held)
        sources = analysis.given("heat-flow", "source")
        self._loads = [load for c in sources for load in spread(part, analysis, c, self._held)]
        for n, density, measure, _ in self._loads:
            system.add(n, -ufl.inner(density, system.tests[n]) * measure)
        for sink in self._sinks:
            for n, measure in part.measures(sink.faces):
                system.add(n, self._outflow(sink, n, measure, system.trials[n], system.tests[n]))
        with step(f"Solving for {system.unknowns:,} temperatures"):
            self.temperatures = system.solve(is_definite=True)

        busy = [face for condition in analysis.given(*THERMAL) for face in condition.faces]
        self.errors, self.energy = [], 0.0
        for member, kappa, u in zip(part.members, self._kappas, self.temperatures, strict=True):
            flux, omega = kappa**0.5 * ufl.grad(u), member.omega
            estimator = ErrorEstimator(part, member, busy)
            error = flux - estimator.recover(flux)
            self.errors.append(estimator.in_energy(error, ufl.dot(flux, omega.normal)))
            # The second term keeps the rounding of a uniform temperature from counting as an error.
            noise = 1e-10 * kappa * (u / omega.h) ** 2
            self.energy += integrate(
                (ufl.inner(flux, flux) + noise) * omega.dx(degree=2 * part.degree)
            )

    def indicator(self) -> np.ndarray:
        """Each owned background cell's share of the relative error in energy."""
        return on_background(self._part, self.errors, np.add) / (self.energy or 1)

    def solution(self) -> Solution:
        """The fields and figures of a problem of heat alone."""
        part, temperatures = self._part, self.temperatures
        samples = SamplePoints(part)
        coldest, hottest = samples.extremes(temperatures, signs=(-1, 1))
        # A temperature may be on any scale, so its errors are relative to its range.
        scale = max(hottest.value - coldest.value, 1e-6 * abs(hottest.value))
        readings = [Reading("mean_temperature", "mean temperature", self._mean(()), scale)]
        if faces := [face for c in self._analysis.given("heat-flow") for face in c.faces]:
            title = "mean temperature of the load"
            readings.append(Reading(title.replace(" ", "_"), title, self._mean(faces), scale))
        for key, title, found in (
            ("max_temperature", "highest temperature", hottest),
            ("min_temperature", "lowest temperature", coldest),
        ):
            readings.append(Reading(key, title, found.value, scale, place=found.place))
        for number, point in enumerate(self._analysis.probes):
            value = float(evaluate(temperatures[member_at(part, point)], point))
            title = f"temperature at {in_brackets(point, 6)}"
            readings.append(
                Reading(f"probes/{number}/temperature", title, value, scale, place=point)
            )
        work = work_of(self._loads, temperatures) if self._loads else None
        records = {"compliance": work, "heat_flows": self._flows()}
        fields = [
            {"temperature": u, "heat flux": -kappa * ufl.grad(u)}
            for kappa, u in zip(self._kappas, temperatures, strict=True)
        ]
        return Solution(
            fields, readings, self.indicator(), records, self._system.unknowns, self.notes
        )

    def _outflow(self, sink: Condition, n: int, measure: ufl.Measure, u: Expr, v: Expr) -> ufl.Form:
        """The terms of a fixed temperature or a film. With v = 1, they are the heat that leaves."""
        omega, law = self._part.members[n].omega, self._system.laws[n]
        if sink.flag == "film":
            coefficient, ambient = sink.values
            return coefficient * ufl.inner(u - ambient, v) * measure(degree=2 * self._part.degree)
        value = as_field(sink.values[0] or 0, omega.mesh)
        return nitsche(u, v, omega, value, flux=law.linear, weight=law.weight, measure=measure)

    def _flows(self) -> dict[str, float]:
        """The heat that enters through each face with a fixed temperature or a film."""
        flows: dict[str, float] = {}
        for sink in self._sinks:
            for face in sink.faces:
                for n, measure in self._part.measures([face]):
                    one = constant(measure.ufl_domain(), 1)
                    out = integrate(self._outflow(sink, n, measure, self.temperatures[n], one))
                    flows[face] = flows.get(face, 0) - out.real
        return flows

    def _mean(self, faces: Sequence[str]) -> float:
        """The mean temperature of some faces, or else of the volume, on the bodies that count."""
        measures = self._part.measures(faces)
        total = sum(integrate(self.temperatures[n] * measure) for n, measure in measures)
        return total / extent_of(measures, self._held)


def _conducted(conductivity: float, temperature: Expr) -> Expr:
    return conductivity * ufl.grad(temperature)
