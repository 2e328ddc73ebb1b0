"""Noticing that raw audio is not in the format that was stated, and naming the likely one."""

from dataclasses import replace

import numpy as np

from fastadapt.audio.pipes import ENCODINGS, Format
from fastadapt.audio.reading import load_audio
from fastadapt.frontend.features import features
from fastadapt.model.model import Model
from fastadapt.search.filler import filler_scores
from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn

SAMPLE_FRAMES = 384_000  # This many are judged at a time. Every width divides it, so any format starts on a frame.
MOST_TRIES = 30  # The check gives up after this many samples that have sound but no speech.
JUDGED_SECONDS = 4  # The model hears this much of the loudest audio at each rate.
# Each rate loses these nats a frame, as a child at a common rate sounds like an adult at a rare one.
RATE_HANDICAP_NATS = {8000: 0.0, 16000: 0.0, 22050: 3.0, 32000: 3.0, 44100: 0.0, 48000: 0.0}
PLAINLY_BETTER_NATS = 1.0  # Another rate must beat the stated one by this much a frame.
SPEECHLIKE_NATS = -2.0  # Audio whose `_speechlikeness` is lower is no speech.
SMOOTH_STEP = 0.02  # The mean step between samples that were misread is more than this share of full scale.
_LAYOUT_BYTES = 1 << 20  # This many bytes are enough to judge an encoding and its channels.
LEAST_RATE_FACTOR = 1.9  # Rates that are nearer than this factor differ no more than voices do.


class FormatCheck:
    """Watches raw bytes until it has heard speech.

    Attributes:
        likely: the format that the audio plainly has, or else the stated one.
    """

    def __init__(self, model: Model, stated: Format, name: str, remedy: str) -> None:
        self.likely = stated
        self._model = model
        self._stated = stated
        self._name = name
        self._remedy = remedy
        self._held = bytearray()
        self._tries = MOST_TRIES

    def feed(self, data: bytes) -> None:
        if self._tries:
            self._held += data
            if len(self._held) >= (size := SAMPLE_FRAMES * self._stated.width):
                self._judge(bytes(self._held[:size]))
                del self._held[:size]

    def finish(self) -> bool:
        """Whether the audio was misread."""
        if self._tries and self._held:
            self._tries = 1
            self._judge(bytes(self._held))
        return self.likely != self._stated

    def _judge(self, data: bytes) -> None:
        if len(data) >= 8192 and data.strip(data[:1]):
            layout = likely_layout(data, self._stated)
            rate = likely_rate(self._model, layout.samples(data).mean(axis=1), layout.rate)
            if rate or layout != self._stated:
                self.likely = replace(layout, rate=rate or layout.rate)
            if layout.channels == 2 and rate == layout.rate // 2 and layout == self._stated:  # Mono was read in pairs.
                self.likely = replace(layout, channels=1)
            is_silent = self.likely == self._stated and _is_steady(layout.samples(data)[:, 0])
            self._tries = 0 if rate else self._tries - (not is_silent or self._tries == 1)
        elif self._tries == 1:
            self._tries = 0
        if self.likely != self._stated and not self._tries:
            twin = {44100: " (or 48000)", 48000: " (or 44100)"}.get(self.likely.rate, "")
            warn(f"{self._name} was read as {self._stated}, but sounds like {self.likely}{twin}; {self._remedy}")


def likely_layout(data: bytes, stated: Format) -> Format:
    """The encoding and channels. Misread bytes jump about at full scale, and sound does not."""
    readings = (
        _with_channels(Format(stated.rate, encoding, channels), data)
        for encoding in dict.fromkeys((stated.encoding, *ENCODINGS))
        for channels in dict.fromkeys((stated.channels, 1))
    )
    best = next(readings)
    least = _roughness(best, data)
    while least > SMOOTH_STEP and (other := next(readings, None)):
        if (roughness := _roughness(other, data)) < least / (1.5 if best.encoding != stated.encoding else 4):
            best = other
            least = roughness
    return best


