"""Each kernel beside its NumPy oracle."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fastadapt import kernels
from fastadapt.cli import workloads
from fastadapt.cli.peers import speech
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.peaks import fit_peaks, spectrogram
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.statistics import Posteriors
from fastadapt.model.topology import Topology
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.search.graph import Graph
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon
from tests.oracles import frontend, gaussians, search

# Each of these gives the kernel, its oracle, and how far their answers may differ.


def mfcc():
    arguments = FrontEnd(), 32768 * speech(1)[0]
    return partial(cepstra, *arguments), partial(frontend.cepstra, *arguments), 0.01


def peaks():
    arguments = np.ascontiguousarray(spectrogram(FrontEnd(), 32768 * speech(1)[0])[:, :129]), 31.25, 4
    return partial(fit_peaks, *arguments), partial(frontend.fit_peaks, *arguments), 3


def scoring():
    model, x, _ = workloads.gaussians()
    return partial(kernels.score, x, model), partial(gaussians.score, model.mixtures, x), 1e-3


def top_scoring():
    rng = np.random.default_rng(0)
    mixtures = gaussians.random_mixtures(rng, 600, 5, 128, (13, 13, 13))
    x = rng.normal(size=(32, 39)).astype(np.float32)
    return partial(mixtures.score_top, x, 4), partial(gaussians.score, mixtures, x, 4), 0.02


def accumulation():
    model, x, senones = workloads.gaussians()
    posteriors = Posteriors(np.arange(len(x), dtype=np.int32), senones.astype(np.int32), np.ones(len(x), np.float32))
    return (
        lambda: kernels.accumulate(x, model, senones).sums,
        lambda: gaussians.accumulate(model.mixtures, x, posteriors, x)[2][np.unique(senones)],
        0.01,
    )


def _alignment(soft):
    scores = workloads.chain_scores()
    phones = scores.shape[1] // 3
    topology = Topology.monophones([f"P{n}" for n in range(phones)], [3] * phones, 0)
    arcs = np.arange(phones + 1, dtype=np.int32)[:, None] + np.int32([-1, 0])
    dense = search.Dense.of(topology, Graph(topology.plain_units[:, None], arcs, np.zeros(len(arcs))))
    moves = topology.transitions[0, 0]
    kernel, oracle = (kernels.forward_backward, dense.forward_backward) if soft else (kernels.viterbi, dense.viterbi)
    # The oracle also pays to leave the last state.
    return lambda: kernel(scores, moves)[1] + np.log(moves[1]), lambda: oracle(scores)[0], 0.02


def viterbi():
    return _alignment(False)


def forward_backward():
    return _alignment(True)


def beam_search():
    """Tiny, because the oracle tries every sentence."""
    model, x, _ = workloads.gaussians()
    x = x[:15]
    topology = search.random_topology(np.random.default_rng(0), [3] * 4, model.topology.senones)
    entries = [("a", ["P1"], 1), ("b", ["P1", "P2"], 1), ("c", ["P3", "P2"], 1)]
    lexicon = Lexicon.from_entries(entries).for_phones(topology.phones, name="")
    model = replace(model, topology=topology, lexicon=lexicon)
    language = LanguageModel.from_sentences(["abc", "cab"])
    options = SearchOptions(beam=1e4, word_beam=1)
    decoder = Decoder(model, language, options)
    return (
        lambda: decoder.decode(model, x).score,
        lambda: search.decode(topology, lexicon, language, options, model.mixtures.score(x))[0],
        0.01,
    )


@pytest.mark.parametrize("side", ["kernel", "oracle"])
@pytest.mark.parametrize(
    "work", [mfcc, peaks, scoring, top_scoring, accumulation, viterbi, forward_backward, beam_search]
)
def test_kernel(timed, work, side):
    kernel, oracle, tolerance = work()
    own, other = (kernel, oracle) if side == "kernel" else (oracle, kernel)
    found = timed(work.__name__.replace("_", " "), side, own, rounds=3, warm=True)
    np.testing.assert_allclose(found, other(), atol=tolerance)
