"""What a live stream must track in place of seeing a whole recording: the background level and the mean."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fastadapt.frontend.features import DEAD_DB, decibel
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

DEAD, QUIET, LOUD = range(3)
_ABOVE_DB = 9.0  # speech is this far above the background
_BELOW_DB = 32.0  # and no further than this below the loudest recent frame
_MEMORY = 40  # calls for which the background and the loudest frame are remembered
_MEAN_FRAMES = np.array([150.0, 300.0])  # the memory of the quiet and of the loud mean


def _silence_level(front: FrontEnd) -> float:
    """The first cepstrum below which a frame is digital silence."""
    if front.silence == "skip":  # with Sphinx's floor, digital silence stops just below zero
        return 0.0
    return -15.0 if front.energy == "log" else DEAD_DB * decibel(front)


class Loudness:
    """Tells speech from background by the first cepstrum."""

    def __init__(self, front: FrontEnd) -> None:
        self._unit = decibel(front)
        self._dead = _silence_level(front)
        self._lows: deque[float] = deque(maxlen=_MEMORY)
        self._highs: deque[float] = deque(maxlen=_MEMORY)

    def update(self, cepstra: Array) -> None:
        """Take in the next few frames."""
        level = cepstra[:, 0]
        if len(level):
            self._lows.append(float(level.mean()) if level.min() > self._dead else np.inf)
            self._highs.append(float(level.max()))

    def kinds(self, cepstra: Array) -> Array:
        """DEAD (digital silence), QUIET or LOUD for each of some recent frames."""
        low = min(self._lows, default=np.inf)
        high = max(self._highs, default=0.0)
        threshold = max(low + _ABOVE_DB * self._unit, high - _BELOW_DB * self._unit)
        return (cepstra[:, 0] > self._dead) * (1 + (cepstra[:, 0] > threshold))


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
