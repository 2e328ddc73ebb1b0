"""Recognising a recording as it comes: without its long pauses, and in its own room and background."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.cmn import PLAIN
from fastadapt.model.model import Model
from fastadapt.search.results import Listener, Recognizes, Result
from fastadapt.support.arrays import Array


def recognize(decoder: Recognizes, model: Model, speech: Speech) -> Result:
    """The words, timed in seconds of the whole recording."""
    if model.pause_ratio < PLAIN:  # a plain mean needs all the pauses
        speech = speech.trimmed
    return retimed(decoder.decode(*speech.compensate(model)), speech.sound.original_time)


def hear(listener: Listener, model: Model, speech: Speech) -> Result:
    """As `recognize`, but audio without speech gives no words, and a command or keyword is heard in its own voice."""
    if not speech.has_speech and listener.nothing:
        return listener.nothing
    return recognize(listener, in_own_voice(model, speech) if listener.rejects else model, speech)


def in_own_voice(model: Model, speech: Speech) -> Model:
    """A model that no profile has fitted, with the warp of this speech, which needs no words."""
    if model.fitted or not model.compensates or not speech.has_speech:
        return model
    from fastadapt.adaptation.auto import Auto
    from fastadapt.adaptation.learner import Learner  # dictation never needs these

    warped = Learner(model, Auto(filter_share=0.0, bank=False)).preview([speech.trimmed]).adapted
    return replace(warped, speaker_mean=model.speaker_mean)


def retimed(result: Result, times_of: Callable[[Array], Array]) -> Result:
    """The result with its words' starts and ends (n, 2) moved."""
    times = times_of(np.array([(word.start, word.end) for word in result.words])).round(6).tolist()
    words = (replace(word, start=start, end=end) for word, (start, end) in zip(result.words, times, strict=True))
    return replace(result, words=tuple(words))
