"""An utterance: its samples, and what is measured of them without a model. Each thing is computed once."""

from functools import cached_property

import numpy as np

from fastadapt.frontend.cmn import PLAIN, Mean, Normalizer
from fastadapt.frontend.features import cepstra, finish, mono, pitch_features
from fastadapt.frontend.hiss import with_hiss
from fastadapt.frontend.holding import held
from fastadapt.frontend.reverberation import dereverberated
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import Band, Spectrum, at_frames
from fastadapt.frontend.vad import Activity, pauses
from fastadapt.support.arrays import Array, median

_LEAST_PAUSE_FRAMES = 5  # The noise is measured only if the VAD finds this many frames of pause.


class Utterance:
    """Mono samples at int16 scale. The front ends that it is asked about have its rate."""

    def __init__(self, samples: Array, rate: int) -> None:
        self.samples = mono(samples)
        self.rate = rate
        self._speech: dict[FrontEnd, Array] = {}
        self._cepstra: dict[tuple[FrontEnd, float, bool], Array] = {}
        self._features: dict[tuple[FrontEnd, float, bool, bool], tuple[Normalizer, Mean, Array]] = {}
        self._pitch_features: dict[FrontEnd, Array | None] = {}

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.samples, self.rate)

    @cached_property
    def activity(self) -> Activity:
        return Activity.of_bands(self.spectrum.log_bands, self.rate)

    @property
    def band(self) -> Band | None:
        return self.spectrum.band

    @cached_property
    def power(self) -> Array:
        """Of the samples in each of the spectrum's frames."""
        hop = self.activity.front.hop
        return self.samples[: len(self.activity.log_odds) * hop].reshape(-1, hop).var(axis=1)

    @cached_property
    def _with_hiss(self) -> Array:
        loudest = float(self.power[self.activity.log_odds > 0].max(initial=0))
        return with_hiss(self.samples, self.rate, loudest, self.band)

    def heard(self, normalizer: Normalizer | None) -> Array:
        """The samples over a noise floor; as they are for the plain mean, which stands for other toolkits' features."""
        return self._with_hiss if normalizer and normalizer.pause_ratio < PLAIN else self.samples

    @cached_property
    def snr(self) -> float | None:
        """The speech's power over the whole recording against that of its pauses, in dB; None if it has none."""
        whole = self.whole
        front, speech, power = whole.activity.front, whole.activity.log_odds > 0, whole.power
        sounding = power > 1e-4  # Runs of zeros say nothing about the noise.
        if len(quiet := power[pauses(front, speech) & sounding]) < _LEAST_PAUSE_FRAMES:
            return None
        return float(10 * np.log10(max(power[sounding].mean() / median(quiet) - 1, 0.01)))

    @cached_property
    def pitch(self) -> Array:
        """The fundamental in Hz of the spectrum's frames that are voiced speech, and 0 for the others."""
        return self.spectrum.pitch * (self.activity.log_odds > 0)

    def trimmed(self) -> "Utterance":
        """The utterance with its long pauses shortened and cleared of loud sounds; all of it if it has no speech."""
        near = self.activity.near_speech(self.spectrum.log_bands)
        return self if near.all() or not near.any() else _Trimmed(self, near, self.activity.log_odds)

    def unheld(self) -> "Utterance":
        """The utterance with its sung or drawn-out vowels shortened."""
        flags, log_odds = held(self.spectrum, self.activity)
        return _Shortened(self, ~flags, log_odds) if flags.any() else self

    @property
    def whole(self) -> "Utterance":
        """The utterance before it was shortened."""
        return self

    def original_time(self, seconds: Array) -> Array:
        """Where moments of this utterance lay before it was shortened."""
        return seconds

    def speech(self, front: FrontEnd) -> Array:
        """Whether each frame (T,) is speech."""
        if (flags := self._speech.get(front)) is None:
            flags = self._speech[front] = self.activity.at(front, front.frames(len(self.samples)))
        return flags

    def voiced(self, front: FrontEnd) -> Array:
        """The numbers of the frames that are voiced speech."""
        return at_frames(self.pitch, self.activity.front, front, front.frames(len(self.samples))).nonzero()[0]

    def cepstra(self, front: FrontEnd, warp: float = 1.0, normalizer: Normalizer | None = None) -> Array:
        """(T, front.cepstra) before mean normalisation, of the samples as they are `heard` with any normalizer."""
        samples = self.heard(normalizer)
        key = front, warp, samples is self.samples
        if (found := self._cepstra.get(key)) is None:
            found = self._cepstra[key] = cepstra(front, samples, warp=warp)
        return found

    def normalized(self, front: FrontEnd, warp: float, normalizer: Normalizer) -> tuple[Mean, Array]:
        """The cepstral mean, and the features (T, front.dims)."""
        # Only the latest speaker's mean and room keep their features, as a comparison of methods tries many.
        key = front, warp, normalizer.clarity is None, normalizer.speaker is None
        if (known := self._features.get(key)) is None or known[0] != normalizer:
            static = self.cepstra(front, warp, normalizer)
            known = self._features[key] = normalizer, *self.finished(front, static, normalizer)
        return known[1:]

    def finished(self, front: FrontEnd, static: Array, normalizer: Normalizer) -> tuple[Mean, Array]:
        """As `normalized`, from the `heard` samples' cepstra (T, front.cepstra) through any filter bank."""
        mean = normalizer.mean(front, static, self.speech(front), narrow=self.band is not None)
        if front.pitch and front not in self._pitch_features:
            self._pitch_features[front] = pitch_features(front, self.samples)
        static = dereverberated(front, static, mean.values, normalizer.clarity)
        return mean, finish(front, static, mean.values, self._pitch_features.get(front))


class _Shortened(Utterance):
    """The frames (n,) that it keeps of a whole utterance, with their spectrum and their log odds of speech."""

    def __init__(self, whole: Utterance, keep: Array, log_odds: Array) -> None:
        kept = keep.repeat(whole.activity.front.hop)
        rest = np.full(len(whole.samples) - len(kept), keep[-1])
        super().__init__(whole.samples[np.concatenate([kept, rest])], whole.rate)
        self._whole = whole
        self._frames = keep.nonzero()[0]
        self.activity = Activity(whole.activity.front, log_odds[keep])
        self.spectrum = whole.spectrum.where(keep)

    @property
    def whole(self) -> Utterance:
        return self._whole

    def original_time(self, seconds: Array) -> Array:
        step = self.activity.front.hop / self.rate
        frames = np.minimum((seconds / step).astype(np.intp), len(self._frames) - 1)
        return seconds + (self._frames[frames] - frames) * step


class _Trimmed(_Shortened):
    def trimmed(self) -> Utterance:
        return self
