"""A recording's samples, and what is measured of them without a model. Each thing is computed once."""

from functools import cached_property

import numpy as np

from fastadapt.frontend.band import narrow_band
from fastadapt.frontend.cmn import Mean, Normalizer
from fastadapt.frontend.features import cepstra, finish, mono
from fastadapt.frontend.pitch import pitch_features
from fastadapt.frontend.reverberation import dereverberated
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.vad import Activity, pauses
from fastadapt.frontend.voicing import pitch
from fastadapt.support.arrays import Array, median

_LEAST_PAUSE_FRAMES = 5  # of the VAD's, to measure a noise in


class Sound:
    """Mono samples at int16 scale. The front ends that it is asked about have its rate."""

    def __init__(self, samples: Array, rate: int) -> None:
        self.samples = mono(samples)
        self.rate = rate
        self._cepstra: dict[tuple[FrontEnd, float], Array] = {}
        self._features: dict[tuple[FrontEnd, float, bool, bool], tuple[Normalizer, Mean, Array]] = {}
        self._pitch: tuple[FrontEnd, Array] | None = None
        self._pitch_features: dict[FrontEnd, Array | None] = {}

    @cached_property
    def activity(self) -> Activity:
        return Activity.of(self.samples, self.rate)

    @cached_property
    def band(self) -> tuple[float, float] | None:
        """Its lowest and highest frequency in Hz, if it stops short of what its rate allows."""
        return narrow_band(self.samples, self.rate)

    @cached_property
    def snr(self) -> float | None:
        """The speech's power over the whole recording against that of its pauses, in dB; None if it has none."""
        front, speech = self.activity.front, self.activity.log_odds > 0
        power = self.samples[: len(speech) * front.hop].reshape(-1, front.hop).var(axis=1)
        sounding = power > 1e-4  # runs of zeros say nothing about the rest
        if len(quiet := power[pauses(front, speech) & sounding]) < _LEAST_PAUSE_FRAMES:
            return None
        return float(10 * np.log10(max(power[sounding].mean() / median(quiet) - 1, 0.01)))

    def trimmed(self) -> "Sound":
        """The sound with its long pauses shortened; all of it if it has no speech."""
        near = self.activity.near_speech
        if near.all() or not near.any():
            return self
        kept = near.repeat(self.activity.front.hop)
        kept = np.append(kept, np.full(len(self.samples) - len(kept), near[-1]))
        return _Trimmed(self, np.flatnonzero(near), self.samples[kept])

    @property
    def whole(self) -> "Sound":
        """The sound before it was trimmed."""
        return self

    def original_time(self, seconds: Array) -> Array:
        """Where moments of this sound lay before it was trimmed."""
        return seconds

    def speech(self, front: FrontEnd) -> Array:
        """Whether each frame (T,) is speech."""
        return self.activity.at(front, front.frames(len(self.samples)))

    def cepstra(self, front: FrontEnd, warp: float = 1.0) -> Array:
        if (front, warp) not in self._cepstra:
            self._cepstra[front, warp] = cepstra(front, self.samples, warp=warp)
        return self._cepstra[front, warp]

    def mean(self, front: FrontEnd, warp: float, normalizer: Normalizer) -> Mean:
        return self._normalized(front, warp, normalizer)[1]

    def features(self, front: FrontEnd, warp: float, normalizer: Normalizer) -> Array:
        """(T, front.dims)."""
        return self._normalized(front, warp, normalizer)[2]

    def finished(self, front: FrontEnd, static: Array, normalizer: Normalizer) -> tuple[Mean, Array]:
        """The mean and the features of these samples' cepstra (T, front.cepstra), through any filter bank."""
        mean = normalizer.mean(front, static, self.speech(front), narrow=self.band is not None)
        if front.pitch and front not in self._pitch_features:
            self._pitch_features[front] = pitch_features(front, self.samples)
        static = dereverberated(front, static, mean.values, normalizer.clarity)
        return mean, finish(front, static, mean.values, self._pitch_features.get(front))

    def _normalized(self, front: FrontEnd, warp: float, normalizer: Normalizer) -> tuple[Normalizer, Mean, Array]:
        key = front, warp, normalizer.clarity is None, normalizer.speaker is None  # only the latest speaker's are kept
        if (known := self._features.get(key)) is None or known[0] != normalizer:
            known = self._features[key] = normalizer, *self.finished(front, self.cepstra(front, warp), normalizer)
        return known

    def pitch(self, front: FrontEnd) -> Array:
        """The fundamental (T,) in Hz of the frames that are voiced speech, and 0 for the others."""
        if self._pitch is None:
            self._pitch = front, pitch(front, self.samples) * self.speech(front)
        measured, hz = self._pitch
        return hz[nearest_frames(measured, front, len(self.samples))]


class _Trimmed(Sound):
    def __init__(self, whole: Sound, frames: Array, samples: Array) -> None:
        """`frames` are those of the whole sound's VAD that were kept."""
        super().__init__(samples, whole.rate)
        self._frames = frames
        self.activity = Activity(whole.activity.front, whole.activity.log_odds[frames])
        self._whole = whole

    @property
    def whole(self) -> Sound:
        return self._whole

    @cached_property
    def snr(self) -> float | None:
        return self._whole.snr

    def trimmed(self) -> Sound:
        return self

    def original_time(self, seconds: Array) -> Array:
        step = self.activity.front.hop / self.rate
        frames = np.minimum((seconds / step).astype(np.intp), len(self._frames) - 1)
        return seconds + (self._frames[frames] - frames) * step


def nearest_frames(known: FrontEnd, wanted: FrontEnd, samples: int) -> Array:
    """For each frame of that many samples at one hop, the nearest at a `known` one."""
    times = np.arange(wanted.frames(samples)) * (wanted.hop / known.hop)
    return np.minimum(np.rint(times).astype(np.intp), known.frames(samples) - 1)
