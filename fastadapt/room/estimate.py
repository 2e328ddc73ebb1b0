"""Finding the room of some audio. It needs no words, and a stream calls the same on its last few seconds.

The noise and the channel are fitted by EM under the model's UBM, as in Li and others (2007).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastadapt.frontend.cmn import Mean, mean_effect
from fastadapt.frontend.filters import DECIBEL
from fastadapt.frontend.reverberation import CLEAR_DB, find_clarity
from fastadapt.frontend.spectrum import Band
from fastadapt.frontend.vad import MARGIN_SECONDS, widened
from fastadapt.model.model import Model
from fastadapt.model.ubm import Ubm
from fastadapt.room.vts import SHARPNESS, Distortion, Room, band_filter, missing_filters, spectra
from fastadapt.support.arrays import Array, copy_with

LEAST_FRAMES = 8  # A noise is found only from this many frames of speech, and as many of pause.
MOST_FRAMES = 200  # This many frames of speech, and of pause, are enough to fit a room.
GAP_SHARE = 0.08  # This share of running speech is gaps, which show the noise where there is no pause.
STEADY_SHARE = 0.33  # Gaps with more of the speech's variance hold voices: a fan leaves about 0.2, and babble 0.5.
LEAST_NOISE_SHARE = 0.06  # A noise that rules less of the speech's spectrum is not worth the time of fitting it.
LEAST_GAIN = 0.4  # A fitted noise must explain these nats a frame, as a channel alone gains nearly that in quiet.
FLAT_CHANNEL_FRAMES = 5.0  # The prior for a flat channel weighs as much as this many frames.
SPEAKER_MEAN_FRAMES = 100.0  # A speaker's mean holds the channel this firmly, or it would explain a word away.
PAUSE_WEIGHT = 3.0  # Each frame of pause counts this many times, as EM alone takes some of the speech for noise.
LARGEST_STEP_DB = 10.0  # One pass of EM moves no filter by more than this.
WORD_MEAN_FRAMES = 20.0  # A mean that rests on next to no speech is held as firmly as by this many frames.
WORD_MEAN_PASSES = 3  # EM takes this many passes over the error of such a mean.
WORD_MEAN_SILENCE = 0.2  # Silence counts this much there, as its spectrum is the room's more than the channel's.
BROAD_CEPSTRA = 4  # Reverberation slows the first few cepstra, and roughens the others.


def find_room(
    model: Model,
    cepstra: Array,
    mean: Mean,
    features_at: Callable[[float | None], Array],
    speech: Array,
    pauses: Array,
    band: Band | None,
    latest: int = 0,
) -> Room | None:
    """The reverberation, noise, channel and band that a model should follow; None if it is as well off without.

    Args:
        cepstra: (T, cepstra) before their `mean` is taken out.
        features_at: gives their features (T, D), dereverberated for a clarity or, for None, as they are.
        speech, pauses: the numbers of each kind of frame.
        latest: fit the noise on only this many of the last frames of speech; 0 for all.
    """
    ubm = Ubm.of(model)
    layout = spectra(model.front_end)

    def plain(features: Array, frames: Array) -> Array:
        return layout.means(model.transformed(features[_sample(frames)]))

    clarity: float | None = None
    features = features_at(None)
    if not model.reverberant and (estimate := find_clarity(model.front_end, cepstra, mean.values, speech)) < CLEAR_DB:
        # An imported model may have been trained in such a room too, and then fits the echoes better.
        dry = features_at(estimate)
        if _dynamics_likelihood(ubm, plain(dry, speech)) >= _dynamics_likelihood(ubm, plain(features, speech)):
            clarity, features = estimate, dry
    missing = missing_filters(model.front_end, model.filter_warp, band)
    channel_frames = FLAT_CHANNEL_FRAMES + mean.borrowed * SPEAKER_MEAN_FRAMES
    distortion = _distortion(ubm, plain(features, speech[-latest:]), plain(features, pauses), missing, channel_frames)
    if distortion or missing or clarity is not None:
        return Room(distortion, band if missing else None, clarity)
    return None


def recentred(model: Model, features: Array, speech: Array, mean: Mean) -> Array:
    """A model's features (T, D), less the likeliest error of a `mean` that rests on too little `speech` (T,).

    One word's mean is mostly the word. So the error is fitted as a channel is, by EM under the UBM, which knows what
    each sound's cepstra should be. The prior grows firm as the speech becomes enough.
    """
    if not (mean.lacking and model.front_end.subtract_mean and speech.any()):
        return features
    effect = mean_effect(model.front_end)
    if model.feature_transform is not None:
        effect = effect @ model.feature_transform[:, :-1].T
    ubm = Ubm.of(model)
    means, variances, weights = ubm.with_silence
    frames = features[widened(speech, round(MARGIN_SECONDS * model.front_end.frame_rate))]
    constants = np.log(weights) - 0.5 * (means**2 / variances + np.log(variances)).sum(axis=1)
    shift = np.zeros(features.shape[1], np.float32)
    for _ in range(WORD_MEAN_PASSES):
        scores = (frames - shift) @ (means / variances).T - 0.5 * (frames - shift) ** 2 @ (1 / variances).T + constants
        posteriors = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        posteriors[:, len(ubm.weights) :] *= WORD_MEAN_SILENCE
        counts = posteriors.sum(axis=0)
        errors = ((posteriors.T @ frames - counts[:, None] * means) / variances).sum(axis=0)
        scales = np.sqrt(counts @ (1 / variances))
        likeliest = np.linalg.lstsq((effect * scales).T, errors / scales, rcond=1e-3)[0] @ effect
        shift = likeliest * counts.sum() / (counts.sum() + WORD_MEAN_FRAMES / mean.lacking)
    return features - shift.astype(np.float32)


def _sample(frames: Array) -> Array:
    return frames[:: len(frames) // MOST_FRAMES + 1]


def _dynamics_likelihood(ubm: Ubm, speech: Array) -> float:
    """How well the broad cepstra's derivatives in speech (n, orders * cepstra) fit the model's, as one Gaussian."""
    layout = spectra(ubm.front)
    usual = ubm.weights @ (layout.variances(ubm.variances) + layout.means(ubm.means) ** 2)
    ratios = ((speech**2).mean(axis=0) / usual).reshape(layout.orders, -1)[1:, :BROAD_CEPSTRA]
    # The logarithm stands for the Jacobian, or features that never moved would win.
    return float(np.sum(np.log(ratios + 1e-9) - ratios) / 2)


def _distortion(ubm: Ubm, speech: Array, pauses: Array, missing: int, channel_frames: float) -> Distortion | None:
    """The fitted noise and channel, if they explain the speech better than a quiet room does."""
    if len(pauses) < LEAST_FRAMES:
        pauses = _steady_gaps(speech)
    if min(len(speech), len(pauses)) < LEAST_FRAMES:
        return None
    fitter = DistortionFitter(ubm, missing)
    start = fitter.first_guess(speech, pauses)
    if fitter.noise_share(start) < LEAST_NOISE_SHARE:
        return None
    if ubm.front.remove_noise:  # Noise removal leaves less noise in a pause than under speech, so pauses prove little.
        prior = Prior(start, channel_frames, noise_frames=5, passes=4)
    else:
        prior = Prior(start, channel_frames, noise_frames=PAUSE_WEIGHT * len(pauses))
    found = fitter.fit(_sample(np.concatenate([speech, pauses[: len(speech) // 2]])), prior)
    quiet = copy_with(start, noise=start.noise - 100 * DECIBEL * fitter.layout.C.sum(axis=1))
    return found if fitter.log_likelihood(speech, found) - fitter.log_likelihood(speech, quiet) > LEAST_GAIN else None


def _steady_gaps(speech: Array) -> Array:
    """The quietest frames of speech without pauses, if they hold one steady noise and not other voices; else none."""
    gaps = speech[speech[:, 0].argsort()[: int(GAP_SHARE * len(speech))]]
    shape = slice(1, 1 + BROAD_CEPSTRA)
    if len(gaps) and np.mean(gaps[:, shape].var(axis=0) / (speech[:, shape].var(axis=0) + 1e-9)) < STEADY_SHARE:
        return gaps
    return gaps[:0]


@dataclass(frozen=True)
class Prior:
    """Where EM starts, and how many frames its channel's shape, its noise and its gain are worth."""

    distortion: Distortion
    channel_frames: float
    noise_frames: float
    gain_frames: float = 1.0
    passes: int = 2


