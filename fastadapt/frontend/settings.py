"""The settings that turn audio into a model's features."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from numbers import Integral, Real

from fastadapt.frontend.pitch_settings import Pitch
from fastadapt.frontend.projection import Projection
from fastadapt.support.arrays import require

_COUNTS = {
    "rate": (8000, 48000),
    "fft_size": (0, 8192),
    "filters": (4, 128),
    "cepstra": (2, 64),
    "lifter": (0, 1000),
    "deltas": (0, 2),
}
_NUMBERS = {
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
_FLAGS = ("pad_end", "round_edges", "unit_area", "remove_noise", "subtract_mean", "speaker_mean")
MAX_SPLICE = 15


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """MFCC settings, for samples at int16 scale. The defaults suit 16 kHz; see `default` for other rates."""

    rate: int = 16000
    frame_rate: float = 100
    window_seconds: float = 0.025
    window_shape: str = "hamming"
    pad_end: bool = False  # add one zero-padded frame after the last whole one
    preemphasis: float = 0.97
    remove_dc: str = "before"  # subtract each frame's mean before or after pre-emphasis, or "no"
    fft_size: int = 0  # 0: the least power of two that holds the window
    filters: int = 26
    low_hz: float = 60.0
    high_hz: float = 7600.0
    triangles: str = "mel"  # the scale on which the filters' sides are straight
    round_edges: bool = False  # move the filters' corners to FFT bins
    unit_area: bool = False
    remove_noise: bool = False  # PocketSphinx's spectral subtraction
    floor: float = 0.0  # added to each filter's energy
    dither: float = 0.0  # variance of a white noise whose mean energy is added to each filter's
    transform: str = "dct"  # orthonormal, or one of Sphinx's other scalings
    cepstra: int = 13
    lifter: int = 22
    energy: str = "c0"  # "log" puts the frame's log energy in place of c0
    subtract_mean: bool = True
    speaker_mean: bool = False  # the model was trained on each speaker's mean, not each utterance's
    # Digital silence: "fill" swaps it for the recording's own quiet, "skip" leaves it out of the mean.
    silence: str = "fill"
    pitch: Pitch | None = None  # features that follow the cepstra in each frame, and get derivatives as they do
    deltas: int = 2  # orders of time derivative
    delta_style: str = "regression"  # Kaldi's; "difference" and "s2_4x" are Sphinx's
    splice: tuple[int, ...] = (0, 0)  # in place of derivatives, the frames before and after, side by side
    projection: Projection | None = None  # LDA or MLLT
    stream_sizes: tuple[int, ...] = ()  # empty: one stream
    initial_mean: tuple[float, ...] = ()  # the cepstral mean that a live stream starts from, if known

    def __post_init__(self) -> None:
        self._check_fields()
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
            self.splice == (0, 0) or (len(self.splice) == 2 and max(self.splice) <= MAX_SPLICE and not self.deltas),
            f"front end: splice must be two counts of up to {MAX_SPLICE} frames, and needs deltas = 0",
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

    def _check_fields(self) -> None:
        """Check each field alone, and leave it a plain Python value that JSON can hold."""
        for name, limits in (_COUNTS | _NUMBERS).items():
            object.__setattr__(self, name, _number(name, getattr(self, name), *limits, whole=name in _COUNTS))
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            require(value in choices, f"front end: {name} must be one of {', '.join(choices)}, not {value!r}")
        for name in _FLAGS:
            require(isinstance(getattr(self, name), bool), f"front end: {name} must be true or false")
        for name, low, whole in ("stream_sizes", 1, True), ("splice", 0, True), ("initial_mean", -1e4, False):
            values = getattr(self, name)
            require(isinstance(values, tuple | list), f"front end: {name} must be a list of numbers")
            object.__setattr__(self, name, tuple(_number(name, v, low, 1e4, whole=whole) for v in values))

    @classmethod
    def default(cls, rate: int = 16000) -> "FrontEnd":
        """Our settings for any rate from 8 to 48 kHz. The filters stop short of where resamplers roll off."""
        _number("rate", rate, *_COUNTS["rate"], whole=True)
        return cls(
            rate=rate,
            frame_rate=_whole_hop_rate(rate),
            filters=26 if rate >= 12000 else 22,
            high_hz=min(rate * 19 / 40, 7600.0),
        )

    @classmethod
    def kaldi(cls, rate: int = 16000) -> "FrontEnd":
        """Kaldi's default MFCCs without dither, then its mean normalisation and add-deltas."""
        _number("rate", rate, *_COUNTS["rate"], whole=True)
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
        slowest = max(math.ceil(self.rate / self.window), 21)
        frame_rate = min(max(round(self.frame_rate / tempo), slowest), 900)
        hop = int(self.rate / frame_rate + 0.5)
        if self.pitch:  # Kaldi's pitch frames lie on quarters of a millisecond
            grain = self.rate // math.gcd(self.rate, 4000)
            hop = min(round(hop / grain), self.window // grain) * grain or self.hop
        return self if tempo == 1 or hop == self.hop else _with_hop(self, hop)

    def frames(self, samples: int) -> int:
        """How many frames that many samples give."""
        return 0 if samples < self.window else 1 + self.pad_end + (samples - self.window) // self.hop


@lru_cache(maxsize=64)
def _with_hop(front: FrontEnd, hop: int) -> FrontEnd:
    """Kept, as checking the settings again takes longer than most stages of adapting."""
    return replace(front, frame_rate=front.rate / hop)


def _number(name: str, value: object, low: float, high: float, *, whole: bool) -> float:
    usable = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    require(
        usable and low <= value <= high,  # type: ignore[operator]
        f"front end: {name} must be a {'whole ' * whole}number from {low:g} to {high:g}, not {value!r}",
    )
    return int(value) if isinstance(value, Integral) else float(value)  # type: ignore[arg-type]


def _whole_hop_rate(rate: int) -> float:
    """The frame rate nearest above 100 whose hop is a whole number of samples."""
    return rate / (rate // 100) if rate % 100 else 100
