from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import ball, box, run_python

import dolfinx_iso as iso
from dolfinx_iso._compiler import kernel

SCRIPT = """
from mpi4py import MPI
from dolfinx import mesh
import dolfinx_iso as iso
background = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
area = iso.integrate(1 * iso.LevelSetGeometry(background, lambda x: x[0] - 0.3, 2).inside.dx)
MPI.COMM_WORLD.rank or print(round(area, 12))
"""


def test_a_new_mesh_level_set_or_number_needs_no_new_kernel(monkeypatch):
    def solve(n, radius):
        background = box(n)
        x, c = ufl.SpatialCoordinate(background), fem.Constant(background, 2.0)
        phi = ufl.sqrt((x[0] - 0.01 * n) ** 2 + x[1] ** 2) - radius
        omega = iso.LevelSetGeometry(background, phi, 2).inside
        uh = iso.solve_poisson(omega, c * fem.Constant(background, 2.0), phi)
        assert iso.integrate(uh * omega.dx(degree=n)) == pytest.approx(
            np.pi * radius**4 / 2, rel=1e-2
        )

    solve(12, 0.51)
    monkeypatch.setattr(kernel, "generate", None)
    known = len(kernel._kernels)
    # Enough rounds for UFL's counters to gain a digit, which changes its order of operands.
    for n in range(13, 25):
        solve(n, 0.5 + n / 1000)
    assert len(kernel._kernels) == known


def test_integrands_that_differ_only_in_where_a_term_stands_get_their_own_values():
    omega = iso.LevelSetGeometry(box(2, low=0.0), ball(5), 1).inside
    x, y = ufl.SpatialCoordinate(omega.mesh)
    a, b = (fem.Constant(omega.mesh, value) for value in (2.0, 7.0))
    for p, q in [(2.5, 7.5), (7.5, 2.5), (2.5, 2.5), (a, b), (b, a), (a, a)]:
        for r, s in [(p, q), (q, p)]:
            found = iso.integrate((p * x + q * x + r * y**2 + (s + x) ** 2.0) * omega.dx)
            p_, q_, r_, s_ = map(float, (p, q, r, s))
            assert found == pytest.approx((p_ + q_) / 2 + r_ / 3 + s_**2 + s_ + 1 / 3)
    assert [iso.integrate(x**power * omega.dx) for power in (2, 3)] == pytest.approx([1 / 3, 1 / 4])


@pytest.mark.serial
def test_the_cache_is_shared_safely_and_heals_itself(tmp_path):
    def run(ranks=1, **environment):
        assert (
            run_python("-c", SCRIPT, ranks=ranks, XDG_CACHE_HOME=str(tmp_path), **environment)
            == "0.3\n"
        )

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, [1, 1, 2]))
    run(CC="false")  # everything comes from disk

    for pattern, damage in [
        ("*.so", lambda content: content[: len(content) // 2]),
        ("*.json", lambda content: content[:10]),
        ("*.json", lambda content: content.replace(b'"num_factors": 1', b'"num_factors": 0')),
    ]:
        files = list(tmp_path.rglob(pattern))
        assert files
        for file in files:
            file.write_bytes(damage(file.read_bytes()))
        run(ranks=2)
    run(CC="false")
