"""The lifetime of PETSc objects, and their exchange with NumPy."""

from typing import Any, Self

import numpy as np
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


def values_of(vector: PETSc.Vec) -> NDArray:
    """A copy of the owned entries of a vector, which may be a nest."""
    with vector.getBuffer(readonly=True) as values:
        return np.array(values)


def product(matrix: PETSc.Mat, values: NDArray, transpose: bool = False) -> NDArray:
    """The owned entries of a matrix, or its transpose, times a vector. Collective."""
    with Owner() as own:
        x, y = map(own, matrix.createVecs())
        with x as entries:
            entries[:] = values
        (matrix.multTranspose if transpose else matrix.mult)(x, y)
        return values_of(y)


def index_set(rows: NDArray, comm: Any = PETSc.COMM_SELF) -> PETSc.IS:
    """A PETSc index set of some global rows."""
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)


def shift_diagonal(matrix: PETSc.Mat, share: float) -> None:
    """Add a share of its diagonal to a matrix. Collective."""
    with Owner() as own:
        diagonal = own(matrix.getDiagonal())
        diagonal.scale(share)
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)
