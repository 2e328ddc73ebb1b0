import numpy as np
import pytest
from oracles.transcript import best_score

from fastadapt._ext.transcript import TranscriptSearch

pytestmark = pytest.mark.kernel
SENONES = 7
FRAMES = 30


def random_search(seed):
    """Four junctions, so that every jump is a near one, and ten HMMs with random arcs and up to four states."""
    rng = np.random.default_rng(seed)
    count, longest = 14, 4
    moves = np.array([0, 1, 2] if seed % 2 else [0, 1, 2, 3, 4, -3, -2, -1], np.int32)
    present = np.arange(longest) < rng.integers(1, longest + 1, count)[:, None]
    graph = {
        "senones": np.where(present, rng.integers(SENONES, size=(count, longest)), -1),
        "hmm_of": rng.integers(3, size=count),
        "kinds": rng.integers(2, size=count),
        "restarts": np.where(np.arange(count) < 4, -1, rng.integers(-1, 4, count)),
        "first_arc": 3 * np.arange(count + 1),
        "targets": np.append(rng.integers(4, count, 12), rng.integers(count, size=3 * count - 12)),
        "junctions": np.arange(4),
        "ranks": np.array([0, 1, 1, 2]),
        "moves": moves,
    }
    graph = {name: values.astype(np.int32) for name, values in graph.items()}
    graph["weights"] = -rng.random(3 * count, np.float32)
    weights = {
        "transitions": -2 * rng.random((3, longest, len(moves)), np.float32),
        "entries": -rng.random(2, np.float32),
        "durations": np.zeros((2, 5), np.float32),
        "skips": -rng.random(4, np.float32).cumsum(),
        "returns": -rng.random(4, np.float32).cumsum(),
        "pause": -1.5,
        "restart": -0.5,
    }
    return graph, weights, rng.normal(0, 3, (FRAMES, SENONES + 1)).astype(np.float32)


def started(graph, weights, most=1000):
    search = TranscriptSearch(**graph, most=most)
    search.weigh(**weights)
    return search


def advance(search, scores, beam=np.inf):
    speech = np.ones(len(scores), np.uint8)
    search.advance(scores, np.arange(SENONES, dtype=np.int32), SENONES, speech, scores.max(axis=1), beam)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_score_is_the_oracles(seed):
    graph, weights, scores = random_search(seed)
    advance(search := started(graph, weights), scores)
    steps, score = search.final_steps(False)
    assert score == pytest.approx(best_score(graph, weights, scores, np.arange(SENONES), SENONES), abs=1e-3)
    assert steps["end"][-1] == FRAMES and (np.diff(steps["end"], prepend=0) > 0).all()
    best = np.add.reduceat(scores.max(axis=1), np.append(0, steps["end"][:-1]))
    np.testing.assert_allclose(steps["shortfall"], (best - steps["ratio"]) * (steps["node"] >= 0), atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_settling_as_it_goes_leaves_the_path_as_it_is(seed):
    graph, weights, scores = random_search(seed)
    weights["durations"] = -np.float32([[9, 2, 1, 0, 3]] * 2)
    advance(whole := started(graph, weights), scores, 12)
    search = started(graph, weights)
    parts = []
    for block in np.split(scores, 10):
        advance(search, block, 12)
        parts.append(search.settled_steps())
    assert sum(map(len, parts)) > 0
    np.testing.assert_array_equal(np.concatenate([*parts, search.best_steps()]), whole.best_steps())


@pytest.mark.parametrize("seed", range(6))
def test_a_commit_settles_the_best_path_and_the_search_goes_on(seed):
    graph, weights, scores = random_search(seed)
    graph["restarts"][:] = -1
    advance(search := started(graph, weights), scores[:15])
    best = search.best_steps()
    search.commit()
    np.testing.assert_array_equal(search.settled_steps(), best)
    advance(search, scores[15:])
    assert search.best_steps()["end"][[0, -1]].tolist() >= [16, FRAMES]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_scores_that_are_not_finite_do_no_harm(value):
    graph, weights, scores = random_search(0)
    scores[10:12] = value
    advance(search := started(graph, weights), scores, 20)
    search.commit()
    assert all(steps["end"].max(initial=0) <= FRAMES for steps in (search.settled_steps(), search.best_steps()))


@pytest.mark.parametrize(
    "name", ["targets", "junctions", "restarts", "ranks", "first_arc", "hmm_of", "kinds", "senones"]
)
def test_an_index_out_of_range_is_refused(name):
    graph, weights, scores = random_search(0)
    graph[name].flat[0] = 99
    with pytest.raises(ValueError, match=r"fit|column"):
        advance(started(graph, weights), scores)
