"""Judges whether a load is in balance on bodies that are free to move, and names the motion."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .bodies import Bodies
from .free_motions import FreeMotions

# Loads across a motion count this much, so that their rounding is not taken for an imbalance.
_ACROSS = 1e-2
_ROUNDING = 1e-14


class Imbalance(NamedTuple):
    """For each group, the work of a load in the free motion that it starts, at speed one."""

    work: NDArray[np.float64]
    gross: NDArray[np.float64]  # what it would be if no parts of the load cancelled
    noise: NDArray[np.float64]  # what rounding leaves of the load of a unit strain
    motion: NDArray[np.float64]  # those motions, in terms of the candidates


def find_imbalance(free: FreeMotions, load: NDArray, residual: NDArray) -> Imbalance:
    """Measure what a solve has left of a load. Collective.

    For a symmetric matrix the load itself would do for the residual, but not for advection.
    """
    comm, groups = free.bodies[0].comm, free.group_of.max() + 1
    forces = free.forces(residual)
    motion = free.accelerations(forces)
    motion = max(motion.real, motion.imag, key=np.linalg.norm)
    first_candidates = free.candidates.indices[free.candidates.indptr[:-1]]
    group_of_row = free.group_of[first_candidates]
    speeds = np.abs(free.candidates @ motion)
    works = np.abs(load) * (speeds + _ACROSS * free.summed_at_nodes(speeds))
    gross = comm.allreduce(np.bincount(group_of_row, works, groups))
    fastest = np.full(groups, np.finfo(float).tiny)
    np.maximum.at(fastest, group_of_row, speeds)
    comm.Allreduce(MPI.IN_PLACE, fastest, MPI.MAX)
    work = np.hypot(*(np.bincount(free.group_of, motion * f) for f in (forces.real, forces.imag)))
    lengths = np.concatenate([_spacings(part) for part in free.bodies])
    lengths = lengths[free.body_of[first_candidates]]
    noise = comm.allreduce(np.bincount(group_of_row, _ROUNDING * free.diagonal * lengths, groups))
    return Imbalance(work / fastest, gross / fastest, noise, motion)


def name_free_motion(free: FreeMotions, group: int, residual: NDArray, motion: NDArray) -> str:
    """Words for the motion that a load starts in a group, if possible a translation. Collective."""
    columns, basis = free.basis(group)
    forces = free.forces(residual)[columns]
    forces = max(forces.real, forces.imag, key=np.linalg.norm)
    arms = _reach(free)[columns]
    is_rotation = _is_rotation(free)[columns]
    basis = np.linalg.qr(basis * arms[:, None])[0]
    turns, axes = np.linalg.eigh(basis[is_rotation].T @ basis[is_rotation])
    shifts = basis @ axes[:, turns < 1e-6]
    pushed = shifts.T @ (forces / arms)
    if np.linalg.norm(pushed) > 0.03 * np.linalg.norm(basis.T @ (forces / arms)):
        motion = np.zeros(len(motion))
        motion[columns] = shifts @ pushed / arms
    return name_motion(free, np.where(free.group_of == group, motion, 0))


def name_motion(free: FreeMotions, motion: NDArray) -> str:
    """Words such as "the body is free to move along (1, 0)", on the fastest body. Collective."""
    reach, centres = _reach(free), [part.centres for part in free.bodies]
    body = int(free.body_of[np.argmax(np.abs(motion) * reach)])
    own = motion[free.body_of == body]
    ends = np.cumsum([part.count for part in free.bodies])
    block = int(np.searchsorted(ends, body, side="right"))
    bodies, centre = free.bodies[block], centres[block][body - ends[block]]
    size = bodies.radii[body - ends[block]]
    name = "the body" if bodies.count == 1 else f"the body around {_rounded(centre, size)}"
    name += f" in block {block}" if len(free.bodies) > 1 else ""
    shift, turn = own[: bodies.width], own[bodies.width :]
    if not bodies.is_displacement:
        part = f"component {np.argmax(np.abs(shift))} of " if bodies.width > 1 else ""
        return f"any constant can be added to {part}the solution on {name}"
    if np.linalg.norm(turn) * size < 1e-3 * np.linalg.norm(shift):
        return f"{name} is free to move along {_direction(shift)}"
    axis = np.array([0, 0, *turn]) if len(turn) == 1 else turn[::-1] * [1, -1, 1]
    offset = np.cross(axis, np.append(shift, 0)[:3]) / (axis @ axis)
    point = _rounded(centre + offset[: len(centre)], size)
    about = (
        f"the point {point}" if len(turn) == 1 else f"the axis {_direction(axis)} through {point}"
    )
    return f"{name} is free to rotate about {about}"


def _spacings(bodies: Bodies) -> NDArray[np.float64]:
    """About how far apart the nodes of each body are. Collective."""
    counts = bodies.comm.allreduce(np.bincount(bodies.labels, minlength=bodies.count))
    return 3 * bodies.radii / counts ** (1 / bodies.x.shape[1])


def _is_rotation(free: FreeMotions) -> NDArray[np.bool_]:
    flags = [np.tile(np.arange(b.motions_per_body) >= b.width, b.count) for b in free.bodies]
    return np.concatenate(flags)


def _reach(free: FreeMotions) -> NDArray[np.float64]:
    """About how far each candidate moves its body. Collective."""
    radii = np.concatenate([part.radii for part in free.bodies])
    return np.where(_is_rotation(free), radii[free.body_of], 1)


def _direction(vector: NDArray) -> str:
    return _rounded(vector / np.linalg.norm(vector), 1)


def _rounded(point: NDArray, size: float) -> str:
    digits = 2 - int(np.floor(np.log10(size)))
    return "(" + ", ".join(f"{round(float(value), digits) + 0:.12g}" for value in point) + ")"
