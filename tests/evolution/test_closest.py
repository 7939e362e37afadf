"""The search for the nearest facet, against trying them all."""

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_iso._evolution.closest import FacetSearch

pytestmark = pytest.mark.serial


def distances_by_trying_all(corners, x):
    """The nearest point is within an edge or at its end, or else within a triangle."""
    starts, edges = corners, np.roll(corners, 1, axis=1) - corners
    offsets = x[:, None, None] - starts
    shares = np.clip(np.vecdot(offsets, edges) / (np.vecdot(edges, edges) + 1e-300), 0, 1)
    found = np.linalg.norm(offsets - shares[..., None] * edges, axis=-1).min(axis=2)
    if x.shape[1] == 3:
        spans = corners[:, 1:] - corners[:, :1]
        weights = np.einsum("nta,taj->ntj", offsets[:, :, 0], np.linalg.pinv(spans, 1e-9))
        heights = np.linalg.norm(
            offsets[:, :, 0] - np.einsum("ntj,tja->nta", weights, spans), axis=2
        )
        inside = (weights.min(axis=2) > 0) & (weights.sum(axis=2) < 1)
        found = np.where(inside, np.minimum(heights, found), found)
    return found.min(axis=1)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("count", [1, 2, 7, 17, 65, 600])
def test_the_nearest_facet_is_found_also_among_slivers_and_points(dim, count):
    rng = np.random.default_rng(count)
    corners = rng.uniform(-1, 1, (count, 1, dim)) + rng.uniform(-0.2, 0.2, (count, dim, dim))
    corners[1::5, -1] = corners[1::5, 0]
    corners[2::5] = corners[2::5, :1]
    corners[3::5, -1] = 0.3 * corners[3::5, 0] + 0.7 * corners[3::5, 1]
    in_line = 3 * corners[:20, 1] - 2 * corners[:20, 0]
    x = np.vstack([rng.uniform(-1.5, 1.5, (101, dim)), corners[:20, 0], in_line])

    distances, feet = FacetSearch(MPI.COMM_SELF, corners)._search(x)
    expected = distances_by_trying_all(corners, x)
    on_facets = np.einsum("nc,nca->na", feet.weights, corners[feet.facets])
    # The search shrinks each facet by a millionth, to decide ties.
    assert distances == pytest.approx(expected, abs=1e-6)
    assert np.linalg.norm(on_facets - x, axis=1) == pytest.approx(expected, abs=1e-6)
