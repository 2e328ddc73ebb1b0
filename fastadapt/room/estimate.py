"""Finding the room of some audio. It needs no words, and a stream calls the same on its last few seconds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.frontend.reverberation import CLEAR_DB
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.room.vts import (
    DECIBEL,
    SHARPNESS,
    Band,
    Distortion,
    Room,
    Spectra,
    band_filter,
    missing_filters,
    spectra,
)
from fastadapt.support.arrays import Array

SILENT_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class States:
    """`means` and `variances` (n, orders * cepstra) in plain form, `weights` (n,), and which are `silent` (n,)."""

    front: FrontEnd
    layout: Spectra
    means: Array
    variances: Array
    weights: Array
    silent: Array

    @staticmethod
    def of(model: Model) -> "States":
        return model.derived("states", lambda: _collapse(model))


def _collapse(model: Model) -> States:
    topology = model.topology
    phone = model.senone_states[0]
    senones = topology.plain_senones
    senones = senones[(phone[senones] == topology.silence) | ~np.isin(phone[senones], topology.fillers)]
    means, variances = model.mixtures.collapsed(senones)
    silent = phone[senones] == topology.silence
    frames = np.bincount(phone, None if model.occupancy is None else model.occupancy + 1)[phone[senones]]
    spoken = (1 - SILENT_SHARE) * frames / max(frames[~silent].sum(), 1)
    shares = np.where(silent, SILENT_SHARE / max(silent.sum(), 1), spoken).astype(np.float32)
    layout = spectra(model.front_end)
    variances = np.maximum(layout.variances(variances), 1e-4)
    return States(model.front_end, layout, layout.means(means), variances, shares, silent)


STEP_DB = 10.0  # the most that one pass moves a filter


@dataclass(frozen=True)
class Guess:
    """Where EM starts, and how many frames its channel's shape, its noise and its gain are worth."""

    distortion: Distortion
    channel_frames: float
    noise_frames: float
    gain_frames: float = 1.0
    passes: int = 2


def fit(states: States, frames: Array, guess: Guess, missing: int = 0) -> Distortion:
    """The distortion that best explains frames (T, orders * cepstra), but for their top `missing` filters."""
    band = _band(states, missing)
    guess = replace(guess, distortion=_within(band, guess.distortion))
    moments = _moments(frames, band)
    found = guess.distortion
    for _ in range(guess.passes):
        found = _refined(states, moments, found, guess, band)
    return found


def log_likelihood(states: States, frames: Array, distortion: Distortion, missing: int = 0) -> float:
    """Nats a frame, less a constant, of frames (T, orders * cepstra) under the distorted states."""
    band = _band(states, missing)
    means, variances, _ = _within(band, distortion).gaussians(states.layout, states.means, states.variances)
    if band is not None:
        means, variances = means @ band.T, variances @ (band**2).T
    return float(_scores(_moments(frames, band), means, variances, states.weights).max(axis=1).mean())


def _band(states: States, missing: int) -> Array | None:
    return band_filter(states.layout, missing, states.weights @ states.variances, plain=True) if missing else None


def _within(band: Array | None, distortion: Distortion) -> Distortion:
    """The distortion without the leakage that its noise had in the missing filters."""
    if band is None:
        return distortion
    count = len(distortion.noise)
    variances = (band**2 @ distortion.variances.ravel()).reshape(-1, count)
    return Distortion(distortion.channel, band[:count, :count] @ distortion.noise, variances)


def _moments(frames: Array, band: Array | None) -> Array:
    frames = frames if band is None else frames @ band.T
    return np.hstack([frames, frames**2, np.ones((len(frames), 1), np.float32)])


def _scores(moments: Array, means: Array, variances: Array, weights: Array) -> Array:
    """(T, n) each Gaussian's weighted log-likelihood of each frame."""
    pulls = means / variances
    constants = np.log(weights) - 0.5 * (means * pulls + np.log(variances)).sum(axis=1)
    return moments @ np.column_stack([pulls, -0.5 / variances, constants]).T


def _shares(moments: Array, means: Array, variances: Array, weights: Array) -> Array:
    """(T, n) each Gaussian's posterior in each frame."""
    scores = _scores(moments, means, variances, weights)
    shares = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
    return shares / shares.sum(axis=1, keepdims=True)


