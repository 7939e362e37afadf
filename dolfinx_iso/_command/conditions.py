"""Supports and loads, as the command's flags give them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from . import values
from .values import Dimension, Formula

type Value = float | Formula | None  # None leaves a component free


class ConditionKind(NamedTuple):
    """What one flag takes and means."""

    physics: str  # "heat", "elasticity" or "both"
    usage: str
    meaning: str
    dimensions: tuple[Dimension, ...] = ()  # of its numbers in 3D
    in_2d: int | None = None  # how many numbers it takes there, if fewer
    takes_formulas: bool = False


CONDITIONS = {
    "fix": ConditionKind("both", "FACE ...", "clamp these faces, or for heat hold them at zero"),
    "roller": ConditionKind("elasticity", "FACE ...", "let them slide, as on a plane of symmetry"),
    "displace": ConditionKind(
        "elasticity",
        "FACE ... UX UY UZ",
        "prescribe a displacement; a component may be 'free'",
        (values.LENGTH,) * 3,
        2,
        True,
    ),
    "force": ConditionKind(
        "elasticity",
        "[FACE ...] FX FY FZ",
        "a total force, spread over the faces; else over those of --load, or the volume",
        (values.FORCE,) * 3,
        2,
    ),
    "moment": ConditionKind(
        "elasticity", "FACE ... MX MY MZ", "a total moment", (values.MOMENT,) * 3, 1
    ),
    "pressure": ConditionKind(
        "elasticity", "FACE ... P", "it pushes if positive", (values.STRESS,), None, True
    ),
    "gravity": ConditionKind(
        "elasticity", "GX GY GZ", "the part's own weight", (values.ACCELERATION,) * 3, 2
    ),
    "temperature": ConditionKind(
        "heat",
        "[FACE ...] T",
        "a fixed temperature; without faces, that of the whole part for thermal stress",
        (values.PLAIN,),
        None,
        True,
    ),
    "film": ConditionKind(
        "heat", "FACE ... H T", "convection to a fluid at T", (values.FILM, values.PLAIN)
    ),
    "heat-flow": ConditionKind("heat", "FACE ... Q", "a total flow into them", (values.POWER,)),
    "source": ConditionKind("heat", "Q", "heat per volume", (values.SOURCE,), None, True),
    "load": ConditionKind(
        "both", "FACE ...", "the faces that take a heat flow of 1, or a --force without faces"
    ),
}
SUPPORTS = "fix", "roller", "displace"
ALL = "all faces"


class Condition(NamedTuple):
    """One support or load. Without faces, it acts on the volume."""

    flag: str
    faces: tuple[str, ...] = ()
    values: tuple[Value, ...] = ()

    def __str__(self) -> str:
        numbers = ["free" if value is None else f"{value:.6g}" for value in self.values]
        amount = f"({', '.join(numbers)})" if len(numbers) > 1 else "".join(numbers)
        where = f"on {', '.join(self.faces)}" if self.faces else "in the volume"
        match self.flag:
            case "fix":
                return f"clamped {where}"
            case "roller":
                return f"a roller {where}"
            case "film":
                return f"a film of {numbers[0]} to the temperature {numbers[1]} {where}"
            case "gravity":
                return f"a gravity of {amount}"
            case "temperature" if not self.faces:
                return f"the temperature {amount}"
        noun = {"displace": "displacement", "heat-flow": "flow"}.get(self.flag, self.flag)
        return f"a {noun} of {amount} {where}"


def read_condition(
    flag: str, words: list[str], dim: int, metres: float | None, pick: Callable[[str], str]
) -> Condition:
    """The condition of a flag, whose words are faces and then numbers. `pick` names each face."""
    kind = CONDITIONS[flag]
    dimensions = kind.dimensions[: kind.in_2d] if dim == 2 else kind.dimensions
    split = len(words) - len(dimensions)
    has_faces, needs_faces = "FACE" in kind.usage, kind.usage.startswith("FACE")
    if split < needs_faces or (split > 0 and not has_faces):
        raise ValueError(_misused(flag, dim, len(dimensions)))
    try:
        found = tuple(
            _value(word, dimension, metres, kind, dim)
            for word, dimension in zip(words[split:], dimensions, strict=True)
        )
    except ValueError as error:
        reason = str(error)
        if words[-1] in dimensions[-1].units and len(words) > 1:
            reason = f"Write the unit without a space, as in {words[-2]}{words[-1]}."
        elif has_faces and not values.is_number(words[split]) and not kind.takes_formulas:
            reason = "A number is missing."
        raise ValueError(f"{reason} {_misused(flag, dim, len(dimensions))}") from None
    if flag == "displace" and found == (None,) * dim:
        raise ValueError("--displace leaves all components free. Give a number for one at least.")
    if flag == "force" and not any(found):
        raise ValueError(f"--force needs {dim} finite numbers, not all zero.")
    if flag == "film" and not found[0] > 0:  # type: ignore[operator]
        raise ValueError("The coefficient of a --film must be positive.")
    try:
        return Condition(flag, distinct(map(pick, words[:split])), found)
    except ValueError as error:
        if dimensions and values.is_number(words[split - 1]):
            raise ValueError(_misused(flag, dim, len(dimensions))) from None
        raise ValueError(f"--{flag}: {error}") from None


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names in their order, each once."""
    return tuple(dict.fromkeys(names))


def _value(
    word: str, dimension: Dimension, metres: float | None, kind: ConditionKind, dim: int
) -> Value:
    if word == "free" and "free" in kind.meaning:
        return None
    if kind.takes_formulas and not values.is_number(word):
        return Formula(word, dim)
    return values.number(word, dimension, metres)


def _misused(flag: str, dim: int, count: int) -> str:
    usage = CONDITIONS[flag].usage
    if dim == 2:
        usage = usage.replace("MX MY MZ", "M")
        usage = usage[:-3] if usage.endswith("Z") else usage
    numbers = f"{count} finite numbers" if count > 1 else "one number"
    return f"--{flag} needs {numbers}: write --{flag} {usage}."
