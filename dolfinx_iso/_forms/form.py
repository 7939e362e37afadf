"""What users call to compile and integrate forms."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import EntityMap
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from .._compiler.complex_rules import NEEDS_COMPLEX
from .._compiler.scalars import COMPLEX, GeometryData, needed_type, supported
from .compilation import compile_form, zero_form


def form(
    form: ufl.Form | Sequence | None,
    dtype: DTypeLike = default_scalar_type,
    form_compiler_options: dict | None = None,
    jit_options: dict | None = None,
    jit_comm: MPI.Intracomm | None = None,
    entity_maps: Sequence[EntityMap] | None = None,
) -> Any:
    """Compile a form, or nested lists of forms, like `dolfinx.fem.form`. Collective.

    Cut and ordinary measures may be mixed, and so may functions on the background and on all
    domains of one geometry. The result sees later changes of its Functions and Constants.

    Args:
        form: A UFL form, or nested lists of them. `None` and compiled forms pass through.
        dtype: `numpy.float64` or `numpy.complex128`; by default PETSc's. All Functions and
            Constants must have it. A complex form has the conjugate of its test function.
        form_compiler_options: Options for FFCx, which compiles integrals with ordinary measures.
        jit_options: As in DOLFINx. Cut integrals heed `cache_dir` and `cffi_extra_compile_args`.
        jit_comm: The ranks that compile together; by default those of the mesh.
        entity_maps: Maps to submeshes of your own. The meshes of a geometry need none.

    Returns:
        A `dolfinx.fem.Form`, or lists of them in the shape of the input.
    """
    options = _options(dtype, form_compiler_options, jit_options, jit_comm, entity_maps)
    return _compile_all(_with_zero_load(form), options)


def integrate(functional: ufl.Form) -> Any:
    """The value of a form without test or trial function, summed over all ranks. Collective.

    Returns:
        A float for real data. For complex data a complex number, unless the integrand is real
        whatever its data, like `inner(u, u)`, `abs(u)` or `real(u)` on a cut measure.
    """
    if not isinstance(functional, ufl.Form) or functional.arguments():
        raise ValueError(
            "integrate takes a UFL form without test or trial functions, such as "
            "uh * omega.dx. Assemble other forms with iso.form and the DOLFINx assemblers."
        )
    total: complex = 0.0
    for domain in functional.ufl_domains():
        integrals = list(functional.integrals_by_domain(domain))
        dtype = np.result_type(*(needed_type(integral.integrand()) for integral in integrals))
        compiled = compile_form(ufl.Form(integrals), _options(dtype))
        value = complex(compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled)))
        total += value.real if compiled._is_real else value
    return total


def _options(
    dtype: DTypeLike,
    form_compiler_options: dict | None = None,
    jit_options: dict | None = None,
    jit_comm: MPI.Intracomm | None = None,
    entity_maps: Sequence[EntityMap] | None = None,
) -> dict:
    """The keyword arguments of `fem.form`, as a dictionary."""
    return {
        "dtype": np.dtype(dtype),
        "form_compiler_options": dict(form_compiler_options or {}),
        "jit_options": jit_options,
        "jit_comm": jit_comm,
        "entity_maps": entity_maps,
    }


def _with_zero_load(item: Any) -> Any:
    """A system (a, L), with the test function put back that UFL drops from an L of zero."""
    match item:
        case [ufl.Form() as a, ufl.Form() as L] if len(a.arguments()) == 2 and all(
            isinstance(integral.integrand(), ufl.classes.Zero) for integral in L.integrals()
        ):
            return [a, ufl.ZeroBaseForm(a.arguments()[:1])]
        case [[[*_], *_] as rows, [*loads], *rest] if len(loads) <= len(rows) and all(
            L is None or (isinstance(L, ufl.Form) and len(L.arguments()) == 1) for L in loads
        ):
            return [rows, [_load_or_zero(*pair) for pair in zip_longest(rows, loads)], *rest]
    return item


def _load_or_zero(row: Sequence, load: ufl.Form | None) -> ufl.BaseForm | None:
    """A block row's right-hand side, or a zero form in place of None, which no assembler takes."""
    # `ufl.extract_blocks` gives None for a block without a load.
    tests = [a.arguments()[0] for a in row if isinstance(a, ufl.Form) and len(a.arguments()) == 2]
    return ufl.ZeroBaseForm(tests[:1]) if load is None and tests else load


def _compile_all(item: Any, options: dict) -> Any:
    if isinstance(item, ufl.Form):
        _require_type(item, options["dtype"])
        return compile_form(item, options)
    if isinstance(item, ufl.ZeroBaseForm):
        return zero_form(item.arguments(), options)
    if isinstance(item, ufl.BaseForm | Expr):
        raise TypeError(f"Expected a UFL form, not {type(item).__name__}. Is a measure missing?")
    if isinstance(item, Iterable) and not isinstance(item, str):
        return [_compile_all(entry, options) for entry in item]
    return item


def _require_type(form: ufl.Form, dtype: np.dtype) -> None:
    """Raise for the user's data of another scalar type, as a copy would miss later changes."""
    for data in (*form.coefficients(), *form.constants()):
        if getattr(data, "dtype", dtype) != dtype and not isinstance(data, GeometryData):
            for kind in (dtype, data.dtype):
                supported(kind)
            what, remedy = f"Function '{data}'", f"fem.Function(V, dtype=numpy.{dtype})"
            if isinstance(data, fem.Constant):
                what, remedy = "a Constant", f"fem.Constant(mesh, numpy.{dtype}(value))"
            remedy = f"Create it as {remedy}." if dtype == COMPLEX else NEEDS_COMPLEX
            raise TypeError(f"The form is {dtype}, but {what} in it is {data.dtype}. {remedy}")
