"""The phone loop, against plain Viterbi over a dense matrix."""

import numpy as np
import pytest

from fastadapt._ext.phone_loop import advance

pytestmark = pytest.mark.kernel


def loop_oracle(scores, first, penalty):
    """The best path's score after each frame."""
    states = len(first)
    moves = np.where(np.eye(states), 0.0, -np.inf)
    last = np.append(first[1:], 1).astype(bool)
    for state in range(states):
        sources = np.flatnonzero(last) if first[state] else [state - 1]
        moves[sources, state] = np.maximum(moves[sources, state], -penalty * first[state])
    tokens = np.zeros(states)
    return np.array([(tokens := (tokens[:, None] + moves).max(axis=0) + row).max() for row in scores])


@pytest.mark.parametrize("seed", range(8))
def test_the_loop_gains_what_the_best_path_does_however_the_frames_are_cut(seed):
    random = np.random.default_rng(seed)
    first = np.append(1, random.random(2 * seed) < 0.4).astype(np.uint8)
    scores = random.normal(-50, 5, (60, len(first))).astype(np.float32)
    tokens = np.zeros(len(first), np.float32)
    gains = np.concatenate([advance(part, first, tokens, 3.0) for part in np.split(scores, [0, 1, 17])])
    np.testing.assert_allclose(gains.cumsum(dtype=float), loop_oracle(scores, first, 3.0), atol=2e-3)


def test_tables_that_do_not_fit_are_refused():
    scores = np.zeros((2, 2), np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        advance(scores, np.ones(3, np.uint8), np.zeros(3, np.float32), 1.0)
