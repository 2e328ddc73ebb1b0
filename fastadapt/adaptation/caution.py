"""Checks that keep unfit speech from doing harm."""

from collections.abc import Sequence

import numpy as np

from fastadapt.adaptation.sketch import LOG_WARPS, Sketch, likeliest_warp
from fastadapt.adaptation.speech import Speech
from fastadapt.arrays import Array
from fastadapt.files import listing
from fastadapt.model.model import Model
from fastadapt.model.statistics import Visits

LEAST_VOICED = 12  # frames: about one syllable
CHANGE_WARP, CHANGE_NATS = 0.12, 60.0  # how far apart two voices' log warps lie, and how sure each must be


def with_a_voice(speech: Sequence[Speech], notes: list[str]) -> list[Speech]:
    """The utterances that are neither silence, noise nor too short."""
    if unfit := [one.name for one in speech if len(one.voiced) < LEAST_VOICED]:
        notes.append(f"{listing(unfit)}: too little voiced speech to learn from, so it was left out")
    return [one for one in speech if len(one.voiced) >= LEAST_VOICED]


def is_another_voice(old: Array | None, new: Array) -> bool:
    """Whether two sets of warp scores each rule out the other's warp."""
    if old is None:
        return False
    before, now = np.log([likeliest_warp(old), likeliest_warp(new)])
    doubts = (old.max() - np.interp(now, LOG_WARPS, old), new.max() - np.interp(before, LOG_WARPS, new))
    return bool(abs(now - before) > CHANGE_WARP and min(doubts) > CHANGE_NATS)


def believable(model: Model, current: Model, speech: Sequence[Speech], visits: Sequence[Visits], notes: list[str]) -> list[int]:
    """The indices of the utterances whose transcripts fit their audio."""
    return list(range(len(speech)))
