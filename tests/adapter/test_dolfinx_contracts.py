"""What dolfinx_iso/_adapter assumes of DOLFINx, FFCx and PETSc."""

import gc
import weakref

from mpi4py import MPI

import basix
import basix.ufl
import cffi
import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem import petsc
from helpers import COMM, box, constant, run_python
from petsc4py import PETSc
from scipy import sparse

from dolfinx_iso._adapter import forms, meshes, registry
from dolfinx_iso._adapter.petsc import local_rows, raise_in_callback
from dolfinx_iso._base.cells import cell_entities, cell_of

DIMS = pytest.mark.parametrize("dim", [2, 3])
REAL = np.dtype(np.float64)


def total(functional):
    return COMM.allreduce(fem.assemble_scalar(fem.form(functional, dtype=REAL)))


def rebuilt(old, degree):
    """A copy of a mesh from its arrays, with nodes of some degree."""
    dim = old.topology.dim
    maps = tuple(
        meshes.index_map(COMM, m.size_local, m.ghosts, m.owners)
        for m in map(old.topology.index_map, (0, dim))
    )
    cells = cell_entities(old, 0)
    topology = meshes.topology_from_arrays(old, maps, cells, 7 + np.arange(len(cells)))
    variant = basix.LagrangeVariant.equispaced
    scalar = basix.ufl.element("P", old.basix_cell(), degree, variant)
    node_map, nodes = meshes.number_nodes(topology, scalar)
    x = np.zeros((node_map.size_local + node_map.num_ghosts, dim))
    weights = cell_of(old).vertex_weights(scalar.basix_element.points)
    x[nodes] = weights @ old.geometry.x[old.geometry.dofmaps[0], :dim]
    element = basix.ufl.blocked_element(scalar, (dim,))
    return meshes.mesh_from_arrays(topology, element, node_map, nodes, x)


@DIMS
def test_a_mesh_from_arrays_keeps_its_numbering_and_has_the_right_integrals(dim):
    old = box(3, dim)
    new = rebuilt(old, 3)
    assert np.array_equal(cell_entities(new, 0), cell_entities(old, 0))
    numbers = meshes.original_cell_numbers(new)
    assert np.array_equal(numbers, 7 + np.arange(len(numbers)))
    x = ufl.SpatialCoordinate(new)
    assert total(x[0] ** 2 * ufl.dx) == pytest.approx(2**dim / 3)
    assert total(1 * ufl.ds(domain=new)) == pytest.approx(dim * 2**dim)


def test_original_cell_numbers_do_not_depend_on_the_partition():
    ours, whole = box(4), box(4, comm=MPI.COMM_SELF)
    centres = [m.geometry.x[m.geometry.dofmaps[0]].mean(axis=1) for m in (ours, whole)]
    by_number = centres[1][np.argsort(meshes.original_cell_numbers(whole))]
    assert np.allclose(by_number[meshes.original_cell_numbers(ours)], centres[0])
    assert meshes.original_cell_numbers(mesh.create_submesh(ours, 2, np.int32([0]))[0]) is None


def test_a_topology_is_known_through_meshes_tags_domains_and_entity_maps():
    first, second = box(3), box(3)
    tags = mesh.meshtags(first, 2, np.int32([0]), 1)
    twin = meshes.with_domain(first, ufl.Mesh(first.ufl_domain().ufl_coordinate_element()))
    entity_map = mesh.create_submesh(first, 2, np.int32([0]))[1]
    related = tags, twin, first.ufl_domain(), first.topology, entity_map.topology
    assert meshes.same_topology(first, *related, meshes.mesh_under(twin.ufl_domain()))
    assert not any(meshes.same_topology(second, item) for item in related)
    assert np.shares_memory(twin.geometry.x, first.geometry.x)
    assert not meshes.same_topology(ufl.Mesh(first.ufl_domain().ufl_coordinate_element()), first)


def test_a_fixed_partitioner_sends_cells_where_it_says():
    cells, x = np.array([[0, 1, 2], [1, 2, 3]]), np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    own = slice(2 if COMM.rank == 0 else 0)
    partitioner = meshes.fixed_partitioner(np.full((2, 1), COMM.size - 1, dtype=np.int32)[own])
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    result = mesh.create_mesh(COMM, cells[own], element, x[: 2 * own.stop], partitioner)
    assert result.topology.index_map(2).size_local == 2 * (COMM.rank == COMM.size - 1)


