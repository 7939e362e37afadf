"""Steady heat conduction."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from .._fields.evaluate import evaluate
from .._forms.form import integrate
from .._methods.nitsche import nitsche
from .._results.extrema import extrema
from .analysis import Analysis
from .conditions import Condition
from .errors import ErrorEstimator, error_density, on_background
from .jumps import weights_beside_jumps
from .loads import constant, extent_of, left_out, spread, work_of
from .meshed import MeshedPart
from .progress import in_brackets, step
from .samples import Extreme, SamplePoints, cells_near, member_at, size_at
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
        laws = [Law(partial(conducted, kappa), kappa) for kappa in self._kappas]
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
        self._weights = weights_beside_jumps(part, analysis.given("temperature"))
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
        errors = on_background(self._part, self.errors, np.add) / (self.energy or 1)
        return errors if self._weights is None else errors * self._weights

    def solution(self) -> Solution:
        """The fields and figures of a problem of heat alone."""
        part, temperatures = self._part, self.temperatures
        samples = SamplePoints(part)
        coldest, hottest = samples.extremes(temperatures, signs=(-1, 1))
        coldest, hottest = self._bounded(coldest, -1), self._bounded(hottest, 1)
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
            reading = Reading(key, title, found.value, scale, place=found.place)
            readings.append(self._at_point(reading, found.member) if found.member >= 0 else reading)
        for number, point in enumerate(self._analysis.probes):
            member, title = member_at(part, point), f"temperature at {in_brackets(point, 6)}"
            value = float(evaluate(temperatures[member], point))
            reading = Reading(f"probes/{number}/temperature", title, value, scale, place=point)
            readings.append(self._at_point(reading, member))
        work = work_of(self._loads, temperatures) if self._loads else None
        records = {"compliance": work, "heat_flows": (flows := self._flows())}
        if self._weights is None:
            each = np.array(list(flows.values()))
            most = max(np.abs(each).max(), 1e-2 * self.energy / (scale or 1))
            readings.append(Reading("heat_flows", "heat flows", each, most, is_listed=False))
        fields = [
            {"temperature": u, "heat flux": -kappa * ufl.grad(u)}
            for kappa, u in zip(self._kappas, temperatures, strict=True)
        ]
        return Solution(
            fields, readings, self.indicator(), records, self._system.unknowns, self.notes
        )

    def _bounded(self, found: Extreme, sign: int) -> Extreme:
        """An extreme, or that of the fixed faces if the maximum principle puts it there.

        That one is exact, and has the member −1.
        """
        inputs = [c.values[0] for c in self._analysis.given("heat-flow", "source")]
        if not all(isinstance(value, float) and sign * value <= 0 for value in inputs):
            return found
        fixed = []
        for sink in self._analysis.given("temperature"):
            for n, measure in self._part.measures(sink.faces):
                mesh = self._part.members[n].omega.mesh
                own = extrema(sign * as_field(sink.values[0] or 0, mesh), measure)
                fixed.append(Extreme(sign * own.max + 0.0, own.argmax, -1, False))
        best = max(fixed, key=lambda extreme: sign * extreme.value, default=None)
        ambient = [sign * float(film.values[1]) for film in self._analysis.given("film")]  # type: ignore[arg-type]
        return best if best and sign * best.value >= max(ambient, default=-np.inf) else found

    def _at_point(self, reading: Reading, member: int) -> Reading:
        """A temperature at a point, with the error that the cells around it cause."""
        part, point = self._part, reading.place
        assert point is not None
        density = error_density(part.members[member].omega, self.errors[member])
        slope = float(evaluate(density, point, outside="extend")) / self._kappas[member] ** 0.5
        doubt = slope * size_at(part, point) / part.degree / (reading.scale or 1)
        return reading._replace(
            local=np.where(cells_near(part, point, 0.75), doubt, 0), doubt=doubt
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


def conducted(conductivity: float, temperature: Expr) -> Expr:
    """The flux of Fourier's law, but for its sign."""
    return conductivity * ufl.grad(temperature)
