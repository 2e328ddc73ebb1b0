"""The fixed linear maps of a front end: window, filter bank, DCT and time derivatives."""

from functools import lru_cache

import numpy as np

from fastadapt._ext.spectrum import Analyser, Framer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, frozen, within
from fastadapt.support.errors import InputError

DECIBEL = float(np.log(10) / 10)  # A log energy rises by this much when the audio is one decibel louder.


def mel(hz: Array | float) -> Array:
    """The mel scale, up to a constant factor."""
    return np.asarray(np.log1p(hz / 700))


def checked_warps(warps: object) -> Array:
    """Warp factors as float64."""
    factors = np.asarray(warps, np.float64)
    if not within(factors, 0.25, 4):
        raise InputError(f"a warp factor must lie between 0.25 and 4, not {warps}")
    return factors


def window(front: FrontEnd) -> Array:
    return np.hamming(front.window) if front.window_shape == "hamming" else np.hanning(front.window) ** 0.85


def corners(front: FrontEnd) -> Array:
    """(filters + 2,) Hz. Filter j rises from corner j, peaks at j + 1 and ends at j + 2."""
    hz = 700 * np.expm1(np.linspace(mel(front.low_hz), mel(front.high_hz), front.filters + 2))
    step = front.rate / front.fft
    return np.floor(hz / step + 0.5) * step if front.round_edges else hz


def filter_bank(front: FrontEnd, warp: float = 1.0) -> Array:
    """Weights (filters, bins), each filter moved to `warp` times its frequency.

    Filters that would pass the top of the audio's band are squeezed into its last sixteenth.
    """
    hz = corners(front)
    ceiling = max(hz[-1], 0.475 * front.rate)
    if warp * hz[-1] <= ceiling:
        hz = warp * hz
    else:
        knee = ceiling * 15 / 16
        hz = np.interp(hz, [0, knee / warp, hz[-1]], [0, knee, ceiling])
    bins = np.fft.rfftfreq(front.fft, 1 / front.rate)
    at, points = (mel(bins), mel(hz)) if front.triangles == "mel" else (bins, hz)
    gaps = np.maximum(np.diff(points), 1e-9)[:, None]  # Rounded corners may coincide.
    rising = (at - points[:-2, None]) / gaps[:-1]
    falling = (points[2:, None] - at) / gaps[1:]
    weights = np.minimum(rising, falling).clip(0)
    return weights * 2 / np.maximum(hz[2:] - hz[:-2], 1)[:, None] if front.unit_area else weights


def cosines(front: FrontEnd, positions: Array) -> Array:
    """The DCT's basis (cepstra, len(positions)) at positions counted in filters."""
    return np.cos(np.pi / front.filters * np.outer(np.arange(front.cepstra), positions + 0.5))


def dct(front: FrontEnd) -> Array:
    """The papers' C (cepstra, filters), from log filter energies to cepstra, with the lifter built in."""
    matrix = cosines(front, np.arange(front.filters))
    if front.transform == "legacy":
        matrix /= front.filters
        matrix[:, 0] /= 2
    else:
        matrix *= np.sqrt(2 / front.filters)
    if front.transform == "dct":
        matrix[0] /= np.sqrt(2)
    if front.lifter:  # An odd length is halved downwards, as Sphinx does.
        matrix *= 1 + front.lifter // 2 * np.sin(np.pi * np.arange(front.cepstra) / front.lifter)[:, None]
    return matrix


def emphasis(front: FrontEnd, hz: Array) -> Array:
    """The power gain of pre-emphasis at each frequency."""
    return 1 + front.preemphasis**2 - 2 * front.preemphasis * np.cos(2 * np.pi * hz / front.rate)


@lru_cache(maxsize=16)
def framer(front: FrontEnd) -> Framer:
    return Framer(window(front), front.hop, front.fft, front.preemphasis, front.remove_dc)


@lru_cache(maxsize=64)
def analyser(front: FrontEnd, warps: tuple[float, ...]) -> Analyser:
    """The kernel that gives cepstra at each of the warps from one FFT."""
    banks = np.stack([filter_bank(front, warp) for warp in checked_warps(warps)])
    white = emphasis(front, np.fft.rfftfreq(front.fft, 1 / front.rate)) * np.sum(window(front) ** 2)
    floors = front.floor + front.dither * (banks @ white)
    return Analyser(framer(front), banks, floors, dct(front), front.energy == "log")


@lru_cache(maxsize=16)
def delta_filters(front: FrontEnd) -> tuple[Array, Array]:
    """Taps (runs, width) over time, and the cepstra that each run filters (runs, 2), as first and count."""
    if front.delta_style == "regression":
        slope = np.arange(-2, 3) / 10
        orders = [np.ones(1), slope, np.convolve(slope, slope)]
    else:
        slope = np.array([-1, 0, 0, 0, 1])
        orders = [np.ones(1), slope, np.convolve(slope, [-1, 0, 1])]
    if front.delta_style == "s2_4x":
        wide = np.convolve(slope, np.abs(slope))
        taps = [orders[0], slope, wide, *orders, orders[2]]
        runs = [(1, front.cepstra - 1)] * 3 + [(0, 1)] * 3 + [(1, front.cepstra - 1)]
    else:
        left, right = front.splice
        reach = max(left, right)
        taps = list(np.eye(2 * reach + 1)[reach - left : reach + right + 1]) if reach else orders[: front.deltas + 1]
        runs = [(0, front.statics)] * len(taps)
    width = max(map(len, taps))
    return frozen([np.pad(row, (width - len(row)) // 2) for row in taps], np.float32), frozen(runs, np.int32)


def context_frames(front: FrontEnd) -> int:
    """How many frames on each side the derivatives or the splicing read."""
    return delta_filters(front)[0].shape[1] // 2
