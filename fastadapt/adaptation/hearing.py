"""From speech to aligned frames: finding words where there are none, and aligning them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.adaptation import caution
from fastadapt.adaptation.method import AlignedSpeech, Method
from fastadapt.adaptation.speech import Speech
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.align import Aligner
from fastadapt.search.graph import Graph, build_graph
from fastadapt.support.errors import too_short

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder
    from fastadapt.search.results import Result

HYPOTHESIS_WEIGHT = 0.5  # a recognised word agrees with the model by construction, so it counts for less


def with_hypothesis(speech: Speech, result: Result, offset: float = 0.0) -> Speech:
    """The speech with a recogniser's words, timed from `offset` seconds before it, and their confidences."""
    confidence = np.ones(speech.frames, np.float32)
    for word in result.words:
        start, end = (max(round((time - offset) * speech.front.frame_rate), 0) for time in (word.start, word.end))
        confidence[start:end] = word.confidence
    return replace(speech, words=tuple(word.text for word in result.words), confidence=HYPOTHESIS_WEIGHT * confidence)


@dataclass
class Hearing:
    """The passes over one group of utterances. `notes` collects what had to be left out."""

    method: Method
    decoder: Callable[[], Decoder | None]
    notes: list[str]
    graphs: dict[tuple[str, ...], Graph] = field(default_factory=dict)

    def guessed(self, current: Model, speech: Sequence[Speech]) -> list[Speech]:
        if not speech:
            return []
        if (decoder := self.decoder()) is None:
            self.notes.append("with no transcript and no language model, only the voice was used; give text or lm")
            return []
        results = [decoder.decode(current, one.features_for(current)) for one in speech]
        return [with_hypothesis(one, result) for one, result in zip(speech, results, strict=True)]

    def aligned(
        self, current: Model, speech: Sequence[Speech], *, doubting: bool
    ) -> Generator[None, None, AlignedSpeech | None]:
        """Yields after each utterance. If `doubting`, a transcript that does not fit is left out."""
        aligner = Aligner(current.topology, current.mixtures)
        kept = []
        posteriors = []
        for one in speech:
            if not one.words:
                continue
            if one.words not in self.graphs:
                self.graphs[one.words] = build_graph(current.topology, current.lexicon, one.words)
                yield
            frames = one.features_for(current)
            path = aligner.align(self.graphs[one.words], frames, soft=self.method.soft)
            yield
            if path is None and one.confidence is None:
                error = too_short(one.name, len(frames) / one.front.frame_rate, len(one.words))
                if not self.method.screens:
                    raise error
                self.notes.append(f"{error}; only its voice was used")
            elif path is None or not len(path.posteriors.frames):
                continue
            elif doubting and one.confidence is None and not caution.is_believable(current, one, path.posteriors):
                self.notes.append(
                    f"{one.name}: the transcript does not seem to match the audio, so only its voice was used"
                )
            else:
                kept.append(one)
                posteriors.append(path.posteriors if one.confidence is None else path.posteriors.scaled(one.confidence))
        return AlignedSpeech(kept, Posteriors.join(posteriors, [one.frames for one in kept])) if kept else None
