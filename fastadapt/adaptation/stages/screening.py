"""Leaving out audio that holds no speech."""

from dataclasses import replace

from fastadapt.adaptation.stages.update import Update
from fastadapt.support.messages import listing

LEAST_VOICED = 12  # frames: about one syllable


def screen(update: Update) -> Update:
    """Keep the utterances that are neither silence, noise nor too short."""
    method = update.setup.method
    if not method.needs_voice:
        return update
    unfit = [one for one in update.speech if len(one.voiced) < LEAST_VOICED]
    if not unfit:
        return update
    kept = tuple(one for one in update.speech if one not in unfit)
    names = listing(one.name for one in unfit)
    if method.published:
        return update.noted(f"{names}: too little voiced speech to learn from; the published form uses it regardless")
    return replace(update, speech=kept).noted(f"{names}: too little voiced speech to learn from, so it was left out")
