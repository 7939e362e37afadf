"""Compiles one UFL form: sorts its integrals, and puts their kernels on their regions."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import entity_map
from ufl.algorithms import extract_type

from .._adapter.forms import Form
from .._compiler.graph import NOT_MULTILINEAR
from .._compiler.kernel import Kernel, load_kernels
from .._compiler.linking import Term, link
from .._compiler.markers import ShapeMarker
from .._compiler.polynomials import is_polynomial_and_linear_in_normal
from .._compiler.scalars import DerivedData, supported
from .._compiler.signature import Integrand, analyse
from .._quadrature.region import Region
from .._quadrature.rules import Rule
from .._regions.regions import RegionKind
from .._regions.shell_rules import facet_regions, interface_regions, volume_regions
from .._regions.ufl_domain import active_mesh_of
from .groups import Measure, group_integrals
from .level_set_derivative import expand_variations
from .relations import WRONG_MESH, Relations, orientation_on
from .routing import choose_mesh, needs_cut_kernel, tidied
from .stock import stock_form


def zero_form(arguments: Sequence[ufl.Argument], options: dict) -> fem.Form:
    """A compiled form with these test and trial functions, and no integral. Collective."""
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
    dtype = supported(options["dtype"])
    return link(mesh, arguments, [], dtype, maps, None, options["jit_options"], options["jit_comm"])


def compile_form(form: ufl.Form, options: dict) -> fem.Form:
    """Compile one form, with the keywords of `fem.form` as `options`. Collective."""
    if form.empty():
        return zero_form((), options)
    data = {*form.coefficients(), *form.constants()}
    derived = [f for f in form.coefficients() if isinstance(f, DerivedData)]
    # After `ufl.replace`, the data may describe a Function that the form no longer has.
    if stale := {f: ufl.as_vector(f.neutral) for f in derived if not data.issuperset(f.sources)}:
        form = ufl.replace(form, stale)
    compiled = _compile(tidied(form), options)
    compiled._refreshers = [f.refresh for f in derived if f not in stale]
    return compiled


def _compile(form: ufl.Form, options: dict) -> Form:
    domain = choose_mesh(form)
    ours = [integral for integral in form.integrals() if needs_cut_kernel(integral, domain)]
    if not ours:
        return Form.around(stock_form(form, options), form.arguments())
    _check_options(form, options)
    if any(active_mesh_of(integral.ufl_domain()) is None for integral in ours):
        raise ValueError(WRONG_MESH)

    geometry = ours[0].ufl_domain().active.geometry
    relations = Relations(geometry, domain, options["entity_maps"] or ())
    groups = [term for group in group_integrals(ours) for term in expand_variations(*group)]
    if any(measure.points and extract_type(f, ShapeMarker) for measure, f in groups):
        raise NotImplementedError(
            "A shape derivative cannot be taken of an integral over dPoint. Differentiate the "
            "other terms, and add the change of the point values yourself."
        )
    integrands = [
        analyse(
            expression,
            measure.kind.support,
            options["dtype"],
            measure.domain,
            relations.is_straight,
            orientation_on(measure.active, measure.kind.support),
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
        (measure, integrand, kernel, _place(measure, integrand, kernel, region, relations), rules)
        for (measure, _), integrand, kernel in zip(groups, integrands, kernels, strict=True)
        if kernel.plan.num_factors  # a derivative may vanish, also where its arguments do not exist
        for region, rules in _regions_with_rules(measure, integrand, kernel)
    ]
    terms = []
    for measure, integrand, kernel, region, rules in placed:  # placing may add cells to the mesh
        packable, active = integrand.packable(), measure.active
        cells = relations.cells_in(measure.domain)
        terms.append(Term(packable, kernel, region, rules, active.mesh, cells, active.curved))
    functions = chain(form.arguments(), *(term.integrand.coefficients for term in terms))
    return link(
        relations.mesh,
        form.arguments(),
        terms,
        options["dtype"],
        relations.entity_maps(functions),
        stock_form(stock, options) if stock else None,
        options["jit_options"],
        comm,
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


def _regions_with_rules(
    measure: Measure, integrand: Integrand, kernel: Kernel
) -> list[tuple[Region, tuple[Rule, Rule]]]:
    """A measure's set as regions, each with rules for straight and curved cells. Collective."""
    regions, degree = measure.domain.regions, measure.degree
    has_shells = measure.active.geometry.cut.has_shells and measure.given_region is None
    only_cells = has_shells and measure.kind is RegionKind.VOLUME  # its pieces may be too many
    whole = (measure._replace(kind=RegionKind.WHOLE_CELLS) if only_cells else measure).region()
    straight, curved = kernel.plan.degrees if degree is None or degree == -1 else (degree, degree)
    chosen, scheme = [whole], measure.scheme
    if has_shells:
        degrees = straight, curved
        if measure.kind is RegionKind.VOLUME:
            chosen = volume_regions(regions, whole, degrees, scheme)
        elif measure.kind is RegionKind.INTERFACE:
            exact = (
                kernel.plan.degrees[0] if is_polynomial_and_linear_in_normal(integrand) else None
            )
            chosen = interface_regions(regions, whole, measure.faces, degrees, scheme, exact)
        elif measure.kind in (RegionKind.BOUNDARY, RegionKind.FACETS):
            chosen = facet_regions(regions, whole, degrees, scheme)
    return [(r, (r.rule(straight, scheme), r.rule(curved, scheme))) for r in chosen]


def _place(
    measure: Measure, integrand: Integrand, kernel: Kernel, region: Region, relations: Relations
) -> Region:
    """Renumber a region for the form's mesh. Raises if a function lacks values. Collective."""
    functions = [*integrand.arguments, *integrand.coefficients]
    entities = relations.place(measure.active, region.entities, region.across, functions)
    relations.require_defined(integrand.arguments, entities[:, ::2])
    read = kernel.functions_read(integrand)
    for side in range(measure.kind.support.sides):
        used = [function for function, on in read if on == side]
        relations.require_defined(used, entities[:, 2 * side])
    return region._replace(entities=entities)
