"""The voice activity detector's network, in plain NumPy."""

import numpy as np


def run(frames, state, first, gates, recurrent, output):
    logits = []
    for frame in frames.astype(float):
        hidden = np.maximum(np.append(frame, 1) @ first, 0)
        fed, kept = (np.split(np.append(x, 1) @ weights, 3) for x, weights in ((hidden, gates), (state, recurrent)))
        reset, update = (1 / (1 + np.exp(-fed[n] - kept[n])) for n in (0, 1))
        state = update * state + (1 - update) * np.tanh(fed[2] + reset * kept[2])
        logits.append(np.append(state, 1) @ output)
    return np.array(logits), state
