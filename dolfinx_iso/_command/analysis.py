"""The problem that the flags describe, checked before anything is solved."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..shapes import Shape
from . import values
from .arguments import DEFAULT_MODES
from .conditions import ALL, CONDITIONS, SUPPORTS, Condition, distinct, read_condition
from .progress import caution, in_brackets
from .survey import corners_of

_LISTED = 30
# In metres per second. Sound is slower than this in no rubber, and faster in no solid.
_SOUND = 10.0, 30e3


class Properties(NamedTuple):
    """The constants of one material."""

    young: float = 1.0
    poisson: float = 0.3
    density: float = 1.0
    conductivity: float = 1.0
    expansion: float = 0.0


_DIMENSIONS = {
    "young": values.STRESS,
    "poisson": values.PLAIN,
    "density": values.DENSITY,
    "conductivity": values.CONDUCTIVITY,
    "expansion": values.PLAIN,
}


class Analysis(NamedTuple):
    """What to solve for, and what to report."""

    problem: str
    materials: dict[str, Properties]  # by solid; one with the name "" for the whole part
    conditions: list[Condition]
    reference_temperature: float
    watched: tuple[str, ...]
    probes: NDArray[np.float64]  # (n, d)
    modes: int
    has_real_material: bool  # whether Young's modulus was given, so that displacements mean much

    def given(self, *flags: str) -> list[Condition]:
        """The conditions of some flags, in their order."""
        return [condition for condition in self.conditions if condition.flag in flags]


def read_analysis(
    options: Namespace,
    shape: Shape,
    solids: Sequence[str],
    faces: Sequence[str],
    metres: float | None,
) -> Analysis:
    """The analysis of a shape with these solids, and these names of faces, the largest first."""
    dim, problem = len(corners_of(shape)[0]), options.problem

    def pick(word: str) -> str:
        return _face(word, shape, faces)

    conditions = [
        read_condition(flag, words, dim, metres, pick) for flag, words in options.conditions
    ]
    constants = read_constants(options, solids or [""], metres)
    _check_problem(options, conditions, constants)
    conditions = _with_defaults(problem, conditions, faces, dim)
    _check_faces(conditions)
    if any(len(probe) != dim or not np.isfinite(probe).all() for probe in options.probe):
        raise ValueError(f"--probe needs {dim} finite numbers. Repeat it for more points.")
    if problem == "modes" or any(c.flag == "gravity" for c in conditions):
        _check_densities(constants, metres)
    _check_units(options, conditions, constants, metres)
    return Analysis(
        problem,
        {name: Properties(**own) for name, own in constants.items()},
        conditions,
        values.number(options.reference_temperature or "0", values.PLAIN, metres),
        distinct(map(pick, options.watch)),
        np.reshape(options.probe, (-1, dim)),
        options.modes or DEFAULT_MODES,
        all("young" in own for own in constants.values()),
    )


def _face(word: str, shape: Shape, faces: Sequence[str]) -> str:
    """The face that a word names, or the one nearest to its point."""
    if word in faces or not word.startswith("@"):
        if word not in faces:
            raise ValueError(_unknown("face", word, faces) + " Or pick one by a point: @x,y,z.")
        return word
    try:
        point = np.array(word[1:].split(","), dtype=float)
    except ValueError:
        point = np.zeros(0)
    if len(point) != shape._dim or not np.isfinite(point).all():
        example = ",".join("xyz"[: shape._dim])
        raise ValueError(f"{word!r} is no point. Write @{example}, without spaces.")
    lower, upper = corners_of(shape)
    if np.maximum(lower - point, point - upper).max() > (upper - lower).max():
        raise ValueError(
            f"{word} is far from the part, which reaches from {in_brackets(lower)} to "
            f"{in_brackets(upper)}. Give the point in the file's unit."
        )
    return shape.face_at(point)


def _unknown(noun: str, word: str, known: Sequence[str]) -> str:
    listed = ", ".join(map(repr, sorted(known[:_LISTED], key=lambda name: (name[:4], len(name)))))
    more = f" and {len(known) - _LISTED} more, which --info lists" * (len(known) > _LISTED)
    near = get_close_matches(word, known, 1, 0.75)
    guess = f" Did you mean {near[0]!r}?" if near else ""
    return f"The part has no {noun} named {word!r}.{guess} Its {noun}s are {listed}{more}."


def read_constants(
    options: Namespace, solids: Sequence[str], metres: float | None
) -> dict[str, dict[str, float]]:
    """For each solid, the constants that were given for it or for all."""

    def read(words: Mapping[str, str]) -> dict[str, float]:
        found = {}
        for key, word in words.items():
            if key not in _DIMENSIONS:
                raise ValueError(f"A material has no {key!r}. It has {', '.join(_DIMENSIONS)}.")
            try:
                found[key] = value = values.number(word, _DIMENSIONS[key], metres)
            except ValueError as error:
                raise ValueError(f"--{key}: {error}") from None
            if key == "poisson" and not -1 < value < 0.5:
                raise ValueError("--poisson must be between -1 and 0.5.")
            if key not in ("poisson", "expansion") and value <= 0:
                raise ValueError(f"--{key} must be positive. Leave out what is void.")
        return found

    common = read({key: word for key in _DIMENSIONS if (word := getattr(options, key))})
    constants = {name: dict(common) for name in solids}
    for words in options.material:
        names = [word for word in words if "=" not in word or word in solids]
        own = read(dict(word.split("=", 1) for word in words if word not in names))
        if not names or not own:
            raise ValueError("Write --material SOLID ... young=E, or other constants in that way.")
        for name in names:
            # A part that is used several times has a number after its name.
            copies = [s for s in solids if s == name or s.rpartition("_")[0] == name]
            if not copies:
                raise ValueError(f"--material: {_unknown('solid', name, solids)}")
            for solid in [name] if name in solids else copies:
                constants[solid] |= own
    for key in "young", "density", "conductivity":
        lacking = [name for name, own in constants.items() if key not in own]
        if 0 < len(lacking) < len(solids):
            raise ValueError(
                f"The solid {lacking[0]!r} has no {key}, but others have. Give it a --material "
                f"too, or give --{key} for all the rest."
            )
    return constants


def _check_problem(
    options: Namespace, conditions: list[Condition], constants: dict[str, dict[str, float]]
) -> None:
    """Raise for a flag that the problem would ignore, or that lacks another."""
    problem, flags = options.problem, [condition.flag for condition in conditions]
    thermal = [c for c in conditions if CONDITIONS[c.flag].physics == "heat"]
    whole = [c for c in thermal if c.flag == "temperature" and not c.faces]
    expands = any(own.get("expansion") for own in constants.values())
    mechanical = [flag for flag in flags if CONDITIONS[flag].physics == "elasticity"]
    if options.modes is not None and (problem != "modes" or options.modes < 1):
        raise ValueError("--modes is for --problem modes, and must be 1 or more.")
    if options.watch and problem != "elasticity":
        raise ValueError("--watch is for the peak stress of --problem elasticity.")
    if problem == "heat" and (mechanical or expands):
        raise ValueError(f"--{[*mechanical, 'expansion'][0]} is for --problem elasticity.")
    if problem == "heat" and whole:
        raise ValueError("--temperature needs faces for heat: write --temperature FACE ... T.")
    if problem == "modes":
        moved = [c for c in conditions if c.flag == "displace" and any(c.values)]
        if others := [flag for flag in flags if flag not in SUPPORTS] + ["probe"] * len(
            options.probe
        ):
            raise ValueError(f"--{others[0]} has no effect on modes. Give supports alone.")
        if moved:
            raise ValueError("For modes, each component of --displace must be 0 or free.")
    if problem == "elasticity" and bool(thermal) != expands:
        raise ValueError(
            "Thermal stress needs both an --expansion and a --temperature, of the whole part or "
            "of some faces. For heat alone, use --problem heat."
        )
    if whole and len(thermal) > 1:
        raise ValueError(
            "A --temperature without faces is that of the whole part, so no heat is solved for. "
            "Leave out the other temperatures, films and flows, or give it faces."
        )
    if "gravity" in flags and any("density" not in own for own in constants.values()):
        raise ValueError("--gravity needs a --density.")
    if problem == "modes" and any(("young" in c) != ("density" in c) for c in constants.values()):
        raise ValueError("Frequencies need both --young and --density.")


def _with_defaults(
    problem: str, conditions: list[Condition], faces: Sequence[str], dim: int
) -> list[Condition]:
    """The conditions with --load resolved, and with a load and a support if none was given."""
    loaded = distinct(face for c in conditions if c.flag == "load" for face in c.faces)
    result = [c for c in conditions if c.flag != "load"]
    is_plain = all(c.flag == "fix" or (c.flag == "force" and not c.faces) for c in result)
    if problem == "heat":
        if loaded or is_plain:
            result.insert(0, Condition("heat-flow" if loaded else "source", loaded, (1.0,)))
        result = [
            Condition("temperature", c.faces, (0.0,)) if c.flag == "fix" else c for c in result
        ]
    elif problem == "elasticity":
        is_idle = all(c.flag in SUPPORTS and not any(c.values) for c in result)
        if is_idle or (loaded and not any(c.flag == "force" and not c.faces for c in result)):
            result.insert(0, Condition("force", (), (*[0.0] * (dim - 1), -1.0)))
        result = [c._replace(faces=c.faces or loaded) if c.flag == "force" else c for c in result]
    if problem != "modes" and is_plain and not any(c.flag == "fix" for c in conditions):
        held = [face for face in faces if face not in loaded][:1]
        if not held and (loaded or problem != "heat"):
            raise ValueError("All faces are loaded, so none is left to fix.")
        if problem == "heat":
            result.append(Condition("temperature", tuple(held) if loaded else (ALL,), (0.0,)))
        else:
            result.append(Condition("fix", tuple(held)))
    flags = {c.flag for c in result}
    if flags & {"heat-flow", "source"} and not flags & {"temperature", "film"}:
        raise ValueError("The heat has no way out. Give some faces a --temperature or a --film.")
    return result


def _check_faces(conditions: list[Condition]) -> None:
    """Raise if two conditions on one face contradict each other."""
    for pair in combinations(conditions, 2):
        first, second = sorted(pair, key=lambda c: c.flag not in ("fix", "temperature"))
        physics = {CONDITIONS[c.flag].physics.replace("both", "elasticity") for c in pair}
        if len(physics) > 1 or not (both := [face for face in first.faces if face in second.faces]):
            continue
        flags = {first.flag, second.flag}
        if flags == {"displace"}:
            clash = any(None not in two for two in zip(first.values, second.values, strict=True))
        else:
            clash = flags <= {*SUPPORTS} or flags == {"temperature"}
        if clash:
            raise ValueError(
                f"The face {both[0]!r} is held twice: {first}, and {second}. Drop one."
            )
        if first.flag in ("fix", "temperature"):
            raise ValueError(f"The face {both[0]!r} cannot be both fixed and loaded.")


def _check_units(
    options: Namespace,
    conditions: list[Condition],
    constants: dict[str, dict[str, float]],
    metres: float | None,
) -> None:
    """Warn of a plain number or a default that hardly fits the units of the others."""
    for gravity in (c for c in conditions if c.flag == "gravity" and metres not in (None, 1)):
        if 9.7 < np.linalg.norm(np.array(gravity.values)) <= 10:
            caution(
                "--gravity is in the file's unit of length, so this is far from the Earth's. For "
                "that, write -1g or -9.81m/s2."
            )
    for key, physics in ("conductivity", "heat"), ("young", "elasticity"):
        given = [words for flag, words in options.conditions if CONDITIONS[flag].physics == physics]
        has_units = any(values.has_unit(word) for words in given for word in words)
        if has_units and any(key not in own for own in constants.values()):
            caution(
                f"The loads have units, but there is no --{key}, so it is 1 in the file's units."
            )


def _check_densities(constants: dict[str, dict[str, float]], metres: float | None) -> None:
    """Warn if a modulus and a density seem to be in different systems of units."""
    for own in constants.values():
        if "young" not in own or "density" not in own or metres is None:
            continue
        speed = (own["young"] / own["density"]) ** 0.5 * metres
        if not _SOUND[0] < speed < _SOUND[1]:
            return caution(
                f"With this modulus and density, sound would travel at {speed:.3g} m/s, so their "
                f"units hardly fit the file's unit of {metres * 1e3:g} mm. Give them with their "
                "units, as in --young 210GPa --density 7850kg/m3."
            )
    return None
