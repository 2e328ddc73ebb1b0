"""Front ends of every kind, and a signal to try them on."""

import numpy as np

from fastadapt.formats.sphinx.settings import from_sphinx
from fastadapt.frontend.settings import FrontEnd

EN_US = {"lowerf": "130", "upperf": "6800", "nfilt": "25", "transform": "dct", "lifter": "22"}
FRONTS = [
    FrontEnd(),
    FrontEnd.default(8000),
    FrontEnd.default(44100),
    FrontEnd.kaldi(22050),
    FrontEnd(filters=80, cepstra=40, deltas=1, fft_size=2048, window_seconds=0.02),
    FrontEnd(window_seconds=0.01, deltas=0),
    from_sphinx(EN_US | {"remove_noise": "yes"}),
    from_sphinx({"feat": "s2_4x", "remove_dc": "yes"}),
]


def bursts(count=12000, seed=0):
    """Noise whose level swings as that of speech does."""
    level = 10 + 3000 * np.sin(np.arange(count) / 1500).clip(0) ** 2
    return (np.random.default_rng(seed).normal(size=count) * level).round().astype(np.float32)
