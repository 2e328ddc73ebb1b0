"""Judging a warp in a room, where noise and missing bands would pass for a longer or shorter vocal tract."""

from collections.abc import Sequence

import numpy as np

from fastadapt.adaptation.room.finding import compensating
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.ubm import LOG_WARPS, MOST_FRAMES, Ubm
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array


def warp_scores_in_rooms(model: Model, speech: Sequence[Speech]) -> Array:
    """`Ubm.warp_scores`, with the warped Gaussians put in each utterance's room."""
    ubm = Ubm.of(model)
    rooms = {one: one.room(compensating(model)) for one in speech}
    scores = ubm.warp_scores([one for one in speech if not rooms[one]])
    for one, room in rooms.items():
        if room:
            grid = model.derived("warped ubm", lambda: ubm.mixtures(np.exp(LOG_WARPS)))
            mixtures, matrix = room.compensated(model.front_end, 1.0, grid)
            step = max(2, -(-len(one.voiced) // MOST_FRAMES))
            frames = one.dereverberated(room.clarity).own_features()[one.voiced[::step]]
            scores += step * mixtures.score(frames if matrix is None else frames @ matrix.T).sum(axis=0, dtype=float)
    return scores - scores.max()
