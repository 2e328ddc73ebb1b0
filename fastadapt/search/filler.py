"""The filler, a model of anything else: any sequence of phones, silence and noises.

Rejection, keywords and untranscribed speech all ask whether some words explain the audio about as well as this does.
It is made of the model's own senones, so it adapts with them.
"""

from functools import lru_cache

import numpy as np

from fastadapt._ext.phone_loop import advance
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array

_PHONE_PENALTY_NATS = 4.0  # The loop pays this for each phone that it enters.
_STRICT_PENALTY_NATS = 10.0  # A strict loop pays this instead, so that it beats only words that fit badly.
_BLOCK_FRAMES = 512  # Scoring this many frames at a time bounds the memory.


class Filler:
    """One pass through one recording or stream. It serves the model with any profile applied.

    Attributes:
        senones: (n,) int32, one for each state of each phone: the one that had the most training frames.
    """

    def __init__(self, model: Model) -> None:
        occupancy = None if model.occupancy is None else model.occupancy.tobytes()
        self.senones, self._first = _phone_states(model.topology, occupancy)
        self._tokens = np.zeros(len(self.senones), np.float32)

    def advance(self, scores: Array) -> Array:
        """The log-likelihoods (t,) of the next frames, given theirs (t, n) in `senones`.

        A value is what the best path gains in that frame, so only sums over a phone or more mean much.
        """
        return advance(scores, self._first, self._tokens, _PHONE_PENALTY_NATS)


def filler_scores(model: Model, features: Array) -> Array:
    """The float32 log-likelihoods (T,) of features (T, D): a column to set beside those of the senones."""
    loop = Filler(model)
    starts = range(0, max(len(features), 1), _BLOCK_FRAMES)
    return np.concatenate(
        [loop.advance(model.mixtures.score(features[t : t + _BLOCK_FRAMES], loop.senones)) for t in starts]
    )


def unknown_word_scores(topology: Topology, mixtures: Mixtures, features: Array) -> Array:
    """`filler_scores` for a model in training. The loop is strict, so that it spares the words beside it."""
    senones, first = _in_a_row(topology.units[topology.plain_units])
    return advance(mixtures.score(features, senones), first, np.zeros(len(first), np.float32), _STRICT_PENALTY_NATS)


@lru_cache(maxsize=4)
def _phone_states(topology: Topology, occupancy: bytes | None) -> tuple[Array, Array]:
    """The loop's senones, each the most trained one of its phone state, and which of them begin a phone.

    The float32 `occupancy` comes as bytes, which can be a key, so all the adapted copies of a model share the result.
    """
    table = topology.units[topology.plain_units]
    if occupancy is not None:
        frames = np.frombuffer(occupancy, np.float32)
        phone, position = topology.senone_states(len(frames))
        used = np.zeros(len(phone), bool)
        used[topology.units[topology.units >= 0]] = True
        rising = np.flatnonzero(used)[np.argsort(frames[used], kind="stable")]
        table[phone[rising], position[rising]] = rising  # The last one that is written stays.
    return _in_a_row(table)


def _in_a_row(table: Array) -> tuple[Array, Array]:
    """The senones of a table (P, N) of phones, and which of them begin a phone."""
    present = table >= 0
    return table[present].astype(np.int32), (np.nonzero(present)[1] == 0).astype(np.uint8)
