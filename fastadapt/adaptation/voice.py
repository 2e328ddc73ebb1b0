"""A steady warp: the likelihood's, combined with what the pitch and the third peak suggest.

In one sentence the likelihood is swayed by the words that happen to be said. The other two err in other ways.
"""

from collections.abc import Iterable

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.peaks import find_peaks
from fastadapt.model.model import Model
from fastadapt.model.voice import ADULTS, Voice
from fastadapt.support.arrays import Array, median

SLOPES = np.array([0.33, 0.8])  # of the log warp, against the log pitch and the log third peak
SPREADS = np.array([0.06, 0.075])  # the standard errors of the log warps that they suggest
SPEAKER_SPREAD = 0.035  # the likelihood's, however much speech there is
SECOND_SPREAD = 0.05  # and what it adds for one second of voiced speech
OUTLIER = 0.2  # a log warp this far from the likelihood's counts half, as a falsetto or a creak is no evidence
_BAND_HZ = 4000.0  # holds four peaks of ADULTS
_FRAMES = 40  # of one utterance


def voice_sums(speech: Iterable[Speech]) -> Array:
    """(3,) see `Evidence.voice_sums`."""
    sums = np.zeros(3)
    for one in speech:
        if not len(one.voiced):
            continue
        band = min(_BAND_HZ * (one.pitch / ADULTS.pitch) ** SLOPES[0], one.front.rate / 2)
        frames = one.voiced[:: -(-len(one.voiced) // _FRAMES)]
        peaks = find_peaks(one.front, one.samples, frames, count=4, band=round(band, -2))
        seconds = len(one.voiced) / one.front.frame_rate
        sums += seconds * np.array([np.log(one.pitch), np.log(median(peaks[:, 2])), 1])
    return sums


def typical_voice(sums: Iterable[Array]) -> Voice | None:
    """The mean of speakers' voices, from the `voice_sums` of each; None if none was voiced."""
    means = [each[:2] / each[2] for each in sums if each[2] > 0]
    return Voice(*np.exp(np.mean(means, axis=0)).tolist()) if means else None


def steady_warp(model: Model, warp: float, sums: Array | None) -> float:
    """The likelihood's `warp` and the voice's two, each weighted by its precision."""
    usual = model.voice
    if usual is None or sums is None or sums[2] <= 0:
        return warp
    gaps = SLOPES * (sums[:2] / sums[2] - np.log([usual.pitch, usual.third_peak])) - np.log(warp)
    own = 1 / (SPEAKER_SPREAD**2 + SECOND_SPREAD**2 / sums[2])
    weights = 1 / SPREADS**2 / (1 + (gaps / OUTLIER) ** 4)
    if usual == ADULTS and model.front_end.rate < 3 * _BAND_HZ:  # ADULTS' fourth peak needs a wider band
        weights[1] = 0
    return warp * float(np.exp(weights @ gaps / (own + weights.sum())))
