"""How much more memory the ranks may take, so that work can be refused before it starts."""

import os
import resource
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")

# For each version of cgroups: its folder, its limit, its usage, and the prefix of its statistics.
_CGROUP_V1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_CGROUP_V2 = "", "memory.max", "memory.current", ""


class Demand(NamedTuple):
    """The bytes that some work needs and the bytes that are free, where memory is scarcest."""

    needed: float
    free: float

    @property
    def ratio(self) -> float:
        """How many times the free memory the work needs."""
        return self.needed / max(self.free, 1)

    @property
    def fits(self) -> bool:
        """Whether there is enough memory."""
        return self.needed <= self.free

    def __str__(self) -> str:
        return f"about {in_units(self.needed)} of memory, but only {in_units(self.free)} is free"


class FreeMemory:
    """The memory that the ranks of a communicator may still take. Construction is collective.

    Each rank has its own limits on address space and data. It shares the machine's memory, and the
    limits of its container or batch job, with other ranks.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        host = socket.gethostname()
        own = {(host, name): free for name, free in _shared_limits()}
        own |= {(str(comm.rank), name): free for name, free in _process_limits()}
        self._comm = comm
        self._ranks: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._free: dict[tuple[str, str], int] = {}
        for rank, limits in enumerate(comm.allgather(own)):
            for key, free in limits.items():
                self._ranks[key].append(rank)
                self._free[key] = max(min(free, self._free.get(key, free)), 0)

    def demand(self, needed: float) -> Demand:
        """Compare the further bytes that each rank needs with what is free. Collective.

        All ranks get the same answer.
        """
        needs = self._comm.allgather(float(needed))
        demands = (
            Demand(sum(needs[rank] for rank in ranks), self._free[key])
            for key, ranks in self._ranks.items()
        )
        return max(demands, key=lambda demand: demand.ratio, default=Demand(0, float("inf")))


def require_memory(comm: MPI.Comm, needed: float, work: str, remedy: str) -> None:
    """Raise a ValueError on all ranks unless each can take the bytes that it needs. Collective.

    Args:
        comm: The ranks that do the work.
        needed: How many more bytes this rank would take.
        work: The start of the message, which "would need" follows.
        remedy: The sentence that ends it.
    """
    if not (demand := FreeMemory(comm).demand(needed)).fits:
        raise ValueError(f"{work} would need {demand}. {remedy}")


def in_units(size: float) -> str:
    """A number of bytes to three digits, such as "1.25 GB"."""
    units = {"PB": 1e15, "TB": 1e12, "GB": 1e9, "MB": 1e6}
    unit = next((unit for unit, factor in units.items() if size >= factor), "MB")
    return f"{float(f'{size / units[unit]:.3g}'):g} {unit}"


def count_in_words(count: float) -> str:
    """An estimated number of things, rounded down to two digits, such as "1,300,000"."""
    step = 10 ** max(len(str(int(count))) - 2, 0)
    rounded = int(count) // step * step
    return f"{rounded:,}" if count < 1e12 else f"{rounded:.2g}"


def _process_limits() -> Iterator[tuple[str, int]]:
    """The bytes left under `ulimit -v` and `ulimit -d`."""
    used = _numbers(_PROC / "self" / "status")
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield name, limit - 1024 * used.get(name, 0)


def _shared_limits() -> Iterator[tuple[str, int]]:
    """The bytes left on the machine, and in each control group that this process is within."""
    machine = _numbers(_PROC / "meminfo")
    if "MemAvailable" in machine:
        yield "machine", 1024 * (machine["MemAvailable"] + machine.get("SwapFree", 0))
    else:  # macOS makes room by compressing and swapping, so all its memory counts
        with suppress(ValueError, OSError):
            if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
                yield "machine", pages * os.sysconf("SC_PAGE_SIZE")
    for line in _text(_PROC / "self" / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage_file, prefix = _CGROUP_V1 if controllers else _CGROUP_V2
        # A container may see its own group as the root, so some of these folders may be missing.
        for name in (own := Path(group.lstrip("/")), *own.parents):
            folder = _CGROUPS / mount / name
            if (limit := _text(folder / limit_file).strip()).isdigit():
                statistics = _numbers(folder / "memory.stat")
                cached = sum(statistics.get(f"{prefix}{s}active_file", 0) for s in ("", "in"))
                yield str(folder), int(limit) - int(_text(folder / usage_file) or 0) + cached


def _numbers(path: Path) -> dict[str, int]:
    """The lines of a file that begin with a name and a whole number."""
    rows = (line.replace(":", " ").split() for line in _text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
