"""Reverberation: how much of it some cepstra hold, and what they would have been without it.

Echoes carry each sound into the frames after it, which no change to a single frame or Gaussian can undo. So a small
network reads a third of a second around each frame. It sees only the spectrum's outline with the mean taken out,
and so serves every front end. `python -m bench.fit reverberation` makes its weights.
"""

from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from fastadapt.frontend.features import audible
from fastadapt.frontend.filters import cosines, dct
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

WEIGHTS = Path(__file__).with_name("reverberation.npy")
TERMS = 13  # A log spectrum is outlined by this many terms of a cosine series.
UNITS = 128  # Each of the two hidden layers has this many units.
EDGES = (-30, -20, -13, -8, -5, -3, -2, -1, 0, 1, 2, 3, 6)  # The frames between each two offsets are averaged.
BEFORE, AFTER = -EDGES[0], EDGES[-1] - 1
INPUTS = (len(EDGES) - 1) * TERMS
_SPREAD_GAIN = 1.2  # A least-squares estimate varies too little, so the dry cepstra are scaled by this.
CLEAR_DB = 16.0  # Dereverberation starts to fade in below this clarity.
_REVERBERANT_DB = 14.0  # Dereverberation is complete below this clarity.
_LEAST_SPEECH_FRAMES = 16  # With fewer frames of speech than this, the room counts as dry.
_MOST_JUDGED_FRAMES = 48  # The clarity is averaged over no more frames than this, as more add little.
_FRAMES_AT_ONCE = 2048  # Passing only this many frames through the network together bounds the memory.


def find_clarity(front: FrontEnd, cepstra: Array, mean: Array, frames: Array) -> float:
    """An estimate of C50 (ISO 3382): the energy that arrives in the first 50 ms against the rest, in dB.

    Args:
        cepstra: (T, front.cepstra). mean: (front.cepstra,).
        frames: (n,) the numbers of those that are speech.
    """
    if len(frames) < _LEAST_SPEECH_FRAMES:
        return np.inf
    sample = frames[:: -(-len(frames) // _MOST_JUDGED_FRAMES)]
    return float(_outputs(outlines(front, cepstra - mean), sample)[:, TERMS].mean())


def dereverberated(front: FrontEnd, cepstra: Array, mean: Array, clarity: float | None) -> Array:
    """Cepstra (T, front.cepstra) with this mean, from a room of this clarity, as they would be close to the mouth."""
    if clarity is None or clarity >= CLEAR_DB or not len(cepstra):
        return cepstra
    centred = cepstra - mean
    outline = outlines(front, centred)
    blocks = np.split(np.arange(len(cepstra)), range(_FRAMES_AT_ONCE, len(cepstra), _FRAMES_AT_ONCE))
    changes = np.concatenate([_outputs(outline, block)[:, :TERMS] for block in blocks])
    dry = _SPREAD_GAIN * (centred + changes @ _bases(front)[1])
    share = min((CLEAR_DB - clarity) / (CLEAR_DB - _REVERBERANT_DB), 1)
    return np.where(audible(front, cepstra)[:, None], cepstra + share * (dry - centred), cepstra)


def outlines(front: FrontEnd, cepstra: Array) -> Array:
    """(T, TERMS) the cepstra without this front end's scaling and liftering."""
    return cepstra @ _bases(front)[0]


def inputs(windows: Array) -> Array:
    """(n, INPUTS) from the outlines (n, BEFORE + 1 + AFTER, TERMS) around each of n frames."""
    return (_taps() @ windows).reshape(len(windows), INPUTS)


def _outputs(outline: Array, frames: Array) -> Array:
    """(n, TERMS + 1) for each of the frames (n,), the change to its outline and then the clarity."""
    values = inputs(outline.take(frames[:, None] + np.arange(-BEFORE, AFTER + 1), axis=0, mode="clip"))
    *hidden, last = _layers()
    for layer in hidden:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    return values @ last[:-1] + last[-1]


@cache
def _taps() -> Array:
    """(runs, frames) gives the frame itself, and how far each other run's mean lies from it."""
    times = np.arange(-BEFORE, AFTER + 1)
    means = np.array([((start <= times) & (times < end)) / (end - start) for start, end in pairwise(EDGES)])
    means[:, BEFORE] = np.where(means[:, BEFORE], 1, -1)
    return means.astype(np.float32)


@lru_cache(maxsize=16)
def _bases(front: FrontEnd) -> tuple[Array, Array]:
    """From cepstra to outlines (cepstra, TERMS), and back."""
    back = np.zeros((TERMS, front.cepstra))
    back[: front.cepstra] = (cosines(front, np.arange(front.filters)) @ dct(front).T)[:TERMS]
    if front.energy == "log":
        back[:, 0] = np.eye(TERMS)[0]
    return np.linalg.pinv(back).astype(np.float32), back.astype(np.float32)


@cache
def _layers() -> list[Array]:
    """Each layer's weights (inputs + 1, outputs), whose last row is the bias."""
    first, second, last = np.split(
        np.load(WEIGHTS).astype(np.float32), np.cumsum([(INPUTS + 1) * UNITS, (UNITS + 1) * UNITS])
    )
    return [first.reshape(-1, UNITS), second.reshape(-1, UNITS), last.reshape(UNITS + 1, -1)]
