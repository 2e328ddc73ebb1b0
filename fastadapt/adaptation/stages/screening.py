"""Leaving out what is not speech, so that a pause or a noise never teaches the voice."""

from dataclasses import replace

from fastadapt.adaptation.stages.update import Update
from fastadapt.support.errors import listing


def screen(update: Update) -> Update:
    """Keep the utterances that hold speech, without their long pauses. The papers take all audio as it is."""
    method = update.setup.method
    unfit = [one for one in update.speech if not one.has_speech] if method.needs_voice else []
    if unfit:
        outcome = "; the published form uses it regardless" if method.published else ", so it was left out"
        names = listing(one.name for one in unfit)
        update = update.noted(f"{names}: too little voiced speech to learn from, or no voice at all{outcome}")
    if method.published:
        return update
    return replace(update, speech=tuple(one.trimmed for one in update.speech if one not in unfit))
