import numpy as np
import pytest
from dolfinx import fem
from helpers import COMM, box, maximum

import dolfinx_iso as iso
from dolfinx_iso._parallel import Route


def test_ranks_may_bring_different_types():
    own = np.array([3]) if COMM.rank == 0 else np.array([COMM.rank + 0.5])
    source = (COMM.rank - 1) % COMM.size
    arrived = Route(COMM, np.array([(COMM.rank + 1) % COMM.size])).send(own)
    assert arrived.tolist() == [source + 0.5 if source else 3]


@pytest.mark.parametrize("corner", [(-1, -1), (-1, 1), (1, -1), (1, 1)])
def test_volume_fractions_come_right_from_a_rank_without_cut_cells(corner):
    def phi(x):
        return corner[0] * x[0] + corner[1] * x[1] - 1.7

    omega = iso.LevelSetGeometry(box(12), phi, 1).inside
    fractions = omega.volume_fraction
    assert isinstance(fractions, fem.Function)
    assert maximum(fractions.x.array) == 1 and maximum(-fractions.x.array) < -0.01
    assert iso.integrate(fractions("+") * fractions("-") * omega.dS) > 0
