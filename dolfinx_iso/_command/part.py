"""From a file to a solution."""

import re
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .. import shapes
from .._forms.domain import Domain
from .._forms.form import integrate
from .._level_set_geometry import LevelSetGeometry
from .._meshing.create import create_background
from .._output.files import write_vtk
from .._parallel import collective_errors, user_path
from ..shapes._face_kinds import FaceKind
from ..shapes._formats.reading import SURFACE_SUFFIXES
from ..shapes._images.read_image import IMAGE_SUFFIXES
from .budget import Budget
from .faces import FaceSummary, list_faces
from .failure import in_flags
from .problems import Result, elasticity, heat
from .progress import say, step
from .survey import choose_spacing, corners_of, count_cells, kinds_of_faces

_LISTED_FACES = 12
_DEFAULT_CELLS = 20_000

# Before an image's own suffix, these tell its dialect or its role, as in "cells.ome.tif".
_DIALECTS = "ome", "seg", "seq"
_SUFFIXES = re.compile(
    rf"(\.({'|'.join(_DIALECTS)}))?({'|'.join(map(re.escape, IMAGE_SUFFIXES))})$"
    rf"|({'|'.join(map(re.escape, SURFACE_SUFFIXES))})$",
    re.IGNORECASE,
)

# Before Python 3.14, argparse takes -1e3 and -1. for flags, and has no public way to change that.
_NEGATIVE_NUMBER = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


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
    add("--info", action="store_true", help="list and write all faces, and solve nothing")
    add("--problem", choices=["heat", "elasticity"], default="heat", help="by default heat")
    add(
        "--fix",
        nargs="+",
        metavar="FACE",
        help="faces held at zero; by default all for heat without --load, else the largest",
    )
    add(
        "--load",
        nargs="+",
        metavar="FACE",
        help="faces that take a heat flow of 1, or the force; by default the volume",
    )
    add(
        "--force",
        nargs="+",
        type=float,
        metavar="F",
        help="the total force; by default 1, down the last axis",
    )
    add("--young", type=float, default=1.0, help="Young's modulus; by default 1")
    add("--poisson", type=float, default=0.3, help="Poisson's ratio; by default 0.3")
    add(
        "--h",
        type=float,
        help=f"the cells' size; by default that of about {_DEFAULT_CELLS:,} cells",
    )
    add("--degree", type=int, default=2, help="of the solution; by default 2")
    add("--threshold", type=float, help="for an image: material is where the values exceed it")
    add("--tolerance", type=float, help="for STEP at degree 1: the flat triangles' error")
    add("--smooth", action="store_true", help="curve an STL, OBJ or PLY between its sharp edges")
    add("--output", type=user_path, default=Path("output"), help="a folder; by default output")


def solve_part(options: Namespace) -> None:
    """Read the file, describe its part, solve the problem and write the results. Collective."""
    if not (options.young > 0 and -1 < options.poisson < 0.5):
        raise ValueError("--young must be positive, and --poisson between -1 and 0.5.")
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {in_flags(message)}")
    with step(f"Reading {options.file}"), collective_errors(MPI.COMM_WORLD):
        shape = _read(options)
    with step("Cutting a mesh"):
        h = choose_spacing(shape, _DEFAULT_CELLS) if options.h is None else options.h
        budget = Budget(shape, h, options.degree, None if options.info else options.problem)
        budget.check_ahead()
        background = create_background(MPI.COMM_WORLD, shape, h)
        geometry = LevelSetGeometry(background, shape, options.degree)
        omega = geometry.inside
        faces = list_faces(omega)
    _describe(shape, omega, h, faces, options.info)

    stem = _stem(options.file)
    paths = [options.output / f"{stem}{suffix}.vtu" for suffix in ("_faces", "")]
    if options.info:
        write_vtk(paths[0], omega.dGamma)
        return say(f"Wrote {paths[0]}. In ParaView, colour it by 'face name'.")
    budget.check(count_cells(omega))
    result = _solve(options, omega, faces)
    for name, value in result.figures.items():
        say(f"  {name}: {value:.6g}")
    with step("Writing"):
        write_vtk(paths[0], omega.dGamma, result.fields)
        write_vtk(paths[1], omega.dx, result.fields)
    say(f"Wrote {paths[1]} and {paths[0]}, for ParaView.")


def _stem(path: Path) -> str:
    """The name of a file or folder without its format. Other dots stay, as in "part_v1.2"."""
    return _SUFFIXES.sub("", path.resolve().name) or "part"


