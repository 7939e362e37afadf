"""Compiles UFL forms with cut measures."""

from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import EntityMap, entity_map
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from .._active.cells import active_cells
from .._active.regions import Kind
from .._compiler.graph import NOT_MULTILINEAR
from .._compiler.kernel import Kernel, load_kernels
from .._compiler.linking import Form, Term, link
from .._compiler.polynomials import is_polynomial_and_linear_in_normal
from .._compiler.scalars import GeometryData, converted, needed_type, supported
from .._compiler.signature import Integrand, analyse
from .._quadrature.compression import POINT_RULE
from .._quadrature.region import Region
from .._quadrature.rules import Rule, simplex_rule
from .dense_cells import split_interface, split_volume
from .groups import Measure, group_integrals
from .level_set_derivative import expand_motion
from .relations import WRONG_MESH, Relations, orientation_on
from .routing import choose_mesh, needs_cut_kernel, tidied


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
        form: What to compile. `None` and compiled forms pass through.
        dtype: `numpy.float64` or `numpy.complex128`; by default PETSc's. All Functions and
            Constants must have it. A complex form has the conjugate of its test function.
        form_compiler_options: For FFCx, which compiles the integrals with ordinary measures.
        jit_options: As in DOLFINx. Cut integrals heed `cache_dir` and `cffi_extra_compile_args`.
        jit_comm: The ranks that compile together; by default those of the mesh.
        entity_maps: Only for submeshes of your own.

    Returns:
        A `dolfinx.fem.Form`, or lists of them in the shape of the input.
    """
    options = _options(dtype, form_compiler_options, jit_options, jit_comm, entity_maps)
    return _compile_all(_with_zero_load(form), options)


def integrate(functional: ufl.Form) -> Any:
    """The value of a form without test or trial function, summed over all ranks. Collective.

    Returns:
        A float; or a complex number, unless the integrand is real whatever its data, like
        `inner(u, u)`, `abs(u)` or `real(u)` on a cut measure.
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
        compiled = _compile(ufl.Form(integrals), _options(dtype))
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
    """The keywords of `fem.form`."""
    return {
        "dtype": np.dtype(dtype),
        "form_compiler_options": dict(form_compiler_options or {}),
        "jit_options": jit_options,
        "jit_comm": jit_comm,
        "entity_maps": entity_maps,
    }


def _with_zero_load(item: Any) -> Any:
    """Without data, `ufl.system` gives a right-hand side that has lost its test function."""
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
    """`ufl.extract_blocks` gives None for a block without a load, which no assembler takes."""
    tests = [a.arguments()[0] for a in row if isinstance(a, ufl.Form) and len(a.arguments()) == 2]
    return ufl.ZeroBaseForm(tests[:1]) if load is None and tests else load


def _compile_all(item: Any, options: dict) -> Any:
    if isinstance(item, ufl.Form):
        _require_type(item, options["dtype"])
        return _compile(item, options)
    if isinstance(item, ufl.ZeroBaseForm):
        return _zero_form(item.arguments(), options)
    if isinstance(item, ufl.BaseForm | Expr):
        raise TypeError(f"Expected a UFL form, not {type(item).__name__}. Is a measure missing?")
    if isinstance(item, Iterable) and not isinstance(item, str):
        return [_compile_all(entry, options) for entry in item]
    return item


def _zero_form(arguments: Sequence[ufl.Argument], options: dict) -> fem.Form:
    if not arguments:
        raise ValueError(
            "The form is empty, so its spaces are unknown. For a zero right-hand side, use "
            "ufl.ZeroBaseForm((v,)); for a zero block, None or ufl.ZeroBaseForm((v, u))."
        )
    mesh, *others = (argument.ufl_function_space().mesh for argument in arguments)
    # DOLFINx insists on a map to each other mesh, though no cell is ever visited.
    nowhere = np.full(len(mesh.geometry.dofmaps[0]), -1, dtype=np.int32)
    maps = [
        entity_map(other.topology, mesh.topology, mesh.topology.dim, nowhere)
        for other in others
        if other is not mesh
    ]
    return link(
        mesh,
        arguments,
        [],
        supported(options["dtype"]),
        maps,
        None,
        options["jit_options"],
        options["jit_comm"],
    )


