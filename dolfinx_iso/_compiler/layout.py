"""What generated code, its plan and the C runtime agree on."""

from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

# The points in a batch; and the widest SIMD vector, to a multiple of which rows are padded.
POINTS = 64
PADDING = 8

# Offsets of the values that are uniform over a cell: a block for each side, then the constants.
FACET, ORIGIN, NORMAL, EDGES, PER_SIDE = 0, 1, 4, 7, 16
CONSTANTS = 2 * PER_SIDE

# Marks the hidden constant and coefficient, to notice if packed data has been changed by hand.
WATERMARK = 0.318309886


class Leaf(NamedTuple):
    """A reference derivative of one component of a function, at a point.

    The components of the geometry are the d physical coordinates, then the d reference ones.
    """

    kind: str  # "geometry", "normal" (on the reference cell), "coefficient" or "argument"
    number: int  # which coefficient or argument
    component: int  # a flat index into the reference value
    derivative: tuple[int, ...]  # the number of derivatives along each reference axis
    frame: int  # 0 on the "+" cell and 2 on the "-" cell; 1 more if on the straight cell
    order: int = 0  # which Taylor coefficient along the normal
    part: int = 0  # 1 for the imaginary part of a coefficient


@dataclass
class Plan:
    """How the runtime feeds a generated function, and what it does with the results.

    The outputs of a complex functional, or of complex values at points, are real and imaginary
    parts in turn.
    """

    fields: list[Leaf]  # the inputs, after the quadrature weight
    # An output's index, the arguments that it multiplies, and 1 if it adds to the imaginary part.
    products: list[tuple[int, list[Leaf], int]]
    num_factors: int  # the number of outputs
    is_real: bool  # whether the result has no imaginary part
    degrees: tuple[int, int]  # the default quadrature degrees on straight and on curved cells

    @classmethod
    def from_json(cls, data: dict) -> "Plan":
        """Undo `dataclasses.asdict` and a trip through JSON."""

        def leaves(rows: list[list]) -> list[Leaf]:
            return [Leaf(*row)._replace(derivative=tuple(row[3])) for row in rows]

        products = [(factor, leaves(rows), part) for factor, rows, part in data["products"]]
        fields, degrees = leaves(data["fields"]), tuple(data["degrees"])
        return cls(fields, products, data["num_factors"], data["is_real"], degrees)


def padded(count: int) -> int:
    """The length of a row in C that holds so many numbers."""
    return -(-count // PADDING) * PADDING


def runtime_file(name: str) -> str:
    """The text of a C file, by its path from the folder `runtime`."""
    return files(__package__).joinpath("runtime", name).read_text(encoding="utf-8")


def c_definitions(**extra: int) -> str:
    """The constants of this module, and further ones, as C macros."""
    shared = {name: value for name, value in globals().items() if name.isupper()}
    return "".join(f"#define {name} {value}\n" for name, value in (shared | extra).items())
