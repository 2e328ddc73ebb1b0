"""Which pitch features a model has beside its cepstra, and how the pitch is tracked."""

from dataclasses import dataclass
from numbers import Real

from fastadapt.support.arrays import require

_FLAGS = ("voicing", "normalized", "delta", "raw", "centred", "subtract_mean")
_RANGES = {"low_hz": (20, 300), "high_hz": (100, 1000), "penalty": (1e-3, 100), "step": (1e-3, 0.1)}


@dataclass(frozen=True, kw_only=True)
class Pitch:
    """Kaldi's options, with its defaults. The first four choose the features, in their order."""

    voicing: bool = True
    normalized: bool = True  # log pitch, less its mean over the voiced frames nearby
    delta: bool = True
    raw: bool = False  # log pitch
    low_hz: float = 50.0
    high_hz: float = 400.0
    penalty: float = 0.1  # for the square of a jump in log pitch
    step: float = 0.005  # from one candidate pitch to the next, as a share
    centred: bool = False  # --snip-edges=false: a frame's middle lies amid the window and its lags, not the window
    subtract_mean: bool = False  # Kaldi's recipes normalise these features with the cepstra; MFA does not

    def __post_init__(self) -> None:
        for name in _FLAGS:
            require(isinstance(getattr(self, name), bool), f"pitch: {name} must be true or false")
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            usable = isinstance(value, Real) and low <= float(value) <= high
            require(usable, f"pitch: {name} must be a number from {low:g} to {high:g}, not {value!r}")
            object.__setattr__(self, name, float(value))
        require(1.5 * self.low_hz <= self.high_hz, "pitch: high_hz must be at least 1.5 times low_hz")
        require(self.dims, "pitch: no feature is chosen")

    @property
    def dims(self) -> int:
        """Values in a frame."""
        return self.voicing + self.normalized + self.delta + self.raw
