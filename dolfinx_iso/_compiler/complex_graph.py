"""Complex numbers in the scalar graph, as pairs of real nodes.

So the kernels stay real, and a part that is known to be zero costs nothing.
"""

from math import nan

from .complex_rules import UNORDERED, UnorderedError
from .graph import Graph

# C99 has these functions for complex numbers, with a "c" in front.
_HOLOMORPHIC = {"sqrt", "pow", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_HOLOMORPHIC |= {"asin", "acos", "atan"}
_MAX_FACTORS = 64


class ComplexGraph(Graph):
    """A `Graph` with the further operations "pair", "complex call", "creal" and "cimag".

    The last two take the parts of a "complex call". As in FFCx, a function of real nodes is the
    real function: √−1 is NaN, but √(−1 + 0i) is i.
    """

    def pair(self, real: int, imaginary: int) -> int:
        """The node for real + i imaginary."""
        return self.zero if real == imaginary == self.zero else self.node("pair", real, imaginary)

    def parts(self, a: int) -> tuple[int, int]:
        """The nodes for the real and the imaginary part of a."""
        operation, operands, _ = self.nodes[a]
        if operation == "complex call":
            return self.node("creal", a), self.node("cimag", a)
        return (operands[0], operands[1]) if operation == "pair" else (a, self.zero)

    def conjugate(self, a: int) -> int:
        """The complex conjugate."""
        real, imaginary = self.parts(a)
        return self.pair(real, self._negative(imaginary)) if self._is_complex(a) else a

    def add(self, a: int, b: int) -> int:
        if not self._is_complex(a, b):
            return super().add(a, b)
        return self.pair(*map(self.add, self.parts(a), self.parts(b)))

    def multiply(self, a: int, b: int) -> int:
        if not self._is_complex(a, b):
            return super().multiply(a, b)
        (p, q), (r, s), times = self.parts(a), self.parts(b), self.multiply
        if p == r and s == self._negative(q):  # so that a squared norm is known to be real
            return self.pair(self.add(times(p, p), times(q, q)), self.zero)
        real = self.subtract(times(p, r), times(q, s))
        return self.pair(real, self.add(times(p, s), times(q, r)))

    def divide(self, a: int, b: int) -> int:
        if not self._is_complex(a, b):
            return super().divide(a, b)
        divisor, imaginary = self.parts(b)
        if imaginary != self.zero:
            # Scaled, so that no square overflows.
            size = self.call("fmax", *(self.call("fabs", part) for part in self.parts(b)))
            turn = self.divide(self.conjugate(b), size)
            a, divisor = self.multiply(a, turn), self.parts(self.multiply(b, turn))[0]
        return self.pair(*(self.divide(part, divisor) for part in self.parts(a)))

    def power(self, a: int, b: int) -> int:
        n = self.value(b)
        if not self._is_complex(a) or n is None or not n.is_integer() or abs(n) > _MAX_FACTORS:
            return super().power(a, b)
        if n < 0:
            return self.divide(self.one, self.power(a, self.number(-n)))
        if n == 0:
            return self.one
        half = self.power(a, self.number(n // 2))
        return self.multiply(self.multiply(half, half), a if n % 2 else self.one)

    def call(self, function: str, *operands: int) -> int:
        if not self._is_complex(*operands):
            return super().call(function, *operands)
        reals, imaginaries = zip(*map(self.parts, operands), strict=True)
        is_real = set(imaginaries) == {self.zero}
        if function in ("fmin", "fmax"):
            return super().call(function, *self._ordered(*operands))
        if function == "fabs":
            name, sides = ("fabs", reals) if is_real else ("hypot", reals + imaginaries)
            return self.pair(super().call(name, *sides), self.zero)
        if is_real and self._stays_real(function, reals[0]):
            return self.pair(super().call(function, *reals), self.zero)
        if function in _HOLOMORPHIC:
            return self._holomorphic(function, *operands)
        # C has erf, atan2 and the Bessel functions on the real axis alone.
        value = super().call(function, *reals)
        for part in set(imaginaries) - {self.zero}:
            guard = self.select(self.compare("==", part, self.zero), self.one, self.number(nan))
            value = self.multiply(value, guard)
        return self.pair(value, self.zero)

    def select(self, condition: int, a: int, b: int) -> int:
        if not self._is_complex(a, b):
            return super().select(condition, a, b)
        return self.pair(*map(self.select, [condition] * 2, self.parts(a), self.parts(b)))

    def compare(self, operator: str, a: int, b: int) -> int:
        if operator not in ("==", "!=") or not self._is_complex(a, b):
            return super().compare(operator, *self._ordered(a, b))
        both = map(self.compare, [operator] * 2, self.parts(a), self.parts(b))
        return self.node("&&" if operator == "==" else "||", *both)

    def _derivative(self, name: int, slopes: list[int]) -> int:
        match self.nodes[name].operation:
            case "pair":
                return self.pair(*slopes)
            case "creal" | "cimag" as operation:
                return self.parts(slopes[0])[operation == "cimag"]
            case "complex call":
                return self.sum(map(self.multiply, self._partial_derivatives(name), slopes))
        return super()._derivative(name, slopes)

    def _holomorphic(self, function: str, *operands: int) -> int:
        # Only a pair is sure to have no −0i, which lies on the wrong side of a branch cut.
        pairs = [self.pair(*self.parts(a)) if self._is_complex(a) else a for a in operands]
        if function == "pow":  # C leaves 0⁰ open, so take 1⁰
            is_open = self.node("&&", *(self.compare("==", a, self.zero) for a in operands))
            pairs[0] = self.select(is_open, self.one, pairs[0])
        return self.node("complex call", *pairs, data=function)

    def _is_complex(self, *names: int) -> bool:
        return any(self.nodes[name].operation in ("pair", "complex call") for name in names)

    def _negative(self, a: int) -> int:
        operation, operands, _ = self.nodes[a]
        minus = self.number(-1)
        if operation == "*" and minus in operands:
            return operands[operands[0] == minus]
        return self.multiply(minus, a)

    def _ordered(self, *operands: int) -> list[int]:
        if any(self.parts(operand)[1] != self.zero for operand in operands):
            raise UnorderedError(UNORDERED)
        return [self.parts(operand)[0] for operand in operands]

    def _stays_real(self, function: str, a: int) -> bool:
        if function in ("sqrt", "pow", "log"):
            return self._is_never_negative(a)
        return function not in ("asin", "acos")

    def _is_never_negative(self, a: int) -> bool:
        pending = [a]
        while pending:
            operation, operands, data = self.nodes[pending.pop()]
            is_square = operation == "*" and operands[0] == operands[1]
            if operation in ("+", "*", "/") and not is_square:
                pending += operands
            elif not (
                is_square
                or (operation == "number" and data >= 0)
                or (operation == "call" and data in ("fabs", "hypot", "sqrt", "exp"))
            ):
                return False
        return True
