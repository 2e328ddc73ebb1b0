"""The speaker's warp, judged without the words.

In one sentence the UBM's likelihood is swayed by the words that happen to be said. The pitch and the third peak err
in other ways, so together the three give a steadier warp.
"""

from collections.abc import Iterable

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.filters import emphasis
from fastadapt.frontend.peaks import spectral_peaks
from fastadapt.model.model import ADULTS, Model, TypicalVoice
from fastadapt.model.ubm import LOG_WARPS, Ubm
from fastadapt.support.arrays import Array, median

WARP_SPREAD = 0.15  # The prior on a log warp has this standard deviation.
FRAME_WEIGHT = 0.1  # Neighbouring frames say much the same, so each counts for only this much.
MOST_SCORED_FRAMES = 400  # No more of one utterance's voiced frames are scored at each warp.

SLOPES = np.array([0.33, 0.8])  # The log warp rises by these against the log pitch and the log third peak.
SPREADS = np.array([0.06, 0.075])  # The log warps that the pitch and the third peak suggest have these errors.
SPEAKER_SPREAD = 0.035  # The likelihood's log warp has this standard error, however much speech there is.
SECOND_SPREAD = 0.05  # With only one second of voiced speech, the likelihood's warp has this much more error.
OUTLIER_GAP = 0.2  # A log warp this far from the likelihood's counts half, as a falsetto or a creak is no evidence.
_PEAK_BAND_HZ = 4000.0  # An adult's first four peaks lie below this frequency.
_MOST_PEAK_FRAMES = 40  # The third peak is measured in no more of one utterance's frames.


def warp_scores(ubm: Ubm, speech: Iterable[Speech]) -> Array:
    """The log-likelihood of the voiced frames at each of LOG_WARPS, less the best one's.

    The Gaussians are put in each utterance's room, or noise and missing bands would pass for another vocal tract.
    """
    scores = np.zeros(len(LOG_WARPS))
    for one in speech:
        voiced = one.voiced
        step = max(2, -(-len(voiced) // MOST_SCORED_FRAMES))
        frames = one.features(clarity=one.room.clarity if one.room else None)[voiced[::step]]
        mixtures, matrix = one.room.compensated(ubm.front, 1.0, ubm.warped) if one.room else (ubm.warped, None)
        scores += step * mixtures.score(frames if matrix is None else frames @ matrix.T).sum(axis=0, dtype=np.float64)
    return scores - scores.max()


def likeliest_warp(scores: Array) -> float:
    """The most probable warp factor given scores at LOG_WARPS. With no evidence it is 1."""
    log_posterior = FRAME_WEIGHT * scores - 0.5 * (LOG_WARPS / WARP_SPREAD) ** 2
    return float(np.exp(parabolic_peak(LOG_WARPS, log_posterior)))


def parabolic_peak(grid: Array, scores: Array) -> float:
    """Where scores on an even grid peak, between its points."""
    best = int(scores.argmax())
    if not 0 < best < len(grid) - 1:
        return float(grid[best])
    before, top, after = scores[best - 1 : best + 2]
    return float(grid[best] + (grid[1] - grid[0]) * (after - before) / max(2 * (2 * top - before - after), 1e-12))


def median_pitch(speech: Speech) -> tuple[float, float]:
    """The median fundamental in Hz of the voiced speech, or 0 if there is none, and the seconds of that speech."""
    utterance = speech.utterance
    hz = utterance.pitch[utterance.pitch > 0]
    return float(median(hz)) if len(hz) else 0.0, len(hz) / utterance.spectrum.front.frame_rate


def voice_sums(speech: Iterable[Speech]) -> Array:
    """(3,) the log pitch and the log third peak, each times the voiced seconds; then those seconds."""
    sums = np.zeros(3)
    for one in speech:
        spectrum = one.utterance.spectrum
        power = spectrum.power[one.utterance.pitch[spectrum.kept] > 0]
        if not len(power):
            continue
        pitch, seconds = median_pitch(one)
        band = min(_PEAK_BAND_HZ * (pitch / ADULTS.pitch) ** SLOPES[0], one.front.rate / 2)
        hz = np.arange(power.shape[1], dtype=np.float32) * (one.front.rate / spectrum.front.fft)
        power = power[:: -(-len(power) // _MOST_PEAK_FRAMES)] * emphasis(one.front, hz)
        peaks = spectral_peaks(spectrum.front, power, count=4, band=round(band, -2))
        sums += seconds * np.array([np.log(pitch), np.log(median(peaks[:, 2])), 1])
    return sums


def typical_voice(sums: Iterable[Array]) -> TypicalVoice | None:
    """The mean of speakers' voices, from the `voice_sums` of each; None if none was voiced."""
    means = [each[:2] / each[2] for each in sums if each[2] > 0]
    return TypicalVoice(*np.exp(np.mean(means, axis=0)).tolist()) if means else None


def steady_warp(model: Model, warp: float, sums: Array | None) -> float:
    """The likelihood's `warp` and the two that `voice_sums` suggest, each weighted by its precision."""
    usual = model.voice
    if usual is None or sums is None or sums[2] <= 0:
        return warp
    gaps = SLOPES * (sums[:2] / sums[2] - np.log([usual.pitch, usual.third_peak])) - np.log(warp)
    own = 1 / (SPEAKER_SPREAD**2 + SECOND_SPREAD**2 / sums[2])
    weights = 1 / SPREADS**2 / (1 + (gaps / OUTLIER_GAP) ** 4)
    # The third peak of ADULTS was measured with a fourth above it, which a low rate cuts off.
    if usual == ADULTS and model.front_end.rate < 3 * _PEAK_BAND_HZ:
        weights[1] = 0
    return warp * float(np.exp(weights @ gaps / (own + weights.sum())))
