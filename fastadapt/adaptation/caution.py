"""Checks that keep unfit speech from doing harm."""

from collections.abc import Sequence

import numpy as np

from fastadapt.adaptation.sketch import LOG_WARPS, likeliest_warp
from fastadapt.adaptation.speech import Speech
from fastadapt.arrays import Array
from fastadapt.files import listing
from fastadapt.model.model import Model
from fastadapt.model.statistics import Visits

LEAST_VOICED = 12  # frames: about one syllable
CHANGE_WARP, CHANGE_NATS = 0.12, 60.0  # how far apart two voices' log warps lie, and how sure each must be
MISFIT_NATS, MISFIT_SHARE = 3.5, 0.42  # most wrong transcripts pass both, and few right ones
_JUDGED = 60  # frames of an utterance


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


def misfit(model: Model, speech: Speech, visits: Visits) -> tuple[float, float]:
    """How far the aligned states score below the best state of any phone, over speech and voiced frames: in
    nats a frame, and as a share of the gap down to the states that chance would give."""
    phone = model.topology.senone_states(len(model.mixtures.codebook))[0]
    telling = (phone[visits.senones] != model.topology.silence) | np.isin(visits.frames, speech.voiced)
    if not len(frames := np.unique(visits.frames[telling])):
        return 0.0, 0.0
    frames = frames[:: -(-len(frames) // (_JUDGED + speech.frames // 100))]
    visits, features = visits.where(np.isin(visits.frames, frames)), model.transformed(speech.features(model.filter_warp)[frames])
    senones, column = np.unique(np.append(visits.senones, model.topology.plain_senones), return_inverse=True)
    scores, row = model.mixtures.score(features, senones), np.searchsorted(frames, visits.frames)
    ranked = np.sort(scores[:, column[len(row) :]])[:, ::-1]
    gaps = ranked[row, 0] - scores[row, column[: len(row)]]
    shares = np.minimum(gaps / (ranked[:, 0] - ranked[:, ranked.shape[1] // 5] + 1e-3)[row], 2)
    return float(np.average(gaps, weights=visits.weights)), float(np.average(shares, weights=visits.weights))


def is_believable(model: Model, speech: Speech, visits: Visits) -> bool:
    """Whether a transcript fits its audio, given their alignment under `model`."""
    nats, share = misfit(model, speech, visits)
    return nats < MISFIT_NATS or share < MISFIT_SHARE
