"""What lies behind the speech: whether it is loud enough to matter, and a first guess at it."""

from functools import lru_cache

import numpy as np

from fastadapt.adaptation.room.fitting import Guess
from fastadapt.adaptation.room.states import States
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.speaker_mean import LOUD
from fastadapt.model.room import Distortion
from fastadapt.model.spectra import DECIBEL, SHARPNESS, spectra
from fastadapt.support.arrays import Array, median

CLEAR_DB = 16.0  # speech that stands this far above its background needs no compensation
REMOVAL_DB = 4.0  # a front end's own noise removal copes with this much more, and compensating then only inserts words
USUAL_DB = 6.0  # nor does speech need any that is this much clearer than the model's own
PAUSE_FRAMES = 21  # levels are averaged over this many, so that the dips of babble do not pass for its mean
PAUSE_SHARE = 0.25  # of such stretches, at most, are pauses
PAUSE_SPREADS = 2.0  # a pause is within this many of the noise's standard deviations of the quietest stretch
PAUSE_DB = 1.0  # and this
PAUSE_WORTH = 3.0  # of each frame of a pause, against EM, which would explain babble as speech
SHORT_FRAMES = 150  # a recording of fewer may be one trimmed word
STEADY_DB = 1.5  # and then needs a stretch with this standard deviation at most
CHANNEL_FRAMES = 5.0  # that a flat channel is worth
INFLATE = 1.2  # a pause is picked for being quiet, so it varies less than the noise does


@lru_cache(maxsize=16)
def level_weights(front: FrontEnd, missing: int) -> Array:
    """(cepstra, 2) to the mean level in dB of the filters that are not missing, and of the lowest third of all."""
    inverse = spectra(front).inverse / DECIBEL
    present = inverse[: max(len(inverse) - missing, 1)]
    return np.column_stack([present.mean(axis=0), inverse[: len(inverse) // 3].mean(axis=0)])


def extremes(levels: Array) -> tuple[Array, Array]:
    """The mean (2,) of the quietest seventh of levels (T, 2), and that of the loudest third, less any pauses."""
    ranked = levels[np.argsort(levels[:, 0])]
    quiet = len(levels) // 7 + 1
    low, high = ranked[quiet // 2, 0], ranked[-min(PAUSE_FRAMES // 2, len(levels)), 0]
    spoken = len(levels) - np.searchsorted(ranked[:, 0], low + LOUD * (high - low))
    loud = max(min(len(levels) // 3 + 1, int(spoken)), 1)
    return ranked[:quiet].sum(axis=0) / quiet, ranked[-loud:].sum(axis=0) / loud


def is_clear(front: FrontEnd, clearance: float) -> bool:
    """Whether speech that stands these dB above its background is as good as clean."""
    return clearance >= CLEAR_DB - REMOVAL_DB * front.remove_noise


def is_usual(states: States, weights: Array, clearance: float) -> bool:
    """Whether the model was trained in more noise than this."""
    levels = states.means[:, : len(weights)] @ weights[:, 0]
    spoken = np.where(states.silent, 0, states.weights)
    return bool(clearance >= spoken @ levels / max(spoken.sum(), 1e-9) - levels.min() + USUAL_DB)


def pause_in(levels: Array) -> Array:
    """Which frames (T,) seem to hold only the background, wherever they lie. There are PAUSE_FRAMES at least."""
    window = np.full(PAUSE_FRAMES, 1 / PAUSE_FRAMES)
    centred = levels - levels.min()
    means, squares = (np.convolve(values, window, "valid") for values in (centred, centred**2))
    quiet = means <= np.sort(means)[int(PAUSE_SHARE * len(means))]
    spread = np.sqrt(np.maximum(median((squares - means**2)[quiet]), 0))
    quiet &= means <= means.min() + PAUSE_DB + PAUSE_SPREADS * spread
    return np.convolve(quiet, window) > 0


def is_trimmed_word(levels: Array) -> bool:
    """Whether a recording is too short and uneven for its quietest frames to be anything but speech."""
    if len(levels) >= SHORT_FRAMES:
        return False
    if len(levels) < 2 * PAUSE_FRAMES:
        return True
    stretches = np.lib.stride_tricks.sliding_window_view(levels, PAUSE_FRAMES)
    quietest = stretches[stretches.sum(axis=1).argmin()]
    return bool(quietest.std() > STEADY_DB or quietest.mean() > levels.min() + 3 * STEADY_DB)


def first_guess(states: States, pause: Array, weights: Array, loud: float) -> Guess:
    """From frames (n, orders * cepstra) of the background, and the level in dB of the loudest third of all frames."""
    count = len(weights)
    variances = (len(pause) * pause.var(axis=0) + 3 * states.variances.min(axis=0)) / (len(pause) + 3)
    levels = states.means[:, :count] @ weights[:, 0]
    ranked = np.argsort(-levels)
    top = ranked[: np.searchsorted(states.weights[ranked].cumsum(), 1 / 3) + 1]
    gain = (loud - np.average(levels[top], weights=states.weights[top])) * DECIBEL
    layout = states.layout
    channel = gain * layout.forward.sum(axis=1)
    noise = pause.mean(axis=0)[:count]
    # The model's own silence is noise too, so only the excess is added.
    below = layout.inverse @ (states.means[levels.argmin(), :count] + channel - noise)
    noise = noise + layout.forward @ np.log1p(-np.exp(np.minimum(SHARPNESS * below, -0.2))) / SHARPNESS
    start = Distortion(channel, noise, INFLATE * variances.reshape(-1, count))
    if states.front.remove_noise:  # which treats a pause otherwise than it does the noise under speech
        return Guess(start, CHANNEL_FRAMES, 5, passes=4)
    return Guess(start, CHANNEL_FRAMES, 2 + PAUSE_WORTH * max(len(pause) - PAUSE_FRAMES, 0))
