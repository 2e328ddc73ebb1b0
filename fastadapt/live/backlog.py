"""The audio that a stream still needs, and its cepstra that have yet to be decoded."""

import numpy as np

from fastadapt.frontend.live import LiveFeatures
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array


class Backlog:
    """Attributes:
    waiting: (T, cepstra) before normalisation.
    frame: that of the first of them, from the start of the stream. A change of hop leaves a fraction.
    """

    def __init__(self, front: FrontEnd, filter_warp: float) -> None:
        self.front = front
        self.waiting: Array = np.zeros((0, front.cepstra), np.float32)
        self.frame: float = 0
        self._filter_warp = filter_warp
        self._cepstra = LiveFeatures(front, filter_warp)
        self._audio: list[Array] = []
        self._audio_start = 0  # in samples

    def feed(self, samples: Array) -> Array:
        """Add samples, and return the cepstra that they complete."""
        fresh = self._cepstra.feed(samples)
        self._audio.append(samples)
        self.waiting = np.concatenate([self.waiting, fresh])
        return fresh

    def take(self, most: int) -> Array:
        """The first waiting cepstra. Their audio stays until it is released."""
        taken = self.waiting[:most]
        self.waiting = self.waiting[most:]
        self.frame += len(taken)
        return taken

    def release(self) -> None:
        """Let go of the audio before the waiting frames."""
        while self._audio and self._audio_start + len(self._audio[0]) <= round(self.frame * self.front.hop):
            self._audio_start += len(self._audio.pop(0))

    def keep(self, frames: int) -> None:
        """Let go of all but the last frames."""
        self.take(max(len(self.waiting) - frames, 0))
        self.release()

    def samples(self, frame: float | None = None) -> Array:
        """The audio from a frame on, or all that is held."""
        begin = 0 if frame is None else round(frame * self.front.hop) - self._audio_start
        return np.concatenate([np.zeros(0, np.float32), *self._audio])[begin:]

    def follow(self, model: Model) -> None:
        """Between utterances, move to an adapted model's hop and filters, and analyse the waiting audio again."""
        front = model.front_end
        if (front.hop, model.filter_warp) == (self.front.hop, self._filter_warp):
            return
        audio = self.samples(self.frame)
        self.frame = round(self.frame * self.front.hop) / front.hop
        self.front = front
        if model.filter_warp != self._filter_warp:
            self._filter_warp = model.filter_warp
            self._cepstra = LiveFeatures(front, self._filter_warp)
        self._cepstra = self._cepstra.at_hop_of(front)
        self.waiting = self._cepstra.feed(audio)
