"""Each kernel beside its NumPy oracle: `python -m pytest bench/test_kernels.py`."""

from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bench import kernels
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.peaks import fit_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.search.graph import Graph
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon
from tests.oracles import frontend, gaussians, search

# Each of these gives the kernel, its oracle, and how far their answers may differ.


def mfcc():
    arguments = FrontEnd(), kernels.speech(3)
    return partial(cepstra, *arguments), partial(frontend.cepstra, *arguments), 0.01


def peaks():
    arguments = kernels.spectra()[:320], 31.25, 4
    return partial(fit_peaks, *arguments), partial(frontend.fit_peaks, *arguments), 3


def scoring():
    mixtures, x, _ = kernels.gaussians(kernels.FRAMES)
    return partial(mixtures.score, x), partial(gaussians.score, mixtures, x), 1e-3


def top_scoring():
    rng = np.random.default_rng(0)
    mixtures = gaussians.random_mixtures(rng, 600, 5, 128, (13, 13, 13))
    x = rng.normal(size=(32, 39)).astype(np.float32)
    return partial(mixtures.score_top, x, 4), partial(gaussians.score, mixtures, x, 4), 0.02


def accumulation():
    mixtures, x, posteriors = kernels.gaussians(kernels.FRAMES)
    seen = np.unique(posteriors.senones)
    return (
        lambda: Statistics.accumulate(mixtures, x, posteriors).sums,
        lambda: gaussians.accumulate(mixtures, x, posteriors, x)[2][seen],
        0.01,
    )


def _alignment(soft):
    topology, arcs, scores = kernels.chain()
    dense = search.Dense.of(topology, Graph(topology.plain_units[:, None], arcs, np.zeros(len(arcs))))
    oracle = dense.forward_backward if soft else dense.viterbi
    return lambda: kernels.align_chain(topology, arcs, scores, soft)[0], lambda: oracle(scores)[0], 0.01


def viterbi():
    return _alignment(False)


def forward_backward():
    return _alignment(True)


def beam_search():
    """Tiny, because the oracle tries every sentence."""
    mixtures, x, _ = kernels.gaussians(15)
    topology = search.random_topology(np.random.default_rng(0), [3] * 4, kernels.SENONES)
    entries = [("a", ["P1"], 1), ("b", ["P1", "P2"], 1), ("c", ["P3", "P2"], 1)]
    lexicon = Lexicon.from_entries(entries).for_phones(topology.phones, name="")
    model = Model(FrontEnd(), topology, mixtures, lexicon)
    language = LanguageModel.from_sentences(["abc", "cab"])
    options = SearchOptions(beam=1e4, word_beam=1)
    decoder = Decoder(model, language, options)
    return (
        lambda: decoder.decode(model, x).score,
        lambda: search.decode(topology, lexicon, language, options, mixtures.score(x))[0],
        0.01,
    )


@pytest.mark.parametrize("side", ["kernel", "oracle"])
@pytest.mark.parametrize(
    "work", [mfcc, peaks, scoring, top_scoring, accumulation, viterbi, forward_backward, beam_search]
)
def test_kernel(benchmark, work, side):
    kernel, oracle, tolerance = work()
    timed, other = (kernel, oracle) if side == "kernel" else (oracle, kernel)
    benchmark.group = work.__name__
    with threadpool_limits(1):
        found = benchmark.pedantic(timed, rounds=5, warmup_rounds=1)
    np.testing.assert_allclose(found, other(), atol=tolerance)