def _refined(states: States, moments: Array, now: Distortion, guess: Guess, band: Array | None) -> Distortion:
    """One pass: a Gauss-Newton step of the channel and the noise together, and a scaling of the noise's variances."""
    layout = states.layout
    start = guess.distortion
    count = len(now.noise)
    size = states.means.shape[1]
    means, variances, slopes = now.gaussians(layout, states.means, states.variances, with_slopes=True)
    speech = layout.jacobians(slopes)
    noise = np.eye(count, dtype=np.float32) - speech
    if band is not None:
        means, variances = means @ band.T, variances @ (band**2).T
        speech, noise = band[:count, :count] @ speech, band[:count, :count] @ noise
    totals = _shares(moments, means, variances, states.weights).T @ moments
    sums, squares, counts = totals[:, :size], totals[:, size:-1], totals[:, -1:]
    errors = sums - counts * means

    both = np.concatenate([speech, noise], axis=2).reshape(-1, 2 * count)
    curvature = (both.T * (counts / variances[:, :count]).ravel()) @ both
    gradient = (errors / variances)[:, :count].ravel() @ both
    usual = states.weights @ states.variances[:, :count]
    prior = np.append(guess.channel_frames / usual, guess.noise_frames / np.minimum(usual, start.variances[0] + 1e-6))
    prior[0] = guess.gain_frames / usual[0]
    drift = np.append(now.channel - start.channel, now.noise - start.noise)
    step = np.linalg.solve(curvature + np.diag(prior), gradient - prior * drift).reshape(2, count)
    step /= max(np.abs(step @ layout.inverse.T).max() / (STEP_DB * DECIBEL), 1)

    scatter = np.maximum(squares - means * (sums + errors), 0)
    reach = (noise**2).reshape(-1, count)
    seen, expected = (
        part.reshape(len(means), -1, count).transpose(1, 0, 2).reshape(-1, len(reach)) @ reach * now.variances
        for part in (scatter / variances**2, counts / variances)
    )
    spread = (seen * now.variances + guess.noise_frames * start.variances) / (expected + guess.noise_frames)
    return Distortion(now.channel + step[0], now.noise + step[1], spread)


LEAST_FRAMES = 8  # of speech, and of pause, to find a noise from
GAP_SHARE = 0.08  # of running speech is gaps, which show the noise where there is no pause
STEADY_SHARE = 0.33  # of the speech's variance that its gaps may have; a fan leaves about 0.2, and babble 0.5
MOST_FRAMES = 200  # of speech, and of pause, are enough to fit a room
LEAST_SHARE = 0.06  # of the speech's spectrum that a noise must rule, to be worth the time of fitting it
LEAST_GAIN = 0.4  # nats a frame that a fitted noise must explain; a channel alone gains nearly this in a quiet room
CHANNEL_FRAMES = 5.0  # that a flat channel is worth
SPEAKER_FRAMES = 100.0  # that the speaker's mean is worth as a channel; a free one would explain a word away
PAUSE_WORTH = 3.0  # of each frame of a pause, against EM, which would take some of the speech for noise
BROAD_CEPSTRA = 4  # reverberation slows these; it roughens the others


def helpful_clarity(model: Model, clarity: float, speech_at: Callable[[float | None], Array]) -> float | None:
    """The estimated clarity, if the speech moves more like the model's own once it is dereverberated; else None.

    So a model that was trained in such a room is left to hear it. `speech_at` gives the front-end features (n, D)
    of the speech, dereverberated for a clarity or, for None, as they are.
    """
    if clarity >= CLEAR_DB:
        return None
    states = States.of(model)
    layout = states.layout
    derivatives = np.arange(states.means.shape[1]).reshape(layout.orders, -1)[1:, :BROAD_CEPSTRA].ravel()
    usual = np.average(states.variances + states.means**2, axis=0, weights=states.weights * ~states.silent)

    def likelihood(features: Array) -> float:
        """Under one Gaussian. The logarithm stands for the Jacobian, or features that never moved would win."""
        ratios = ((layout.means(model.transformed(features)) ** 2).mean(axis=0) / usual)[derivatives]
        return float(np.sum(np.log(ratios + 1e-9) - ratios) / 2)

    return clarity if likelihood(speech_at(clarity)) >= likelihood(speech_at(None)) else None


def find_room(
    model: Model, speech: Array, pauses: Array, band: Band | None, borrowed: float = 0.0, clarity: float | None = None
) -> Room | None:
    """The noise, channel and band that the model should follow; None if it is as well off without.

    Args:
        speech, pauses: (n, D) front-end features of each kind of frame.
        borrowed: the share of the features' cepstral mean that came from other speech.
        clarity: that they have been dereverberated for, from `helpful_clarity`.
    """
    missing = missing_filters(model.front_end, model.filter_warp, band)
    distortion = None
    states = States.of(model)
    speech, pauses = (states.layout.means(model.transformed(_sample(part))) for part in (speech, pauses))
    if len(pauses) < LEAST_FRAMES:
        pauses = _steady_gaps(speech)
    if min(len(speech), len(pauses)) >= LEAST_FRAMES:
        guess = _first_guess(states, speech, pauses, missing, CHANNEL_FRAMES + borrowed * SPEAKER_FRAMES)
        distortion = _distortion(states, speech, pauses, guess, missing)
    if distortion or missing or clarity is not None:
        return Room(distortion, band if missing else None, clarity)
    return None


