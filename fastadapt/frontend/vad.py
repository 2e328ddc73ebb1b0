"""Voice activity detection (VAD): the one place that decides what is speech.

A small recurrent network reads the spectrum below 4 kHz, so it needs no model and serves every rate and language.
`python -m bench.fit vad` makes its weights. A stream runs it forwards. A recording runs a second one backwards
too, which sharpens the starts of words.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from fastadapt._ext.vad import run
from fastadapt.frontend import spectrum
from fastadapt.frontend.filters import framer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

WEIGHTS = Path(__file__).with_name("vad.npy")
BANDS = spectrum.MEL_BANDS
UNITS = 48
VOICED_SPEECH = 2  # Where frames are told apart by number, 0 is a pause, 1 is speech, and this is voiced speech.
LEAST_EVIDENCE = 5.0  # A stretch needs this many nats to count as speech; the shortest digits reach 7.
MARGIN_SECONDS = (
    0.6  # This much pause is kept around speech: a weak syllable may lie there, and silence learns from it.
)
GUARD_SECONDS = 0.1  # The pause this near to speech is not learned as background, as it may hold a weak syllable.
_SOUND_RANGE_DB = 30  # A sound lasts while it is this near to the loudest speech.
_SOUND_RISE_DB = 10  # A sound stands this far above the background.
_SURE_LOG_ODDS = 1.0  # A sound is cut only if the network is this sure a frame, as noise makes it doubt a word.
_LOUD_RANGE_DB = 15  # A sound that never comes this near to the loudest speech stays, as it may be a weak syllable.


class Detector:
    """The causal form, for samples at int16 scale that arrive in pieces."""

    def __init__(self, rate: int, *, backwards: bool = False) -> None:
        self.front = spectrum.framing(rate)
        self._weights = _networks()[backwards]
        self._state = np.zeros(UNITS, np.float32)
        self._held: Array = np.zeros(0, np.float32)
        self._last: Array = np.zeros((0, BANDS), np.float32)

    def feed(self, samples: Array) -> Array:
        """The log odds of speech (n,) in each 20 ms frame that these samples complete."""
        held = np.concatenate([self._held, samples], dtype=np.float32)
        bands = log_bands(held, self.front.rate)
        self._held = held[len(bands) * self.front.hop :]
        return self.log_odds(bands)

    def log_odds(self, bands: Array) -> Array:
        """(n,) for the next `log_bands` (n, BANDS)."""
        joined = np.concatenate([self._last if len(self._last) else bands[:1], bands])
        self._last = joined[-1:]
        return run(np.concatenate([joined[1:], joined[:-1]], axis=1), self._state, *self._weights)


@dataclass(frozen=True, eq=False)
class Activity:
    """Where a whole recording has speech: its `log_odds` (n,) in each 20 ms frame of `front`."""

    front: FrontEnd
    log_odds: Array

    @staticmethod
    def of_bands(bands: Array, rate: int) -> "Activity":
        """From a spectrum's `log_bands` (n, BANDS)."""
        backwards = Detector(rate, backwards=True).log_odds(bands[::-1])[::-1]
        return Activity(spectrum.framing(rate), (Detector(rate).log_odds(bands) + backwards) / 2)

    @property
    def has_speech(self) -> bool:
        return evidence(self.log_odds) >= LEAST_EVIDENCE

    def at(self, front: FrontEnd, frames: int) -> Array:
        """Whether each of another front end's first `frames` frames is speech."""
        if not len(self.log_odds):
            return np.zeros(frames, bool)
        places = spectrum.frame_places(self.front, front, frames)
        return np.interp(places, np.arange(len(self.log_odds)), self.log_odds) > 0

    def near_speech(self, bands: Array) -> Array:
        """(n,) the frames that are worth recognising: the speech and its margins, without other loud sounds.

        A beep or a knock in the `log_bands` (n, BANDS) would pass for a word. The network often takes the first moment
        of one for speech, so each loud stretch is judged as a whole.
        """
        speech = self.log_odds > 0
        if speech.all() or not speech.any():
            return speech
        levels = 10 * np.log10(np.exp(bands).sum(axis=1))
        pause = np.sort(levels[~speech])
        loudest, background = levels[speech].max(), pause[len(pause) // 5]
        sounding = levels > max(loudest - _SOUND_RANGE_DB, background + _SOUND_RISE_DB)
        stretch = np.diff(sounding, prepend=False).cumsum()
        total, in_favour, loud = (
            np.bincount(stretch, values)[stretch]
            for values in (self.log_odds, self.log_odds * speech, levels > loudest - _LOUD_RANGE_DB)
        )
        other = (
            sounding
            & (total < -_SURE_LOG_ODDS * np.bincount(stretch)[stretch])
            & (in_favour < LEAST_EVIDENCE)
            & (loud > 0)
        )
        other[1:] |= other[:-1]  # A window reaches into the next frame's samples.
        return widened(speech & ~other, round(MARGIN_SECONDS * self.front.frame_rate)) & ~other


def evidence(log_odds: Array) -> float:
    """The greatest sum of the log odds of successive frames."""
    sums = np.append(0, log_odds).cumsum()
    return float((sums - np.minimum.accumulate(sums)).max())


def pauses(front: FrontEnd, speech: Array) -> Array:
    """Which frames (T,) hold the background alone, given those that are speech."""
    return ~widened(speech, round(GUARD_SECONDS * front.frame_rate))


def widened(speech: Array, frames: int) -> Array:
    """Flags (T,) that also hold for this many frames before and after each."""
    counts = np.concatenate([np.zeros(frames + 1), speech, np.zeros(frames)]).cumsum()
    return counts[2 * frames + 1 :] > counts[: len(speech)]


def log_bands(samples: Array, rate: int) -> Array:
    """The log power (n, BANDS) in mel bands, which is the same at any sampling rate."""
    power = framer(spectrum.framing(rate)).power(np.ascontiguousarray(samples, np.float32))
    return spectrum.log_bands(power, rate)


@cache
def _networks() -> list[tuple[Array, ...]]:
    """The forward and the backward network, each as `run` takes it."""
    ends = np.cumsum([(2 * BANDS + 1) * UNITS, *[(UNITS + 1) * 3 * UNITS] * 2])
    parts = (np.split(row, ends) for row in np.load(WEIGHTS).astype(np.float32))
    return [(a.reshape(-1, UNITS), b.reshape(UNITS + 1, -1), c.reshape(UNITS + 1, -1), d) for a, b, c, d in parts]
