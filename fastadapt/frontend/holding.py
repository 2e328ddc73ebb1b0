"""Shortening a sung or drawn-out vowel to the length of a spoken one.

No model was trained on a sound that stays the same for seconds. It would fit silence as well as its vowel, and
would pull the cepstral mean and the speaker's pace its way. So its middle is left out, and the time is given back.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastadapt.frontend.spectrum import MEL_BANDS, Spectrum, framing
from fastadapt.frontend.vad import Activity, widened
from fastadapt.support.arrays import Array

STEADY_FRAMES = 8  # A voiced sound that has stayed the same for this many of the spectrum's frames is being held.
LEAST_CUT_FRAMES = 4  # Each cut leaves a faint click, so none is shorter than this.
_SAME_DB = 5.0  # Two frames are the same sound if their smoothed spectra differ by less than this.
_LOUD_RATIO = 10 ** (-25 / 10)  # A steady sound with less than this share of the greatest power is background.
_TAIL_FRAMES = 3  # This much of a held sound's end is kept, so that its boundary lies clear of the cut.
_CEPSTRA = 6  # These few cepstra show the vowel, and not the harmonics of its pitch.


def _steady(spectrum: Spectrum) -> Array:
    """Whether each frame (n,) of a spectrum only goes on with a steady voiced sound."""
    flags = np.zeros(len(spectrum.pitch), bool)
    if len(flags) >= STEADY_FRAMES + LEAST_CUT_FRAMES:
        basis = np.cos(np.outer(np.arange(MEL_BANDS) + 0.5, np.arange(_CEPSTRA)) * np.pi / MEL_BANDS)
        cepstra = spectrum.log_bands @ (basis / np.linalg.norm(basis, axis=0)) * (10 / np.log(10) / np.sqrt(MEL_BANDS))
        recent = sliding_window_view(cepstra, STEADY_FRAMES + 1, axis=0)
        same = np.linalg.norm(recent - recent[..., -1:], axis=1).max(axis=1) < _SAME_DB
        steady = same & (sliding_window_view(spectrum.pitch > 0, STEADY_FRAMES + 1).mean(axis=1) > 0.5)
        runs = sliding_window_view(steady, LEAST_CUT_FRAMES).all(axis=1)
        flags[STEADY_FRAMES:] = np.convolve(runs, np.ones(LEAST_CUT_FRAMES))
    return flags


def held(spectrum: Spectrum, activity: Activity) -> tuple[Array, Array]:
    """The frames (n,) to leave out, and the log odds of speech (n,) with the sounds that they lie in.

    The VAD takes a long note for music. So a voiced run is a voice if any of it is speech, or nothing else is.
    """
    power = np.exp(spectrum.log_bands).sum(axis=1)
    sounding = widened(spectrum.pitch > 0, 1) & (power > _LOUD_RATIO * power.max(initial=0))
    runs = np.diff(sounding, prepend=False).cumsum()
    is_voice = (np.bincount(runs, activity.log_odds > 0)[runs] > 0) | (not activity.has_speech)
    flags = _steady(spectrum) & sounding & is_voice
    is_sung = np.bincount(runs, flags)[runs] > 0
    flags[:-_TAIL_FRAMES] &= flags[_TAIL_FRAMES:]
    return flags, np.where(is_sung, np.maximum(activity.log_odds, 1), activity.log_odds)


class LiveHolding:
    """Leaves held sounds out of a stream, a block of about LEAST_CUT_FRAMES frames at a time."""

    def __init__(self, rate: int) -> None:
        self._front = framing(rate)
        self._latest: Array = np.zeros(0, np.float32)
        self._loudest = 0.0  # This is the greatest power of a block since the last pause.
        self._kept = 0
        self._cuts = [-1]  # Each cut came after this many samples had been kept.
        self._totals = [0]  # This many samples had been left out by the end of each cut.

    def feed(self, samples: Array, quiet: float) -> Array:
        """The next samples (n,), or none of them, given the seconds since the VAD heard speech.

        Only a sound that began as speech is held, or a hum would never let an utterance end.
        """
        front = self._front
        needed = (STEADY_FRAMES + LEAST_CUT_FRAMES - 1) * front.hop + front.window
        self._latest = np.concatenate([self._latest, samples])[-needed:]
        power = float(samples.var()) if len(samples) else 0.0
        self._loudest = max(self._loudest, power) if quiet < STEADY_FRAMES / front.frame_rate else 0.0
        if not (0 < _LOUD_RATIO * self._loudest < power and _steady(Spectrum.of(self._latest, front.rate)).any()):
            self._kept += len(samples)
            return samples
        self._cuts.append(self._kept)
        self._totals.append(self._totals[-1] + len(samples))
        return samples[:0]

    def original_time(self, seconds: Array) -> Array:
        """Where moments of what was kept lay in the stream."""
        cuts = np.searchsorted(self._cuts, np.rint(seconds * self._front.rate), "right") - 1
        return seconds + np.take(self._totals, cuts) / self._front.rate
