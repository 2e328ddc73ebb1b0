"""Recognising a recording as it comes: without its long pauses, and in its own room and background."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.cmn import PLAIN
from fastadapt.frontend.vad import pauses
from fastadapt.model.model import Model
from fastadapt.search.examples import Taught
from fastadapt.search.results import Listener, Result
from fastadapt.support.arrays import Array, copy_with

PAUSE_STEP = 3  # Away from the speech, only one frame in so many is searched. Some are, as the VAD can miss a word.


def hear(listener: Listener, model: Model, speech: Speech) -> Result:
    """As `recognize`, but audio without speech gives no words, and a command or keyword is heard in its own voice."""
    if not speech.has_speech and listener.nothing:
        return listener.nothing
    if isinstance(listener, Taught):
        return listener.judge(speech.utterance, hear(listener.commands, model, speech) if listener.commands else None)
    # A confidence must be reached, which a voice unlike the model's would lower.
    return recognize(listener, model, speech, in_own_voice=listener.judges or not listener.transcribes)


def recognize(listener: Listener, model: Model, speech: Speech, *, in_own_voice: bool = False) -> Result:
    """The words, timed in seconds of the whole recording. The search passes over most frames of the long pauses.

    `in_own_voice` gives a model that no profile has fitted the warp of this speech, which needs no words.
    """
    if model.pause_ratio < PLAIN:  # A plain mean needs all the pauses.
        speech = speech.trimmed()
    if in_own_voice and model.compensates and not model.fitted and speech.has_speech:
        # Dictation never needs these, so it starts without them.
        from fastadapt.adaptation.auto import Auto
        from fastadapt.adaptation.learner import Learner

        _, warped, (speech,) = Learner(model, Auto(filter_share=0.0, bank=False)).preview([speech])
        model = copy_with(warped, speaker_mean=model.speaker_mean)
    else:
        speech = speech.in_room(model)
    model, features = speech.compensate(model)
    rate = model.front_end.frame_rate
    is_searched = ~pauses(model.front_end, speech.following(model).activity)
    is_searched[:: PAUSE_STEP if speech.has_speech else 1] = True
    starts = np.append(is_searched.nonzero()[0], len(features)) / rate
    found = listener.decode(model, features[is_searched])
    return retimed(found, lambda times: speech.utterance.original_time(starts[np.rint(times * rate).astype(int)]))


def retimed(result: Result, times_of: Callable[[Array], Array]) -> Result:
    """The result with its words' starts and ends (n, 2) moved."""
    times = times_of(np.array([(word.start, word.end) for word in result.words])).round(6).tolist()
    words = (replace(word, start=start, end=end) for word, (start, end) in zip(result.words, times, strict=True))
    return replace(result, words=tuple(words))
