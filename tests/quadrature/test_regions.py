"""Where one integrates need not be the cell that carries the basis."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, box

import dolfinx_iso as iso
from dolfinx_iso._base.arrays import consecutive_ranges
from dolfinx_iso._base.cells import cell_corners, cell_of, owned_cells
from dolfinx_iso._quadrature.compression import compressed
from dolfinx_iso._quadrature.region import Region


def integral(omega, region, integrand, measure, monkeypatch):
    monkeypatch.setattr(omega._domain.regions, "of", lambda *_, **__: region)
    return iso.integrate(integrand * measure)


def setting(dim):
    """A quadratic on a domain, and one carrying cell on rank 0 with its map to reference points."""
    omega = iso.LevelSetGeometry(box(3, dim), lambda x: x[0] - 0.9, 1).inside
    u = fem.Function(fem.functionspace(omega.mesh, ("P", 2)))
    u.interpolate(lambda x: x[0] ** 2 + x[1])
    cells = owned_cells(omega.mesh)[: int(COMM.rank == 0)]
    corners = cell_corners(omega.mesh, cells)
    jacobians = cell_of(omega.mesh).jacobians(corners)
    return omega, u, cells, corners[:, 0], jacobians


@pytest.mark.parametrize("dim", [2, 3])
def test_signed_pieces_beyond_the_cell(dim, monkeypatch):
    """The simplex with legs of 2 along the axes, less that with legs of 1."""
    omega, u, cells, origins, jacobians = setting(dim)
    simplices = cell_of(omega.mesh).simplices * np.array([2, 1])[:, None, None]
    corners = (simplices - origins[:, None, None]) @ np.linalg.inv(jacobians).mT[:, None]
    volume = cell_of(omega.mesh).volume
    measures = np.outer(1 / np.abs(np.linalg.det(jacobians)), [2**dim * volume, -volume])
    ranges = consecutive_ranges(np.full(len(cells), 2))
    region = Region(cells[:, None], ranges, corners.reshape(-1, dim + 1, dim), measures.ravel())
    squares = (2 ** (dim + 2) - 1) * 2 / ((dim + 1) * (dim + 2))
    expected = volume * (squares + (2 ** (dim + 1) - 1) / (dim + 1))
    assert integral(omega, region, u, omega.dx, monkeypatch) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_points_with_weights_and_normals(dim, monkeypatch):
    omega, u, cells, origins, jacobians = setting(dim)
    random = np.random.default_rng(0)
    x, normals = random.uniform(-1, 1, (2, 5, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    weights = random.uniform(-1, 1, 5)

    corners = (x - origins[:, None]) @ np.linalg.inv(jacobians).mT
    pulled_back = normals @ jacobians
    lengths = np.linalg.norm(pulled_back, axis=2)
    region = Region(
        cells[:, None],
        consecutive_ranges(np.full(len(cells), 5)),
        corners.reshape(-1, 1, dim),
        (weights * lengths / np.abs(np.linalg.det(jacobians))[:, None]).ravel(),  # Nanson's formula
        (pulled_back / lengths[..., None]).reshape(-1, dim),
    )
    flux = ufl.dot(ufl.grad(u), omega.normal)
    expected = weights @ (2 * x[:, 0] * normals[:, 0] + normals[:, 1])
    assert integral(omega, region, flux, omega.dGamma, monkeypatch) == pytest.approx(expected)


def test_a_cell_with_a_negative_piece_is_not_compressed():
    corners = np.random.default_rng(0).uniform(0, 0.5, (400, 3, 2))
    measures = np.ones(400)
    measures[-1] = -1
    region = Region(
        np.int32([[0], [1]]), consecutive_ranges(np.array([200, 200])), corners, measures
    )
    points = compressed(COMM, region, np.ones(2, dtype=bool), 2, "default")
    assert points.entities.tolist() == [[0]] and points.measures.sum() == pytest.approx(200)