def _compile(form: ufl.Form, options: dict) -> fem.Form:
    if form.empty():
        return _zero_form((), options)
    form = tidied(form)
    domain = choose_mesh(form)
    ours = [integral for integral in form.integrals() if needs_cut_kernel(integral, domain)]
    if not ours:
        return Form.around(_stock_form(form, options), form.arguments())
    _check_options(form, options)
    if any(active_cells(integral.ufl_domain()) is None for integral in ours):
        raise ValueError(WRONG_MESH)

    relations = Relations(ours[0].ufl_domain().cells.geometry, domain, options["entity_maps"] or ())
    groups = [term for group in group_integrals(ours) for term in expand_motion(*group)]
    integrands = [
        analyse(
            expression,
            measure.kind.support,
            options["dtype"],
            measure.domain,
            relations.is_straight,
            orientation_on(measure.cells, measure.kind.support),
        )
        for measure, expression in groups
    ]
    others = [integral for integral in form.integrals() if not any(integral is i for i in ours)]
    stock = ufl.Form(others) if others else None
    used = [i.arguments for i in integrands] + ([list(stock.arguments())] if stock else [])
    if any(arguments != list(form.arguments()) for arguments in used):
        raise ValueError(NOT_MULTILINEAR)

    comm = options["jit_comm"] or relations.base.comm
    kernels = load_kernels(comm, relations.base.topology.dim, integrands, options["jit_options"])
    placed = [
        (measure, integrand, kernel, _place(measure, integrand, kernel, part, relations), rules)
        for (measure, _), integrand, kernel in zip(groups, integrands, kernels, strict=True)
        if kernel.plan.num_factors  # a derivative may vanish, also where its arguments do not exist
        for part, rules in _parts(measure, integrand, kernel)
    ]
    terms = [
        Term(
            integrand.packable(),
            kernel,
            part,
            rules,
            m.cells.mesh,
            relations.cells_in(m.domain),
            m.cells.curved,
        )
        for m, integrand, kernel, part, rules in placed
    ]
    functions = chain(form.arguments(), *(term.integrand.coefficients for term in terms))
    return link(
        relations.mesh,
        form.arguments(),
        terms,
        options["dtype"],
        relations.entity_maps(functions),
        _stock_form(stock, options) if stock else None,
        options["jit_options"],
        comm,
    )


def _stock_form(form: ufl.Form, options: dict) -> fem.Form:
    """By FFCx, with copies of the data that has another type."""
    integrals = [
        i.reconstruct(converted(i.integrand(), options["dtype"])) for i in form.integrals()
    ]
    return fem.form(ufl.Form(integrals), **options)


def _require_type(form: ufl.Form, dtype: np.dtype) -> None:
    """A copy would miss later changes, so only the geometry's data may have another type."""
    for data in (*form.coefficients(), *form.constants()):
        if getattr(data, "dtype", dtype) != dtype and not isinstance(data, GeometryData):
            for kind in (dtype, data.dtype):
                supported(kind)
            what, remedy = f"Function '{data}'", f"fem.Function(V, dtype=numpy.{dtype})"
            if isinstance(data, fem.Constant):
                what, remedy = "a Constant", f"fem.Constant(mesh, numpy.{dtype}(value))"
            raise TypeError(
                f"The form is {dtype}, but {what} in it is {data.dtype}. Create it as {remedy}, or "
                "pass another dtype to iso.form."
            )


def _check_options(form: ufl.Form, options: dict) -> None:
    supported(options["dtype"])
    if options["form_compiler_options"].get("part", "full") != "full":
        raise NotImplementedError(
            "The option part='diagonal' is not supported on cut geometry. Assemble the matrix "
            "and take its diagonal."
        )
    numbers = [argument.number() for argument in form.arguments()]
    if len(set(numbers)) < len(numbers) or len(numbers) > 2:
        raise ValueError(
            "The form has several test or trial functions. For a MixedFunctionSpace, compile "
            "ufl.extract_blocks(form)."
        )


def _parts(
    measure: Measure, integrand: Integrand, kernel: Kernel
) -> list[tuple[Region, tuple[Rule, Rule]]]:
    """The measure's region, with its rules for straight and for curved cells. Collective."""
    cells = measure.cells
    part = measure.region()
    degree = measure.degree
    straight, curved = kernel.plan.degrees if degree is None or degree == -1 else (degree, degree)
    dim = part.vertices.shape[1] - 1
    rules = simplex_rule(dim, straight, measure.scheme), simplex_rule(dim, curved, measure.scheme)
    if not cells.geometry.cut.has_shells or measure.part is not None:
        return [(part, rules)]
    if measure.kind is Kind.VOLUME:
        part, points = split_volume(cells, part, straight, measure.scheme)
    elif measure.kind is Kind.INTERFACE and is_polynomial_and_linear_in_normal(integrand):
        part, points = split_interface(cells, part, measure.faces, kernel.plan.degrees[0])
    else:
        return [(part, rules)]
    return [(part, rules), (points, (POINT_RULE, POINT_RULE))]


def _place(
    measure: Measure, integrand: Integrand, kernel: Kernel, part: Region, relations: Relations
) -> Region:
    """A region on the form's mesh. Raises unless all functions have values there."""
    cells = measure.cells
    functions = [*integrand.arguments, *integrand.coefficients]
    entities = relations.place(cells, part.entities, part.across, functions)
    relations.require_defined(integrand.arguments, entities[:, ::2])
    read = kernel.functions_read(integrand)
    for side in range(measure.kind.support.sides):
        used = [function for function, on in read if on == side]
        relations.require_defined(used, entities[:, 2 * side])
    return part._replace(entities=entities)
