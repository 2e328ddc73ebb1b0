"""The pitch tracker's search in plain NumPy, with every jump tried."""

import numpy as np


def correlations(signal, starts, window, shortest, lags, ballast):
    padded = np.pad(signal.astype(float), margin := 2 * (window + shortest + lags))
    rows = []
    for start in starts + margin:
        x = padded[start:] - padded[start : start + window].mean()
        later = np.array([x[lag : lag + window] for lag in range(shortest, shortest + lags)])
        norms = np.sum(x[:window] ** 2) * np.sum(later**2, axis=1) + ballast
        rows.append(later @ x[:window] / np.sqrt(np.where(norms > 0, norms, np.inf)))
    return np.array(rows)


def between(whole, taps, first):
    return np.einsum("tsw,sw->ts", whole[:, first[:, None] + np.arange(taps.shape[1])], taps)


def best_total(earnings, stiffness):
    """What the best path earns, less what its jumps cost."""
    states = np.arange(earnings.shape[1])
    jumps = stiffness * (states[:, None] - states) ** 2
    totals = np.zeros(len(states))
    for row in earnings:
        totals = row + (totals - jumps).max(axis=1)
    return totals.max()
