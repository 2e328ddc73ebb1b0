import itertools
import math

import numpy as np
import pytest
from oracles import search as oracle
from oracles.gaussians import random_mixtures

from fastadapt.search import forced
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import NO_WORD, build_graph
from fastadapt.text.lexicon import Lexicon

pytestmark = pytest.mark.kernel

SENONES = 80
ENTRIES = [("a", "1", 1), ("b", "213", 1), ("c", "32", 0.7), ("c", "2", 0.2), ("c", "1412", 0.1), ("d", "44", 1)]
LEXICON = Lexicon.from_entries((word, [f"P{n}" for n in phones], p) for word, phones, p in ENTRIES).for_phones(
    [f"P{n}" for n in range(5)], name=""
)
SHAPES = [([3] * 5, False), ([3] * 5, True), ([5, 1, 2, 3, 8], False), ([1, 2, 1, 4, 2], True)]
SHAPES += [([5, 3, 1, 2, 3], False, 0.5, True)]  # Kaldi's free moves and word positions


def random_aligner(rng, lengths=(3,) * 5, skips=False, spread=0.5, kaldi=False):
    topology = oracle.random_topology(rng, lengths, SENONES, skips=skips, kaldi=kaldi)
    return Aligner(topology, random_mixtures(rng, SENONES, SENONES, 1, (13,), spread=spread))


def say(rng, aligner, words):
    """Features drawn from the words' states, and the senone of each frame."""
    units = oracle.units_of(aligner.topology, [LEXICON.pronunciations(word)[0][0] for word in words])
    senones = aligner.topology.units[list(units)].ravel()
    senones = senones.repeat(rng.integers(1, 5, len(senones)))
    return rng.normal(aligner.mixtures.means[senones, 0]).astype(np.float32), senones


def paths(graph, node=-1):
    """Every way on from a node, as (nodes, log weight)."""
    if node == len(graph.nodes):
        return [((), 0.0)]
    leaving = graph.arcs[:, 0] == node
    return [
        ((node, *rest) if node >= 0 else rest, weight + later)
        for target, weight in zip(graph.arcs[leaving, 1], graph.weights[leaving], strict=True)
        for rest, later in paths(graph, target)
    ]


@pytest.mark.parametrize(("merge", "kaldi"), [(True, False), (False, False), (True, True)])
@pytest.mark.parametrize("words", ["a", "b", "aa", "cac", "ccb", "dbca"])
def test_a_graph_holds_each_way_to_say_the_words_once(words, merge, kaldi):
    topology = oracle.random_topology(np.random.default_rng(0), [3] * 5, SENONES, kaldi=kaldi)
    expected = []
    for choice in itertools.product(*map(LEXICON.pronunciations, words)):
        weight = sum(log_prob for _, log_prob in choice) + (len(words) + 1) * math.log(0.5)
        for pauses in itertools.product([0, 1], repeat=len(words) + 1):
            spoken = [(NO_WORD, (0,))] * pauses[0]
            for index, (phones, _) in enumerate(choice):
                spoken += [(index, phones), *[(NO_WORD, (0,))] * pauses[index + 1]]
            class_nodes = tuple(index for index, phones in spoken for _ in phones)
            expected.append((oracle.units_of(topology, [phones for _, phones in spoken]), class_nodes, weight))
    graph = build_graph(topology, LEXICON, words, merge=merge)
    found = [(*map(tuple, graph.nodes[list(nodes), :2].T.tolist()), weight) for nodes, weight in paths(graph)]
    assert sorted(found) == [(*path, pytest.approx(weight)) for *path, weight in sorted(expected)]


def test_unmerged_nodes_name_their_true_neighbours():
    topology = oracle.random_topology(np.random.default_rng(0), [3] * 5, SENONES, variants=1)
    graph = build_graph(topology, LEXICON, "cacb", merge=False)
    assert len(graph.nodes) > len(build_graph(topology, LEXICON, "cacb").nodes)
    for nodes, _ in paths(graph):
        units, _, _, lefts, rights = graph.nodes[list(nodes)].T
        phones = np.pad(topology.unit_phone[units], 1)
        assert ((phones[1:-1] == 0) | ((lefts == phones[:-2]) & (rights == phones[2:]))).all()


@pytest.fixture(params=SHAPES, ids=str)
def case(request, simd):
    rng = np.random.default_rng(0)
    aligner = random_aligner(rng, *request.param)
    features = rng.normal(size=(70, 13)).astype(np.float32)
    graph = build_graph(aligner.topology, LEXICON, "cabcd")
    return aligner, graph, features, oracle.Dense.of(aligner.topology, graph)


def test_viterbi_matches_the_oracle(case):
    aligner, graph, features, dense = case
    score, states = dense.viterbi(aligner.mixtures.score(features))
    path = aligner.align(graph, features)
    assert path.log_likelihood == pytest.approx(score, abs=1e-3)
    assert path.frames.tolist() == list(range(len(features))) and (path.weights == 1).all()
    np.testing.assert_array_equal([path.nodes, path.senones], [dense.nodes[states], dense.senones[states]])
    counts = np.bincount(dense.tags[states, [*states[1:], -1]], minlength=path.transitions.size)
    np.testing.assert_array_equal(path.transitions.ravel(), counts)


