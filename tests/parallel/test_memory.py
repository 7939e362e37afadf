"""How much memory is free, on machines whose files are made up."""

import resource

import pytest
from helpers import COMM

from dolfinx_iso._parallel import FreeMemory, memory, require_memory

GB = 10**9
MACHINE = {"proc/meminfo": "MemTotal: 64000000 kB\nMemAvailable: 31250000 kB\nSwapFree: 0 kB\n"}


@pytest.fixture
def machine(shared_path, monkeypatch):
    def install(files, address_space=resource.RLIM_INFINITY):
        for name, text in files.items() if COMM.rank == 0 else ():
            (shared_path / name).parent.mkdir(parents=True, exist_ok=True)
            (shared_path / name).write_text(text)
        COMM.Barrier()
        limits = {resource.RLIMIT_AS: address_space, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
        monkeypatch.setattr(memory.resource, "getrlimit", lambda kind: (limits[kind],) * 2)
        monkeypatch.setattr(memory, "_PROC", shared_path / "proc")
        monkeypatch.setattr(memory, "_CGROUPS", shared_path / "cgroup")

    return install


def test_the_ranks_of_a_machine_share_its_memory(machine):
    machine(MACHINE)
    assert FreeMemory(COMM).demand(GB) == (COMM.size * GB, 32 * GB)
    require_memory(COMM, 32 * GB // COMM.size, "It", "")
    with pytest.raises(ValueError, match=r"^It would need about 1.5 TB .* 32 GB is free\. Stop\.$"):
        require_memory(COMM, 1500 * GB * (COMM.rank == COMM.size - 1), "It", "Stop.")


def test_each_rank_has_its_own_address_space(machine):
    machine(MACHINE | {"proc/self/status": "Name: python\nVmSize: 1953125 kB\n"}, 5 * GB)
    assert FreeMemory(COMM).demand(GB) == (GB, 3 * GB)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "cgroup/job/step/memory.max": "max\n",
            "cgroup/job/memory.max": f"{8 * GB}\n",
            "cgroup/job/memory.current": f"{7 * GB}\n",
            "cgroup/job/memory.stat": f"active_file {GB}\ninactive_file {2 * GB}\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n",
            "cgroup/memory/memory.limit_in_bytes": f"{8 * GB}\n",
            "cgroup/memory/memory.usage_in_bytes": f"{7 * GB}\n",
            "cgroup/memory/memory.stat": f"total_inactive_file {3 * GB}\n",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_a_control_group_limits_the_memory_and_its_cached_files_count_as_free(files, machine):
    machine(MACHINE | files)
    assert FreeMemory(COMM).demand(GB) == (COMM.size * GB, 4 * GB)
