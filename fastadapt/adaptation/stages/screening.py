"""Leaving out audio that holds no speech."""

from dataclasses import replace

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.adaptation.sufficiency import is_one_sound
from fastadapt.support.messages import listing

LEAST_VOICED = 12  # frames: about one syllable
_WORD_VOICED = 3  # frames: the vowel of a quick "six"
_WORD_SECONDS = (0.08, 0.8)  # that a single word is loud for
_WORD_DB = 15.0  # and how far it rises


def is_speech(speech: Speech) -> bool:
    """Whether there is a syllable's worth of voice, or a single word with a little."""
    if is_one_sound(speech):
        return False
    voiced = len(speech.voiced)
    return voiced >= LEAST_VOICED or (voiced >= _WORD_VOICED and _is_like_a_word(speech))


def _is_like_a_word(speech: Speech) -> bool:
    return _WORD_SECONDS[0] <= speech.loud_seconds <= _WORD_SECONDS[1] and speech.range_db >= _WORD_DB


def _is_worth_checking(speech: Speech) -> bool:
    """A creaky word has no measurable pitch, so its transcript decides whether it is speech."""
    return speech.words is not None and speech.confidence is None and len(speech.words) == 1 and _is_like_a_word(speech)


def screen(update: Update) -> Update:
    """Keep the utterances that are neither silence, noise nor too short."""
    method = update.setup.method
    if not method.needs_voice:
        return update
    unfit = [one for one in update.speech if not is_speech(one)]
    unfit = [one for one in unfit if not (method.screens and _is_worth_checking(one))]
    if not unfit:
        return update
    kept = tuple(one for one in update.speech if one not in unfit)
    names = listing(one.name for one in unfit)
    if method.published:
        return update.noted(f"{names}: too little voiced speech to learn from; the published form uses it regardless")
    return replace(update, speech=kept).noted(f"{names}: too little voiced speech to learn from, so it was left out")
