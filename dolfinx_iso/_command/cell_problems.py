"""The effective conductivity and stiffness of a sample, from a unit gradient in each direction.

The solution is that gradient times x, plus a fluctuation w. Between periodic walls w repeats. Fixed
walls are mirrors, on which the components of w vanish that change their sign in them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import REAL
from .._forms.domain import require_domain
from .._forms.form import integrate
from .._methods.nitsche import nitsche
from .._results.estimate import squares_by_cell
from .._results.recovery import in_volume
from .analysis import Properties
from .heat import conducted
from .hooke import Hooke, von_mises
from .linear import functions_of
from .loads import constant
from .meshed import MeshedPart
from .progress import step
from .solution import OF_ENERGY
from .system import BondedSystem, Law
from .wall_fluxes import WallFluxes

# The tensor's error is the square of the solution's, relative to the tensor of a uniform gradient.
# The second is for an entry that is far below that.
_TOLERANCES = 1e-4, 1e-9
# Relative to the stiffness of the whole sample: the spring that holds the pieces that float.
SPRING = 1e-7
# Voigt's order of the strains.
STRAINS = {2: ["xx", "yy", "xy"], 3: ["xx", "yy", "zz", "yz", "xz", "xy"]}


class Cell(NamedTuple):
    """The box of a sample, and what is known of it from the voxels."""

    lengths: NDArray[np.float64]
    is_periodic: bool
    percolating: Sequence[float]  # along each axis, the share of the phases that goes right through

    @property
    def volume(self) -> float:
        """That of the box."""
        return float(self.lengths.prod())

    def walls(self) -> Iterator[tuple[int, tuple[str, str]]]:
        """Each axis, with the names of its two walls; none if they are periodic."""
        for axis in range(len(self.lengths) * (not self.is_periodic)):
            yield axis, ("xyz"[axis] + "-", "xyz"[axis] + "+")


class Response(NamedTuple):
    """How a sample responds to each of its m unit loads."""

    tensor: NDArray[np.float64]  # (m, m) as the mesh has it
    false_fluxes: NDArray[np.float64]  # (m, m) the products of those of the m solutions
    # Both are (m, cells), for each owned background cell: its part of the false fluxes' squares,
    # and of the error in a diagonal entry that these do not show.
    at_walls: NDArray[np.float64]
    errors: NDArray[np.float64]
    fields: list[dict[str, Expr]]  # for each member, those of the first load that was solved for
    unknowns: int


def conductivity(
    part: MeshedPart, cell: Cell, materials: Mapping[str, Properties], is_graded: bool = False
) -> Response:
    """The tensor that gives the mean flux from the mean gradient. Collective.

    If the mesh `is_graded`, the error is also estimated away from the walls, where it then no
    longer falls in step with theirs.
    """
    kappas = [materials[member.name].conductivity for member in part.members]
    laws = [Law(partial(conducted, kappa), kappa) for kappa in kappas]
    solved = _solve(part, cell, laws, np.eye(part.dim), np.flatnonzero(cell.percolating))
    fields: list[dict[str, Expr]] = [
        {"size of the flux": kappa * ufl.sqrt(ufl.inner(ufl.grad(u), ufl.grad(u))), "potential": u}
        for kappa, u in zip(kappas, next(iter(solved.solutions.values()), []), strict=False)
    ]
    in_energy = [partial(conducted, kappa**0.5) for kappa in kappas]
    return _response(part, cell, laws, solved, fields, in_energy if is_graded else [])


def stiffness(
    part: MeshedPart, cell: Cell, materials: Mapping[str, Properties], is_graded: bool = False
) -> Response:
    """Likewise, the matrix that gives the mean stress from the mean strain, in Voigt's form."""
    hookes = [Hooke(materials[member.name]) for member in part.members]
    strains = np.zeros((len(STRAINS[part.dim]), part.dim, part.dim))
    for strain, name in zip(strains, STRAINS[part.dim], strict=True):
        i, j = map("xyz".index, name)
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
    laws = [hooke.law(part.dim) for hooke in hookes]
    solved = _solve(part, cell, laws, strains, np.arange(len(strains)))
    fields = [
        {"von Mises stress": von_mises(hooke.stress(u)), "displacement": u}
        for hooke, u in zip(hookes, solved.solutions[0], strict=True)
    ]
    in_energy = [partial(_stress_in_energy, hooke) for hooke in hookes]
    return _response(part, cell, laws, solved, fields, in_energy if is_graded else [])


def _stress_in_energy(hooke: Hooke, u: Expr) -> Expr:
    return hooke.in_energy(hooke.stress(u))


class _Solved(NamedTuple):
    tensor: NDArray[np.float64]
    solutions: dict[int, list[Expr]]  # for the loads that were solved for, on each member
    unknowns: int


def _response(
    part: MeshedPart,
    cell: Cell,
    laws: Sequence[Law],
    solved: _Solved,
    fields: list[dict[str, Expr]],
    in_energy: Sequence[Callable[[Expr], Expr]],
) -> Response:
    """Estimate the errors; in uncut cells too, if each member has a flux `in_energy`."""
    tensor, solutions, unknowns = solved
    products, (at_walls, errors) = (
        0 * tensor,
        np.zeros((2, len(tensor), len(part.background.cells))),
    )
    with step("Estimating the error"):
        walls = WallFluxes(part, laws)
        for i, solution in solutions.items():
            at_walls[i], errors[i] = walls.by_cell(solution), walls.jumps_by_cell(solution)
            products[i, i] = part.comm.allreduce(at_walls[i].sum())
        for i, j in combinations(solutions, 2):
            products[i, j] = products[j, i] = walls.product(solutions[i], solutions[j])
        for n, ((_, omega), flux_of) in enumerate(zip(part.members, in_energy, strict=False)):
            recover, active = in_volume(omega, part.degree), require_domain(omega).active
            is_uncut = active.selection.covered
            for i, solution in solutions.items():
                flux = flux_of(solution[n])
                own = squares_by_cell(omega, flux - recover(flux), omega.dx(degree=2 * part.degree))
                errors[i, active.parents[is_uncut]] += OF_ENERGY * own[is_uncut]
    products, at_walls, errors = (values / cell.volume for values in (products, at_walls, errors))
    return Response(tensor, products, at_walls, errors, fields, unknowns)


