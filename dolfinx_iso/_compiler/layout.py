"""What generated code, its plan and the C runtime agree on."""

from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

# Points are processed in batches of BATCH vectors. algebra.h is written for four lanes.
LANES = 4
BATCH = 8

# Offsets of the values that are uniform over a cell: a block for each side, then the constants.
FACET, ORIGIN, NORMAL, EDGES, PER_SIDE = 0, 1, 4, 7, 16
CONSTANTS = 2 * PER_SIDE

# Marks the hidden constant and coefficient, to notice if packed data has been changed by hand.
WATERMARK = 0.318309886


class Leaf(NamedTuple):
    """A reference derivative of one component of a function, at a point.

    Attributes:
        kind: "geometry", "coefficient" or "argument".
        number: Which coefficient or argument.
        component: Flat index into the reference value. The geometry has the d physical
            coordinates, then the d reference ones.
        derivative: Number of derivatives along each reference axis.
        frame: Twice the side, plus one for a function on the straight cell.
        order: Which Taylor coefficient along the normal.
        part: 1 for the imaginary part of a coefficient.
    """

    kind: str
    number: int
    component: int
    derivative: tuple[int, ...]
    frame: int
    order: int = 0
    part: int = 0


@dataclass
class Plan:
    """How the runtime feeds a generated function, and what it does with the results.

    Attributes:
        fields: The inputs, after the quadrature weight.
        products: For each output that multiplies arguments, its index, those arguments, and 1 if
            it goes to the imaginary part.
        num_factors: Number of outputs.
        is_real: Whether the result has no imaginary part. If it has, the outputs of a functional or
            of values at points are real and imaginary parts in turn.
        degrees: Default quadrature degrees on straight and on curved cells.
    """

    fields: list[Leaf]
    products: list[tuple[int, list[Leaf], int]]
    num_factors: int
    is_real: bool
    degrees: tuple[int, int]

    @classmethod
    def from_json(cls, data: dict) -> "Plan":
        """Undo `dataclasses.asdict` and a trip through JSON."""

        def leaves(rows: list[list]) -> list[Leaf]:
            return [Leaf(*row)._replace(derivative=tuple(row[3])) for row in rows]

        products = [(factor, leaves(rows), part) for factor, rows, part in data["products"]]
        fields, degrees = leaves(data["fields"]), tuple(data["degrees"])
        return cls(fields, products, data["num_factors"], data["is_real"], degrees)


def runtime_file(name: str) -> str:
    """The text of one of the C files."""
    return files(__package__).joinpath("runtime", name).read_text(encoding="utf-8")


def c_definitions(**extra: int) -> str:
    """The constants of this module, and further ones, as C macros."""
    shared = {name: value for name, value in globals().items() if name.isupper()}
    return "".join(f"#define {name} {value}\n" for name, value in (shared | extra).items())
