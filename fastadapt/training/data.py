"""Training speech, cached on disk a batch at a time so that memory does not grow with the corpus.

A worker that lacks a cached file makes it again, so cluster workers need to share only the audio.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.frontend.cmn import Normalizer
from fastadapt.frontend.features import cepstral_mean, normalized, pitch_features, with_dynamics, with_pitch
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Utterance
from fastadapt.model import store
from fastadapt.support.arrays import Array
from fastadapt.support.errors import InputError
from fastadapt.support.saving import cache_dir

BATCH_UTTERANCES = 40  # A batch of this many is the unit that is cached and held in memory.


def digest(*parts: object) -> str:
    """A name for a cache file, which changes when any of the parts does."""
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:32]


@store.stored("Analysis")
@dataclass(frozen=True, eq=False)
class Analysis:
    """A batch's utterances laid end to end.

    Attributes:
        lengths: (n,) frames; 0 for an unusable utterance, which has an entry in `problems`.
        static: (frames, statics) after mean normalisation.
        means: (n, cepstra) before it.
    """

    lengths: Array
    static: Array
    means: Array
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Batch:
    """Some utterances of one speaker, with their words. `key` changes when a recording does."""

    utterances: tuple[CorpusEntry, ...]
    words: tuple[tuple[str, ...], ...]
    front_end: FrontEnd
    key: str
    warp: float = 1.0  # The factor by which the filter bank is warped.

    def analysis(self) -> Analysis:
        return store.cached(cache_dir() / "features" / f"{self.key}-{self.warp:.2f}", Analysis, self._analyse)

    def features(self) -> list[Array]:
        analysis = self.analysis()
        return with_dynamics(self.front_end, analysis.static, analysis.lengths)

    def samples(self) -> Iterator[Array]:
        """Each utterance's audio; none for one that is unusable."""
        for utterance, length in zip(self.utterances, self.analysis().lengths, strict=True):
            yield utterance.load(self.front_end.rate) if length else np.zeros(0, np.float32)

    def _analyse(self) -> Analysis:
        front = self.front_end
        parts = []
        finished = [np.zeros((0, front.statics), np.float32)]
        problems = []
        for utterance in self.utterances:
            try:
                sound = Utterance(utterance.load(front.rate), front.rate)
                static = sound.cepstra(front, self.warp)
                if len(static) < 3 or not sound.activity.has_speech:
                    raise InputError("it is empty, silent or a sound other than speech")
                mean = Normalizer().mean(front, static, sound.speech(front)).values
                finished.append(with_pitch(normalized(front, static, mean), pitch_features(front, sound.samples)))
            except InputError as error:
                static = np.zeros((0, front.cepstra), np.float32)
                problems.append(f"{utterance.id}: {error}")
            parts.append(static)
        lengths = np.array([len(part) for part in parts])
        means = np.array([cepstral_mean(front, part) for part in parts])
        return Analysis(lengths, np.concatenate(finished), means, tuple(problems))


def batches(front: FrontEnd, spoken: Sequence[tuple[CorpusEntry, Sequence[str]]]) -> tuple[Batch, ...]:
    """One speaker's utterances and their words, in batches."""
    result = []
    for start in range(0, len(spoken), BATCH_UTTERANCES):
        utterances, words = zip(*spoken[start : start + BATCH_UTTERANCES], strict=True)
        key = digest(
            store.VERSION, front, Normalizer(), [(utterance.id, utterance.signature()) for utterance in utterances]
        )
        result.append(Batch(utterances, tuple(map(tuple, words)), front, key))
    return tuple(result)
