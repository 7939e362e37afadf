"""Natural frequencies and the shapes of their modes."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import linalg
from ufl.core.expr import Expr

from .._fields.interpolate import interpolate
from .._forms.form import integrate
from .._solvers.objects import Owner, product
from .analysis import Analysis
from .conditions import SUPPORTS
from .eigenpairs import lowest
from .errors import ErrorEstimator, on_background
from .hooke import Hooke
from .linear import assembled, functions_of
from .loads import left_out
from .locking import slenderness_of
from .meshed import MeshedPart
from .progress import step
from .solution import OF_ENERGY, Reading, Solution
from .stresses import recover_stress
from .supports import add_supports, are_clamps
from .system import BondedSystem

# Relative to (speed of sound / size)²: what makes the stiffness of a free body definite, and the
# eigenvalue below which a rigid motion is free.
_SHIFT, _FREE = 1e-3, 1e-7
_MOST_FREE_BODIES = 20


def solve_modes(part: MeshedPart, analysis: Analysis) -> Solution:
    """The lowest frequencies other than those of rigid motions, and their modes. Collective."""
    supports, members = analysis.given(*SUPPORTS), part.members
    held, notes = left_out(part, supports)
    materials = [Hooke(analysis.materials[member.name]) for member in members]
    system = BondedSystem(
        part, (part.dim,), [material.law(part.dim) for material in materials], held
    )
    add_supports(system, supports)
    # The mass has no ghost penalty, so no false modes: it is the stiffness that gets inverted.
    masses = [
        own * material.properties.density * ufl.inner(u, v) * omega.dx
        for (_, omega), material, own, u, v in zip(
            members, materials, held, system.trials, system.tests, strict=True
        )
    ]
    blocks = [
        [mass if i == j else None for j in range(len(masses))] for i, mass in enumerate(masses)
    ]
    unit = min(m.properties.young / m.properties.density for m in materials) / _size(part) ** 2
    with (
        step(f"Solving for {analysis.modes} modes of {system.unknowns:,} unknowns"),
        Owner() as own,
    ):
        stiffness, mass = (own(assembled(a)) for a in (system.operator(), blocks))
        rigid = np.zeros((0, stiffness.getLocalSize()[0]))
        if not are_clamps(supports):
            rigid = _free_motions(system, held, stiffness, mass, _FREE * unit)
        shift = _SHIFT * unit * (len(rigid) > 0)
        if shift:
            stiffness.axpy(shift, mass)
        values, vectors = lowest(system.spaces, stiffness, mass, rigid, analysis.modes)
    frequencies = np.sqrt(np.maximum(values - shift, 0)) / (2 * np.pi)

    with step("Estimating their errors"):
        modes = [_functions(system, vector) for vector in vectors]
        busy, shares = [face for support in supports for face in support.faces], []
        estimators = [ErrorEstimator(part, member, busy) for member in members]
        for mode in modes:
            found = [recover_stress(*own) for own in zip(estimators, materials, mode, strict=True)]
            errors = on_background(part, [own.errors for own in found], np.add)
            shares.append(errors / sum(own.energy for own in found))
    totals = part.comm.allreduce(np.sum(shares, axis=1))
    # Each mode draws cells in proportion to its error, and the sum is that of the worst.
    indicator = (
        np.average(shares, axis=0, weights=totals**2)
        * totals.max()
        / np.average(totals, weights=totals**2)
    )
    readings = [
        Reading(
            f"frequencies/{n}", f"frequency {n + 1}", f, f, OF_ENERGY / 2 * total / totals.max()
        )
        for n, (f, total) in enumerate(zip(frequencies.tolist(), totals, strict=True))
    ]
    if len(rigid):
        notes = [*notes, f"The part is free in {len(rigid)} rigid motions, which are left out."]
    fields: list[dict[str, Expr]] = [
        {f"mode {number}": mode[n] for number, mode in enumerate(modes, 1)}
        for n in range(len(members))
    ]
    records, slenderness = {"rigid_motions": len(rigid)}, slenderness_of(part)
    return Solution(fields, readings, indicator, records, system.unknowns, notes, None, slenderness)


def _size(part: MeshedPart) -> float:
    """The longest side of the box around the mesh. Collective."""
    x = part.whole.mesh.geometry.x
    extremes = np.max(part.comm.allgather(np.hstack([x, -x]).max(axis=0, initial=-np.inf)), axis=0)
    return float((extremes[:3] + extremes[3:]).max())


def _free_motions(
    system: BondedSystem, held: Sequence[Expr], stiffness: PETSc.Mat, mass: PETSc.Mat, least: float
) -> NDArray:
    """A row of this rank's unknowns for each rigid motion that no support resists. Collective."""
    part, dim, rows = system.part, system.part.dim, []
    if (count := part.whole.num_components) > _MOST_FREE_BODIES:
        raise ValueError(
            f"The part has {count} separate bodies, which are too many to be free. Clamp a face "
            "with --fix: the bodies that do not have it are then left out."
        )
    bodies, arms = [], []
    for V, own in zip(system.spaces, held, strict=True):
        size = V.dofmap.index_map.size_local
        # Separate bodies share no node, so each node has the number of one.
        label = interpolate(ufl.as_vector([(part.whole.component + 1) * own] * dim), V)
        bodies.append(np.rint(label.x.array.real[: size * dim : dim]) - 1)
        arms.append(V.tabulate_dof_coordinates()[:size])
    numbers, x = np.concatenate(bodies), np.concatenate(arms)
    for body in range(count):
        is_own = numbers == body
        if not (nodes := part.comm.allreduce(np.count_nonzero(is_own))):
            continue
        arm = x - part.comm.allreduce(x[is_own].sum(axis=0)) / nodes
        motions = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dim]]
        motions += [np.cross(axis, arm) for axis in np.eye(3)[0 if dim == 3 else 2 :]]
        rows += [(motion[:, :dim] * is_own[:, None]).ravel() for motion in motions]
    basis = np.array(rows)
    energies, inertias = (
        part.comm.allreduce(basis @ np.array([product(matrix, row).real for row in basis]).T)
        for matrix in (stiffness, mass)
    )
    values, vectors = linalg.eigh(energies, inertias)
    return part.comm.bcast(vectors[:, values < least]).T @ basis


def _functions(system: BondedSystem, vector: NDArray) -> list[fem.Function]:
    """A mode on each member, scaled to a mean square of 1. Collective."""
    part = system.part
    # With complex PETSc, a mode has some phase.
    functions = functions_of(
        system.spaces, (vector / part.comm.allreduce(vector @ vector) ** 0.5).real
    )
    squares = (ufl.inner(u, u) * m.omega.dx for u, m in zip(functions, part.members, strict=True))
    mean = (sum(map(integrate, squares)) / part.volume()) ** 0.5
    for function in functions:
        function.x.array[:] /= mean
    return functions
