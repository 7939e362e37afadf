"""The lifetime of PETSc objects."""

from typing import Any, Self

from numpy.typing import NDArray
from petsc4py import PETSc


class Owner:
    """Destroys the objects passed through it. In parallel, petsc4py would only queue them."""

    def __init__(self) -> None:
        self._objects: list[Any] = []

    def __call__[T](self, item: T) -> T:
        self._objects.append(item)
        return item

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        """Destroy them, the newest first. Collective."""
        while self._objects:
            self._objects.pop().destroy()


def index_set(rows: NDArray, comm: Any = PETSc.COMM_SELF) -> PETSc.IS:
    """A PETSc index set of some global rows."""
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)
