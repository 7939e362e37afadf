"""Errors and warnings that come on all ranks together."""

import functools
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from io import StringIO

from mpi4py import MPI


def raise_if_any(comm: MPI.Comm, error: BaseException | None) -> None:
    """Raise on every rank if any rank brings an error. Collective."""
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    # Only built-in types and ours are sent, since other ranks may be unable to rebuild the rest.
    known = ("builtins", __name__.split(".")[0])
    kind = next(t for t in type(error).__mro__ if t.__module__.split(".")[0] in known)
    kind, message = comm.bcast(None if error is None else (kind, message_of(error)), root=first)
    if error is None:
        raise _rebuilt(kind, f"{message} (on rank {first})")
    if isinstance(error, Exception) and not error.args and not str(error):
        error.args = (message_of(error),)
    try:
        raise error
    finally:
        del error  # its traceback refers to this frame, and the cycle would keep meshes alive


def message_of(error: BaseException) -> str:
    """An error's message, or if it has none, a sentence that says what happened."""
    if str(error).strip():
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory has run out. Use a coarser mesh, a lower degree, or more memory."
    return f"{type(error).__name__} was raised without a message."


def _rebuilt(kind: type[BaseException], message: str) -> BaseException:
    try:
        return kind(message)
    except TypeError:
        return RuntimeError(message)


@contextmanager
def collective_errors(comm: MPI.Comm) -> Iterator[None]:
    """Turn an exception on some ranks into one on all. The body must not communicate."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise_if_any(comm, error)
    else:
        raise_if_any(comm, None)


def warn(comm: MPI.Comm, message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line. Every rank can catch it, and rank 0 prints it. Collective."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    with collective_errors(comm), redirect_stderr(StringIO()) if comm.rank else nullcontext():
        warnings.warn(message, category, skip_file_prefixes=(package, functools.__file__[:-1]))
