"""Cutting a long recording at its pauses, into pieces of about a sentence that are likely to hold one voice."""

from collections.abc import Callable, Iterator

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.voices import Timbre, timbre_frames, timbre_of
from fastadapt.support.arrays import Array

MOST_SECONDS = 20.0  # of a segment. A passage that is no longer is not cut.
LEAST_SPEECH = 1.5  # seconds: enough for a cepstral mean
LEAST_PAUSE = 0.18  # seconds: longer than a stop's closure
MARGIN = 1.0  # seconds of a pause that are kept beside speech; the rest is passed over
_WINDOW = 60.0  # seconds read at a time
_RATE = 50  # the VAD's frames a second


def cut(read: Callable[[float, float], Speech], start: float, end: float) -> Iterator[tuple[float, float, Timbre]]:
    """Each segment's start and end in seconds, and its timbre. `read` gives what lies between times."""
    while start < end:
        stop = min(start + _WINDOW, end)
        window = read(start, stop)
        log_odds = window.utterance.activity.log_odds
        parts = _parts(log_odds)
        frames = timbre_frames(window)
        if stop < end:  # the last may run on, so the next window starts with it
            kept = [part for part in parts if part[1] < (_WINDOW - MARGIN) * _RATE]
            resume = parts[len(kept)][0] if len(kept) < len(parts) else (_WINDOW - 2 * MARGIN) * _RATE
            parts, stop = kept, start + max(resume, kept[-1][1] if kept else 0) / _RATE
        for first, last in parts:
            is_last = stop == end and last == len(log_odds)
            timbre = timbre_of(frames[first:last][log_odds[first:last] > 0], _RATE)
            yield start + first / _RATE, end if is_last else start + last / _RATE, timbre
        start = stop


def _parts(log_odds: Array) -> list[tuple[int, int]]:
    """The first frame of each segment and the one after its last, given each frame's log odds of speech."""
    frames = np.flatnonzero(log_odds > 0)
    margin = round(MARGIN * _RATE)
    parts: list[tuple[int, int]] = []
    if not len(frames):
        return parts
    bursts = np.split(frames, np.flatnonzero(np.diff(frames) > LEAST_PAUSE * _RATE) + 1)
    first = max(int(frames[0]) - margin, 0)
    speech = 0
    for burst, following in zip(bursts, [*bursts[1:], None], strict=True):
        speech += len(burst)
        last = int(burst[-1]) + 1
        if following is None:
            parts += _within_limit(log_odds, first, min(last + margin, len(log_odds)))
        elif speech >= LEAST_SPEECH * _RATE or following[0] - last > 2 * margin:
            middle = (last + int(following[0])) // 2
            parts += _within_limit(log_odds, first, min(last + margin, middle))
            first = max(int(following[0]) - margin, middle)
            speech = 0
    return parts


def _within_limit(log_odds: Array, first: int, last: int) -> list[tuple[int, int]]:
    """Speech that goes on for too long is halved, where it is least like speech."""
    if last - first <= MOST_SECONDS * _RATE:
        return [(first, last)]
    quarter = (last - first) // 4
    middle = first + quarter + int(log_odds[first + quarter : last - quarter].argmin())
    return _within_limit(log_odds, first, middle) + _within_limit(log_odds, middle, last)