def test_the_nodes_of_a_quadratic_triangle_come_in_the_order_of_vtk():
    points = basix.ufl.element("P", "triangle", 2).basix_element.points
    order = meshes.vtk_node_order(basix.CellType.triangle, 6)
    assert points[order].tolist() == [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]


def test_meshes_and_tags_are_recorded_however_they_are_made_but_not_kept():
    coarse = box(2)
    coarse.topology.create_entities(1)
    fine = mesh.refine(coarse)[0]
    tags = mesh.meshtags(fine, 2, np.int32([0]), 1)
    assert {coarse, fine} <= set(registry.live_meshes) and tags in registry.live_tags
    references = [weakref.ref(item) for item in (coarse, fine, tags)]
    del coarse, fine, tags
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


@pytest.mark.serial
def test_a_mesh_from_before_the_import_is_recorded_too():
    code = """
from mpi4py import MPI
import numpy as np
from dolfinx import mesh
class Model: pass
model = Model()
model.meshes = {"coarse": [mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)]}
tags = mesh.meshtags(model.meshes["coarse"][0], 2, np.int32([0]), 5)
fine = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
import dolfinx_iso as iso
print(iso.transfer(tags, fine).values.tolist())
"""
    assert run_python("-c", code).strip() == "[5, 5, 5, 5]"


@pytest.mark.parametrize(("name", "sides"), [("cell", 1), ("interior_facet", 2)])
def test_a_kernel_gets_its_data_where_the_builder_says(name, sides):
    """A kernel in Python records what DOLFINx has packed for one cell or facet."""
    m, seen, ffi = box(2, comm=MPI.COMM_SELF), [], cffi.FFI()
    first, second = (fem.Function(fem.functionspace(m, ("DG", k)), dtype=REAL) for k in (1, 0))
    first.x.array[:], second.x.array[second.function_space.dofmap.list[:, 0]] = -1, range(8)
    builder = forms.FormBuilder(REAL, None)
    positions, offsets = zip(*map(builder.coefficient, (first, second)), strict=True)
    places = [*builder.constant([1.5, 2.5]), *builder.constant(constant(m, 3.5, np.float64))]

    @ffi.callback("void(double *, double *, double *, double *, int *, uint8_t *, void *)")
    def kernel(result, w, c, x, facets, permutations, data):
        cells = [w[sides * offsets[1] + side] for side in range(sides)]
        seen.append((cells, [c[i] for i in places], [facets[i] for i in range(2 * (sides - 1))]))
        result[0] += 10

    entities = np.int32([[5]] if sides == 1 else [[5, 1, 2, 0]])
    builder.add_kernel(name, int(ffi.cast("uintptr_t", kernel)), entities, positions)
    assert fem.assemble_scalar(builder.build(m, (), [], None)) == 10
    assert seen == [(entities[0, ::2].tolist(), [1.5, 2.5, 3.5], entities[0, 1::2].tolist())]


def test_the_kernels_of_ffcx_can_be_moved_into_another_form():
    m = box(3)
    V, f = fem.functionspace(m, ("P", 2)), fem.Function(fem.functionspace(m, ("P", 1)), dtype=REAL)
    f.interpolate(lambda x: 2 + x[0])
    v, c = ufl.TestFunction(V), constant(m, 3.0, np.float64)
    L = f * v * ufl.dx + c * v * ufl.ds + ufl.avg(f * v) * ufl.dS
    stock = fem.form(L, dtype=REAL)
    expected = fem.assemble_vector(stock).array
    moved = forms.FormBuilder(REAL, stock).build(m, [v], [], None)
    for form in (moved, forms.Form.around(stock, [v])):
        assert isinstance(form, fem.Form) and form.arguments() == (v,)
        assert np.array_equal(fem.assemble_vector(form).array, expected)


def test_a_function_without_its_mesh_lets_the_mesh_go():
    m = box(2)
    handle, reference = (
        forms.without_mesh(fem.Function(fem.functionspace(m, ("DG", 0)))),
        weakref.ref(m),
    )
    del m
    gc.collect()
    assert reference() is None and forms.FormBuilder(REAL, None).coefficient(handle) == (0, 0)


def test_a_strong_condition_knows_its_space():
    m = box(2)
    V, other = (fem.functionspace(m, ("P", 1, (2,))) for _ in range(2))
    bc = fem.dirichletbc(default_scalar_type(0), np.int32([]), V.sub(1))
    assert forms.acts_on(bc, V) and not forms.acts_on(bc, other)