def _solve(
    part: MeshedPart, cell: Cell, laws: Sequence[Law], gradients: NDArray, wanted: NDArray
) -> _Solved:
    """Solve for the `wanted` ones of some mean gradients. The other rows and columns are zero."""
    meshes = [member.omega.mesh for member in part.members]
    means = [constant(mesh, gradients[0]) for mesh in meshes]
    uniform = [
        ufl.dot(g, ufl.SpatialCoordinate(mesh)) for g, mesh in zip(means, meshes, strict=True)
    ]
    laws = [law._replace(offset=law.linear(u)) for law, u in zip(laws, uniform, strict=True)]
    volumes = [integrate(1 * member.omega.dx) for member in part.members]
    # What the tensor would be without any fluctuation.
    moduli = [_moduli(law, mesh, gradients) for law, mesh in zip(laws, meshes, strict=True)]
    tensor = np.tensordot(volumes, moduli, 1)
    result, solutions, unknowns = np.zeros_like(tensor), {}, 0
    names = STRAINS[part.dim] if gradients.ndim == 3 else list("xyz")
    for held, group in groupby(wanted.tolist(), lambda n: _held(cell, gradients[n])):
        system = _system(part, cell, laws, gradients.shape[2:], held)
        numbers, unknowns = list(group), system.unknowns
        title = f"Solving for {', '.join(names[n] for n in numbers)}, with {unknowns:,} unknowns"
        with step(title), system.linear(is_definite=True) as linear:
            loads = []
            for gradient in gradients:
                for mean in means:
                    mean.value = gradient
                loads.append(linear.load().real)
            for number in numbers:
                for tolerance in _TOLERANCES:
                    x = linear.solve(loads[number], tolerance)
                    result[:, number] = tensor[:, number] - part.comm.allreduce(np.array(loads) @ x)
                    if result[number, number] > 1e4 * tolerance**2 * tensor[number, number]:
                        break
                solutions[number] = [
                    _with_mean(w, gradients[number]) for w in functions_of(system.spaces, x)
                ]
    result[np.setdiff1d(np.arange(len(result)), wanted)] = 0
    return _Solved(result / cell.volume, solutions, unknowns)


def _with_mean(fluctuation: fem.Function, gradient: NDArray) -> Expr:
    mesh = fluctuation.function_space.mesh
    mean = fem.Constant(mesh, gradient.astype(REAL))
    return ufl.dot(mean, ufl.SpatialCoordinate(mesh)) + fluctuation


def _moduli(law: Law, mesh: object, gradients: NDArray) -> NDArray[np.float64]:
    """(m, m) the work of the flux of each uniform gradient in each other."""
    x = ufl.SpatialCoordinate(mesh)
    fields = [ufl.dot(ufl.as_tensor(gradient.tolist()), x) for gradient in gradients]
    works = [[ufl.inner(law.linear(u), ufl.grad(v)) for u in fields] for v in fields]
    return np.array([[float(work((0,) * len(x))) for work in row] for row in works])


def _held(cell: Cell, gradient: NDArray) -> tuple[tuple[int, ...], ...]:
    """For each axis, the components of the fluctuation that vanish on its walls."""
    dim = len(gradient)
    # A mirror turns the load round if that has the mirror's axis once.
    is_odd = [np.argwhere(gradient)[0].tolist().count(axis) == 1 for axis in range(dim)]
    if gradient.ndim == 1:
        return tuple((0,) * is_odd[axis] for axis, _ in cell.walls())
    return tuple(
        tuple(i for i in range(dim) if (i == axis) != is_odd[axis]) for axis, _ in cell.walls()
    )


def _system(
    part: MeshedPart,
    cell: Cell,
    laws: Sequence[Law],
    shape: tuple[int, ...],
    held: Sequence[Sequence[int]],
) -> BondedSystem:
    system = BondedSystem(part, shape, laws, [ufl.as_ufl(1)] * len(laws))
    weakest = min(law.weight for law in laws)
    for n, (member, law) in enumerate(zip(part.members, laws, strict=True)):
        u, v = system.trials[n], system.tests[n]
        spring = constant(member.omega.mesh, SPRING * weakest / cell.lengths.max() ** 2)
        system.add(n, spring * ufl.inner(u, v) * member.omega.dx(degree=2 * part.degree - 2 or 2))
        for (_, walls), components in zip(cell.walls(), held, strict=True):
            if not components or (measure := part.surface(member, walls)) is None:
                continue
            rows = (
                ufl.as_matrix(np.eye(part.dim, dtype=int)[list(components)].tolist())
                if shape
                else 1
            )
            fluxes = rows * law.flux(u), rows * law.linear(v)
            terms = nitsche(
                rows * u, rows * v, member.omega, flux=fluxes, weight=law.weight, measure=measure
            )
            system.add(n, terms)
    return system