class DistortionFitter:
    """Fits a distortion to frames in plain form (T, orders * cepstra), but for their top `missing` filters."""

    def __init__(self, ubm: Ubm, missing: int = 0) -> None:
        self.layout = layout = spectra(ubm.front)
        means, variances, self.weights = ubm.with_silence
        self.means = layout.means(means)
        self.variances = np.maximum(layout.variances(variances), 1e-4)
        self.speech_weights = ubm.weights
        self.missing = missing
        self.band = band_filter(layout, missing, self.weights @ self.variances, plain=True) if missing else None

    def first_guess(self, speech: Array, pauses: Array) -> Distortion:
        """The noise of the pauses, and the gain that brings the model's louder sounds to the level of the speech's."""
        layout = self.layout
        count = len(layout.C)
        to_level = layout.C_inv[: max(len(layout.C_inv) - self.missing, 1)].mean(axis=0)
        levels = self.means[:, :count] @ to_level
        ranked = (-levels[: len(self.speech_weights)]).argsort()
        louder = ranked[: self.speech_weights[ranked].cumsum().searchsorted(0.5) + 1]
        usual = levels[louder] @ self.weights[louder] / self.weights[louder].sum()
        heard = np.sort(speech[:, :count] @ to_level)[len(speech) // 2 :].mean()
        channel = (heard - usual) * layout.C.sum(axis=1)
        # Clatter comes and goes, so the quieter half gives the noise that is always there.
        noise = pauses[pauses[:, 0].argsort()[: len(pauses) // 2], :count].mean(axis=0)
        # The model's own silence is noise too, so only the excess is added.
        below = layout.C_inv @ (self.means[levels.argmin(), :count] + channel - noise)
        noise = noise + layout.C @ np.log1p(-np.exp(np.minimum(SHARPNESS * below, -0.2))) / SHARPNESS
        variances = (len(pauses) * pauses.var(axis=0) + 3 * self.variances.min(axis=0)) / (len(pauses) + 3)
        return Distortion(channel, noise, variances.reshape(-1, count))

    def noise_share(self, distortion: Distortion) -> float:
        """The share of the speech's spectrum that the noise rules."""
        slopes = distortion.gaussians(self.layout, self.means, self.variances, with_slopes=True)[2]
        return float(1 - self.speech_weights @ slopes[: len(self.speech_weights)].mean(axis=1))

    def fit(self, frames: Array, prior: Prior) -> Distortion:
        moments = self._moments(frames)
        found = start = self._within_band(prior.distortion)
        for _ in range(prior.passes):
            found = self._refined(moments, found, start, prior)
        return Distortion(found.channel, found.noise, found.variances)

    def log_likelihood(self, frames: Array, distortion: Distortion) -> float:
        """Nats a frame under the distorted states, less a constant."""
        means, variances, _ = self._gaussians(self._within_band(distortion))
        return float(self._scores(self._moments(frames), means, variances).max(axis=1).mean())

    def _gaussians(self, distortion: Distortion) -> tuple[Array, Array, Array]:
        means, variances, slopes = distortion.gaussians(self.layout, self.means, self.variances, with_slopes=True)
        if self.band is None:
            return means, variances, slopes
        return means @ self.band.T, variances @ (self.band**2).T, slopes

    def _within_band(self, distortion: Distortion) -> Distortion:
        """The distortion without the leakage that its noise had in the missing filters."""
        if self.band is None:
            return distortion
        count = len(distortion.noise)
        variances = (self.band**2 @ distortion.variances.ravel()).reshape(-1, count)
        return Distortion(distortion.channel, self.band[:count, :count] @ distortion.noise, variances)

    def _moments(self, frames: Array) -> Array:
        frames = frames if self.band is None else frames @ self.band.T
        return np.concatenate([frames, frames**2, np.ones((len(frames), 1), np.float32)], axis=1)

    def _scores(self, moments: Array, means: Array, variances: Array) -> Array:
        """(T, n) each Gaussian's weighted log-likelihood of each frame."""
        scaled_means = means / variances
        constants = np.log(self.weights) - 0.5 * (means * scaled_means + np.log(variances)).sum(axis=1)
        return moments @ np.concatenate([scaled_means, -0.5 / variances, constants[:, None]], axis=1).T

    def _refined(self, moments: Array, now: Distortion, start: Distortion, prior: Prior) -> Distortion:
        """One pass: a Gauss-Newton step of the channel and the noise together, and a scaling of its variances."""
        count = len(now.noise)
        size = self.means.shape[1]
        means, variances, slopes = self._gaussians(now)
        # The noisy cepstra change with the channel by the Jacobian G, and with the noise by I - G.
        by_channel = self.layout.jacobians(slopes)
        by_noise = np.eye(count, dtype=np.float32) - by_channel
        if self.band is not None:
            by_channel, by_noise = self.band[:count, :count] @ by_channel, self.band[:count, :count] @ by_noise

        scores = self._scores(moments, means, variances)
        posteriors = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        totals = (posteriors / posteriors.sum(axis=1, keepdims=True)).T @ moments
        sums, squares, counts = totals[:, :size], totals[:, size:-1], totals[:, -1:]
        errors = sums - counts * means

        jacobian = np.concatenate([by_channel, by_noise], axis=2).reshape(-1, 2 * count)
        curvature = (jacobian.T * (counts / variances[:, :count]).ravel()) @ jacobian
        gradient = (errors / variances)[:, :count].ravel() @ jacobian
        usual = self.weights @ self.variances[:, :count]
        noise_variances = np.minimum(usual, start.variances[0] + 1e-6)
        precisions = np.concatenate([prior.channel_frames / usual, prior.noise_frames / noise_variances])
        precisions[0] = prior.gain_frames / usual[0]
        drift = np.concatenate([now.channel - start.channel, now.noise - start.noise])
        step = np.linalg.solve(curvature + np.diag(precisions), gradient - precisions * drift).reshape(2, count)
        step /= max(np.abs(step @ self.layout.C_inv.T).max() / (LARGEST_STEP_DB * DECIBEL), 1)

        scatter = np.maximum(squares - means * (sums + errors), 0)
        reach = (by_noise**2).reshape(-1, count)
        seen, expected = (
            part.reshape(len(means), -1, count).transpose(1, 0, 2).reshape(-1, len(reach)) @ reach * now.variances
            for part in (scatter / variances**2, counts / variances)
        )
        spread = (seen * now.variances + prior.noise_frames * start.variances) / (expected + prior.noise_frames)
        channel, noise = now.channel + step[0], now.noise + step[1]
        return copy_with(now, channel=np.float32(channel), noise=np.float32(noise), variances=np.float32(spread))
