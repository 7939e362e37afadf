"""Tells the user why the command failed, in the command's own terms."""

import sys
import time

from mpi4py import MPI

from petsc4py import PETSc

from .._parallel import message_of

_PETSC_OUT_OF_MEMORY = 55
_TAG = 7001
_PATIENCE = 10.0  # seconds for the other ranks to meet the same error


def report(error: Exception) -> None:
    """Print an error once. If some ranks do not have it, end them, as they would wait for ever."""
    comm, text = MPI.COMM_WORLD, f"error: {_explained(error)}"
    if not (together := _all_arrive(comm)) or comm.rank == 0:
        print(text, file=sys.stderr, flush=True)
    if not together:
        comm.Abort(1)


def in_flags(message: object) -> str:
    """Reword a message of the package to name command-line flags in place of Python's names."""
    text = str(message).replace("threshold=", "--threshold ").replace("tolerance=", "--tolerance ")
    text = (
        text.replace("cap=True", "--cap")
        .replace("series=", "--series ")
        .replace("Give spacing=", "Give --spacing")
    )
    text = text.replace("shape=(100, 100, 50), dtype='uint8'", "--shape 100 100 50 --dtype uint8")
    text = text.replace(" To mirror an axis, give orientation=.", "")
    text = text.replace("a larger h, and then iso.refine_near_boundary", "a larger --h")
    text = text.replace("a coarser mesh, a lower degree", "a larger --h, a lower --degree")
    return text.replace("for instance with iso.refine_near_boundary", "with a smaller --h")


def _explained(error: BaseException) -> str:
    while isinstance(error, PETSc.Error) and (cause := error.__cause__ or error.__context__):
        error = cause  # PETSc gives only a code for an error in a preconditioner's Python
    text, ran_out = message_of(error), message_of(MemoryError())
    if isinstance(error, PETSc.Error) and error.ierr == _PETSC_OUT_OF_MEMORY:
        text = ran_out
    elif isinstance(error, MemoryError) and "memory" not in text:  # such as "std::bad_alloc"
        text = f"{ran_out} ({text})"
    return in_flags(text)


def _all_arrive(comm: MPI.Comm) -> bool:
    """Whether all ranks call this soon. It uses no collective call, which others may be within."""
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    requests = [comm.Isend(b"", rank, _TAG) for rank in others]
    requests += [comm.Irecv(bytearray(), rank, _TAG) for rank in others]
    deadline = time.monotonic() + _PATIENCE
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
