"""Makes a DOLFINx form from kernels that FFCx has not compiled."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import NDArray

INTEGRAL_TYPES = ("cell", "exterior_facet", "interior_facet")


class Form(fem.Form):
    """A DOLFINx form that knows its arguments, and owns the tables that its kernels read."""

    # Whether its entries are sure to be real. Not public, though `integrate` reads it.
    _is_real = False
    # Collective calls that bring derived coefficients up to date.
    _refreshers: Sequence[Callable[[], None]] = ()

    def __init__(
        self, compiled: Any, arguments: Sequence[ufl.Argument], held: object, *ffcx: Any
    ) -> None:
        super().__init__(compiled, *ffcx)
        self._arguments, self._held = tuple(arguments), held

    @classmethod
    def around(cls, stock: fem.Form, arguments: Sequence[ufl.Argument]) -> "Form":
        """A form that FFCx compiled, with its arguments."""
        form = cls(stock._cpp_object, arguments, stock, stock.ufcx_form, stock.code, stock.module)
        form._is_real = stock.dtype == np.float64
        return form

    @property
    def _cpp_object(self) -> Any:
        """What DOLFINx assembles. Each assembler asks for it before it packs the coefficients."""
        for refresh in self._refreshers:
            refresh()
        return self._compiled

    @_cpp_object.setter
    def _cpp_object(self, compiled: Any) -> None:
        self._compiled = compiled

    # These go round `_cpp_object`, as one rank may ask for them alone.
    rank = property(lambda self: self._compiled.rank)
    function_spaces = property(lambda self: self._compiled.function_spaces)
    dtype = property(lambda self: np.dtype(self._compiled.dtype))
    mesh = property(lambda self: self._compiled.mesh)
    integral_types = property(lambda self: self._compiled.integral_types)

    def num_integrals(self, integral_type: fem.IntegralType, kernel_index: int) -> int:
        """The number of integrals of one type."""
        return self._compiled.num_integrals(integral_type, kernel_index)

    def arguments(self) -> tuple[ufl.Argument, ...]:
        """The test and trial function. `LinearProblem` asks for them to create its solution."""
        return self._arguments


class FormBuilder:
    """Collects the kernels and data of a form, and tells where DOLFINx will pack the data.

    It starts with the integrals of `stock`, if any, as FFCx's kernels expect their data first.
    """

    def __init__(self, dtype: np.dtype, stock: fem.Form | None) -> None:
        self._dtype, self._stock = dtype, stock
        self._coefficients = list(stock._cpp_object.coefficients) if stock else []
        self._constants = list(stock._cpp_object.constants) if stock else []
        self._integrals: dict[Any, list[tuple]] = {}
        if stock:
            self._add_ffcx_kernels(stock)

    def coefficient(self, function: Any) -> tuple[int, int]:
        """Add a Function, or its `without_mesh`. Returns its index and its packed dofs' offset."""
        position = _position(self._coefficients, getattr(function, "_cpp_object", function))
        return position, self.offsets()[position]

    def offsets(self) -> list[int]:
        """Where each Function's dofs on a cell are packed, and where those of the last end."""
        sizes = (f.function_space.element.space_dimension for f in self._coefficients)
        return list(accumulate(sizes, initial=0))

    def constant(self, given: fem.Constant | list[complex]) -> range:
        """Add a Constant, or a list of numbers as one. Returns where its values are packed."""
        create = getattr(cpp.fem, f"Constant_{self._dtype}")
        own = create(np.array(given, self._dtype)) if isinstance(given, list) else given._cpp_object
        start = sum(c.value.size for c in self._constants[: _position(self._constants, own)])
        return range(start, start + own.value.size)

    def add_kernel(self, integral_type: str, address: int, entities: NDArray, read: list) -> None:
        """Have a UFCx kernel called on some entities, with the coefficients at these positions."""
        if len(self._coefficients) > np.iinfo(np.int8).max:
            raise NotImplementedError("A form can have 126 Functions at most. Split it in two.")
        rows = self._integrals.setdefault(fem.IntegralType[integral_type], [])
        entities = np.array(entities, np.int32).ravel()
        rows.append((len(rows), address, entities, np.array(read, np.int8)))

    def build(
        self, mesh: Mesh, arguments: Sequence[ufl.Argument], maps: Sequence[EntityMap], held: object
    ) -> Form:
        """The form on a mesh, with entity maps to any others. It keeps `held` alive."""
        compiled = fem.form_cpp_class(self._dtype)(
            [argument.ufl_function_space()._cpp_object for argument in arguments],
            self._integrals,
            self._coefficients,
            self._constants,
            self._stock is not None and self._stock._cpp_object.needs_facet_permutations,
            [entity_map._cpp_object for entity_map in maps],
            mesh._cpp_object,
        )
        return Form(compiled, arguments, (held, self._stock))

    def _add_ffcx_kernels(self, stock: Any) -> None:
        ufcx = stock.ufcx_form
        for kind in map(fem.IntegralType, range(len(fem.IntegralType))):
            start, end = (ufcx.form_integral_offsets[kind.value + i] for i in (0, 1))
            if end > start and kind.name not in INTEGRAL_TYPES:
                raise NotImplementedError(
                    f"A {kind.name} integral cannot share a form with cut measures. Compile and "
                    "assemble it by itself, with dolfinx.fem.form."
                )
            for i in range(start, end):
                integral = ufcx.form_integrals[i]
                kernel = getattr(integral, f"tabulate_tensor_{self._dtype}")
                address = int(stock.module.ffi.cast("uintptr_t", kernel))
                read = [j for j in range(ufcx.num_coefficients) if integral.enabled_coefficients[j]]
                self.add_kernel(
                    kind.name, address, stock._cpp_object.domains(kind, i - start), read
                )


def without_mesh(function: fem.Function) -> object:
    """A Function's C++ object, for `FormBuilder.coefficient`. It keeps no Python `Mesh` alive."""
    return function._cpp_object


def acts_on(bc: fem.DirichletBC, space: fem.FunctionSpace) -> bool:
    """Whether a strong condition is for this space, or for a component of it."""
    return space._cpp_object.contains(bc.function_space)


def _position(items: list[Any], item: Any) -> int:
    """Where an object is in a list, to which it is added if new."""
    if not any(known is item for known in items):
        items.append(item)
    return next(i for i, known in enumerate(items) if known is item)
