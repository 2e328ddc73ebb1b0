"""Frames scored in a transcript's senones, as log-likelihood ratios against the filler model."""

from dataclasses import dataclass

import numpy as np

from fastadapt.alignment.core.graph import FILLERS
from fastadapt.frontend.vad import widened
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array

PAUSE_IN_SPEECH = 1.0  # nats a frame against a pause where the VAD hears speech: a weak model's silence fits anything
_EDGE_FRAMES = 5  # the VAD is not that exact
_SPREAD_STEP = 4  # frames: a sample will do for a mean


@dataclass(frozen=True)
class Scores:
    """T frames.

    Attributes:
        ratios: (T, n + 3) float32. The last columns are the search's own: the two `FILLERS`, and a pause.
        columns: (S + 2,) the column of each senone. One that was not scored takes the filler model's for the same
            state of the same phone.
        filler: (T,) log-likelihoods under the filler model.
        best: (T,) the ratio of the filler model's best single state.
        speech: (T,) whether the frame is speech.
        spreads: (T,) how many nats below the filler model the best fifth of its states reach. Only means are exact.
    """

    ratios: Array
    columns: Array
    filler: Array
    best: Array
    speech: Array
    spreads: Array

    @property
    def pause(self) -> int:
        return self.ratios.shape[1] - 1


def score(
    model: Model, features: Array, senones: Array, activity: Array | None = None, filler: Filler | None = None
) -> Scores:
    """Score features (T, D) in some `senones`. A `filler` goes on from the frames that it had before.

    `activity` (T,) is the VAD's. It knows a noise from speech, and the model where in a word the pauses lie.
    """
    filler = filler or Filler(model)
    count = len(filler.senones)
    wanted = np.concatenate([filler.senones, senones])
    order = np.argsort(model.mixtures.codebook[wanted], kind="stable")  # so that each codebook is scored once
    place = np.argsort(order).astype(np.int32)
    scored = model.mixtures.score(features, wanted[order])
    states = scored.take(place[:count], axis=1)
    anything = filler.advance(states)
    ratios = np.empty((len(features), len(wanted) + len(FILLERS) + 1), np.float32)
    np.subtract(scored, anything[:, None], out=ratios[:, : len(wanted)])

    phone, position = model.senone_states
    table = np.zeros(model.topology.transitions.shape[:2], np.int32)
    table[phone[filler.senones], position[filler.senones]] = place[:count]
    columns = np.append(table[phone, position], len(wanted) + np.array(FILLERS, np.int32))
    columns[senones] = place[count:]

    ratios[:, -1] = states[:, phone[filler.senones] == model.topology.silence].max(axis=1) - anything
    is_spoken = np.ones(len(model.topology.phones), bool)
    is_spoken[list(model.topology.fillers)] = False
    speech = is_spoken[phone[filler.senones]][states.argmax(axis=1)]
    if activity is not None:
        speech &= activity
        quiet = place[phone[wanted] == model.topology.silence]
        inside = ~widened(~activity, _EDGE_FRAMES)
        ratios[np.ix_(inside, np.append(quiet, -1))] -= PAUSE_IN_SPEECH
    rank = count - 1 - count // 5
    sample = slice(None, None, _SPREAD_STEP)
    spreads = anything[sample] - np.partition(states[sample], rank, axis=1)[:, rank]
    spreads = spreads.repeat(_SPREAD_STEP)[: len(features)]
    return Scores(ratios, columns, anything, states.max(axis=1) - anything, speech, spreads)
