"""An utterance to adapt on, analysed once however many methods and passes use it."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fastadapt.frontend.cmn import Mean, Normalizer
from fastadapt.frontend.features import audible, cepstral_mean
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.reverberation import find_clarity
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Sound, nearest_frames
from fastadapt.frontend.vad import pauses
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.room.estimate import compensated, find_room, helpful_clarity
from fastadapt.room.vts import Room, with_background
from fastadapt.support.arrays import Array, median


@dataclass
class Measured:
    """What the copies of one `Speech` share.

    Attributes:
        room: the latest that was found, after the Gaussians and the features that it was found with.
        peaks: by hop, count, band and kind of spectrum.
    """

    sound: Sound
    trimmed: "Measured | None" = None
    room: tuple[weakref.ref[Mixtures], Array, Room | None] | None = None
    peaks: dict[tuple[int, int, float, str], Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Speech:
    """Samples at the front end's rate and int16 scale, with their words if those are known.

    Copies made by `dataclasses.replace` share what has been computed.

    Attributes:
        confidence: (frames,) for words that a recogniser guessed; None for a transcript.
        normalizer: how its cepstral mean is taken. `following` gives it a model's.
    """

    name: str
    front: FrontEnd
    samples: Array
    words: tuple[str, ...] | None = None
    confidence: Array | None = None
    normalizer: Normalizer = field(default_factory=Normalizer)
    measured: Measured = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.measured is None or self.sound.samples is not self.samples:
            object.__setattr__(self, "measured", Measured(Sound(self.samples, self.front.rate)))
            object.__setattr__(self, "samples", self.sound.samples)

    @property
    def sound(self) -> Sound:
        return self.measured.sound

    @property
    def frames(self) -> int:
        return self.front.frames(len(self.samples))

    @property
    def has_speech(self) -> bool:
        return self.sound.activity.has_speech

    @property
    def is_phrase(self) -> bool:
        """Whether it is a word or two said alone, as a command is."""
        return self.words is not None and len(self.words) <= 2

    @cached_property
    def activity(self) -> Array:
        """Whether each frame (frames,) is speech."""
        return self.sound.speech(self.front)

    @property
    def trimmed(self) -> "Speech":
        """The speech with its long pauses shortened. `sound.original_time` leads back."""
        if (sound := self.measured.trimmed.sound if self.measured.trimmed else self.sound.trimmed()) is self.sound:
            return self
        self.measured.trimmed = self.measured.trimmed or Measured(sound)
        confidence = self.confidence
        if confidence is not None:
            rate = self.front.frame_rate
            times = sound.original_time(np.arange(self.front.frames(len(sound.samples))) / rate)
            confidence = confidence[np.minimum(np.rint(times * rate).astype(np.intp), self.frames - 1)]
        return replace(self, samples=sound.samples, confidence=confidence, measured=self.measured.trimmed)

    def following(self, model: Model) -> "Speech":
        """The same speech at an adapted model's hop, and with its way of taking the mean."""
        front = model.front_end
        if (front, model.normalizer) == (self.front, self.normalizer):
            return self
        confidence = None if self.confidence is None else self.confidence[self.nearest_frames(front)]
        return replace(self, front=front, confidence=confidence, normalizer=model.normalizer)

    def dereverberated(self, clarity: float | None) -> "Speech":
        """The same speech, whose features lack the reverberation of a room of this clarity."""
        return self if clarity is None else replace(self, normalizer=replace(self.normalizer, clarity=clarity))

    def nearest_frames(self, front: FrontEnd) -> Array:
        """For each frame at another front end's hop, the nearest of these."""
        return nearest_frames(self.front, front, len(self.samples))

    def cepstra(self, warp: float = 1.0) -> Array:
        return self.sound.cepstra(self.front, warp)

    def mean(self, warp: float = 1.0) -> Mean:
        return self.sound.mean(self.front, warp, self.normalizer)

    def mean_shift(self, warp: float = 1.0) -> Array:
        """(cepstra,) its mean, less the plain one that another decoder would take from the whole recording."""
        return self.mean(warp).values - cepstral_mean(self.front, self.sound.whole.cepstra(self.front, warp))

    def features(self, warp: float = 1.0) -> Array:
        """(frames, D) as the recogniser sees them."""
        return self.sound.features(self.front, warp, self.normalizer)

    def own_features(self, warp: float = 1.0) -> Array:
        """(frames, D) without any speaker's mean, to judge a voice that may be another's."""
        return self.sound.features(self.front, warp, replace(self.normalizer, speaker=None))

    def finished(self, static: Array) -> Array:
        """`features` from its cepstra (frames, cepstra) through any filter bank."""
        return self.sound.finished(self.front, static, self.normalizer)[1]

    def features_for(self, model: Model) -> Array:
        """(frames, D) at the hop of an adapted model, and through its filter bank and feature transform."""
        return model.transformed(self.following(model).features(model.filter_warp))

    def room(self, model: Model) -> Room | None:
        """Its room as an adapted model finds it; None if there is nothing that the model would compensate for."""
        if not model.compensates:
            return None
        seen = self.following(model)
        features = seen.features(model.filter_warp)
        known = self.measured.room
        if known is None or known[0]() is not model.mixtures or known[1] is not features:
            known = self.measured.room = weakref.ref(model.mixtures), features, seen._find_room(model)
        return known[2]

    def _find_room(self, model: Model) -> Room | None:
        warp = model.filter_warp
        cepstra, mean = self.cepstra(warp), self.mean(warp)
        estimate = find_clarity(self.front, cepstra, mean.values, np.flatnonzero(self.activity))
        clarity = helpful_clarity(model, estimate, lambda each: self.dereverberated(each).features(warp)[self.activity])
        features = self.dereverberated(clarity).features(warp)
        noise = pauses(self.front, self.activity) & audible(self.front, cepstra)
        return find_room(model, features[self.activity], features[noise], self.sound.band, mean.borrowed, clarity)

    @property
    def last_room(self) -> Room | None:
        """What `room` last found, with any model."""
        return self.measured.room and self.measured.room[2]

    def compensate(self, model: Model) -> tuple[Model, Array]:
        """An adapted model in this speech's room and background, and the features (frames, D) as it sees them."""
        in_room = compensated(model, self.room(model))
        seen = self.following(model)
        features = seen.features_for(in_room)
        return with_background(in_room, features[pauses(seen.front, seen.activity)]), features

    @cached_property
    def voiced(self) -> Array:
        """The numbers of the frames that are voiced speech."""
        return np.flatnonzero(self.sound.pitch(self.front))

    @property
    def pitch(self) -> float:
        """The median fundamental in Hz of the voiced frames, or 0."""
        return float(median(self.sound.pitch(self.front)[self.voiced])) if len(self.voiced) else 0.0

    def peaks(self, count: int, band: float, spectrum: str = "delay") -> Array:
        """(voiced frames, count) in Hz."""
        known = self.measured.peaks
        if (key := (self.front.hop, count, band, spectrum)) not in known:
            known[key] = find_peaks(self.front, self.samples, self.voiced, count=count, band=band, spectrum=spectrum)
        return known[key]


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
