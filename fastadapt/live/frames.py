"""The causal front end: from a stream's samples to speech or pause, and to features with the model that suits them."""

from collections import deque
from functools import cache

import numpy as np

from fastadapt.frontend.features import LiveDynamics, LiveFeatures, audible, finish
from fastadapt.frontend.filters import framer
from fastadapt.frontend.hiss import with_hiss
from fastadapt.frontend.reverberation import BEFORE, dereverberated
from fastadapt.frontend.spectrum import Band, band_of, framing
from fastadapt.frontend.vad import LEAST_EVIDENCE, MARGIN_SECONDS, Detector, evidence, pauses
from fastadapt.model.model import Model
from fastadapt.room.estimate import find_room
from fastadapt.room.vts import compensated, with_background
from fastadapt.support.arrays import Array

HISTORY_FRAMES = 600  # The mean and the room come from this many of the latest frames.
LONGEST_PAUSE_FRAMES = 150  # A longer pause is shortened, so that the speech before it stays in the history.
NOISE_FRAMES = 100  # Only this many of the latest frames of pause give the noise, so that a change is soon followed.
FIRST_FIT_FRAMES = 16  # The room is fitted again after this much speech, and then each time that the speech doubles.
MOST_UNFITTED_FRAMES = 256  # No more speech than this passes between two fits.
BAND_BLOCKS = 25  # This many of the latest blocks of speech give the band.
LOUD_BLOCKS = 50  # The loudest of this many of the latest blocks of speech sets the noise floor.
LEAD_SECONDS = MARGIN_SECONDS + 0.1  # This much is kept from before speech is noticed, which takes a moment.


