"""How much slower or faster the speaker is than the model.

A stretched hop mends the derivatives and the durations together, and a slow speaker decodes in fewer frames.
"""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.method import reported
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.support.arrays import Array

RANGE = (0.75, 1.6)
PRIOR_FRAMES = 20.0  # that a tempo of 1 is worth
USUAL_SPREAD = 0.12  # of the log tempo among ordinary speakers
STEP = 0.05  # a finer change is not worth analysing the audio again


def follow_profile(update: Update) -> Update:
    """See the speech as the adapted model does."""
    return update.following(update.adapted)


def estimate_tempo(update: Update) -> Update:
    """Compare the aligned durations with those that the HMMs expect, and move to the hop that they suggest."""
    setup = update.setup
    if not setup.method.learns_tempo or not update.alignments:
        return update
    hop = setup.model.front_end.hop
    measured = np.zeros(2)
    for one, posteriors in update.alignments:
        if not one.is_phrase:  # everyone draws out a word that stands alone
            measured += durations(update.adapted, one, posteriors) * (one.front.hop / hop, 1)
    initial = update.initial
    earlier = initial.evidence.durations
    if earlier is None:  # statistics without durations were gathered at a tempo of 1, and vouch for it
        earlier = np.full(2, initial.statistics.frames if initial.statistics else 0.0)
    total = earlier - update.durations + measured
    tempo = likeliest_tempo(total)
    initial = replace(reported(initial, tempo=tempo), evidence=replace(initial.evidence, durations=total))
    update = replace(update, initial=initial, profile=reported(update.profile, tempo=tempo), durations=measured)
    front = setup.model.front_end.stretched(tempo)
    if front.hop == update.adapted.front_end.hop:
        return update
    change = max(update.tempo_change, abs(np.log(front.hop / update.adapted.front_end.hop)))
    return replace(update, tempo_change=change).following(replace(update.adapted, front_end=front))


def durations(model: Model, speech: Speech, posteriors: Posteriors) -> Array:
    """(2,) the frames spent in the states of speech, and those that as many visits to them take on average."""
    order = np.lexsort((posteriors.weights, posteriors.frames))
    best = posteriors.where(order[np.diff(posteriors.frames[order], append=-1) != 0])
    phone = model.senone_states[0][best.senones]
    weights = np.isin(phone, model.topology.fillers, invert=True).astype(np.float64)
    if speech.confidence is not None:
        weights *= speech.confidence[best.frames]
    entered = np.diff(best.senones, prepend=-1) != 0
    stays = model.topology.stays[best.senones]
    return np.array([weights.sum(), weights[entered] @ stays[entered]])


def likeliest_tempo(durations: Array) -> float:
    """The tempo that the frames taken and expected (2,) suggest. With no evidence it is 1."""
    taken, expected = np.maximum(durations, 0) + PRIOR_FRAMES
    change = np.log(taken / expected)
    # The model already holds its own speakers' spread of tempos, so a change within that is mostly ignored.
    tempo = np.clip(np.exp(change**5 / (change**4 + USUAL_SPREAD**4)), *RANGE)
    return round(STEP * round(tempo / STEP), 2)
