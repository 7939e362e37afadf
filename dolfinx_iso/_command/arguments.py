"""The command's flags."""

import re
from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from .._parallel import user_path
from .conditions import CONDITIONS
from .values import METRES

DEFAULT_CELLS, DEFAULT_MODES = 20_000, 6

# Before Python 3.14, argparse takes -1e3 and -1. for flags, and has no public way to change that.
_NEGATIVE_NUMBER = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
# A shortened flag that means one of these goes on meaning it, whatever flags begin alike.
_SHORTENED = (
    *("--help", "--version", "--info", "--problem", "--fix", "--load", "--force", "--young"),
    *("--poisson", "--h", "--degree", "--threshold", "--tolerance", "--smooth", "--output"),
)


class _AddCondition(Action):
    """Keeps the words of each support and load in order. They are read once the part is known."""

    def __call__(self, _: ArgumentParser, options: Namespace, words: Any, *__: Any) -> None:
        options.conditions = [*options.conditions, (self.const, words)]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments, which describe the part and the problem."""
    parser._negative_number_matcher = _NEGATIVE_NUMBER
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=user_path,
        help="a surface (STL, OBJ, PLY, STEP), an image or a folder of slices",
    )
    add("--info", action="store_true", help="list and draw all faces, and solve nothing")
    problems = ["heat", "elasticity", "modes", "conductivity", "stiffness", "permeability"]
    add(
        "--problem",
        choices=problems,
        default="heat",
        help="by default heat; the last three are for the sample in an image",
    )
    add("--output", type=user_path, default=Path("output"), help="a folder; by default output")

    add = parser.add_argument_group("the file").add_argument
    add("--unit", choices=list(METRES), help="its unit of length, which only STEP and DICOM tell")
    add("--tolerance", type=float, help="for STEP at degree 1: the flat triangles' error")
    add("--smooth", action="store_true", help="curve an STL, OBJ or PLY between its sharp edges")
    add("--cap", action="store_true", help="close its flat open ends, as those of a vessel")

    add = parser.add_argument_group("an image").add_argument
    add("--threshold", type=float, help="phase 1 is where the values exceed it, and 0 the rest")
    add(
        "--phase",
        nargs="+",
        metavar="LABEL",
        help="the labels to solve in; by default the higher of two",
    )
    add(
        "--crop",
        nargs="+",
        type=int,
        metavar="N",
        help="X0 X1 Y0 Y1 Z0 Z1: the voxels from 0 to before 1",
    )
    add(
        "--spacing",
        nargs="+",
        type=float,
        metavar="D",
        help="the voxels' size, in place of the file's",
    )
    add("--walls", choices=["fixed", "periodic"], help="for effective properties; by default fixed")
    add(
        "--shape",
        nargs="+",
        type=int,
        metavar="N",
        help="for raw bytes: the voxels along x, y and z",
    )
    add("--dtype", help="for raw bytes: their type, such as uint8")
    add("--series", type=int, help="for a folder of DICOM files with several")

    add = parser.add_argument_group("materials", "A number may have a unit: 210GPa.").add_argument
    add("--young", metavar="E", help="Young's modulus; by default 1")
    add("--poisson", metavar="NU", help="Poisson's ratio; by default 0.3")
    add("--density", metavar="RHO", help="for --gravity and modes")
    add("--conductivity", metavar="K", help="for heat; by default 1")
    add("--expansion", metavar="ALPHA", help="the strain per degree, for thermal stress")
    add("--reference-temperature", metavar="T", help="at which that is zero; by default 0")
    add(
        "--material",
        nargs="+",
        action="append",
        default=[],
        metavar="WORD",
        help="SOLID ... young=E density=RHO ...: other values for some solids or phases",
    )

    title = "Each may be given several times. A FACE is a name, or @x,y,z for the nearest face."
    add = parser.add_argument_group("supports and loads", title).add_argument
    for flag, kind in CONDITIONS.items():
        add(
            f"--{flag}",
            nargs="+",
            action=_AddCondition,
            const=flag,
            dest="conditions",
            default=[],
            metavar="WORD" if kind.dimensions else "FACE",
            help=f"{kind.usage}: {kind.meaning}" if kind.dimensions else kind.meaning,
        )

    add = parser.add_argument_group("figures and their accuracy").add_argument
    add("--accuracy", type=float, help="refine until the figures have this relative accuracy")
    add(
        "--watch",
        nargs="+",
        action="extend",
        default=[],
        metavar="FACE",
        help="look for the peak stress on these faces alone",
    )
    add(
        "--probe",
        nargs="+",
        type=float,
        action="append",
        default=[],
        metavar="X",
        help="a point at which to report the solution",
    )
    add("--modes", type=int, metavar="N", help=f"how many frequencies; by default {DEFAULT_MODES}")
    add("--h", type=float, help=f"the cells' size; by default for about {DEFAULT_CELLS:,} cells")
    add("--degree", type=int, default=2, help="of the solution; by default 2")


def spelled_out(words: list[str]) -> list[str]:
    """A command line with the shortened forms of the oldest flags in full."""

    def in_full(word: str) -> str:
        name, equals, value = word.partition("=")
        found = [flag for flag in _SHORTENED if len(name) > 2 and flag.startswith(name)]
        return found[0] + equals + value if len(found) == 1 else word

    return list(map(in_full, words))
