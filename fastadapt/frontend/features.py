"""Samples to cepstra and features, for a whole recording or in pieces. They are mono, at int16 scale."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from fastadapt._ext.spectrum import dynamics
from fastadapt.frontend.filters import DECIBEL, analyser, context_frames, dct, delta_filters
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

_WARPS_AT_ONCE = 16  # Analysing only this many warps together bounds the memory of a grid search.
_DIGITAL_SILENCE_DB = -50  # A frame whose filters average less is digital silence; exact zeros give -69 dB.
_MICROPHONE_RANGE_DB = 80  # A frame this far below the loudest is digital silence too, as no microphone gives one.
_FILL_DEPTH_DB = 30  # What fills digital silence lies at least this far below the loudest frame.


def features(front: FrontEnd, samples: Array, *, warp: float = 1.0) -> Array:
    """Float32 (frames, front.dims), with the plain mean. Audio shorter than a window gives no frames."""
    return finish(front, cepstra(front, samples, warp=warp), None, pitch_features(front, samples))


def cepstra(front: FrontEnd, samples: Array, *, warp: float = 1.0) -> Array:
    """Float32 (frames, front.cepstra), before mean normalisation.

    A warp above 1 is for a speaker with higher formants than the model's, and undoes the difference.
    """
    return next(warped_cepstra(front, samples, [warp]))


def warped_cepstra(front: FrontEnd, samples: Array, warps: Iterable[float]) -> Iterator[Array]:
    """`cepstra` at each of the warps, which share their FFTs."""
    factors = tuple(map(float, warps))
    for start in range(0, len(factors), _WARPS_AT_ONCE):
        kernel = analyser(front, factors[start : start + _WARPS_AT_ONCE])
        yield from kernel.cepstra(padded(front, samples), 0.0, kernel.new_noise() if front.remove_noise else None)


def mono(samples: Array) -> Array:
    """The samples as the kernels take them."""
    samples = np.asarray(samples, np.float32, order="C")
    if samples.ndim != 1:
        raise InputError(f"the front end takes one channel of samples, not the shape {samples.shape}")
    return samples


def padded(front: FrontEnd, samples: Array) -> Array:
    """The samples, extended so that their whole windows are the front end's frames."""
    samples = mono(samples)
    if front.pad_end and len(samples) >= front.window:
        return np.concatenate([samples, end_padding(front, samples)])
    return samples


def end_padding(front: FrontEnd, samples: Array) -> Array:
    """One hop of samples to follow these, which pre-emphasis turns into zeros."""
    return samples[-1] * np.float32(front.preemphasis) ** np.arange(1, front.hop + 1, dtype=np.float32)


def pitch_features(front: FrontEnd, samples: Array) -> Array | None:
    """Float32 (frames, front.pitch.dims); None for a front end without pitch."""
    if front.pitch is None:
        return None
    from fastadapt.frontend.pitch import kaldi_features  # Few models have pitch, so the others never load its kernel.

    return kaldi_features(front, samples, front.pitch)


def finish(front: FrontEnd, cepstra: Array, mean: Array | None = None, pitch: Array | None = None) -> Array:
    """One utterance's cepstra to float32 features (frames, front.dims): the mean, any pitch, then dynamics."""
    reach = context_frames(front)
    return in_context(front, with_pitch(normalized(front, cepstra, mean), pitch), reach, reach)


def normalized(front: FrontEnd, cepstra: Array, mean: Array | None = None) -> Array:
    """One utterance's cepstra with digital silence filled in and the mean taken out, as the front end asks.

    Without a `mean` (cepstra,) from `cmn`, it is the plain one that other toolkits take.
    """
    cepstra = checked_cepstra(front, cepstra)
    if not len(cepstra):
        return cepstra
    mean = cepstral_mean(front, cepstra) if mean is None else mean
    if front.silence == "fill" and (sounding := audible(front, cepstra)).any() and not sounding.all():
        cepstra = np.where(sounding[:, None], cepstra, quiet_frame(front, cepstra[sounding]))
    return cepstra - mean if front.subtract_mean else cepstra


def checked_cepstra(front: FrontEnd, cepstra: Array) -> Array:
    """The cepstra as the kernels take them."""
    cepstra = np.asarray(cepstra, np.float32, order="C")
    if cepstra.shape[1:] != (front.cepstra,):
        raise InputError(f"cepstra must have the shape (frames, {front.cepstra}), not {cepstra.shape}")
    return cepstra


def cepstral_mean(front: FrontEnd, cepstra: Array) -> Array:
    """The plain mean (front.cepstra,), pauses and all; zeros if there are no frames."""
    cepstra = checked_cepstra(front, cepstra)
    sounding = audible(front, cepstra)
    counted = cepstra if sounding.all() or not sounding.any() else cepstra[sounding]
    return (np.einsum("ti->i", counted, dtype=np.float64) / max(len(counted), 1)).astype(np.float32)


