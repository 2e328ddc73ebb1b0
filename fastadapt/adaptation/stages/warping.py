"""Judging the speaker's warp without the words."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.method import noted
from fastadapt.adaptation.room.warps import warp_scores_in_rooms
from fastadapt.adaptation.stages.update import Update
from fastadapt.adaptation.ubm import LOG_WARPS, Ubm, likeliest_warp
from fastadapt.adaptation.voice import pitch_allows
from fastadapt.model.evidence import Evidence
from fastadapt.support.arrays import Array

CHANGE_WARP = 0.12  # how far apart two speakers' log warps lie
CHANGE_NATS = 60.0  # and how sure each must be


def score_warps(update: Update) -> Update:
    """Add the UBM's scores to the evidence. A profile that forgets starts afresh when the speaker changes."""
    setup = update.setup
    profile = update.profile
    if profile.compensates:
        scores = warp_scores_in_rooms(setup.model, update.speech)
    else:
        scores = Ubm.of(setup.model).warp_scores(update.speech)
    has_changed = setup.half_life and is_another_speaker(profile.evidence.warp_scores, scores)
    if has_changed and pitch_allows(setup.model, likeliest_warp(scores), update.speech):
        profile = replace(setup.blank, filter_warp=profile.filter_warp)
        profile = noted(profile, "the voice changed, so the profile started afresh")
    return update.starting_from(replace(profile, evidence=profile.evidence + Evidence(warp_scores=scores)))


def is_another_speaker(old: Array | None, new: Array) -> bool:
    """Whether two sets of warp scores each rule out the other's warp."""
    if old is None:
        return False
    before, now = np.log([likeliest_warp(old), likeliest_warp(new)])
    doubts = (old.max() - np.interp(now, LOG_WARPS, old), new.max() - np.interp(before, LOG_WARPS, new))
    return bool(abs(now - before) > CHANGE_WARP and min(doubts) > CHANGE_NATS)
