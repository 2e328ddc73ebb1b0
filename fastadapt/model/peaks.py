"""Spectral peaks as histograms: unlike medians they add, and a median can be read from any sum of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, freeze, require, within

BINS = 64
FIRST, THIRD = range(2)  # Only these two peaks are kept, in this order.
_LOG_HZ_RANGES = np.log([[150.0, 1800.0], [1200.0, 6000.0]])  # The bins of each peak divide its range evenly.


def histogram(peaks: Array, phones: Array, positions: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """Histograms (P, N, 2, BINS) of peaks (n, 3 or more) in Hz, found in the given phone states."""
    place = (np.log(np.maximum(peaks[:, [0, 2]], 1)) - _LOG_HZ_RANGES[:, 0]) / np.diff(_LOG_HZ_RANGES)[:, 0]
    bins = np.clip((place * BINS).astype(np.int64), 0, BINS - 1)
    cells = ((phones * shape[1] + positions)[:, None] * 2 + [FIRST, THIRD]) * BINS + bins
    counts = np.bincount(cells.ravel(), np.repeat(weights, 2), shape[0] * shape[1] * 2 * BINS)
    return counts.reshape(*shape[:2], 2, BINS)


def pooled_histogram(peaks: Array) -> Array:
    """One histogram (2, BINS) of all the peaks (n, 3 or more)."""
    nowhere = np.zeros(len(peaks), np.int64)
    return histogram(peaks, nowhere, nowhere, nowhere + 1.0, (1, 1))[0, 0]


def medians(histograms: Array) -> Array:
    """The median first and third peak (..., 2) in Hz of histograms (..., 2, BINS). Empty ones give mid-range."""
    histograms = histograms + 1e-9
    below = histograms.cumsum(axis=-1)
    half = below[..., -1:] / 2
    place = np.clip((half - below + histograms) / histograms, 0, 1).sum(axis=-1) / BINS
    return np.exp(_LOG_HZ_RANGES[:, 0] + place * np.diff(_LOG_HZ_RANGES)[:, 0])


def means(histograms: Array) -> Array:
    """Like `medians`, for the means."""
    histograms = histograms + 1e-9
    centres = np.exp(_LOG_HZ_RANGES[:, :1] + np.diff(_LOG_HZ_RANGES) * (np.arange(BINS) + 0.5) / BINS)
    return np.sum(histograms * centres, axis=-1) / histograms.sum(axis=-1)


def segment_medians(peaks: Array, frames: Array) -> Array:
    """The median (segments, count) of peaks (n, count) over each run of consecutive `frames` (n,)."""
    run = np.cumsum(np.diff(frames, prepend=-2) > 1) - 1
    sizes = np.bincount(run)
    starts = sizes.cumsum() - sizes
    ordered = np.column_stack([column[np.lexsort((column, run))] for column in peaks.T])
    return (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2


@stored("ReferencePeaks")
@dataclass(frozen=True, eq=False)
class ReferencePeaks:
    """The peaks of the speaker that stands for a model.

    Attributes:
        histograms: (P, N, 2, BINS) by phone state.
        segments: (2,) the first and third peak in Hz, as the mean of the voiced segments' medians, if known.
        magnitude: the same speaker's peaks in the magnitude spectrum, if known. These are the group delay's.
    """

    speaker: str
    histograms: Array
    segments: Array | None = None
    magnitude: "ReferencePeaks | None" = None

    def __post_init__(self) -> None:
        freeze(self, histograms=np.float32, segments=np.float32)
        require(within(self.histograms, 0, 1e12), "the reference peaks are not counts")
        if self.segments is not None:
            require(self.segments.shape == (2,) and within(self.segments, 1, 1e5), "a reference peak is out of range")
        require(not self.magnitude or self.magnitude.histograms.shape == self.histograms.shape, "bad peaks")

    @property
    def overall(self) -> Array:
        """(2,) the median first and third peak over all voiced speech, in Hz."""
        return medians(self.histograms.sum(axis=(0, 1)))

    def describe(self) -> dict[str, Any]:
        return {"speaker": self.speaker, "f1_hz": round(self.overall[FIRST]), "f3_hz": round(self.overall[THIRD])}
