"""The sweep over clusters and the eigensolver, against dense linear algebra."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, real_petsc
from petsc4py import PETSc
from scipy import linalg, sparse

from dolfinx_iso._adapter.petsc import Rows
from dolfinx_iso._solvers.clusters import Clusters
from dolfinx_iso._solvers.lobpcg import lowest_pairs
from dolfinx_iso._solvers.sweep import Sweeper


def sweeper(matrix, clusters):
    rows = sparse.csr_array(matrix)
    indices = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
    members = Clusters.of_sizes(np.array(list(map(len, clusters))), np.concatenate(clusters))
    return Sweeper(MPI.COMM_SELF, Rows(*indices, rows.data), members)


@real_petsc
@pytest.mark.parametrize("width", [1, 2, 3, 7])
def test_a_sweep_solves_on_clusters_of_every_size_in_turn(width):
    random, nodes = np.random.default_rng(width), 84 // width
    pattern = random.random((nodes, nodes)) < np.linspace(0.02, 0.5, nodes)
    matrix = np.kron(pattern, np.ones((width, width))) * random.normal(size=(84, 84))
    matrix += matrix.T + 25 * np.eye(84)
    clusters = [np.sort(random.choice(84, size, replace=False)) for size in range(1, 85, 3)]
    b, own = random.normal(size=84), sweeper(matrix, clusters)
    for backwards in (False, True):
        x, expected = np.zeros((2, 84))
        own.sweep(b, x, backwards, range(20))
        for rows in clusters[:20][:: -1 if backwards else 1]:
            expected[rows] += np.linalg.solve(
                matrix[np.ix_(rows, rows)], (b - matrix @ expected)[rows]
            )
        assert x == pytest.approx(expected, abs=1e-7)
    assert not own.failed.any()


@real_petsc
@pytest.mark.parametrize("entry", [-1, np.nan])
def test_a_cluster_that_is_not_definite_is_marked(entry):
    matrix = np.eye(20)
    matrix[13, 13] = entry
    assert sweeper(matrix, [np.arange(13), np.arange(14), np.arange(20)]).failed.tolist() == [
        0,
        1,
        1,
    ]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_eigensolver_finds_double_eigenvalues_in_any_unit(scale):
    chain = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    stiffness = scale * (np.kron(chain, np.eye(12)) + np.kron(np.eye(12), chain))
    mass = np.kron(*[np.eye(12) - chain / 6] * 2)
    values, vectors = linalg.eigh(stiffness, mass)
    own = np.array_split(np.arange(144), COMM.size)[COMM.rank]
    operators = [
        lambda x, matrix=matrix: matrix[own] @ np.concatenate(COMM.allgather(x))
        for matrix in (stiffness, mass, np.linalg.inv(stiffness + scale * np.eye(144)))
    ]
    found = lowest_pairs(COMM, operators, vectors.T[:1, own], 5, 1e-9, 80)
    assert found.values == pytest.approx(values[1:6], rel=1e-7)
    assert lowest_pairs(COMM, operators, vectors.T[:1, own], 5, 1e-9, 2) is None
