"""The words to adapt on: transcripts, and the recogniser's hypotheses where there are none."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update

if TYPE_CHECKING:
    from fastadapt.search.results import Result

HYPOTHESIS_WEIGHT = 0.5  # a recognised word agrees with the model by construction, so it counts for less


def supervise(update: Update) -> Update:
    """Choose this pass's words. A later pass keeps those of the given words that the last one could use."""
    given = [one for one in update.speech if one.words is not None]
    hypotheses = [one for one in update.supervision if one not in given]
    if update.turn:
        used = {one for one, _ in update.alignments}
        given = [one for one in given if one in used]
    if update.untranscribed and update.turn <= update.decodes_twice:
        if decoder := update.setup.decoder():
            is_draft = update.turn < update.decodes_twice
            if is_draft or not update.much_untranscribed:  # only much speech teaches enough for a near miss to matter
                decoder = decoder.rough(draft=is_draft)
            model = update.adapted
            hypotheses = [with_hypothesis(one, decoder.decode(*one.compensate(model))) for one in update.untranscribed]
        else:
            update = update.noted("with no transcript and no language model, only the voice was used; give text or lm")
    return replace(update, supervision=tuple(one for one in (*given, *hypotheses) if one.words))


def with_hypothesis(speech: Speech, result: Result) -> Speech:
    """The speech with a recogniser's words and their confidences."""
    confidence = np.ones(speech.frames, np.float32)
    for word in result.words:
        start, end = (max(round(time * speech.front.frame_rate), 0) for time in (word.start, word.end))
        confidence[start:end] = word.confidence
    return replace(speech, words=tuple(word.text for word in result.words), confidence=HYPOTHESIS_WEIGHT * confidence)
