"""An utterance to adapt on, analysed once however many methods and passes use it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastadapt.frontend.features import audible, cepstra, decibel, finish
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.voicing import voicing
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

STEADY_DB = 6.0  # speech rises at least this far above its own quiet frames
LOUD = 0.4  # of the way from a recording's quiet level to its loud one


@dataclass(frozen=True, eq=False)
class Speech:
    """Samples at the front end's rate and int16 scale, with their words if those are known.

    Copies made by `dataclasses.replace` share what has been computed.

    Attributes:
        confidence: (frames,) for words that a recogniser guessed; None for a transcript.
        fixed_features: (frames, D) as a live stream normalised them, in place of the front end's own.
    """

    name: str
    front: FrontEnd
    samples: Array
    words: tuple[str, ...] | None = None
    confidence: Array | None = None
    fixed_features: Array | None = None
    _known: dict[object, Any] = field(default_factory=dict)

    @property
    def frames(self) -> int:
        return self.front.frames(len(self.samples))

    def cepstra(self, warp: float = 1.0) -> Array:
        if ("cepstra", warp) not in self._known:
            self._known["cepstra", warp] = cepstra(self.front, self.samples, warp=warp)
        return self._known["cepstra", warp]

    def own_features(self, warp: float = 1.0) -> Array:
        """(frames, D), normalised by this utterance's mean."""
        if ("features", warp) not in self._known:
            self._known["features", warp] = finish(self.front, self.cepstra(warp))
        return self._known["features", warp]

    def features(self, warp: float = 1.0) -> Array:
        """(frames, D) as the recogniser sees them."""
        return self.own_features(warp) if self.fixed_features is None else self.fixed_features

    def features_for(self, model: Model) -> Array:
        """(frames, D) through the filter bank and the feature transform of an adapted model."""
        return model.transformed(self.features(model.filter_warp))

    @property
    def voiced(self) -> Array:
        """The frames that are voiced and loud. A steady tone or hum has none."""
        if "voiced" not in self._known:
            level = self.cepstra()[:, 0]
            found = np.zeros(0, np.int64)
            if len(levels := np.sort(level[audible(self.front, self.cepstra())])):
                quiet = levels[len(levels) // 50]
                loud = levels[-1 - len(levels) // 200]
                if loud - quiet > STEADY_DB * decibel(self.front):
                    found = np.flatnonzero(level > quiet + LOUD * (loud - quiet))
                    hop = self.front.hop
                    first = max(found[0] - 2, 0)  # only the loud stretch need be examined
                    stretch = self.samples[first * hop : (found[-1] + 2) * hop + self.front.window]
                    found = found[voicing(self.front, stretch)[found - first]]
            self._known["voiced"] = found
        return self._known["voiced"]

    def peaks(self, count: int, band: float) -> Array:
        """(voiced frames, count) in Hz."""
        if (count, band) not in self._known:
            self._known[count, band] = find_peaks(self.front, self.samples, self.voiced, count=count, band=band)
        return self._known[count, band]
