"""The phone loop and the keyword race, against plain Viterbi over a dense matrix."""

import numpy as np
import pytest

from fastadapt._ext.phone_loop import advance, spot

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


def spot_oracle(leads, arcs, weights, phrases):
    """(T, phrases) the best lead of a path that ends there, and its frames, by trying every start."""
    frames, states = leads.shape
    moves = np.full((states + 1, states + phrases), -np.inf)  # the last row is the start
    np.maximum.at(moves, tuple(arcs.T), weights)
    best = np.full((frames, frames, phrases), -np.inf)
    for start in range(frames):
        arriving = moves[-1]
        for frame in range(start, frames):
            arriving = ((arriving[:states] + leads[frame])[:, None] + moves[:-1]).max(axis=0)
            best[frame, frame - start] = arriving[states:]
    return best.max(axis=1), best.argmax(axis=1) + 1


@pytest.mark.parametrize("seed", range(8))
def test_the_loop_gains_what_the_best_path_does_however_the_frames_are_cut(seed):
    random = np.random.default_rng(seed)
    first = np.append(1, random.random(2 * seed) < 0.4).astype(np.uint8)
    scores = random.normal(-50, 5, (60, len(first))).astype(np.float32)
    tokens = np.zeros(len(first), np.float32)
    gains = np.concatenate([advance(part, first, tokens, 3.0) for part in np.split(scores, [0, 1, 17])])
    np.testing.assert_allclose(gains.cumsum(dtype=float), loop_oracle(scores, first, 3.0), atol=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_keyword_ends_with_the_lead_and_the_start_of_its_best_path(seed):
    random = np.random.default_rng(seed)
    states = 9
    inner = np.column_stack([random.integers(-1, states, 30), random.integers(0, states, 30)])
    arcs = np.vstack([[[-1, 0], [0, 1]], inner, [[1, states], [4, states], [8, states + 1]]]).astype(np.int32)
    weights = -random.random(len(arcs), np.float32)
    columns = random.integers(0, 6, states, np.int32)
    scores = random.normal(-50, 3, (30, 6)).astype(np.float32)
    others = random.normal(-48, 1, 30).astype(np.float32)
    least = np.float32([-2, -5])
    kept = np.full(states, -np.inf, np.float32), np.zeros(states, np.int32)
    found = [
        (start + frame, *rest)
        for start in (0, 10, 20)
        for frame, *rest in spot(scores[start:][:10], others[start:][:10], columns, arcs, weights, least, *kept)
    ]
    leads, ages = spot_oracle(scores[:, columns] - others[:, None], arcs, weights, 2)
    expected = [(*at, leads[tuple(at)], ages[tuple(at)]) for at in np.argwhere(leads >= least)]
    assert expected
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_tables_that_do_not_fit_are_refused():
    scores = np.zeros((2, 2), np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        advance(scores, np.ones(3, np.uint8), np.zeros(3, np.float32), 1.0)
    one = np.zeros(1, np.float32)
    for column, arc in ((2, (0, 0)), (0, (1, 0)), (0, (-2, 0)), (0, (0, 2))):
        with pytest.raises(ValueError, match="do not fit"):
            spot(scores, scores[0], np.int32([column]), np.int32([arc]), one, one, one, np.zeros(1, np.int32))
