"""Synthetic vowels of known formants, with the variety of voices and recordings that misleads a formant tracker.

The package's own synthesiser has one source, fixed bandwidths and no extra resonances, which is too easy a test.
"""

from dataclasses import dataclass

import numpy as np

from fastadapt.audio.synthesis import FORMANTS
from fastadapt.support.arrays import Array

RATE = 16000
SECONDS = 0.24
_SIZE = 4800  # The transform leaves room for the last pulse to ring.
_S = 2j * np.pi * np.fft.rfftfreq(_SIZE, 1 / RATE)[1:]
VOWELS = FORMANTS | {"EY": (450, 2120, 2700), "OW": (480, 900, 2450)}
# A group has a range of scales of the formants, a range of pitches in Hz, and the ceiling that Praat's users give it.
GROUPS = {
    "men": ((0.92, 1.08), (90, 170), 5000),
    "women": ((1.08, 1.24), (160, 280), 5500),
    "children": ((1.2, 1.45), (200, 350), 6500),
}


@dataclass(frozen=True)
class Vowel:
    """`formants` (3,) are F1 to F3 at the middle of `samples`, in Hz."""

    phone: str
    pitch: float
    formants: Array
    samples: Array


def _resonance(hz: Array | float, bandwidth: Array | float) -> Array:
    square = (2 * np.pi * hz) ** 2 + (np.pi * bandwidth) ** 2
    return square / (_S * (_S + 2 * np.pi * bandwidth) + square)


def drawn(group: str, rng: np.random.Generator) -> Vowel:
    """A random vowel of a random speaker of the group."""
    scale, pitch = (rng.uniform(*span) for span in GROUPS[group][:2])
    phone = str(rng.choice(list(VOWELS)))
    hz = scale * np.array([*VOWELS[phone], 3550, 4450]) * np.exp(rng.normal(0, [0.08, 0.07, 0.05, 0.05, 0.04]))
    hz[0] = max(hz[0], 1.05 * pitch)
    for k in range(1, 5):
        hz[k] = max(hz[k], hz[k - 1] + 200)
    bandwidths = np.array([70, 90, 150, 220, 280]) * scale * np.exp(rng.normal(0, 0.35, 5))

    steps = np.arange(int(SECONDS * pitch)) / pitch
    steps += rng.normal(0, 0.25) * (steps - SECONDS / 2) ** 2  # The pitch rises or falls.
    times = (steps + np.cumsum(rng.normal(0, rng.uniform(0.002, 0.015) / pitch, len(steps))))[:, None]
    moved = hz * np.exp(rng.normal(0, [0.1, 0.08, 0.03, 0.02, 0.02]) * (times / SECONDS - 0.5))
    # The tract is a lossy uniform tube whose first five resonances have been moved.
    tube = 1 / np.cosh((_S + np.pi * 400 * scale) / (2000 * scale))
    tract = tube / np.prod([_resonance((500 + 1000 * k) * scale, 400 * scale) for k in range(5)], axis=0)
    for k in range(5):
        tract = tract * _resonance(moved[:, k, None], bandwidths[k])
    for centre in (rng.uniform(600, 1100), rng.uniform(1400, 2200)):  # The nose and the trachea add poles and zeros.
        tract = tract * _resonance(centre * scale, 200) / _resonance(centre * scale * np.exp(rng.normal(0, 0.05)), 200)
    dip = rng.uniform(4000, 5000) * scale  # So do the piriform fossae.
    tract = tract * _resonance(dip, 1200) / _resonance(dip, rng.uniform(300, 1200))

    # The slope of the glottal flow is 2t - 3t^2 over the open phase, and a soft closure tilts its spectrum.
    s = _S * rng.uniform(0.4, 0.85) / pitch
    source = (np.exp(s) * (2 * s - 6) + s**2 + 4 * s + 6) / s**3 / (1 + _S / (2 * np.pi * 500 * 12 ** rng.random()))
    pulses = np.exp(rng.normal(0, 0.04, times.shape) - _S * times)
    voice = np.fft.irfft(np.r_[0, source * (pulses * tract).sum(axis=0)])
    hiss = np.fft.rfft(rng.standard_normal(_SIZE))[1:] * _S / (_S + 2 * np.pi * 1000) / (_S + 2 * np.pi * 2000)
    breath = np.fft.irfft(np.r_[0, hiss * tract[len(times) // 2]])
    samples = voice / voice.std() + breath / breath.std() * 10 ** (-rng.uniform(18, 40) / 20)
    samples += rng.standard_normal(_SIZE) * 10 ** (-rng.uniform(28, 55) / 20)
    return Vowel(phone, pitch, hz[:3], (0.05 * samples[: round(SECONDS * RATE)]).astype(np.float32))
