"""The settings that turn audio into a model's features."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from numbers import Integral, Real

import numpy as np

from fastadapt._ext.spectrum import project
from fastadapt.support.arrays import Array, freeze, require, within

_RANGES = {
    "rate": (8000, 48000),
    "fft_size": (0, 8192),
    "filters": (4, 128),
    "cepstra": (2, 64),
    "lifter": (0, 1000),
    "deltas": (0, 2),
    "frame_rate": (20, 1000),
    "window_seconds": (0.005, 0.1),
    "preemphasis": (0, 1),
    "low_hz": (0, 24000),
    "high_hz": (500, 24000),
    "floor": (0, 1e6),
    "dither": (0, 1e6),
}
_CHOICES = {
    "window_shape": ("hamming", "povey"),
    "remove_dc": ("no", "before", "after"),
    "triangles": ("mel", "hz"),
    "transform": ("dct", "htk", "legacy"),
    "energy": ("c0", "log"),
    "silence": ("fill", "skip", "keep"),
    "delta_style": ("regression", "difference", "s2_4x"),
}
_MOST_SPLICED = 15  # No more frames than this are spliced on either side.
_MOST_PROJECTION_INPUTS = 1024
_MOST_PROJECTION_OUTPUTS = 192
_PITCH_RANGES = {"low_hz": (20, 300), "high_hz": (100, 1000), "penalty": (1e-3, 100), "step": (1e-3, 0.1)}


@dataclass(frozen=True, kw_only=True)
class Pitch:
    """Kaldi's options for pitch features, with its defaults. The first four choose the features, in their order."""

    voicing: bool = True
    normalized: bool = True  # This is the log pitch less its mean over the voiced frames nearby.
    delta: bool = True
    raw: bool = False  # This is the log pitch itself.
    low_hz: float = 50.0
    high_hz: float = 400.0
    penalty: float = 0.1  # A jump in log pitch costs this much times its square.
    step: float = 0.005  # Each candidate period is longer than the last by this share.
    centred: bool = False  # As with --snip-edges=false, a frame's middle lies amid the window and its lags.
    subtract_mean: bool = False  # Kaldi's recipes normalise these features with the cepstra; MFA does not.

    def __post_init__(self) -> None:
        _check_fields(self, "pitch", _PITCH_RANGES)
        require(1.5 * self.low_hz <= self.high_hz, "pitch: high_hz must be at least 1.5 times low_hz")
        require(self.dims, "pitch: no feature is chosen")

    @property
    def dims(self) -> int:
        """Values in a frame."""
        return self.voicing + self.normalized + self.delta + self.raw


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """An LDA or MLLT `matrix` (dims, raw dims). Unlike an array it compares and hashes by value, as a FrontEnd must."""

    matrix: Array

    def __post_init__(self) -> None:
        freeze(self, matrix=np.float32)
        shape = self.matrix.shape
        inputs, outputs = _MOST_PROJECTION_INPUTS, _MOST_PROJECTION_OUTPUTS
        require(
            len(shape) == 2 and 0 < shape[0] <= min(shape[1], outputs) and shape[1] <= inputs,
            f"a feature transform may reduce up to {inputs} dimensions to at most {outputs},"
            f" and this one has the shape {shape}",
        )
        require(within(self.matrix, -1e4, 1e4), "the feature transform has a value that is not finite, or is huge")

    def __repr__(self) -> str:
        return f"Projection({self.matrix.shape[1]} to {len(self.matrix)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[int, bytes]:
        return len(self.matrix), self.matrix.tobytes()

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.matrix.T)

    def apply(self, raw: Array) -> Array:
        """Float32 (frames, raw dims) to (frames, dims). Unlike BLAS, it rounds a frame alike in any block."""
        return project(raw, self._columns)


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """MFCC settings, for samples at int16 scale. The defaults suit 16 kHz; see `default` for other rates."""

    rate: int = 16000
    frame_rate: float = 100
    window_seconds: float = 0.025
    window_shape: str = "hamming"
    pad_end: bool = False  # One zero-padded frame follows the last whole one.
    preemphasis: float = 0.97
    remove_dc: str = "before"  # Each frame's mean is subtracted "before" or "after" pre-emphasis; "no" keeps it.
    fft_size: int = 0  # With 0 it is the least power of two that holds the window.
    filters: int = 26
    low_hz: float = 60.0
    high_hz: float = 7600.0
    triangles: str = "mel"  # The filters' sides are straight on this scale.
    round_edges: bool = False  # The filters' corners are moved to FFT bins.
    unit_area: bool = False
    remove_noise: bool = False  # This turns on PocketSphinx's spectral subtraction.
    floor: float = 0.0  # This is added to each filter's energy.
    dither: float = 0.0  # The mean energy of white noise with this variance is added to each filter's.
    transform: str = "dct"  # "dct" is orthonormal, and the others are Sphinx's other scalings.
    cepstra: int = 13
    lifter: int = 22
    energy: str = "c0"  # "log" puts the frame's log energy in place of c0.
    subtract_mean: bool = True
    speaker_mean: bool = False  # The model was trained on each speaker's mean, not each utterance's.
    # Digital silence: "fill" swaps it for the recording's own quiet, "skip" leaves it out of the mean.
    silence: str = "fill"
    pitch: Pitch | None = None  # These features follow the cepstra in each frame, and get derivatives as they do.
    deltas: int = 2  # This many orders of time derivative follow the statics.
    delta_style: str = "regression"  # "regression" is Kaldi's; "difference" and "s2_4x" are Sphinx's.
    splice: tuple[int, ...] = (0, 0)  # In place of derivatives, this many frames before and after lie side by side.
    projection: Projection | None = None
    stream_sizes: tuple[int, ...] = ()  # If it is empty, there is one stream.
    initial_mean: tuple[float, ...] = ()  # A live stream starts from this cepstral mean, if it is known.

    def __post_init__(self) -> None:
        _check_fields(self, "front end", _RANGES)
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            require(value in choices, f"front end: {name} must be one of {', '.join(choices)}, not {value!r}")
        for name, low, whole in ("stream_sizes", 1, True), ("splice", 0, True), ("initial_mean", -1e4, False):
            values = getattr(self, name)
            require(isinstance(values, tuple | list), f"front end: {name} must be a list of numbers")
            object.__setattr__(
                self, name, tuple(_number(f"front end: {name}", v, low, 1e4, whole=whole) for v in values)
            )
        require(
            self.low_hz + 100 <= self.high_hz <= self.rate / 2,
            f"front end: filters from low_hz {self.low_hz:g} to high_hz {self.high_hz:g} do not fit audio at "
            f"{self.rate} Hz; FrontEnd.default(rate) gives settings that do",
        )
        require(self.cepstra <= self.filters, "front end: cepstra must not outnumber filters")
        require(self.hop <= self.window, "front end: window_seconds must cover 1 / frame_rate")
        require(
            self.fft >= self.window and self.fft.bit_count() == 1,
            f"front end: fft_size must be 0, or a power of two that holds {self.window} samples",
        )
        require(self.delta_style != "s2_4x" or self.deltas == 2, "front end: s2_4x features need deltas = 2")
        require(
            self.splice == (0, 0) or (len(self.splice) == 2 and max(self.splice) <= _MOST_SPLICED and not self.deltas),
            f"front end: splice must be two counts of up to {_MOST_SPLICED} frames, and needs deltas = 0",
        )
        require(isinstance(self.pitch, Pitch | None), "front end: pitch must be a Pitch")
        require(not self.pitch or self.delta_style != "s2_4x", "front end: s2_4x features cannot have pitch")
        require(isinstance(self.projection, Projection | None), "front end: projection must be a Projection")
        if self.projection:
            require(
                self.projection.matrix.shape[1] == self.raw_dims,
                f"front end: the transform takes {self.projection.matrix.shape[1]} dimensions,"
                f" and the features have {self.raw_dims}",
            )
        require(
            sum(self.streams) == self.dims and {*accumulate(self.streams)} <= {*accumulate(self.blocks)},
            f"front end: stream_sizes {self.streams} must group the feature blocks {self.blocks}",
        )
        require(
            len(self.initial_mean) in (0, self.cepstra),
            f"front end: initial_mean must be empty or hold {self.cepstra} values",
        )

    @classmethod
    def default(cls, rate: int = 16000) -> "FrontEnd":
        """Our settings for any rate from 8 to 48 kHz. The filters stop short of where resamplers roll off."""
        return cls(
            rate=rate,
            frame_rate=_whole_hop_rate(rate),
            filters=26 if rate >= 12000 else 22,
            high_hz=min(rate * 19 / 40, 7600.0),
        )

    @classmethod
    def kaldi(cls, rate: int = 16000) -> "FrontEnd":
        """Kaldi's default MFCCs without dither, then its mean normalisation and add-deltas."""
        return cls(
            rate=rate,
            frame_rate=_whole_hop_rate(rate),
            window_seconds=rate // 40 / rate,
            window_shape="povey",
            filters=23,
            low_hz=20.0,
            high_hz=rate / 2,
            energy="log",
            silence="keep",
        )

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""
        return int(self.rate / self.frame_rate + 0.5)

    @property
    def window(self) -> int:
        """Samples in a frame."""
        return int(self.rate * self.window_seconds + 0.5)

    @property
    def fft(self) -> int:
        """Points in the FFT."""
        return self.fft_size or 1 << (self.window - 1).bit_length()

    @property
    def statics(self) -> int:
        """Values in a frame before derivatives or splicing: the cepstra, then any pitch features."""
        return self.cepstra + (self.pitch.dims if self.pitch else 0)

    @property
    def raw_blocks(self) -> tuple[int, ...]:
        """Sizes of the statics and each derivative or spliced frame, before any projection."""
        if self.delta_style == "s2_4x":
            return (self.cepstra - 1,) * 3 + (3, self.cepstra - 1)
        return (self.statics,) * (self.deltas + 1 + sum(self.splice))

    @property
    def raw_dims(self) -> int:
        """Length of a feature vector before any projection."""
        return sum(self.raw_blocks)

    @property
    def blocks(self) -> tuple[int, ...]:
        """Sizes of the consecutive parts of a feature vector that a warp acts within."""
        return (len(self.projection.matrix),) if self.projection else self.raw_blocks

    @property
    def dims(self) -> int:
        """Length of a feature vector."""
        return sum(self.blocks)

    @property
    def streams(self) -> tuple[int, ...]:
        """Sizes of the consecutive parts of a feature vector that are modelled apart."""
        return self.stream_sizes or (self.dims,)

    def stretched(self, tempo: float) -> "FrontEnd":
        """The settings with `tempo` times the hop, so that a slower speaker's phones take the usual frames.

        The hop never outgrows the window, and is one that Sphinx's whole-numbered frame rate can give.
        """
        if tempo == 1:
            return self
        slowest = max(math.ceil(self.rate / self.window), 21)
        frame_rate = min(max(round(self.frame_rate / tempo), slowest), 900)
        hop = int(self.rate / frame_rate + 0.5)
        if self.pitch:  # Kaldi's pitch frames lie on quarters of a millisecond.
            grain = self.rate // math.gcd(self.rate, 4000)
            hop = min(round(hop / grain), self.window // grain) * grain or self.hop
        return self if hop == self.hop else _with_hop(self, hop)

    def frames(self, samples: int) -> int:
        """How many frames that many samples give."""
        beyond_first = samples - self.window
        return 0 if beyond_first < 0 else 1 + self.pad_end + beyond_first // self.hop


@lru_cache(maxsize=64)
def _with_hop(front: FrontEnd, hop: int) -> FrontEnd:
    """The settings at another hop. They are cached, as checking them again is slower than most stages of adapting."""
    return replace(front, frame_rate=front.rate / hop)


def _check_fields(settings: "FrontEnd | Pitch", label: str, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Check each flag and each number alone, and leave it a plain Python value that JSON can hold."""
    for field in fields(settings):
        value = getattr(settings, field.name)
        require(field.type is not bool or isinstance(value, bool), f"{label}: {field.name} must be true or false")
        if field.name in ranges:
            value = _number(f"{label}: {field.name}", value, *ranges[field.name], whole=field.type is int)
            object.__setattr__(settings, field.name, value)


def _number(name: str, value: object, low: float, high: float, *, whole: bool) -> float:
    usable = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    require(
        usable and low <= value <= high,  # type: ignore[operator]
        f"{name} must be a {'whole ' * whole}number from {low:g} to {high:g}, not {value!r}",
    )
    return int(value) if isinstance(value, Integral) else float(value)  # type: ignore[arg-type]


def _whole_hop_rate(rate: int) -> float:
    """The frame rate nearest above 100 whose hop is a whole number of samples."""
    _number("front end: rate", rate, *_RANGES["rate"], whole=True)
    return rate / (rate // 100) if rate % 100 else 100
