"""An utterance to adapt on, analysed once however many methods and passes use it."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastadapt.adaptation.room.finding import compensated, find_room
from fastadapt.audio.band import narrow_band
from fastadapt.audio.faults import signal_to_noise
from fastadapt.frontend.features import audible, cepstra, cepstral_mean, decibel, finish
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.speaker_mean import LOUD, SpeakerMean, level_range, loud_seconds, sentence_share
from fastadapt.frontend.voicing import pitch
from fastadapt.model.bands import Band
from fastadapt.model.model import Model
from fastadapt.model.room import Room
from fastadapt.support.arrays import Array, median

STEADY_DB = 6.0  # speech rises at least this far above its own quiet frames


@dataclass(frozen=True, eq=False)
class Speech:
    """Samples at the front end's rate and int16 scale, with their words if those are known.

    Copies made by `dataclasses.replace` share what has been computed.

    Attributes:
        confidence: (frames,) for words that a recogniser guessed; None for a transcript.
        fixed_features: (frames, D) as a live stream normalised them, in place of the front end's own.
        speaker_mean: what a short utterance leans on.
    """

    name: str
    front: FrontEnd
    samples: Array
    words: tuple[str, ...] | None = None
    confidence: Array | None = None
    fixed_features: Array | None = None
    speaker_mean: SpeakerMean | None = None
    _known: dict[object, Any] = field(default_factory=dict)

    @property
    def frames(self) -> int:
        return self.front.frames(len(self.samples))

    def following(self, model: Model) -> "Speech":
        """The same speech at an adapted model's hop, and with its speaker's mean."""
        speech = self
        if model.front_end.hop != self.front.hop:
            speech = self._retimed(model.front_end)
        if self.fixed_features is None and model.speaker_mean is not self.speaker_mean:
            speech = replace(speech, speaker_mean=model.speaker_mean)
        return speech

    def trimmed(self, part: slice) -> "Speech":
        """Some of its samples as a recording of their own. The ratio to the noise is kept, as it needs the pauses."""
        speech = Speech(self.name, self.front, self.samples[part], self.words, speaker_mean=self.speaker_mean)
        speech._known["snr"] = self.snr
        return speech

    def nearest_frames(self, front: FrontEnd) -> Array:
        """For each frame at another front end's hop, the nearest of these."""
        times = np.arange(front.frames(len(self.samples))) * (front.hop / self.front.hop)
        return np.minimum(np.rint(times).astype(np.intp), self.frames - 1)

    def _retimed(self, front: FrontEnd) -> "Speech":
        nearest = self.nearest_frames(front)
        known = self._known.setdefault(("hop", front.hop), {})
        known["loud"] = self.loud_seconds
        known.update({key: self._known[key] for key in ("band", "snr") if key in self._known})
        if "voiced" in self._known and "voiced" not in known:
            voiced = np.zeros(self.frames, bool)
            voiced[self.voiced] = True
            known["voiced"] = np.flatnonzero(voiced[nearest])
            known["pitch"] = self.pitch
        confidence = None if self.confidence is None else self.confidence[nearest]
        speech = replace(self, front=front, confidence=confidence, _known=known)
        if self.fixed_features is None:
            return speech
        # The stream's own derivatives span the old hop.
        return replace(speech, fixed_features=speech._normalized(1.0, self.speaker_mean))

    def cepstra(self, warp: float = 1.0) -> Array:
        if ("cepstra", warp) not in self._known:
            self._known["cepstra", warp] = cepstra(self.front, self.samples, warp=warp)
        return self._known["cepstra", warp]

    @property
    def loud_seconds(self) -> float:
        if "loud" not in self._known:
            self._known["loud"] = loud_seconds(self.front, self._levels())
        return self._known["loud"]

    @property
    def sentence_share(self) -> float:
        """From 0 for a single word to 1 for a sentence."""
        return sentence_share(self.loud_seconds)

    @property
    def range_db(self) -> float:
        """How far its loud frames rise above its quiet ones."""
        if not len(levels := self._levels()):
            return 0.0
        quiet, loud = level_range(levels)
        return (loud - quiet) / decibel(self.front)

    def mean_sums(self, warp: float = 1.0) -> Array:
        """(cepstra + 1,) its mean, measured as a `SpeakerMean` is, times its seconds; then those seconds."""
        sums = np.append(cepstral_mean(self.front, self.cepstra(warp)), 1.0)
        if len(levels := self._levels(warp)):
            sums[0] -= level_range(levels)[1]
        return sums * len(levels) / self.front.frame_rate

    def _levels(self, warp: float = 1.0) -> Array:
        static = self.cepstra(warp)
        return static[audible(self.front, static), 0]

    def own_features(self, warp: float = 1.0) -> Array:
        """(frames, D), normalised by this utterance's mean."""
        return self._normalized(warp, None)

    def _normalized(self, warp: float, speaker: SpeakerMean | None) -> Array:
        key = ("features", warp, speaker is None)
        if key not in self._known or self._known[key][0] is not speaker:
            self._known[key] = speaker, finish(self.front, self.cepstra(warp), speaker)
        return self._known[key][1]

    def features(self, warp: float = 1.0) -> Array:
        """(frames, D) as the recogniser sees them."""
        return self._normalized(warp, self.speaker_mean) if self.fixed_features is None else self.fixed_features

    def features_for(self, model: Model) -> Array:
        """(frames, D) at the hop of an adapted model, and through its filter bank and feature transform."""
        return model.transformed(self.following(model).features(model.filter_warp))

    @property
    def band(self) -> Band | None:
        """Its lowest and highest frequency in Hz, if it stops short of what its rate allows."""
        if "band" not in self._known:
            self._known["band"] = narrow_band(self.samples, self.front.rate)
        return self._known["band"]

    @property
    def snr(self) -> float | None:
        """In dB; None if it has no pause to measure the noise in."""
        if "snr" not in self._known:
            self._known["snr"] = signal_to_noise(self.samples, self.front.rate)
        return self._known["snr"]

    def room(self, model: Model) -> Room | None:
        """Its room as an adapted model finds it; None if there is nothing that the model would compensate for."""
        if not model.compensates:
            return None
        seen = self.following(model)
        features = seen.features(model.filter_warp)
        known = seen._known.get("room")
        if known is None or known[0]() is not model.mixtures or known[1] is not features:
            room = find_room(model, seen.cepstra(model.filter_warp), features, self.band)
            known = seen._known["room"] = weakref.ref(model.mixtures), features, room
        return known[2]

    def compensate(self, model: Model) -> tuple[Model, Array]:
        """An adapted model in this speech's room, and the features (frames, D) as it sees them there."""
        in_room = compensated(model, self.room(model))
        return in_room, self.features_for(in_room)

    @property
    def voiced(self) -> Array:
        """The frames that are voiced and loud. A steady tone or hum has none."""
        if "voiced" not in self._known:
            level = self.cepstra()[:, 0]
            found = np.zeros(0, np.int64)
            if len(levels := level[audible(self.front, self.cepstra())]):
                quiet, loud = level_range(levels)
                if loud - quiet > STEADY_DB * decibel(self.front):
                    found = np.flatnonzero(level > quiet + LOUD * (loud - quiet))
                    hop = self.front.hop
                    first = max(found[0] - 2, 0)  # only the loud stretch need be examined
                    stretch = self.samples[first * hop : (found[-1] + 2) * hop + self.front.window]
                    hz = pitch(self.front, stretch)[found - first]
                    found = found[hz > 0]
                    self._known["pitch"] = float(median(hz[hz > 0])) if len(found) else 0.0
            self._known["voiced"] = found
        return self._known["voiced"]

    @property
    def pitch(self) -> float:
        """The median fundamental in Hz of the voiced frames, or 0."""
        return self._known["pitch"] if len(self.voiced) else 0.0

    def peaks(self, count: int, band: float, spectrum: str = "delay") -> Array:
        """(voiced frames, count) in Hz."""
        if (key := (count, band, spectrum)) not in self._known:
            found = find_peaks(self.front, self.samples, self.voiced, count=count, band=band, spectrum=spectrum)
            self._known[key] = found
        return self._known[key]


def in_batches(speech: Iterable[Speech], frames: int) -> Iterator[list[Speech]]:
    """Runs of utterances, each ending with the one that brings it to `frames`."""
    batch: list[Speech] = []
    for one in speech:
        batch.append(one)
        if sum(member.frames for member in batch) >= frames:
            yield batch
            batch = []
    if batch:
        yield batch
