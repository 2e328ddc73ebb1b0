"""What a live stream must track in place of seeing a whole recording: the background level and the mean."""

from dataclasses import dataclass

import numpy as np

from fastadapt.adaptation.ubm import static_part
from fastadapt.frontend.features import DEAD_DB, decibel
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.spectra import DECIBEL, spectra
from fastadapt.support.arrays import Array

DEAD, QUIET, LOUD = range(3)
_ABOVE_DB = 9.0  # speech is this far above the background
_BELOW_DB = 32.0  # and no further than this below the loudest recent frame
_MEMORY = 40  # calls for which the background and the loudest frame are remembered
_STEADY = 10  # calls: no speech holds its level for so long
_STEADY_DB = 4.0  # within this
_MEAN_FRAMES = np.array([150.0, 300.0])  # the memory of the quiet and of the loud mean


def _silence_level(front: FrontEnd) -> float:
    """The first cepstrum below which a frame is digital silence."""
    if front.silence == "skip":  # with Sphinx's floor, digital silence stops just below zero
        return 0.0
    return -15.0 if front.energy == "log" else DEAD_DB * decibel(front)


class Loudness:
    """Tells speech from background by the level of the whole spectrum, and by that of its lowest and middle third.

    Noise seldom covers all three.
    """

    def __init__(self, front: FrontEnd) -> None:
        self._dead = _silence_level(front)
        thirds = np.array_split(spectra(front).inverse / DECIBEL, 3)
        whole = np.eye(front.cepstra)[0] / decibel(front)
        self._weights = np.column_stack([whole, *(third.mean(axis=0) for third in thirds[:2])]).astype(np.float32)
        self._lows = np.full((_MEMORY, 3), np.inf, np.float32)
        self._highs = np.full(_MEMORY, -np.inf, np.float32)
        self._calls = 0
        self._floor = self._lows[0] + 0
        self._least = -np.inf

    def update(self, cepstra: Array) -> None:
        """Take in the next few frames."""
        if not len(cepstra):
            return
        levels = cepstra @ self._weights
        slot = self._calls % _MEMORY
        self._calls += 1
        self._lows[slot] = levels.sum(axis=0) / len(levels) if cepstra[:, 0].min() > self._dead else np.inf
        self._highs[slot] = levels[:, 0].max()
        recent = self._lows.take(range(slot - _STEADY + 1, slot + 1), axis=0)
        if (recent.max(axis=0) < recent.min(axis=0) + _STEADY_DB).all():  # a noise has started
            np.maximum(self._lows, recent.min(axis=0), out=self._lows)
        self._floor = self._lows.min(axis=0) + _ABOVE_DB
        self._least = self._highs.max() - _BELOW_DB

    def kinds(self, cepstra: Array) -> Array:
        """DEAD (digital silence), QUIET or LOUD for each of some recent frames."""
        levels = cepstra @ self._weights
        loud = (levels > self._floor).any(axis=1) & (levels[:, 0] > self._least)
        return (cepstra[:, 0] > self._dead) * (1 + loud)


@dataclass(frozen=True)
class RunningMean:
    """The cepstral mean of an utterance with the usual share of silence, however much the stream has.

    Attributes:
        means: (2, cepstra) of quiet and of loud frames. frames: (2,) what each is worth.
        quiet_share: of the frames that the model was trained on.
    """

    means: Array
    frames: Array
    quiet_share: float

    @property
    def value(self) -> Array:
        return (self.quiet_share * self.means[0] + (1 - self.quiet_share) * self.means[1]).astype(np.float32)

    def updated(self, cepstra: Array, kinds: Array) -> "RunningMean":
        member = kinds == np.array([[QUIET], [LOUD]])
        counts = member.sum(axis=1)
        frames = self.frames + counts
        means = self.means + (member @ cepstra - counts[:, None] * self.means) / frames[:, None]
        return RunningMean(means, np.minimum(frames, _MEAN_FRAMES), self.quiet_share)


def first_mean(model: Model, profile: Profile) -> RunningMean:
    """Start from the profile's mean or the model's, split into quiet and loud as the Gaussians are."""
    front = model.front_end
    mixtures = model.mixtures
    phone = model.senone_states[0]
    frames = np.ones(len(phone)) if model.occupancy is None else model.occupancy + 1
    silent = phone == model.topology.silence
    share = float(np.clip(0.85 * frames[silent].sum() / frames.sum(), 0.2, 0.6))  # breaths count as loud
    silence = (mixtures.per_dimension(mixtures.weights[silent]) * mixtures.means[mixtures.codebook[silent]]).sum(axis=1)
    quiet = static_part(front, np.average(silence, axis=0, weights=frames[silent]))
    known = profile.cepstral_mean is not None and profile.cepstral_mean.shape == quiet.shape
    start = np.array(profile.cepstral_mean if known else front.initial_mean or 0 * quiet)
    if profile.speaker_mean and not known:  # which leaves out the gain
        start = np.append(start[0], profile.speaker_mean.values[1:])
    means = start + np.array([quiet, -quiet * share / (1 - share)])
    return RunningMean(means, np.array([5.0, 100.0 if known else 15.0]), share)
