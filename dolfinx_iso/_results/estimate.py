"""An estimate of the error in a flux, cell by cell."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients, extract_type
from ufl.core.expr import Expr

from .._base.cells import cell_of, owned_cells
from .._compiler.scalars import GeometryData, converted, needed_type
from .._fields.interpolate import as_expression, check_terminals
from .._forms.domain import Domain, require_domain
from .._forms.form import form
from .._forms.samplers import sampler_on
from .._parallel import global_count, warn
from .recovery import in_volume

# A coefficient with more values than this is taken for samples of a smooth one.
_MOST_MATERIALS = 16
# From this share of the cells on, thin walls get a warning.
_THIN = 0.25


def estimate(flux: Expr, omega: Domain) -> fem.Function:
    """Estimate the squared error of a flux or a stress in each cell. Collective.

    The flux is compared with a better one, which is recovered from the neighbouring cells. The sum
    over the cells estimates the squared L² norm of the error in that flux.

    Args:
        flux: An expression of any shape in the solution, such as `kappa * grad(uh)`. The true flux
            must be continuous, except where a DG0 coefficient with a few values jumps.
        omega: The domain of the solution. With several materials, estimate on each.

    Returns:
        A DG0 Function on `omega.mesh`, for `refine`.
    """
    values, domain = _squared_errors(flux, omega), require_domain(omega)
    result = fem.Function(fem.functionspace(omega.mesh, ("DG", 0)), name="squared error")
    result.x.array[result.function_space.dofmap.list[: len(values), 0]] = values
    result.x.scatter_forward()
    is_thin = domain.stabilisation.thin_cells()[: len(values)] & domain.active.side.has_volume
    if global_count(omega.mesh.comm, is_thin) > _THIN * omega.mesh.comm.allreduce(len(values)):
        warn(
            omega.mesh.comm,
            "Much of the domain is far thinner than the cells. The estimate misses the error "
            "across its thickness, as in a twisted wire. Use smaller cells, or compare degrees.",
        )
    return result


def _squared_errors(flux: Expr, omega: Domain) -> NDArray[np.float64]:
    """The values of `estimate` in the owned cells. Collective."""
    domain, flux = require_domain(omega), as_expression(flux)
    check_terminals(flux)
    functions = [f for f in extract_coefficients(flux) if not isinstance(f, GeometryData)]
    if extract_arguments(flux) or not functions:
        raise ValueError(
            "The flux must be an expression in the solution, such as grad(uh), with a Function in "
            "place of any test or trial function."
        )
    dtype, degree = needed_type(flux), _degree_of_solution(flux, functions)
    groups = _materials(domain, [f for f in functions if _degree(f) == 0 and len(functions) > 1])
    flux = converted(ufl.as_vector([flux[i] for i in np.ndindex(flux.ufl_shape)]), dtype)
    dx = omega.dx if domain.active.side.has_volume else omega.dGamma
    error = flux - in_volume(omega, degree, groups)(flux)
    return squares_by_cell(omega, error, dx(degree=2 * degree))


def squares_by_cell(omega: Domain, flux: Expr, measure: ufl.Measure) -> NDArray[np.float64]:
    """The integral of |flux|² over what each owned cell has of a measure's set. Collective."""
    space = fem.functionspace(omega.mesh, ("DG", 0))
    tested = ufl.inner(ufl.inner(flux, flux), ufl.TestFunction(space)) * measure
    values = fem.assemble_vector(form(tested, needed_type(flux))).array.real
    values = values[space.dofmap.list[owned_cells(omega.mesh), 0]]
    if global_count(omega.mesh.comm, ~np.isfinite(values)):
        raise ValueError("The flux is NaN or infinite somewhere in the domain.")
    return np.maximum(values, 0)  # a sliver's lenses may outweigh it


def _degree(function: fem.Function) -> int:
    return function.ufl_element().embedded_superdegree


def _degree_of_solution(flux: Expr, functions: list[fem.Function]) -> int:
    """The highest degree of the Functions whose derivatives are in the flux, or else of all."""
    gradients = extract_type(expand_derivatives(flux), classes.Grad)
    unknowns = [f for gradient in gradients for f in extract_coefficients(gradient)]
    return max(1, *map(_degree, unknowns or functions))


def _materials(domain: ufl.Mesh, coefficients: list[fem.Function]) -> NDArray[np.intp]:
    """A number for each owned cell, which changes with some DG0 coefficients. Collective."""
    mesh = domain.active.mesh
    cells, centre = owned_cells(mesh), cell_of(mesh).simplices[0].mean(axis=0, keepdims=True)
    numbers = np.zeros(len(cells), dtype=np.intp)
    for coefficient in coefficients:
        values = sampler_on(domain, coefficient, cells).on_cells(cells, centre)
        for column in values.reshape(len(cells), ufl.product(coefficient.ufl_shape)).T:
            # Tags that were interpolated or transferred may differ by rounding.
            levels = _numbered(mesh.comm, (column.real + np.pi * column.imag).astype(np.float32))
            if levels is not None:
                joint = _numbered(mesh.comm, numbers * _MOST_MATERIALS + levels)
                numbers = numbers if joint is None else joint
    return numbers


def _numbered(comm: MPI.Comm, values: NDArray) -> NDArray[np.intp] | None:
    """The place of each value among those of all ranks; None if they are many. Collective."""
    known = np.unique(np.concatenate(comm.allgather(np.unique(values)[: _MOST_MATERIALS + 1])))
    return np.searchsorted(known, values) if len(known) <= _MOST_MATERIALS else None
