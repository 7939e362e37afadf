import gc
import sys
from collections import defaultdict

from mpi4py import MPI

import pytest
import rounding
from hypothesis import settings

# Seeded, so that all ranks draw the same examples.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

rounding.shuffle_meshes()


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]
        leave_most_cases_to_the_long_run(items)


def leave_most_cases_to_the_long_run(items):
    """Under MPI, `make test` has the first, the middle and the last of each test's cases."""
    quick = [item for item in items if not item.get_closest_marker("long")]
    by_test = defaultdict(list)
    for item in quick:
        by_test[item.nodeid.partition("[")[0]].append(item)
    for cases in by_test.values():
        for item in set(cases) - {cases[0], cases[len(cases) // 2], cases[-1]}:
            item.add_marker("long")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if MPI.COMM_WORLD.size > 1:
        # After a failure the ranks are out of step.
        config.option.maxfail = 1


def pytest_sessionfinish(session, exitstatus):
    session.config.failed_under_mpi = exitstatus != 0 and MPI.COMM_WORLD.size > 1


def pytest_unconfigure(config):
    if getattr(config, "failed_under_mpi", False):
        sys.stdout.flush()
        MPI.COMM_WORLD.Abort(1)  # the others may be waiting for this rank


@pytest.fixture(scope="module", autouse=True)
def collect_together():
    """A LinearProblem in a cycle, as `exec` leaves them, hangs if one rank frees it alone."""
    yield
    if MPI.COMM_WORLD.size > 1:
        gc.collect()


@pytest.fixture
def shared_path(tmp_path_factory):
    """A temporary folder that is the same on all ranks."""
    comm = MPI.COMM_WORLD
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)