def _read(options: Namespace) -> shapes.Shape:
    is_surface = options.file.suffix.lower() in SURFACE_SUFFIXES
    own, other = ("tolerance", "threshold") if is_surface else ("threshold", "tolerance")
    if getattr(options, other) is not None:
        raise ValueError(f"--{other} is not for a file of this kind.")
    if options.smooth and not is_surface:
        raise ValueError("--smooth is not for a file of this kind.")
    given = {own: value} if (value := getattr(options, own)) is not None else {}
    if is_surface:
        return shapes.read_surface(options.file, smooth=options.smooth, **given)
    return shapes.read_image(options.file, pieces="all", **given)  # islands are left out later


def _describe(
    shape: shapes.Shape, omega: Domain, h: float, faces: list[FaceSummary], in_full: bool
) -> None:
    total, faces = len(faces), faces if in_full else faces[:_LISTED_FACES]
    kinds = kinds_of_faces(shape) if in_full else {}
    lower, upper = corners_of(shape)
    cells = omega.mesh.topology.index_map(len(lower)).size_global
    say(f"  size    {' x '.join(f'{length:.6g}' for length in upper - lower)}")
    say(f"  volume  {integrate(1 * omega.dx):.10g}")
    say(f"  area    {integrate(1 * omega.dGamma):.10g}")
    say(f"  bodies  {omega.num_components}")
    say(f"  cells   {cells:,} of size h = {h:g}")
    say(f"  faces   {total}" + ("" if len(faces) == total else "; --info lists all of them"))
    width = max((len(face.name) for face in faces), default=0)
    for face in faces:
        centre = np.where(np.abs(face.centre) < 1e-6 * (upper - lower), 0, face.centre)
        facing = (
            _tuple(face.normal.round(2) + 0.0) if face.normal @ face.normal > 0.98 else "curved"
        )
        if kind := kinds.get(face.name):
            facing = f"{facing:11} {_in_words(kind, float((upper - lower).max()))}".rstrip()
        say(f"    {face.name:{width}}  area {face.area:<10.4g} at {_tuple(centre):28} {facing}")


def _in_words(face: FaceKind, length: float) -> str:
    """A face's kind and measures, on a part of that length."""
    origin = _tuple(np.where(np.abs(face.origin) < 1e-6 * length, 0, face.origin))
    axis = _tuple((face.axis * np.sign(face.axis[np.argmax(np.abs(face.axis))])).round(4) + 0.0)
    match face.kind:
        case "cylinder":
            role = "bore" if face.is_hollow else "shaft"
            return f"cylinder, {role} of radius {face.radius:.5g}, axis {axis} through {origin}"
        case "cone":
            return f"cone, half angle {abs(np.degrees(face.second)):.4g} degrees, axis {axis}"
        case "sphere":
            return f"sphere, radius {face.radius:.5g}, centre {origin}"
        case "torus":
            return f"torus, radii {face.radius:.5g} and {face.second:.5g}, axis {axis}"
    return "" if face.kind == "other" else face.kind


def _tuple(numbers: Iterable[float]) -> str:
    return f"({', '.join(f'{number:.4g}' for number in numbers)})"


def _solve(options: Namespace, omega: Domain, faces: list[FaceSummary]) -> Result:
    names, is_heat = options.fix, options.problem == "heat"
    if is_heat and options.force:
        raise ValueError("--force is for --problem elasticity.")
    loads = set(options.load or ())
    if not names and (loads or not is_heat):
        names = [face.name for face in faces if face.name not in loads][:1]
        if not names:
            raise ValueError("All faces are loaded, so none is left to fix.")
    if both := set(names or ()) & loads:
        raise ValueError(f"The face {both.pop()!r} cannot be both fixed and loaded.")
    fixed = omega.dGamma(tuple(names)) if names else omega.dGamma
    loaded = omega.dGamma(tuple(options.load)) if options.load else None
    where = f"on {', '.join(options.load)}" if options.load else "in the volume"
    held = ", ".join(names or ["all faces"])
    if is_heat:
        kind = "flow" if options.load else "source"
        say(f"Heat: a {kind} of 1 {where}, temperature 0 on {held}")
        return heat(omega, options.degree, fixed, loaded)
    dim = omega.mesh.topology.dim
    force = options.force or [0.0] * (dim - 1) + [-1.0]
    if len(force) != dim or not 0 < np.linalg.norm(force) < np.inf:
        raise ValueError(f"--force needs {dim} finite numbers, not all zero.")
    say(f"Elasticity: a force of {_tuple(force)} {where}, clamped on {held}")
    return elasticity(omega, options.degree, fixed, loaded, force, options.young, options.poisson)
