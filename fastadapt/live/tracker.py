"""The cepstral mean, the room and the background of a stream: those of its last few seconds, as a recording."""

from collections import deque
from functools import cache

import numpy as np

from fastadapt.adaptation.room.background import with_background
from fastadapt.adaptation.room.finding import compensated, find_room, helpful_clarity
from fastadapt.audio.band import FFT, band_of, power_spectrum
from fastadapt.frontend.features import audible, finish, quiet_frame
from fastadapt.frontend.reverberation import BEFORE, dereverberated, find_clarity
from fastadapt.frontend.vad import pauses
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

# In frames.
HISTORY = 600
LONGEST_PAUSE = 150  # a longer one is shortened, so that the speech before it stays in the history
LATEST_PAUSES = 100  # give the noise, so one that starts or stops is followed from the next pause on
FIRST_FIT = 16  # of speech; fits then come each time that an utterance's speech has doubled
LONGEST_STEP = 256
BAND_BLOCKS = 25  # of speech give the band


class Tracker:
    """Give it every block with `update`. After `fit`, `model` and `normalized` serve until the next."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._mean: Array = np.zeros(model.front_end.cepstra, np.float32)
        self._quiet = self._mean  # what fills digital silence
        self._cepstra: Array = np.zeros((0, model.front_end.cepstra), np.float32)
        self._speech = np.zeros(0, bool)
        self._before = self._cepstra  # the last that were normalised, whose echoes lie in the next
        self._spectra: deque[Array] = deque(maxlen=BAND_BLOCKS)
        self._fitted: Model | None = None
        self._spoken = 0  # frames of speech in this utterance
        self._due = 0

    def update(self, samples: Array, cepstra: Array, speech: Array) -> None:
        """Take in a block: its samples, its cepstra (t, n) before normalisation, and which are `speech` (t,)."""
        self._cepstra = np.concatenate([self._cepstra, cepstra])[-HISTORY:]
        self._speech = np.concatenate([self._speech, speech])[-HISTORY:]
        if speech.any():
            self._spoken += int(speech.sum())
            self._spectra.append(power_spectrum(samples))
        elif not self._speech[-LONGEST_PAUSE:].any() and len(self._speech) > LONGEST_PAUSE:
            stale = slice(-LATEST_PAUSES - len(speech), -LATEST_PAUSES)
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
        self._due = self._spoken + int(np.clip(self._spoken, FIRST_FIT, LONGEST_STEP))
        front = model.front_end
        band = band_of(sum(self._spectra, np.zeros(FFT // 2)), front.rate)
        mean = model.normalizer.mean(front, self._cepstra, self._speech, narrow=band is not None)

        @cache
        def features_at(clarity: float | None) -> Array:
            return finish(front, dereverberated(front, self._cepstra, mean.values, clarity), mean.values)

        clarity = None
        if model.compensates:
            estimate = find_clarity(front, self._cepstra, mean.values, np.flatnonzero(self._speech))
            clarity = helpful_clarity(model, estimate, lambda each: features_at(each)[self._speech])
        features = features_at(clarity)
        latest = np.flatnonzero(pauses(front, self._speech))[-LATEST_PAUSES:]
        sounding = audible(front, self._cepstra)
        room = None
        if model.compensates:
            speech = features[self._speech][-max(self._spoken, 2 * FIRST_FIT) :]
            noise = latest[sounding[latest]]
            room = find_room(model, speech, features[noise], band, mean.borrowed, clarity)
        in_room = compensated(model, room)
        self.model = with_background(in_room, in_room.transformed(features[latest]))
        self._mean = mean.values
        self._quiet = quiet_frame(front, self._cepstra[sounding]) if sounding.any() else mean.values

    def normalized(self, cepstra: Array) -> Array:
        """The next cepstra (t, n) as `features.normalized` would give them."""
        front = self.model.front_end
        if front.silence == "fill":
            cepstra = np.where(audible(front, cepstra)[:, None], cepstra, self._quiet)
        heard = np.concatenate([self._before, cepstra])
        dry = dereverberated(front, heard, self._mean, self.model.clarity)[len(self._before) :]
        self._before = heard[-BEFORE:]
        return dry - self._mean * front.subtract_mean
