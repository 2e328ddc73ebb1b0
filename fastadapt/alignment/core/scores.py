"""Frames scored in a transcript's senones, as log-likelihood ratios against the filler model."""

from dataclasses import dataclass

import numpy as np

from fastadapt.alignment.core.graph import FILLERS
from fastadapt.frontend.vad import widened
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array

PAUSE_IN_SPEECH = 1.0  # nats a frame against a pause where the VAD hears speech: a weak model's silence fits anything
_EDGE_FRAMES = 5  # at each end of the VAD's speech are left to the model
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


class Scoring:
    """Some `senones` and the filler model's, laid out once for a model and all that are adapted from it."""

    def __init__(self, model: Model, senones: Array, filler: Filler) -> None:
        topology = model.topology
        wanted = np.concatenate([filler.senones, senones])
        order = np.argsort(model.mixtures.codebook[wanted], kind="stable")  # so that each codebook is scored once
        self._wanted = wanted[order]
        self._of_filler, of_senones = np.split(np.argsort(order).astype(np.int32), [len(filler.senones)])
        phone, position = model.senone_states
        table = np.zeros(topology.transitions.shape[:2], np.int32)
        table[phone[filler.senones], position[filler.senones]] = self._of_filler
        self._columns = np.append(table[phone, position], len(wanted) + np.array(FILLERS, np.int32))
        self._columns[senones] = of_senones
        self._silent = np.flatnonzero(phone[self._wanted] == topology.silence)
        self._is_spoken = (phone[filler.senones, None] != topology.fillers).all(axis=1)

    def score(self, model: Model, features: Array, filler: Filler, activity: Array | None = None) -> Scores:
        """Score features (T, D). The `filler` goes on from the frames that it had before.

        `activity` (T,) is the VAD's. It knows a noise from speech, and the model where in a word the pauses lie.
        """
        scored = model.mixtures.score(features, self._wanted)
        states = scored.take(self._of_filler, axis=1)
        anything = filler.advance(states)
        ratios = np.empty((len(features), len(self._wanted) + len(FILLERS) + 1), np.float32)
        np.subtract(scored, anything[:, None], out=ratios[:, : len(self._wanted)])
        speech = self._is_spoken[states.argmax(axis=1)]
        if activity is not None:
            speech &= activity
            ratios[:, self._silent] -= np.float32(PAUSE_IN_SPEECH) * ~widened(~activity, _EDGE_FRAMES)[:, None]
        ratios[:, -1] = ratios[:, self._silent].max(axis=1)
        rank = states.shape[1] - 1 - states.shape[1] // 5
        spreads = anything[::_SPREAD_STEP] - np.partition(states[::_SPREAD_STEP], rank, axis=1)[:, rank]
        spreads = spreads.repeat(_SPREAD_STEP)[: len(features)]
        return Scores(ratios, self._columns, anything, states.max(axis=1) - anything, speech, spreads)


def score(model: Model, features: Array, senones: Array, activity: Array | None = None) -> Scores:
    """Score one utterance's features (T, D) in some `senones`."""
    filler = Filler(model)
    return Scoring(model, senones, filler).score(model, features, filler, activity)