def _with_channels(format: Format, data: bytes) -> Format:
    is_stereo = format.channels == 1 and _is_interleaved(format.samples(data[:_LAYOUT_BYTES])[:, 0])
    return replace(format, channels=2) if is_stereo else format


def _roughness(format: Format, data: bytes) -> float:
    """The mean step from sample to sample, in the channel where it is greatest."""
    samples = format.samples(data[:_LAYOUT_BYTES])
    size = np.abs(samples)
    is_wild = np.mean(size >= 4) > 0.02 or np.sum(size < 1e-9, where=size > 0) > np.sum(size > 1e-5)
    if format.encoding.startswith("f") and (is_wild or not size.any()):
        return np.inf  # Other bytes make floats that are huge, or all but zero.
    return float(np.abs(np.diff(samples, axis=0)).mean(axis=0).max())


def _is_interleaved(samples: Array) -> bool:
    """Whether the samples come in pairs that are alike, or are nearer to their second neighbours than their first."""
    blocks = samples[: len(samples) // 512 * 512].reshape(-1, 512)
    pairs = blocks.reshape(-1, 256, 2)
    # The gains of two channels may differ.
    pairs = (pairs - pairs.mean(axis=1, keepdims=True)) / (pairs.std(axis=1, keepdims=True) + 1e-9)
    steps = np.abs(np.diff(pairs.reshape(-1, 512)))
    alike = steps[:, 0::2].mean(axis=1) < 0.6 * steps[:, 1::2].mean(axis=1)
    second = np.abs(blocks[:, 2:] - blocks[:, :-2]).mean(axis=1)
    paired = alike | (second < 0.8 * np.abs(np.diff(blocks)).mean(axis=1))
    levels = blocks.std(axis=1)
    loud = levels >= np.percentile(levels, 70)
    return bool(paired[loud].mean() > 0.8)


def likely_rate(model: Model, samples: Array, stated: int) -> int | None:
    """The rate at which samples (n,) are plainly most like speech; None if they are like it at no rate."""
    if _is_steady(samples):
        return None
    others = {
        rate: cost + PLAINLY_BETTER_NATS
        for rate, cost in RATE_HANDICAP_NATS.items()
        if max(rate / stated, stated / rate) > LEAST_RATE_FACTOR
    }
    costs = {stated: 0.0, **others}
    scores = {rate: _speechlikeness(model, samples, rate) for rate in costs}
    best = max(costs, key=lambda rate: scores[rate] - costs[rate])
    return best if scores[best] > SPEECHLIKE_NATS else None


def _is_steady(samples: Array) -> bool:
    """Whether the level never moves by 6 dB. The VAD cannot say, as the rate and the format are in doubt."""
    power = np.sort(samples[: len(samples) // 512 * 512].reshape(-1, 512).var(axis=1))
    power = power[power > 1e-13]
    return not len(power) or bool(power[-1] < 4 * power[len(power) // 10])


def _speechlikeness(model: Model, samples: Array, rate: int) -> float:
    """Nats a frame by which phones explain the louder half better than one Gaussian fitted to it does."""
    length = min(JUDGED_SECONDS * rate, len(samples))
    if length < rate // 2:
        return -np.inf
    energy = np.cumsum(np.append(0, np.abs(samples - samples.mean())), dtype=np.float64)
    start = int((energy[length:] - energy[:-length]).argmax())
    front = model.front_end
    frames = model.transformed(features(front, load_audio((samples[start : start + length], rate), front.rate)))
    levels = np.abs(samples[start : start + length]).cumsum(dtype=np.float64)
    levels = np.diff(levels[np.linspace(0, length - 1, len(frames) + 1).astype(int)])
    loud = levels >= np.median(levels)
    entropy = np.log(2 * np.pi * np.e * frames[loud].var(axis=0) + 1e-9).sum() / 2
    return float(filler_scores(model, frames)[loud].mean() + entropy)
