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
    kind, message = comm.bcast((kind if error is not None else None, str(error)), root=first)
    if error is not None:
        raise error
    message = f"{message} (on rank {first})"
    try:
        relayed = kind(message)
    except TypeError:
        relayed = RuntimeError(message)
    raise relayed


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