class RoomTracker:
    """Give it every block with `update`. After `fit`, `model`, `band` and `normalized` serve until the next."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.band: Band | None = None
        self._mean: Array = np.zeros(model.front_end.cepstra, np.float32)
        self._cepstra: Array = np.zeros((0, model.front_end.cepstra), np.float32)
        self._speech = np.zeros(0, bool)
        self._before = self._cepstra  # These were normalised last, and their echoes lie in the next.
        self._spectra: deque[Array] = deque(maxlen=BAND_BLOCKS)
        self._fitted: Model | None = None
        self._spoken = 0  # The utterance has had this many frames of speech.
        self._due = 0  # The next fit is due at this many.

    def update(self, samples: Array, cepstra: Array, speech: Array) -> None:
        """Take in a block: its samples, its cepstra (t, n) before normalisation, and which are `speech` (t,)."""
        self._cepstra = np.concatenate([self._cepstra, cepstra])[-HISTORY_FRAMES:]
        self._speech = np.concatenate([self._speech, speech])[-HISTORY_FRAMES:]
        if speech.any():
            self._spoken += int(speech.sum())
            power = framer(framing(self.model.front_end.rate)).power(samples)
            self._spectra.append(power.sum(axis=0, dtype=np.float64))
        elif not self._speech[-LONGEST_PAUSE_FRAMES:].any() and len(self._speech) > LONGEST_PAUSE_FRAMES:
            stale = slice(-NOISE_FRAMES - len(speech), -NOISE_FRAMES)
            self._cepstra = np.delete(self._cepstra, stale, axis=0)
            self._speech = np.delete(self._speech, stale)

    def restart(self) -> None:
        """The next speech begins an utterance, which may have another room."""
        self._spoken = self._due = 0
        self._before = self._before[:0]

    def fit(self, model: Model) -> None:
        """Follow the latest audio with this adapted model, unless the last fit is still good."""
        if model is self._fitted and self._spoken < self._due:
            return
        self._fitted = model
        self._due = self._spoken + int(np.clip(self._spoken, FIRST_FIT_FRAMES, MOST_UNFITTED_FRAMES))
        front = model.front_end
        self.band = band = band_of(np.sum(self._spectra, axis=0), front.rate) if self._spectra else None
        mean = model.normalizer.mean(front, self._cepstra, self._speech, narrow=band is not None)

        @cache
        def features_at(clarity: float | None) -> Array:
            return finish(front, dereverberated(front, self._cepstra, mean.values, clarity), mean.values)

        latest = np.flatnonzero(pauses(front, self._speech))[-NOISE_FRAMES:]
        sounding = audible(front, self._cepstra)
        room = None
        if model.compensates:
            speech, noise = np.flatnonzero(self._speech), latest[sounding[latest]]
            spoken = max(self._spoken, 2 * FIRST_FIT_FRAMES)
            room = find_room(model, self._cepstra, mean, features_at, speech, noise, band, spoken)
        features = features_at(room.clarity if room else None)
        in_room = compensated(model, room)
        self.model = with_background(in_room, in_room.transformed(features[latest]))
        self._mean = mean.values

    def normalized(self, cepstra: Array) -> Array:
        """The next cepstra (t, n) as `features.normalized` would give them."""
        front = self.model.front_end
        heard = np.concatenate([self._before, cepstra])
        dry = dereverberated(front, heard, self._mean, self.model.clarity)[len(self._before) :]
        self._before = heard[-BEFORE:]
        return dry - self._mean * front.subtract_mean


class LiveFrames:
    """Between utterances, call `idle` after each `feed` until it says that one has begun. Then `take` its frames.

    Attributes:
        front: the front end in use, which has the hop of the model that `idle` was last given.
        quiet: the seconds since the VAD last heard speech.
        spoken: the seconds of speech since the last utterance was `released`.
    """

    def __init__(self, model: Model) -> None:
        self.front = model.front_end
        self.quiet = 0.0
        self.spoken = 0.0
        self._filter_warp = model.filter_warp
        self._cepstra = LiveFeatures(self.front, self._filter_warp)
        self._dynamics = LiveDynamics(self.front)
        self._detector = Detector(self.front.rate)
        self._tracker = RoomTracker(model)
        self._log_odds: Array = np.zeros(0, np.float32)  # The VAD's latest frames show whether speech has begun.
        self._waiting: Array = np.zeros((0, self.front.cepstra), np.float32)
        self._position = 0  # The first waiting frame begins at this sample.
        self._audio: list[Array] = []
        self._audio_start = 0
        self._fed = 0  # This many samples have come in.
        self._powers = deque([0.0], maxlen=LOUD_BLOCKS)

    @property
    def time(self) -> float:
        """Of the next frame to be taken, in seconds from the start of the stream."""
        return self._position / self.front.rate

    @property
    def duration(self) -> float:
        """Of all the audio so far, in seconds."""
        return self._fed / self.front.rate

    @property
    def waiting(self) -> int:
        """How many frames have yet to be taken."""
        return len(self._waiting)

    def feed(self, samples: Array) -> None:
        """Take in a block (n,) at int16 scale and the model's rate, of about 80 ms."""
        self._audio.append(samples)
        self._fed += len(samples)
        log_odds = self._detector.feed(samples)
        if len(speech := np.flatnonzero(log_odds > 0)):
            self._powers.append(float(samples.var()))
        fresh = self._analysed(samples)
        self._waiting = np.concatenate([self._waiting, fresh])
        if not len(log_odds):
            return
        step = 1 / self._detector.front.frame_rate
        self._log_odds = np.append(self._log_odds, log_odds)[-round(LEAD_SECONDS / step) :]
        self.spoken += step * len(speech)
        self.quiet = step * (len(log_odds) - 1 - speech[-1]) if len(speech) else self.quiet + step * len(log_odds)
        self._tracker.update(samples, fresh, log_odds[np.arange(len(fresh)) * len(log_odds) // max(len(fresh), 1)] > 0)

    def idle(self, model: Model) -> bool:
        """Move to an adapted model's hop and filters, and let old audio go. False once speech has begun."""
        self._follow(model)
        if evidence(self._log_odds) >= LEAST_EVIDENCE:
            return False
        self._take(max(self.waiting - round(LEAD_SECONDS * self.front.frame_rate), 0))
        self.drop_before(self.time)
        if not (self._log_odds > 0).any():
            self.spoken = 0.0
            self._tracker.restart()
        return True

    def take(self, model: Model, most: int | None = None) -> tuple[Model, Array]:
        """An adapted model in the present room, and the next features (t, D) as it sees them.

        Derivatives hold back a few frames. With no `most`, the utterance ends, and all are given.
        """
        self._tracker.fit(model)
        features = self._dynamics.feed(self._tracker.normalized(self._take(self.waiting if most is None else most)))
        if most is None:
            features = np.concatenate([features, self._dynamics.flush()])
        return self._tracker.model, self._tracker.model.transformed(features)

    def rewind(self, time: float, model: Model) -> None:
        """Take the frames again from these seconds of the open utterance on, as an adapted model sees them."""
        self._dynamics.flush()
        self._position = max(round(time * self.front.rate), self._audio_start)
        if not self._follow(model):
            self._analyse_again()

    def samples(self, time: float) -> Array:
        """The audio from these seconds on, which must lie in the open utterance."""
        held = np.concatenate([np.zeros(0, np.float32), *self._audio])
        return held[max(round(time * self.front.rate) - self._audio_start, 0) :]

    def release(self) -> None:
        """Let go of an utterance that has ended."""
        self.drop_before(self.time)
        self.spoken = 0.0
        self._tracker.restart()
        self._log_odds = self._log_odds[:0]

    def drop_before(self, time: float) -> None:
        """Let go of the audio before these seconds."""
        while self._audio and self._audio_start + len(self._audio[0]) <= round(time * self.front.rate):
            self._audio_start += len(self._audio.pop(0))

    def _take(self, count: int) -> Array:
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        self._position += len(taken) * self.front.hop
        return taken

    def _follow(self, model: Model) -> bool:
        """Whether the hop or the filters had to change."""
        if (model.front_end.hop, model.filter_warp) == (self.front.hop, self._filter_warp):
            return False
        self.front = model.front_end
        if model.filter_warp != self._filter_warp:
            self._filter_warp = model.filter_warp
            self._cepstra = LiveFeatures(self.front, self._filter_warp)
        self._analyse_again()
        return True

    def _analyse_again(self) -> None:
        self._cepstra = self._cepstra.at_hop_of(self.front)
        self._waiting = self._analysed(self.samples(self.time))

    def _analysed(self, latest: Array) -> Array:
        """The cepstra of the latest samples, over the noise floor that the speech so far gives."""
        start = self._fed - len(latest)
        return self._cepstra.feed(with_hiss(latest, self.front.rate, max(self._powers), self._tracker.band, start))
