"""Following the room in a stream, whose noise may start, stop or change."""

from collections import deque
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.room import background
from fastadapt.adaptation.room.finding import compensated
from fastadapt.adaptation.room.fitting import fit
from fastadapt.adaptation.room.states import States
from fastadapt.audio.band import FFT, band_of, power_spectrum
from fastadapt.frontend.features import in_context
from fastadapt.frontend.filters import delta_filters
from fastadapt.frontend.settings import FrontEnd
from fastadapt.live.levels import DEAD, LOUD
from fastadapt.model.bands import missing_filters
from fastadapt.model.model import Model
from fastadapt.model.room import Distortion, Room
from fastadapt.support.arrays import Array

# In blocks of the stream, which are 80 ms.
HISTORY = 60  # that the room is fitted to
IDLE = 10  # of a pause are kept, so that the speech before it stays in the history
RISE = 18  # without a dip to the old background mean that a noise has started
FALL = 3  # below it mean that one has stopped
REFIT = 4  # between fits
BAND = 25  # loud ones give the band
LINGER = 60  # at most, after a noise, until the running mean has forgotten it

CHANGE_DB = 7.0
RELUCTANCE_DB = 3.0  # before a quiet room counts as noisy, as it is judged again and again on a few seconds
SURE_FRAMES = 60  # loud ones, which give the speech's level
FIRST_DB = 12.0  # until then, speech is taken to stand at least this far above the background
CHANNEL_FRAMES = 60.0  # that the last fit's channel is worth at most


class LiveRoom:
    """Give it every block with `update`, and decode with the model that `compensate` returns."""

    def __init__(self, front: FrontEnd) -> None:
        self._front = front
        self._weights = background.level_weights(front, 0)[:, 0]
        self._blocks: deque[tuple[Array, int]] = deque(maxlen=HISTORY)  # cepstra, and how many are loud
        self._dips: deque[float] = deque(maxlen=HISTORY)  # the lowest level of each block since the last change
        self._idle = 0
        self._spectra: deque[Array] = deque(maxlen=BAND)
        self._loud: Array | None = None  # the speech's levels
        self._channel: Array | None = None  # before mean normalisation
        self._spoken = 0  # loud frames so far
        self._lingering = 0
        self._age = REFIT
        self._room: Room | None = None

    def update(self, samples: Array, cepstra: Array, kinds: Array) -> None:
        """Take in a block: its samples, its cepstra before normalisation, and their `Loudness.kinds`."""
        loud = int(np.count_nonzero(kinds == LOUD))
        if not len(cepstra := cepstra[kinds != DEAD]):
            return
        self._idle = 0 if loud else self._idle + 1
        if self._idle > IDLE and len(self._blocks) >= IDLE:
            del self._blocks[-IDLE]
        self._blocks.append((cepstra, loud))
        self._spoken += loud
        self._age += REFIT if self._spoken < SURE_FRAMES else 1
        if loud and len(samples) >= FFT:
            self._spectra.append(power_spectrum(samples))
        self._notice_change(float((cepstra @ self._weights).min()))

    def compensate(self, model: Model, mean: Array) -> Model:
        """The adapted model in the present room, for cepstra that have `mean` (cepstra,) taken from them."""
        if not model.compensates:
            return model
        if self._age >= REFIT:
            band = band_of(sum(self._spectra, np.zeros(FFT // 2)), self._front.rate)
            missing = missing_filters(model.front_end, model.filter_warp, band)
            distortion = self._distortion(model, mean, missing)
            self._room = Room(distortion, band if missing else None) if distortion or missing else None
            self._age = 0
        return compensated(model, self._room)

    def _notice_change(self, dip: float) -> None:
        """Forget what was heard before the background rose or fell."""
        self._dips.append(dip)
        dips = list(self._dips)
        if len(dips) > RISE and min(dips[-RISE:]) > min(dips[:-RISE]) + CHANGE_DB:
            kept = RISE
        elif len(dips) > FALL + IDLE and max(dips[-FALL:]) < min(dips[:-FALL]) - CHANGE_DB:
            kept = FALL
        else:
            return
        self._dips = deque(dips[-kept:], HISTORY)
        self._blocks = deque(list(self._blocks)[-min(kept, IDLE if self._idle > IDLE else kept) :], HISTORY)
        self._age = REFIT

    def _distortion(self, model: Model, mean: Array, missing: int) -> Distortion | None:
        front = model.front_end
        static = np.concatenate([np.zeros((0, front.cepstra), np.float32), *(block for block, _ in self._blocks)])
        if len(static) < background.PAUSE_FRAMES:
            return None
        weights = background.level_weights(front, missing)
        levels = static @ weights
        spoken = sum(count for _, count in self._blocks)
        quiet, loud = background.extremes(levels)
        if spoken >= SURE_FRAMES:
            self._loud = loud
        else:
            loud = np.maximum(levels.max(axis=0) - 3, quiet + FIRST_DB) if self._loud is None else self._loud
        clearance = float((loud - quiet).min()) + RELUCTANCE_DB * (not self._lingering)
        if not (background.is_clear(front, clearance) or background.is_usual(States.of(model), weights, clearance)):
            self._lingering = min(self._lingering + REFIT * (spoken >= SURE_FRAMES), LINGER)
        elif self._lingering > REFIT:
            self._lingering -= REFIT
        else:
            self._lingering = 0
            self._channel = mean if self._spoken >= SURE_FRAMES else None
            return None
        states = States.of(model)
        reach = delta_filters(front)[0].shape[1] // 2
        frames = states.layout.means(model.transformed(in_context(front, static - mean, reach, reach)))
        pause = frames[background.pause_in(levels[:, 0])]
        guess = background.first_guess(states, pause, weights, loud[0] - mean @ weights[:, 0])
        if self._channel is not None:
            start = replace(guess.distortion, channel=self._channel - mean)
            guess = replace(guess, distortion=start, channel_frames=CHANNEL_FRAMES)
        if spoken < SURE_FRAMES:
            guess = replace(guess, channel_frames=CHANNEL_FRAMES, gain_frames=CHANNEL_FRAMES)
        found = fit(states, frames, replace(guess, passes=guess.passes // 2), missing)
        if spoken >= SURE_FRAMES:
            self._channel = found.channel + mean
        return found
