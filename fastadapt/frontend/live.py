"""The front end for audio that arrives in pieces. However it is cut, the results are those of the whole."""

import numpy as np

from fastadapt.frontend.features import checked_cepstra, end_padding, in_context, mono
from fastadapt.frontend.filters import analyser, delta_filters
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, require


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
        self._held: Array = np.zeros(1, np.float32)  # from one sample before the next frame, for pre-emphasis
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
        self.delay: int = delta_filters(front)[0].shape[1] // 2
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
