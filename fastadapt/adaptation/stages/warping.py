"""Judging the speaker's warp and voice without the words."""

from dataclasses import replace

from fastadapt.adaptation.method import noted
from fastadapt.adaptation.profile import Evidence
from fastadapt.adaptation.speaker_id import RESTART, Voiceprint
from fastadapt.adaptation.stages.update import Update
from fastadapt.adaptation.warp import Ubm, warp_scores_in_rooms


def score_warps(update: Update) -> Update:
    """Add the UBM's scores and the voiceprint to the evidence. A profile that forgets starts afresh for a new voice."""
    setup = update.setup
    profile = update.profile
    if profile.compensates:
        scores = warp_scores_in_rooms(setup.model, update.speech)
    else:
        scores = Ubm.of(setup.model).warp_scores(update.speech)
    if setup.method.published and not setup.half_life:
        return update.starting_from(replace(profile, evidence=profile.evidence + Evidence(warp_scores=scores)))
    known = Voiceprint.of(setup.model, profile)
    heard = Voiceprint.heard(setup.model, update.speech, scores)
    if setup.half_life and setup.restarts and known.log_odds(heard) < RESTART:
        profile = noted(setup.blank, "the voice changed, so the profile started afresh")
        return update.starting_from(replace(profile, evidence=heard.evidence))
    return update.starting_from(replace(profile, evidence=known.evidence + heard.evidence))
