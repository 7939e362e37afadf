"""Parts with named faces, against published figures and against fitted meshes in stock DOLFINx."""

import bracket
import l_shape
import nafems_le1
import nafems_le10
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, ROOT, has_gmsh, run_python
from ufl import conj, div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import box, cylinder


def stress(u):
    """The README's material."""
    return 2 * ufl.sym(grad(u)) + div(u) * ufl.Identity(len(u))


@pytest.fixture
def gmsh():
    if not has_gmsh():
        pytest.skip("gmsh cannot be used.")
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def fitted_compliance(gmsh, size, degree, clamped, loaded):
    """Of Gmsh's model on curved cells, under a unit traction down the last axis.

    `size` is a function of x, y and z. `clamped` and `loaded` locate the faces.
    """
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.model.occ.synchronize()
    dim = gmsh.model.getDimension()
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)])
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.setSizeCallback(lambda _dim, _tag, x, y, z, _size: size(x, y, z))
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(degree)
    fitted = model_to_mesh(gmsh.model, COMM, 0, gdim=dim).mesh

    held, pulled = (mesh.locate_entities_boundary(fitted, dim - 1, f) for f in (clamped, loaded))
    ds = ufl.ds(domain=fitted, subdomain_data=mesh.meshtags(fitted, dim - 1, np.sort(pulled), 1))(1)
    V = fem.functionspace(fitted, ("Lagrange", degree, (dim,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    uh = LinearProblem(
        inner(stress(u), grad(v)) * ufl.dx(degree=2 * degree),
        -conj(v[dim - 1]) * ds,
        bcs=[fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, dim - 1, held))],
        petsc_options_prefix="fitted_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()
    return fem.assemble_scalar(fem.form(-uh[dim - 1] * ds))


@pytest.mark.serial
def test_the_readme_example_agrees_with_a_fitted_mesh(gmsh, tmp_path, monkeypatch):
    code = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    monkeypatch.chdir(tmp_path)
    found = complex(run_python("-c", code, PYTHONPATH=str(ROOT)))
    assert (tmp_path / "plate.png").exists()

    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(0, 0, 0, 5, 2))], [(2, occ.addDisk(1, 1, 0, 0.5, 0.5))])
    expected = fitted_compliance(
        gmsh,
        lambda x, y, z: 0.08,
        3,
        clamped=lambda x: np.isclose(np.hypot(x[0] - 1, x[1] - 1), 0.5),
        loaded=lambda x: np.isclose(x[0], 5),
    )
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.long
@pytest.mark.serial
def test_a_block_with_a_bore_agrees_with_a_fitted_mesh(gmsh):
    part = box((0, 0, 0), (4, 2, 1)) - cylinder((2, 1, -1), (2, 1, 2), 0.5, name="bore")
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 0.25), part, 3).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", 3, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    a += iso.nitsche(u, v, omega, flux=stress, measure=omega.dGamma("bore"))
    L = -conj(v[2]) * omega.dGamma("x+")
    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="block_")
    iso.set_preconditioner(problem.solver, V)
    found = iso.integrate(-problem.solve()[2] * omega.dGamma("x+"))

    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 4, 2, 1))], [(3, occ.addCylinder(2, 1, -1, 0, 0, 3, 0.5))])

    def size(x, y, z):  # finest at the rims of the bore, where the stress is singular
        return min(0.4, 0.06 + 0.6 * np.hypot(np.hypot(x - 2, y - 1) - 0.5, abs(z - 0.5) - 0.5))

    expected = fitted_compliance(
        gmsh,
        size,
        3,
        clamped=lambda x: np.isclose(np.hypot(x[0] - 2, x[1] - 1), 0.5),
        loaded=lambda x: np.isclose(x[0], 4),
    )
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("h", "tolerance"), [(0.1, 1e-2), pytest.param(0.025, 1e-3, marks=pytest.mark.long)]
)
def test_nafems_le1(h, tolerance):
    _, uh = nafems_le1.solve(h, 3)
    assert iso.evaluate(nafems_le1.stress(uh)[1, 1], (2, 0)) == pytest.approx(92.7, rel=tolerance)


@pytest.mark.long
@pytest.mark.parametrize(("h", "strip"), [(1 / 4, 0.02), (1 / 3, 0.1), (1 / 3, 0.004)])
def test_nafems_le10_with_wide_and_narrow_supports(h, strip):
    _, uh = nafems_le10.solve(h, 3, strip)
    found = iso.evaluate(nafems_le10.stress(uh)[1, 1], (2, 0, 0.3))
    assert found == pytest.approx(-5.38, rel=1e-2)


@pytest.mark.long
def test_the_first_eigenvalue_of_the_l_shape():
    errors = [abs(l_shape.solve(level, 3)[2] - 9.6397238440) for level in range(3)]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-5


@pytest.mark.long
def test_the_bracket_has_its_volume_and_its_faces():
    part = bracket.create_bracket()
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 2.5), part, 2).inside
    assert omega.num_components == 1
    measures = [omega.dx, omega.dGamma("bolts"), omega.dGamma("eye")]
    exact = [bracket.VOLUME, 4 * 2 * np.pi * 5 * 8, 2 * np.pi * 8 * 8]
    assert [iso.integrate(1 * measure) for measure in measures] == pytest.approx(exact, rel=1e-3)