def test_the_rows_of_a_matrix_are_read_in_place():
    V = fem.functionspace(box(4), ("P", 1))
    a = fem.form(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx)
    matrix = petsc.assemble_matrix(a)
    matrix.assemble()
    rows, is_open = local_rows(matrix)
    matrix.scale(2)
    (first, end), size = matrix.getOwnershipRange(), matrix.getSize()[1]
    whole = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(end - first, size)).toarray()
    block = sparse.csr_array(rows[::-1], shape=(end - first, end - first)).toarray()
    assert np.array_equal(block, whole[:, first:end])
    assert np.array_equal(is_open, np.delete(whole, np.s_[first:end], axis=1).any(axis=1))
    matrix.destroy()


@pytest.mark.serial
@pytest.mark.parametrize(
    ("version", "outcome"),
    [
        ("0.10.0", "refused"),
        ("0.9.0", "refused"),
        ("0.11.3", "silent"),
        ("0.12.0.dev0", "warned"),
        ("1.0.0", "warned"),
    ],
)
def test_a_newer_dolfinx_is_tried_and_an_older_one_refused(version, outcome):
    code = f"""
import mpi4py.MPI, dolfinx, warnings
dolfinx.__version__ = {version!r}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    try:
        import dolfinx_iso as iso
    except ImportError as error:
        print("refused", error)
    else:
        ours = [w.message for w in caught if "DOLFINx" in str(w.message)]
        print("warned" if ours else "silent", *ours, iso.shapes.ball((0, 0), 1))
"""
    said = run_python("-c", code)
    assert said.startswith(outcome) and (version in said) == (outcome != "silent")


@pytest.mark.parametrize("last", ["mesh", "domain", "function", "cycle", "form"])
def test_a_mesh_frees_its_communicator_when_its_last_user_goes(last):
    """Whatever refers to a C++ mesh must count as a Python reference to it."""
    freed = []
    key = MPI.Comm.Create_keyval(delete_fn=lambda *_: freed.append(True))
    m = mesh.create_unit_square(COMM, 2, 2)
    m.comm.Set_attr(key, True)
    user = {
        "mesh": lambda m: m,
        "domain": lambda m: m.ufl_domain(),
        "function": lambda m: fem.Function(fem.functionspace(m, ("P", 1))),
        "cycle": lambda m: (cycle := [m], cycle.append(cycle)),
        "form": lambda m: fem.form(1 * ufl.dx(m), dtype=REAL),
    }[last](m)
    del m
    gc.collect()
    assert not freed
    del user
    if last in ("cycle", "form"):
        gc.collect()
    assert freed
    MPI.Comm.Free_keyval(key)


def test_every_assembler_asks_for_the_compiled_form_before_it_packs():
    V = fem.functionspace(box(3), ("P", 1))
    u, v, f, dx = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V), ufl.dx(V.mesh)
    bc = fem.dirichletbc(default_scalar_type(1), np.arange(len(f.x.array), dtype=np.int32), V)

    def lifted(a, module):
        b = fem.Function(V).x
        module.apply_lifting(b.petsc_vec if module is petsc else b.array, [a], [[bc]])
        return -b.array.sum()

    def in_petsc(a):
        (matrix := petsc.assemble_matrix(a)).assemble()
        return matrix.getRowSum().array.sum()

    def ghosts_too(L):
        with petsc.assemble_vector(L).localForm() as local:
            return local.array.sum()

    scalar, vector, matrix = f * dx, ufl.inner(f, v) * dx, ufl.inner(f * u, v) * dx
    for integral, assemble in [
        (scalar, fem.assemble_scalar),
        (vector, lambda L: fem.assemble_vector(L).array.sum()),
        (vector, ghosts_too),
        (matrix, lambda a: fem.assemble_matrix(a).data.sum()),
        (matrix, in_petsc),
        (matrix, lambda a: lifted(a, fem)),
        (matrix, lambda a: lifted(a, petsc)),
    ]:
        compiled = forms.Form.around(fem.form(integral), integral.arguments())
        compiled._refreshers = [lambda: f.x.array.fill(1)]
        f.x.array.fill(0)
        assert COMM.allreduce(assemble(compiled)) == pytest.approx(4)


def test_the_message_of_an_error_in_a_callback_reaches_the_user():
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(PETSc.Mat().createConstantDiagonal((2, 2), 1, comm=MPI.COMM_SELF))
    solver.getPC().setType("none")
    solver.setPostSolve(lambda *_: raise_in_callback(ValueError("5% of ω")))
    with pytest.raises(PETSc.Error, match="5% of ω"):
        solver.solve(*solver.getOperators()[0].createVecs())
