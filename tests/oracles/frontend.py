"""Plain NumPy twins of the front end's kernels, in float64."""

import numpy as np

from fastadapt.frontend import filters

TINY = float(np.finfo(np.float32).eps)


def frames(front, signal):
    if len(signal) < front.window:
        return np.empty((0, front.window))
    signal = np.pad(signal, (0, front.hop * front.pad_end))
    return np.lib.stride_tricks.sliding_window_view(signal, front.window)[:: front.hop]


def power(front, samples):
    samples = np.asarray(samples, np.float64)
    emphasised = frames(front, samples - front.preemphasis * np.append(0, samples)[:-1])
    if front.remove_dc == "before":
        emphasised = emphasised - (1 - front.preemphasis) * frames(front, samples).mean(1, keepdims=True)
    if front.remove_dc == "after":
        emphasised = emphasised - emphasised.mean(1, keepdims=True)
    return np.abs(np.fft.rfft(emphasised * filters.window(front), front.fft)) ** 2


def remove_noise(energies):
    def track(envelope, value):
        return np.where(value >= envelope, 0.995 * envelope + 0.005 * value, (envelope + value) / 2)

    index = np.arange(energies.shape[1])
    near = np.abs(index[:, None] - index) <= 4
    smooth = energies[0]
    noise = energies[0] / 20
    floor = energies[0] / 20
    peak = 0
    result = np.empty_like(energies)
    for t, frame in enumerate(energies):
        smooth = 0.7 * smooth + 0.3 * frame
        noise = track(noise, smooth)
        speech = np.maximum(smooth - noise, 1)
        floor = track(floor, speech)
        peak = 0.85 * peak
        masked = np.where(speech < 0.85 * peak, 0.2 * peak, speech)
        peak = np.maximum(peak, speech)
        gain = np.clip(np.maximum(masked, floor) / np.maximum(smooth, 1e-20), 1 / 20, 20)
        result[t] = frame * (near @ gain) / near.sum(1)
    return result


def cepstra(front, samples, warp=1.0):
    energies = power(front, samples) @ filters.filter_bank(front, warp).T
    if front.remove_noise:
        energies = remove_noise(energies)
    result = np.log(np.maximum(energies + front.floor, TINY)) @ filters.dct(front).T
    if front.energy == "log":
        raw = frames(front, np.asarray(samples, np.float64))
        if front.remove_dc == "before":
            raw = raw - raw.mean(1, keepdims=True)
        result[:, 0] = np.log(np.maximum((raw**2).sum(1), TINY))
    return result


def dynamics(front, static):
    def at(offset):
        return static[np.clip(np.arange(len(static)) + offset, 0, len(static) - 1)]

    if front.delta_style == "regression":
        first = sum(k * at(k) for k in range(-2, 3)) / 10
        second = sum(j * k * at(j + k) for j in range(-2, 3) for k in range(-2, 3)) / 100
    else:
        first = at(2) - at(-2)
        second = (at(3) - at(-1)) - (at(1) - at(-3))
    if front.delta_style == "s2_4x":
        level = np.stack([static[:, 0], first[:, 0], second[:, 0]], 1)
        return np.hstack([static[:, 1:], first[:, 1:], (at(4) - at(-4))[:, 1:], level, second[:, 1:]])
    return np.hstack([static, first, second][: front.deltas + 1])


def fit_peaks(magnitudes, hz_per_bin, count, iterations=20, even=False):
    mass = np.maximum(magnitudes / magnitudes.max(1, keepdims=True), 1e-9, dtype=np.float64)
    mass = (mass / mass.sum(1, keepdims=True))[:, None]
    bins = np.arange(mass.shape[2])
    k = np.arange(count)[:, None]
    spacing = len(bins) / count
    mean = 0.8 * (k + 0.6) * spacing + 0.2 * (mass.cumsum(2) < (k + 0.5) / count).sum(2, keepdims=True)
    if even:
        mean = np.broadcast_to((k + 0.5) * spacing - 0.5, mean.shape)
    weight = 1
    variance = 0.09 * spacing**2 + 0.25
    for _ in range(iterations):
        score = np.log(weight / np.sqrt(variance)) - (bins - mean) ** 2 / (2 * variance)
        share = np.exp(np.maximum(score - score.max(1, keepdims=True), -40 * np.log(2)))
        share *= mass / share.sum(1, keepdims=True)
        weight = share.sum(2, keepdims=True)
        mean = (share * bins).sum(2, keepdims=True) / weight
        variance = np.maximum((share * (bins - mean) ** 2).sum(2, keepdims=True) / weight, 0.25)
    return np.sort(mean[:, :, 0]) * hz_per_bin