def compensating(model: Model) -> Model:
    """The model, set to follow the room of whatever it hears."""
    return model if model.compensates else model.derived("compensating", lambda: replace(model, compensates=True))


def compensated(model: Model, room: Room | None) -> Model:
    """`room.apply(model)`, made again only when it must be."""
    if room is None:
        return model
    if room.distortion or room.clarity is not None:
        last = model.derived("last room", list[tuple[Room, Model]])  # stages ask for the same one in turn
        known = next((pair for pair in last if pair[0] is room), None) or (room, room.apply(model))
        last[:] = [known]
        return known[1]
    missing = missing_filters(model.front_end, model.filter_warp, room.band)
    kept = model.derived("narrowed", dict[int, Model])  # the next recording will have much the same band
    if (narrowed := kept.get(missing)) is None:
        if len(kept) > 2:
            kept.clear()
        narrowed = kept[missing] = room.apply(model)
    return narrowed


def _sample(frames: Array) -> Array:
    return frames[:: len(frames) // MOST_FRAMES + 1]


def _steady_gaps(speech: Array) -> Array:
    """The quietest frames of speech without pauses, if they hold one steady noise and not other voices; else none."""
    gaps = speech[np.argsort(speech[:, 0])[: int(GAP_SHARE * len(speech))]]
    shape = slice(1, 1 + BROAD_CEPSTRA)
    if len(gaps) and np.mean(gaps[:, shape].var(axis=0) / (speech[:, shape].var(axis=0) + 1e-9)) < STEADY_SHARE:
        return gaps
    return gaps[:0]


def _distortion(states: States, speech: Array, pauses: Array, guess: Guess, missing: int) -> Distortion | None:
    """The fitted noise and channel, if they explain the speech better than a quiet room does."""
    start = guess.distortion
    spoken = np.where(states.silent, 0, states.weights)
    slopes = start.gaussians(states.layout, states.means, states.variances, with_slopes=True)[2]
    if 1 - np.average(slopes.mean(axis=1), weights=spoken) < LEAST_SHARE:
        return None
    found = fit(states, _sample(np.concatenate([speech, pauses[: len(speech) // 2]])), guess, missing)
    quiet = replace(start, noise=start.noise - 100 * DECIBEL * states.layout.forward.sum(axis=1))
    noisy, plain = (log_likelihood(states, speech, each, missing) for each in (found, quiet))
    return found if noisy - plain > LEAST_GAIN else None


def _first_guess(states: States, speech: Array, pauses: Array, missing: int, channel_frames: float) -> Guess:
    """The noise of the pauses, and the gain that brings the model's louder sounds to the level of the speech's."""
    layout = states.layout
    count = len(layout.forward)
    to_level = layout.inverse[: max(len(layout.inverse) - missing, 1)].mean(axis=0)
    levels = states.means[:, :count] @ to_level
    ranked = np.argsort(-levels)
    spoken = np.where(states.silent, 0, states.weights)[ranked]
    louder = ranked[: np.searchsorted(spoken.cumsum(), spoken.sum() / 2) + 1]
    heard = np.sort(speech[:, :count] @ to_level)[len(speech) // 2 :].mean()
    channel = (heard - np.average(levels[louder], weights=states.weights[louder])) * layout.forward.sum(axis=1)
    # Clatter comes and goes, so the quieter half gives the noise that is always there.
    noise = pauses[np.argsort(pauses[:, 0])[: len(pauses) // 2], :count].mean(axis=0)
    # The model's own silence is noise too, so only the excess is added.
    below = layout.inverse @ (states.means[levels.argmin(), :count] + channel - noise)
    noise = noise + layout.forward @ np.log1p(-np.exp(np.minimum(SHARPNESS * below, -0.2))) / SHARPNESS
    variances = (len(pauses) * pauses.var(axis=0) + 3 * states.variances.min(axis=0)) / (len(pauses) + 3)
    start = Distortion(channel, noise, variances.reshape(-1, count))
    if states.front.remove_noise:  # which treats a pause otherwise than it does the noise under speech
        return Guess(start, channel_frames, 5, passes=4)
    return Guess(start, channel_frames, PAUSE_WORTH * len(pauses))
