"""Numbers with units, and formulas, as the command's flags give them."""

import ast
import operator
import re
from collections.abc import Callable
from math import isfinite, pi
from typing import Any, NamedTuple

import basix.ufl
import ufl
from ufl.core.expr import Expr

from .._base.cells import SIMPLEX

METRES = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_POUND_FORCE = 4.4482216152605
_PSI = _POUND_FORCE / METRES["in"] ** 2


class Dimension(NamedTuple):
    """A kind of physical quantity. Forces are in newtons, times in seconds, and powers in watts."""

    name: str
    lengths: int  # the power of length in it
    units: dict[str, float]  # each in SI


LENGTH = Dimension("a length", 1, METRES)
FORCE = Dimension("a force", 0, {"N": 1, "kN": 1e3, "MN": 1e6, "lbf": _POUND_FORCE})
MOMENT = Dimension("a moment", 1, {"Nm": 1, "Nmm": 1e-3, "kNm": 1e3})
STRESS = Dimension(
    "a stress",
    -2,
    {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "bar": 1e5, "psi": _PSI, "ksi": 1e3 * _PSI},
)
DENSITY = Dimension("a density", -4, {"kg/m3": 1, "g/cm3": 1e3, "t/mm3": 1e12})
ACCELERATION = Dimension("an acceleration", 1, {"m/s2": 1, "mm/s2": 1e-3, "g": 9.80665})
POWER = Dimension("a power", 0, {"mW": 1e-3, "W": 1, "kW": 1e3})
SOURCE = Dimension("a power per volume", -3, {"W/m3": 1, "W/mm3": 1e9})
CONDUCTIVITY = Dimension("a conductivity", -1, {"W/mK": 1, "W/mmK": 1e3})
FILM = Dimension("a film coefficient", -2, {"W/m2K": 1, "W/mm2K": 1e6})
PLAIN = Dimension("a plain number", 0, {})

_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([^\W\d_][\w/^]*)")
_FUNCTIONS: dict[str, Callable] = {"abs": abs, "log": ufl.ln} | {
    name: getattr(ufl, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "atan2", "tanh")
}
_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


class Formula:
    """An arithmetic expression in x, y and z. It is read, and never run as Python."""

    def __init__(self, text: str, dim: int) -> None:
        self.text = text
        try:
            self._tree = ast.parse(text.replace("^", "**").strip(), mode="eval").body
            _evaluate(self._tree, _placeholder(dim))
        except (SyntaxError, KeyError, TypeError, ArithmeticError, ValueError, RecursionError):
            raise ValueError(
                f"{text!r} is neither a number nor a formula. A formula may have "
                f"{', '.join('xyz'[:dim])}, pi, + - * / ** and {', '.join(sorted(_FUNCTIONS))}."
            ) from None

    def __format__(self, _: str) -> str:
        return self.text

    def on(self, mesh: Any) -> Expr:
        """The formula as a UFL expression on a mesh."""
        return ufl.as_ufl(_evaluate(self._tree, ufl.SpatialCoordinate(mesh)))


def number(text: str, dimension: Dimension, metres: float | None) -> float:
    """A finite number, in the part's units if it has a unit. `metres` is the part's of length."""
    digits, factor = text, 1.0
    if has_unit(text) and (match := _WITH_UNIT.fullmatch(text)):
        digits, unit = match[1], match[2].replace("^", "")
        if unit not in dimension.units:
            known = f"in {', '.join(dimension.units)} or " * bool(dimension.units)
            raise ValueError(f"{text!r} is not {dimension.name}. Give it {known}without a unit.")
        if dimension.lengths and metres is None:
            raise ValueError(
                f"{text!r} has a unit, but the file does not tell its unit of length. Give that, "
                "as in --unit mm."
            )
        factor = dimension.units[unit] / (metres or 1) ** dimension.lengths
    if not _is_float(digits) or not isfinite(value := float(digits) * factor):
        raise ValueError(f"{text!r} is not a finite number.")
    return value


def has_unit(text: str) -> bool:
    """Whether a word is a number that is followed by a unit."""
    return not _is_float(text) and bool(_WITH_UNIT.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a word is a number, with or without a unit."""
    return _is_float(text) or has_unit(text)


def as_field(value: float | Formula, mesh: Any) -> Expr:
    """A number or a formula as a UFL expression."""
    return value.on(mesh) if isinstance(value, Formula) else ufl.as_ufl(value)


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _placeholder(dim: int) -> Expr:
    element = basix.ufl.element("P", SIMPLEX[dim], 1, shape=(dim,))
    return ufl.SpatialCoordinate(ufl.Mesh(element))


def _evaluate(node: ast.expr, x: Expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id=name):
            return {"pi": pi, **dict(zip("xyz", x, strict=False))}[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_evaluate(operand, x))
        case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int(power))):
            return _evaluate(base, x) ** power  # a whole power keeps a polynomial one
        case ast.BinOp(left=left, op=operation, right=right):
            return _OPERATORS[type(operation)](_evaluate(left, x), _evaluate(right, x))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _FUNCTIONS[name](*(_evaluate(argument, x) for argument in arguments))
    raise SyntaxError
