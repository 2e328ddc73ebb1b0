"""Checks that keep unfit speech from doing harm."""

from collections.abc import Sequence

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.ubm import LOG_WARPS, likeliest_warp
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.support.arrays import Array
from fastadapt.support.messages import listing

LEAST_VOICED = 12  # frames: about one syllable
CHANGE_WARP = 0.12
CHANGE_NATS = 60.0  # how far apart two voices' log warps lie, and how sure each must be
MISFIT_NATS = 3.5
MISFIT_SHARE = 0.42  # most wrong transcripts pass both, and few right ones
_SAMPLES = ((16, 0.7), (128, 1.0))  # frames and limits: a glance clears most transcripts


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


def _misfit(model: Model, features: Array, frames: Array, senones: Array) -> float:
    """How far aligned states score below the best state of any phone; 1 is the limit. Both measures must pass
    theirs: the gap in nats, and its share of the gap down to the states that chance would give."""
    count = len(frames)
    wanted, column = np.unique(np.append(senones, model.topology.plain_senones), return_inverse=True)
    scores = model.mixtures.score(features[frames], wanted)
    ranked = np.sort(scores[:, column[count:]])[:, ::-1]
    gaps = ranked[:, 0] - scores[np.arange(count), column[:count]]
    shares = np.minimum(gaps / (ranked[:, 0] - ranked[:, ranked.shape[1] // 5] + 1e-3), 2)
    return float(min(gaps.mean() / MISFIT_NATS, shares.mean() / MISFIT_SHARE))


def is_believable(model: Model, speech: Speech, posteriors: Posteriors) -> bool:
    """Whether a transcript fits its audio, judged on the frames that are voiced or aligned to speech."""
    phone = model.senone_states[0]
    voiced = np.zeros(speech.frames, bool)
    voiced[speech.voiced] = True
    posteriors = posteriors.where(
        (posteriors.weights > 0.4) & ((phone[posteriors.senones] != model.topology.silence) | voiced[posteriors.frames])
    )
    for count, limit in _SAMPLES:
        step = -(-len(posteriors.frames) // (count * (1 + speech.frames // 3000)))
        if (
            not step
            or _misfit(model, speech.features_for(model), posteriors.frames[::step], posteriors.senones[::step]) < limit
        ):
            return True
    return False
