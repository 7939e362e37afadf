"""Errors arrive on all ranks, say something, and neither hang nor keep meshes alive."""

import gc
import weakref

import pytest
from helpers import COMM, ROOT, long, run_python

from dolfinx_iso._parallel import collective_errors


@pytest.mark.parametrize(
    ("kind", "words"), [(MemoryError, "memory has run out"), (OSError, "OSError was raised")]
)
def test_an_error_without_a_message_gets_one(kind, words):
    with pytest.raises(kind, match=words), collective_errors(COMM):
        if COMM.rank == 0:
            raise kind


def test_an_error_keeps_no_local_variable_alive():
    class Local:
        pass

    references = []

    def fail():
        local = Local()
        references.append(weakref.ref(local))
        with collective_errors(COMM):
            if COMM.rank == 0:
                raise ValueError("on one rank")

    gc.disable()
    try:
        try:
            fail()
        except ValueError:
            references.append(None)
        assert len(references) == 2 and references[0]() is None
    finally:
        gc.enable()


@pytest.mark.serial
@pytest.mark.parametrize("ranks", [1, *long(3)])
def test_anything_may_be_freed_while_an_exception_propagates(ranks, tmp_path):
    script = ROOT / "tests" / "parallel" / "unwinding.py"
    assert run_python(script, tmp_path, ranks=ranks, seconds=300).count("all arrived") == ranks
