"""How time and the memory of arrays grow with ten times the work."""

import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pytest

import fastadapt as fa
from bench.tasks import SPHINX_DICT, ocean
from fastadapt.corpus.corpus import Corpus
from fastadapt.model.mixtures import Mixtures
from fastadapt.support import parallel
from fastadapt.training.recipe import reestimated
from fastadapt.training.run import Run, TrainingOptions

Work = Callable[[], object]


def _clip() -> tuple[tuple[np.ndarray, int], str]:
    utterance = ocean("children_enrol").utterances[0]
    return (utterance.load(16000) / 32768, 16000), utterance.text


def frames(_, times: int) -> Work:
    """aligning 3 minutes, then 30, as one recording, without adapting"""
    model = fa.load_model("en-us", lexicon=SPHINX_DICT)
    parts = []
    words = []
    for utterance in ocean("train_men").utterances:
        if sum(map(len, parts)) < times * 180 * 16000:
            parts.append(utterance.load(16000).astype(np.int16))
            words.append(utterance.text)
    samples = np.concatenate(parts)
    ends = np.cumsum([len(part) / 16000 for part in parts])
    owner = np.repeat(np.arange(len(words)), [len(text.split()) for text in words])

    def work() -> None:
        found = fa.align(model, (samples, 16000), " ".join(words), adapt=False).words
        middles = [(word.start + word.end) / 2 if word.end else np.inf for word in found]
        assert np.mean(np.searchsorted(ends, middles) == owner) > 0.98  # each word lies in its own utterance

    return work


def gaussians(task, times: int) -> Work:
    """adapting a model of 16 Gaussians a state, then 160"""
    model = task("men-to-children").model()
    clip = _clip()
    old = model.mixtures
    means = old.means.repeat(times, axis=1)
    means += np.random.default_rng(0).normal(0, 0.1, means.shape).astype(np.float32)
    mixtures = Mixtures(
        means, old.variances.repeat(times, axis=1), old.weights.repeat(times, axis=2) / times, old.codebook, old.streams
    )
    trees = {kind: replace(tree, leaf=tree.leaf.repeat(times, axis=1)) for kind, tree in model.trees.items()}
    larger = replace(model, mixtures=mixtures, trees=trees)
    return lambda: fa.adapt(larger, *clip).apply(larger)


def vocabulary(_, times: int) -> Work:
    """building a decoder and decoding, with 7,000 words, then 70,000"""
    model = fa.load_model("en-us")
    clip = _clip()
    known = [word.decode() for word in model.lexicon.keys if word.isalpha()]
    words = np.random.default_rng(0).permutation(known)[: 7000 * times].tolist()
    options = {"language_weight": 7, "beam": 110, "max_active": 8000}
    return lambda: fa.Recognizer(replace(model), lm=words, **options).decode(clip[0])


def bank(task, times: int) -> Work:
    """adapting from a bank of 46 speakers, then 460"""
    model = task("men-to-children").model(sat="exact", bank=True)
    clip = _clip()
    old = model.bank
    count = len(model.bank.names)
    speaker = np.arange(count * times) % count
    voices = Mixtures(
        old.speaker_gmms.means[speaker],
        old.speaker_gmms.variances[speaker],
        old.speaker_gmms.weights[speaker],
        np.arange(len(speaker)),
        old.speaker_gmms.streams,
    )
    entries = np.append(speaker, np.arange(count, len(old.checksums)))
    sizes = np.diff(old.first, axis=0)
    tables = [
        np.concatenate([table[old.first[entry, n] : old.first[entry + 1, n]] for entry in entries])
        for n, table in enumerate((old.moments, old.uses))
    ]
    parts = {name: getattr(old, name)[speaker] for name in ("group", "warps")}
    parts |= {name: getattr(old, name)[entries] for name in ("checksums", "transitions")}
    first = np.cumsum([(0, 0), *sizes[entries]], axis=0)
    distances = old.distances[np.ix_(speaker, speaker)]
    copies = replace(
        old,
        names=old.names * times,
        speaker_gmms=voices,
        distances=distances,
        first=first,
        moments=tables[0],
        uses=tables[1],
        **parts,
    )
    larger = replace(model, bank=copies)
    return lambda: fa.adapt(larger, clip[0], method="bank").apply(larger)


def speech(task, times: int) -> Work:
    """a training pass over 300 utterances, then ten copies of them"""
    model = task("men-to-children").model()
    said = ocean("train_all").utterances[:300]
    copies = (replace(u, id=f"{n}-{u.id}", speaker=f"{n}-{u.speaker}") for n in range(times) for u in said)
    corpus = Corpus("copies", tuple(copies))  # other utterances would not be ten times as long
    with parallel.threads(1) as workers:
        run = Run(corpus, model.lexicon, fa.FrontEnd(), TrainingOptions(), workers)
    run.map = lambda function, shared, items: (function(shared, item) for item in items)
    return lambda: reestimated(run, model)


@pytest.mark.parametrize("times", [1, 10])
@pytest.mark.parametrize("case", [frames, gaussians, vocabulary, bank, speech])
def test_growth(timed, benchmark, corpora, task, case, times):
    if benchmark.disabled and times > 1:
        pytest.skip("a smoke test needs only the small size")
    work = case(task, times)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    timed(
        case.__doc__,
        "the smaller" if times == 1 else "the larger",
        work,
        rounds=1 if case is frames else 3,
        memory_mb=peak / 1e6,
    )
