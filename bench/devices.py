"""What devices do to audio. Each takes and gives float samples (n,) at 16 kHz and full scale 1."""

import io
from collections.abc import Callable

import numpy as np
import soundfile

from fastadapt.frontend.utterance import Utterance

RATE = 16000
_BLOCK = RATE // 50


def _levels(samples: np.ndarray) -> np.ndarray:
    """The root mean square of each 20 ms."""
    return np.sqrt((np.pad(samples, (0, -len(samples) % _BLOCK)).reshape(-1, _BLOCK) ** 2).mean(axis=1))


def speech_span(samples: np.ndarray) -> slice:
    """From the first to the last 20 ms that the VAD takes for speech and that reach a tenth of the loudest such."""
    log_odds = Utterance(samples * 32768, RATE).activity.log_odds
    levels = _levels(samples)[: len(log_odds)] * (log_odds > 0)
    spoken = np.flatnonzero(levels >= 0.1 * levels.max())
    return slice(spoken[0] * _BLOCK, (spoken[-1] + 1) * _BLOCK)


def zeros(samples: np.ndarray) -> np.ndarray:
    return np.pad(samples, round(0.3 * RATE))


def gate(samples: np.ndarray) -> np.ndarray:
    """Zeroes each 20 ms that lies further than 60 ms from one above 3% of the loudest."""
    levels = _levels(samples)
    is_open = np.convolve(levels > 0.03 * levels.max(), np.ones(7))[3:-3] > 0
    return samples * is_open.repeat(_BLOCK)[: len(samples)]


def faint(samples: np.ndarray) -> np.ndarray:
    """With its peak at -40 dBFS, in 16 bits."""
    return np.rint(samples * (327.68 / np.abs(samples).max())) / 32768


def mp3(samples: np.ndarray) -> np.ndarray:
    coded = io.BytesIO()
    soundfile.write(coded, samples, RATE, format="MP3", compression_level=0.9)
    coded.seek(0)
    return soundfile.read(coded, dtype="float32")[0]


def beep(samples: np.ndarray) -> np.ndarray:
    """With 0.3 s of 1 kHz, as loud as the speech, that ends 0.25 s before it."""
    span = speech_span(samples)
    tone = np.sqrt(2 * np.mean(samples[span] ** 2)) * np.sin(2 * np.pi * 1000 * np.arange(round(0.3 * RATE)) / RATE)
    start = span.start - round(0.55 * RATE)
    beeped = np.pad(samples, (max(-start, 0), 0))
    beeped[max(start, 0) :][: len(tone)] += tone
    return beeped


def push_to_talk(samples: np.ndarray) -> np.ndarray:
    """From 0.1 s into the first word."""
    return samples[speech_span(samples).start + round(0.1 * RATE) :]


DEVICES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "zeros": zeros,
    "gate": gate,
    "-40 dBFS": faint,
    "MP3": mp3,
    "beep": beep,
    "push-to-talk": push_to_talk,
}
