import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import rounding
import ufl
from dolfinx import default_scalar_type, fem, la, mesh
from dolfinx.fem import petsc
from scipy import sparse
from scipy.spatial import Delaunay

import dolfinx_iso as iso
from dolfinx_iso._parallel import memory

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
EPSILON = np.finfo(float).eps
IS_COMPLEX = np.issubdtype(default_scalar_type, np.complexfloating)

real_petsc = pytest.mark.skipif(IS_COMPLEX, reason="It has no meaning with complex PETSc.")
complex_petsc = pytest.mark.skipif(not IS_COMPLEX, reason="It needs complex PETSc.")


def long(*cases):
    """Parameters that only `make test-long` runs."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*row, marks=pytest.mark.long) for row in rows]


def box(n, dim=2, low=-1.0, high=1.0, comm=COMM, **options):
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    return create(comm, [np.full(dim, low), np.full(dim, high)], (n,) * dim, **options)


def unstructured(n, dim=2, seed=0, grading=1.0):
    """A Delaunay mesh of (-1, 1)^dim, without ghost cells, with cells of both orientations."""
    rng = np.random.default_rng(seed)
    x = np.stack(np.meshgrid(*[np.linspace(-1, 1, n + 1)] * dim), axis=-1).reshape(-1, dim)
    if dim == 2:
        x += rng.uniform(-0.6, 0.6, x.shape) / n * (np.abs(x) < 1)
        cells = Delaunay(x).simplices
    else:  # Delaunay would make flat tetrahedra
        grid = box(n, 3, comm=MPI.COMM_SELF).geometry
        x, cells = grid.x.copy(), grid.dofmaps[0]
        x += rng.uniform(-0.3, 0.3, x.shape) / n * (np.abs(x) < 1)
    x, cells = np.sign(x) * np.abs(x) ** grading, rng.permuted(cells, axis=1)
    element = basix.ufl.element("P", ["triangle", "tetrahedron"][dim - 2], 1, shape=(dim,))
    if rounding.SEED is not None:
        cells, x = rounding.shuffled(cells, x, rounding.SEED)
    keep = slice(None) if COMM.rank == 0 else slice(0)
    return mesh.create_mesh(COMM, cells[keep].astype(np.int64), element, x[keep])


def ball(radius=0.6, centre=(0.0, 0.0, 0.0)):
    return lambda x: np.linalg.norm(x - np.reshape(centre, (3, 1)), axis=0) - radius


def ball_volume(dim, radius=0.6):
    return np.pi * radius**dim * (1 if dim == 2 else 4 / 3)


def norm(e, measure):
    return iso.integrate(ufl.inner(e, e) * measure).real ** 0.5


def maximum(values):
    return COMM.allreduce(np.max(values, initial=-np.inf), op=MPI.MAX)


def rounding_floor(background, size=1.0):
    """How far rounding may move a sum of this size over a mesh's cells, on any processor.

    Equal cells round alike, so each can add an epsilon to the hundred or so in the terms.
    """
    cells = background.topology.index_map(background.topology.dim).size_global
    return EPSILON * size * (cells + 100)


def order(sizes, errors):
    """The slope of the least-squares line, for meshes of n cells a side."""
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def level_set_function(background, k, values):
    result = fem.Function(fem.functionspace(background, ("P", k)), name="phi")
    result.interpolate(values)
    result.x.scatter_forward()
    return result


def constant(domain, value, dtype=default_scalar_type):
    return fem.Constant(domain, np.asarray(value, dtype=dtype))


def random_function(space, seed=0, dtype=None):
    """With real values, unless a complex type is asked for."""
    function = fem.Function(space, dtype=dtype or default_scalar_type)
    doubles = function.x.array.view(np.float64) if dtype else function.x.array
    doubles[:] = np.random.default_rng(seed + COMM.rank).uniform(-1, 1, len(doubles))
    function.x.scatter_forward()
    return function


def assemble(form):
    """A compiled form as a dense array, the same on all ranks."""
    if form.rank == 0:
        return np.array([COMM.allreduce(fem.assemble_scalar(form))])
    if form.rank == 1:
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        return gathered(vector)
    if form.dtype != default_scalar_type:
        return _without_petsc(form)
    matrix = petsc.assemble_matrix(form)
    matrix.assemble()
    offsets, columns, values = matrix.getValuesCSR()
    rows = sparse.csr_array((values, columns, offsets), (len(offsets) - 1, matrix.getSize()[1]))
    matrix.destroy()
    return sparse.vstack(COMM.allgather(rows)).toarray()


def _without_petsc(form):
    matrix = fem.assemble_matrix(form)
    matrix.scatter_reverse()
    rows, columns, width = matrix.to_scipy().tocoo(), matrix.index_map(1), matrix.block_size[1]
    numbers = columns.local_to_global(rows.col // width) * width + rows.col % width
    shape = rows.shape[0], columns.size_global * width
    rows = sparse.csr_array((rows.data, (rows.row, numbers)), shape)
    return sparse.vstack(COMM.allgather(rows)).toarray()


def gathered(vector):
    return np.concatenate(
        COMM.allgather(vector.array[: vector.index_map.size_local * vector.block_size])
    )


def assert_close(found, expected, tolerance=1e-11):
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


def assert_same(ours, theirs):
    """Compare two compiled forms on the same spaces."""
    assert_close(assemble(ours), assemble(theirs))


def solve(F, blocks=False):
    """The solution of a linear residual, by a direct solver."""
    forms = [ufl.extract_blocks(part) if blocks else part for part in ufl.system(F)]
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"mat_mumps_icntl_14": 200, "ksp_error_if_not_converged": True}
    problem = petsc.LinearProblem(
        *iso.form(forms), petsc_options_prefix="direct_", petsc_options=options
    )
    return problem.solve()


def poisson_error(geometry, phi, **options):
    """The L² and H¹ errors for data that is right on the true boundary alone."""
    omega = geometry.inside
    x = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[len(x) - 1])
    e = iso.solve_poisson(omega, 3 * u, u + phi(x), **options) - u
    dx = omega.dx(degree=2 * geometry.degree + 2)
    return np.array([norm(e, dx), norm(ufl.grad(e), dx)])


@contextmanager
def unresolved():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)
        yield


def limit_memory(monkeypatch, megabytes):
    """Make the guards believe that all ranks together have this much memory left."""
    monkeypatch.setattr(memory, "_shared_limits", lambda: [("machine", int(megabytes * 1e6))])


def has_gmsh():
    try:
        import gmsh
    except (ImportError, OSError):  # its wheel needs the system's OpenGL libraries
        return False
    return hasattr(gmsh.lib, "gmshInitialize")  # pip leaves its library out of an overlay


def run_python(*arguments, ranks=1, seconds=400, **environment):
    """Run a script in a process of its own, and return what it printed."""
    if rounding.SEED is not None and str(arguments[0]).endswith(".py"):
        arguments = (rounding.__file__, *arguments)
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        env=os.environ | {"PATH": path, "MPIEXEC_TIMEOUT": str(seconds)} | threads | environment,
        capture_output=True,
        text=True,
        timeout=seconds + 20,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout
