"""Checking that a transcript belongs to its audio."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.support.arrays import Array

# Most wrong transcripts pass both of these, and few right ones.
MISFIT_NATS = 3.5
MISFIT_SHARE = 0.42
WORD_LENIENCY = 1.0  # in a single word, one unusual phone is a large part of the whole
_SAMPLES = ((16, 0.7), (128, 1.0))  # frames and limits: a small sample clears most transcripts


def verify(update: Update) -> Update:
    """On the first pass, leave out the transcripts that do not fit."""
    if update.turn or update.match or not update.setup.method.screens:
        return update
    kept = []
    for one, posteriors in update.alignments:
        if one.confidence is not None or is_believable(update.adapted, one, posteriors):
            kept.append((one, posteriors))
        else:
            update = update.noted(
                f"{one.name}: the transcript does not seem to match the audio, so only its voice was used"
            )
    return replace(update, alignments=tuple(kept))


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
    leniency = 1 + WORD_LENIENCY * speech.is_phrase
    for count, limit in _SAMPLES:
        step = -(-len(posteriors.frames) // (count * (1 + speech.frames // 3000)))
        if not step:
            return True
        sample = posteriors.where(slice(None, None, step))
        if _misfit(*speech.compensate(model), sample.frames, sample.senones) < leniency * limit:
            return True
    return False
