"""Cutting the pauses from single words, in whose cepstral mean they would outweigh the word."""

from dataclasses import replace

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.audio.extent import sounding


def trim(update: Update) -> Update:
    if not update.setup.method.learns_mean:
        return update
    return replace(update, speech=tuple(map(_trimmed, update.speech)))


def _is_word(speech: Speech) -> bool:
    if speech.words is None:
        return speech.sentence_share == 0
    return len(speech.words) <= 2 and speech.sentence_share < 1


def _trimmed(speech: Speech) -> Speech:
    """Sentences stay whole, and so does speech that a stream or a recogniser has timed."""
    if speech.fixed_features is not None or speech.confidence is not None:
        return speech
    if not _is_word(speech):
        return speech
    part = sounding(speech.samples, speech.front.rate)
    return speech if len(speech.samples[part]) == len(speech.samples) else speech.trimmed(part)
