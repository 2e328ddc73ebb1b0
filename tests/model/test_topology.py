from dataclasses import replace

import numpy as np

from fastadapt.model.topology import Topology


def test_states_that_share_a_senone_make_one_visit():
    plain = Topology.monophones(["SIL", "A"], [1, 3], 0)
    np.testing.assert_allclose(plain.stays, 2.5, rtol=1e-6)
    moves = plain.transitions.copy()
    moves[1] = [[0, 0.5, 0.5], [0.9, 0.1, 0], [0.5, 0.5, 0]]
    shared = replace(plain, units=[[0, -1, -1], [1, 1, 2]], transitions=moves)
    np.testing.assert_allclose(shared.stays, [2.5, 1 + 0.5 * 10, 2], rtol=1e-5)
