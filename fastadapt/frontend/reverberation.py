"""Reverberation: how much of it some cepstra hold, and what they would have been without it.

Echoes carry each sound into the frames after it, which no change to a single frame or Gaussian can undo. So a small
network reads a third of a second around each frame. It sees only the spectrum's outline with the mean taken out,
and so serves every front end. `python -m bench.fit.reverberation` makes its weights.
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
TERMS = 13  # of the cosine series that outlines a log spectrum
UNITS = 128
EDGES = (-30, -20, -13, -8, -5, -3, -2, -1, 0, 1, 2, 3, 6)  # the network reads the mean of the frames between each two
BEFORE, AFTER = -EDGES[0], EDGES[-1] - 1
INPUTS = (len(EDGES) - 1) * TERMS
CONTRAST = 1.2  # restores the spread that a least-squares estimate lacks
CLEAR_DB, BLURRED_DB = 16.0, 14.0  # clarities between which dereverberation fades in
LEAST_FRAMES = 16  # of speech, to judge a room by
_SAMPLED = 48  # are enough
_BLOCK = 2048  # frames at a time bound the memory


def find_clarity(front: FrontEnd, cepstra: Array, mean: Array, frames: Array) -> float:
    """An estimate of C50 (ISO 3382): the energy that arrives in the first 50 ms against the rest, in dB.

    Args:
        cepstra: (T, front.cepstra). mean: (front.cepstra,).
        frames: (n,) the numbers of those that are speech. With too few, the room counts as dry.
    """
    if len(frames) < LEAST_FRAMES:
        return np.inf
    sample = frames[:: -(-len(frames) // _SAMPLED)]
    return float(_outputs(outlines(front, cepstra - mean), sample)[:, TERMS].mean())


def dereverberated(front: FrontEnd, cepstra: Array, mean: Array, clarity: float | None) -> Array:
    """Cepstra (T, front.cepstra) with this mean, from a room of this clarity, as they would be close to the mouth."""
    if clarity is None or clarity >= CLEAR_DB or not len(cepstra):
        return cepstra
    centred = cepstra - mean
    outline = outlines(front, centred)
    blocks = np.split(np.arange(len(cepstra)), range(_BLOCK, len(cepstra), _BLOCK))
    changes = np.concatenate([_outputs(outline, block)[:, :TERMS] for block in blocks])
    dry = CONTRAST * (centred + changes @ _bases(front)[1])
    share = min((CLEAR_DB - clarity) / (CLEAR_DB - BLURRED_DB), 1)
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