def test_forward_backward_matches_the_oracle(case):
    """A state with under 0.001 of a frame leaves it to the others. Pruning moves nothing else by over 0.001."""
    aligner, graph, features, dense = case
    total, posteriors, moves = dense.forward_backward(aligner.mixtures.score(features))
    path = aligner.align(graph, features, soft=True)
    assert path.log_likelihood == pytest.approx(total, abs=1e-3)
    found, expected = np.zeros((2, len(features), len(graph.nodes), SENONES))
    np.add.at(found, (path.frames, path.nodes, path.senones), path.weights)
    np.add.at(expected, (slice(None), dense.nodes, dense.senones), posteriors)
    np.testing.assert_allclose(found.sum((1, 2)), 1, rtol=1e-5)
    faint = np.where(posteriors < 1.1e-3, posteriors, 0).sum(1)
    assert (np.abs(found - expected).max((1, 2)) < faint + 1e-3).all()
    assert path.weights.min() >= 1e-3
    tags = dense.tags[:-1]
    counts = np.bincount(tags[tags >= 0], moves[tags >= 0], path.transitions.size)
    assert np.abs(path.transitions.ravel() - counts).sum() < 5e-4 * len(features)


@pytest.mark.parametrize("soft", [False, True])
def test_blocks_change_nothing(case, soft, monkeypatch):
    aligner, graph, features, _ = case
    expected = aligner.align(graph, features, soft=soft)
    monkeypatch.setattr(forced, "BLOCK_FRAMES", 3)
    np.testing.assert_equal(vars(aligner.align(graph, features, soft=soft)), vars(expected))


@pytest.mark.parametrize("soft", [False, True])
def test_a_batch_aligns_each_utterance_as_alone(soft, simd):
    rng = np.random.default_rng(0)
    aligner = random_aligner(rng)
    graphs = [build_graph(aligner.topology, LEXICON, words) for words in ("ab", "c?d", "abcd", "d", "dcb")]
    features = [rng.normal(size=(frames, 13)).astype(np.float32) for frames in (40, 60, 3, 0, 50)]
    found = aligner.align_all(graphs, features, soft=soft)
    assert [path is None for path in found] == [False, False, True, True, False]
    for path, graph, frames in zip(found, graphs, features, strict=True):
        np.testing.assert_equal(path and vars(path), path and vars(aligner.align(graph, frames, soft=soft)))
    with pytest.raises(ValueError, match="do not fit"):
        aligner.align(graphs[0], np.zeros((40, 12), np.float32))


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize(("beam", "width"), [(forced.BEAM_NATS, forced.MAX_ACTIVE_STATES), (np.inf, 150), (100, 10**6)])
def test_a_band_keeps_the_path_of_a_long_recording(soft, beam, width, simd, monkeypatch):
    rng = np.random.default_rng(1)
    aligner = random_aligner(rng, spread=2)
    words = rng.choice(list("abcd"), 200).tolist()
    graph = build_graph(aligner.topology, LEXICON, words)
    features, senones = say(rng, aligner, words)
    assert 3 * len(graph.nodes) > 2 * forced.MAX_ACTIVE_STATES
    monkeypatch.setattr(forced, "EXHAUSTIVE_CELLS", np.inf)
    expected = aligner.align(graph, features, soft=soft)
    for name, value in ("EXHAUSTIVE_CELLS", 0), ("BEAM_NATS", beam), ("MAX_ACTIVE_STATES", width):
        monkeypatch.setattr(forced, name, value)
    path = aligner.align(graph, features, soft=soft)
    assert path.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)
    np.testing.assert_array_equal([path.frames, path.nodes], [expected.frames, expected.nodes])
    assert path.weights[path.senones == senones[path.frames]].sum() > 0.99 * len(features)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_an_unknown_word_leaves_the_others_aligned(soft, place, simd):
    rng = np.random.default_rng(2)
    aligner = Aligner(
        oracle.random_topology(rng, [3] * 5, SENONES, variants=1),
        random_mixtures(rng, SENONES, SENONES, 1, (13,), spread=3),
    )
    words = list("bdbdb")
    parts = [say(rng, aligner, word) for word in words]
    features, senones = map(np.concatenate, zip(*parts, strict=True))
    unknown = np.repeat(np.arange(5), [len(part[1]) for part in parts]) == place
    words[place] = "unheard"
    graph = build_graph(aligner.topology, LEXICON, words)
    path = aligner.align(graph, features, soft=soft)
    right = path.senones == np.where(unknown, -1, senones)[path.frames]
    assert path.weights[right].sum() > 0.95 * len(features)
    assert set(graph.nodes[path.nodes[path.senones < 0], 1]) == {place}
    assert path.posteriors.senones.min() >= 0


@pytest.mark.parametrize("soft", [False, True])
def test_audio_needs_a_frame_for_each_state(soft, simd):
    aligner = random_aligner(np.random.default_rng(3))
    features = np.zeros((9, 13), np.float32)
    graph = build_graph(aligner.topology, LEXICON, "b")
    assert [aligner.align(graph, features[:n], soft=soft) for n in (0, 1, 8)] == [None] * 3
    assert len(aligner.align(graph, features, soft=soft).frames) == 9
    silence = aligner.align(build_graph(aligner.topology, LEXICON, []), features, soft=soft)
    assert set(silence.senones) == set(aligner.topology.units[0])


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("value", [np.nan, np.inf, -3e38])
def test_wild_features_still_give_a_whole_path(case, soft, value):
    aligner, graph, features, _ = case
    for frames in slice(30, 33), slice(0, 1), slice(None):
        features[frames] = value
        path = aligner.align(graph, features, soft=soft)
        assert np.isfinite(path.log_likelihood)
        np.testing.assert_allclose(np.bincount(path.frames, path.weights), np.ones(len(features)), rtol=1e-5)
        assert path.transitions.sum() == pytest.approx(len(features), rel=1e-3)