def audible(front: FrontEnd, cepstra: Array) -> Array:
    """Which frames (frames,) count in the mean: those that are not digital silence."""
    level = cepstra[:, 0]
    if front.silence == "skip":
        return level >= 0
    if front.silence == "keep" or not len(level):
        return np.ones(len(level), bool)
    unit = decibel(front)
    sounding = level > max(_DIGITAL_SILENCE_DB * unit, level.max() - _MICROPHONE_RANGE_DB * unit)
    if sounding.all():
        return sounding
    reach = front.window // front.hop  # Frames this near to a silent one are partly silent.
    return np.convolve(~sounding, np.ones(2 * reach + 1))[reach:-reach] == 0


def quiet_frame(front: FrontEnd, sounding: Array) -> Array:
    """A frame of the recording's background: the mean of its quietest tenth."""
    level = sounding[:, 0]
    frame = sounding[np.argsort(level)[: len(level) // 10 + 1]].mean(0)
    frame[0] = min(frame[0], level.max() - _FILL_DEPTH_DB * decibel(front))
    return frame


@lru_cache(maxsize=16)
def decibel(front: FrontEnd) -> float:
    """How much the first cepstrum rises when the audio is one decibel louder."""
    return float(DECIBEL * (1 if front.energy == "log" else dct(front)[0].sum()))


def with_pitch(cepstra: Array, pitch: Array | None) -> Array:
    """The statics (frames, front.statics) from normalised cepstra and the result of `pitch_features`."""
    return cepstra if pitch is None else np.hstack([cepstra, pitch])


def in_context(front: FrontEnd, static: Array, before: int = 0, after: int = 0) -> Array:
    """Derivatives or splicing, then any projection, with the end frames repeated `before` and `after` times."""
    raw = dynamics(static, *delta_filters(front), before, after)
    return front.projection.apply(raw) if front.projection else raw


def with_dynamics(front: FrontEnd, static: Array, lengths: Array) -> list[Array]:
    """The features of utterances whose `normalized` cepstra lie end to end. One call spares threads the GIL."""
    reach = context_frames(front)
    spans = np.where(lengths > 0, lengths + 2 * reach, 0)  # Each utterance repeats its first and last frame.
    copies = np.ones(len(static), np.intp)
    ends = lengths.cumsum()[lengths > 0]
    copies[ends - lengths[lengths > 0]] += reach
    copies[ends - 1] += reach
    whole = in_context(front, static.repeat(copies, axis=0))
    starts = spans.cumsum() - spans
    return [whole[start : start + n] for start, n in zip(starts.tolist(), lengths.tolist(), strict=True)]


class LiveFeatures:
    """Samples, at int16 scale and the front end's rate, to cepstra before mean normalisation."""

    def __init__(self, front: FrontEnd, warp: float = 1.0) -> None:
        require(
            front.pitch is None,
            "this model has pitch features, which need the whole utterance, so it cannot follow live audio;"
            " decode or align a recording, or use a model without pitch",
        )
        self.front = front
        self._warp = warp
        self._analyser = analyser(front, (warp,))
        self._restart()

    def at_hop_of(self, front: FrontEnd) -> "LiveFeatures":
        """A fresh start for a front end that differs in its hop, which keeps what is known of the noise."""
        fresh = LiveFeatures(front, self._warp)
        fresh._noise = self._noise
        return fresh

    def _restart(self) -> None:
        self._held: Array = np.zeros(1, np.float32)  # Pre-emphasis needs the one sample before the next frame.
        self._noise = self._analyser.new_noise() if self.front.remove_noise else None
        self._started = False

    def feed(self, samples: Array) -> Array:
        """The float32 cepstra (frames, front.cepstra) of the windows that these samples complete."""
        held = np.concatenate([self._held, mono(samples)])
        cepstra = self._analyser.cepstra(held[1:], held[0], self._noise)[0]
        self._held = held[len(cepstra) * self.front.hop :].copy()
        self._started |= len(cepstra) > 0
        return cepstra

    def flush(self) -> Array:
        """End the recording: give its padded last frame, if the front end has one, and start afresh."""
        padding = end_padding(self.front, self._held) if self.front.pad_end and self._started else np.empty(0)
        cepstra = self.feed(padding)
        self._restart()
        return cepstra


class LiveDynamics:
    """Normalised cepstra to whole feature frames, which come `delay` frames late."""

    def __init__(self, front: FrontEnd) -> None:
        self.front = front
        self.delay = context_frames(front)
        self._held: Array = np.empty((0, front.cepstra), np.float32)

    def feed(self, cepstra: Array) -> Array:
        """The float32 features (frames, front.dims) that these cepstra (n, front.cepstra) complete."""
        cepstra = checked_cepstra(self.front, cepstra)
        held = np.concatenate([self._held if len(self._held) else cepstra[:1].repeat(self.delay, 0), cepstra])
        features = in_context(self.front, held)
        self._held = held[len(features) :].copy()
        return features

    def flush(self) -> Array:
        """End the utterance: give its last frames, and start afresh."""
        held = self._held
        self._held = self._held[:0]
        return in_context(self.front, held, 0, self.delay)
