"""An utterance as one model hears it, with its words and its room."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fastadapt.frontend.cmn import Mean, Normalizer
from fastadapt.frontend.features import audible
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Utterance
from fastadapt.frontend.vad import VOICED_SPEECH, pauses
from fastadapt.model.model import Model
from fastadapt.room.estimate import find_room, recentred
from fastadapt.room.vts import Room, compensated, spectra, with_background
from fastadapt.support.arrays import Array, copy_with


@dataclass(frozen=True, eq=False)
class Speech:
    """Copies share their `utterance`, and so all that it has computed.

    Attributes:
        name: for messages.
        words: None if they are not known.
        confidence: (frames,) for words that a recogniser guessed; None for a transcript.
        filter_warp, normalizer: with `front`, how the features are made. `following` takes them from a model.
        room: what `in_room` found, in the units of those features.
    """

    utterance: Utterance
    front: FrontEnd
    name: str = ""
    words: tuple[str, ...] | None = None
    confidence: Array | None = None
    filter_warp: float = 1.0
    normalizer: Normalizer = field(default_factory=Normalizer)
    room: Room | None = None

    @staticmethod
    def of(front: FrontEnd, samples: Array, name: str = "", words: tuple[str, ...] | None = None) -> "Speech":
        """From samples (n,) at the front end's rate and int16 scale."""
        return Speech(Utterance(samples, front.rate), front, name, words)

    @property
    def samples(self) -> Array:
        return self.utterance.samples

    @property
    def frames(self) -> int:
        return self.front.frames(len(self.utterance.samples))

    @property
    def seconds(self) -> float:
        return self.frames / self.front.frame_rate

    @property
    def has_speech(self) -> bool:
        return self.utterance.activity.has_speech

    @property
    def is_phrase(self) -> bool:
        """Whether it is a word or two said alone, as a command is."""
        return self.words is not None and len(self.words) <= 2

    @property
    def activity(self) -> Array:
        """Whether each frame (frames,) is speech."""
        return self.utterance.speech(self.front)

    @property
    def voiced(self) -> Array:
        """The numbers of the frames that are voiced speech."""
        return self.utterance.voiced(self.front)

    @property
    def voicing(self) -> Array:
        """(frames,) 0 in a pause, 1 in speech, and VOICED_SPEECH in voiced speech."""
        levels = self.activity.astype(np.uint8)
        levels[self.voiced] = VOICED_SPEECH
        return levels

    def cepstra(self, warp: float = 1.0) -> Array:
        return self.utterance.cepstra(self.front, warp)

    def mean(self, warp: float = 1.0) -> Mean:
        return self.utterance.normalized(self.front, warp, self.normalizer)[0]

    def features(self, warp: float = 1.0, clarity: float | None = None) -> Array:
        """(frames, D) through a filter bank with this warp, and dereverberated for any clarity."""
        normalizer = self.normalizer if clarity is None else copy_with(self.normalizer, clarity=clarity)
        return self.utterance.normalized(self.front, warp, normalizer)[1]

    def features_for(self, model: Model) -> Array:
        """(frames, D) at the hop of an adapted model, and through its filter bank and feature transform."""
        return model.transformed(self.utterance.normalized(model.front_end, model.filter_warp, model.normalizer)[1])

    def peaks(self, count: int, band: float, spectrum: str = "delay") -> Array:
        """(voiced frames, count) in Hz."""
        return find_peaks(self.front, self.samples, self.voiced, count=count, band=band, spectrum=spectrum)

    def trimmed(self) -> "Speech":
        """The speech with its long pauses shortened. `utterance.original_time` leads back."""
        if (short := self.utterance.trimmed()) is self.utterance:
            return self
        confidence = self.confidence
        if confidence is not None:
            rate = self.front.frame_rate
            times = short.original_time(np.arange(self.front.frames(len(short.samples))) / rate)
            confidence = confidence.take(np.rint(times * rate).astype(np.intp), mode="clip")
        return copy_with(self, utterance=short, confidence=confidence)

    def nearest_frames(self, front: FrontEnd) -> Array:
        """For each frame at another front end's hop, the nearest of these."""
        times = np.arange(front.frames(len(self.samples))) * (front.hop / self.front.hop)
        return np.minimum(np.rint(times).astype(np.intp), self.frames - 1)

    def at_hop_of(self, front: FrontEnd) -> "Speech":
        if front is self.front:
            return self
        confidence = None if self.confidence is None else self.confidence[self.nearest_frames(front)]
        return copy_with(self, front=front, confidence=confidence)

    def following(self, model: Model) -> "Speech":
        """The same speech at an adapted model's hop, through its filter bank, and with its way of taking the mean."""
        return self.at_hop_of(model.front_end).normalized_by(model.normalizer, model.filter_warp)

    def normalized_by(self, normalizer: Normalizer, filter_warp: float = 1.0) -> "Speech":
        """The same speech with other features. Another mean moves the room's noise and channel as it does them."""
        if (normalizer, filter_warp) == (self.normalizer, self.filter_warp):
            return self
        other = copy_with(self, normalizer=normalizer, filter_warp=filter_warp)
        if not (self.room and self.room.distortion):
            return other
        change = (other.features(filter_warp) - self.features(self.filter_warp)).mean(axis=0, keepdims=True)
        return copy_with(other, room=self.room.shifted(spectra(self.front).means(change)[0, : self.front.cepstra]))

    def in_room(self, model: Model) -> "Speech":
        """`following` an adapted model, and with the room that the model would compensate for."""
        seen = copy_with(self, room=None).following(model)
        if not model.compensates:
            return seen
        warp = model.filter_warp
        cepstra = seen.utterance.cepstra(seen.front, warp, seen.normalizer)
        speech = seen.activity.nonzero()[0]
        noise = (pauses(seen.front, seen.activity) & audible(seen.front, cepstra)).nonzero()[0]
        room = find_room(
            model,
            cepstra,
            seen.mean(warp),
            lambda clarity: seen.features(warp, clarity),
            speech,
            noise,
            seen.utterance.band,
        )
        return copy_with(seen, room=room)

    def compensate(self, model: Model) -> tuple[Model, Array]:
        """An adapted model in this speech's `room` and background, and the features (frames, D) as it sees them."""
        seen = self.following(model)
        in_room = compensated(model, seen.room)
        features = recentred(in_room, seen.features_for(in_room), seen.activity, seen.mean(model.filter_warp))
        return with_background(in_room, features[pauses(seen.front, seen.activity)]), features


def in_batches(speech: Iterable[Speech], frames: int) -> Iterator[list[Speech]]:
    """Runs of utterances, each ending with the one that brings it to `frames`."""
    batch: list[Speech] = []
    total = 0
    for one in speech:
        batch.append(one)
        total += one.frames
        if total >= frames:
            yield batch
            batch = []
            total = 0
    if batch:
        yield batch
