"""Refining the noise and the channel by EM. It needs no words."""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.room.states import States
from fastadapt.model.bands import band_filter
from fastadapt.model.room import Distortion
from fastadapt.model.spectra import DECIBEL
from fastadapt.support.arrays import Array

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
