"""The two measures of a voice that tell its size without a model."""

from dataclasses import dataclass

from fastadapt.model.store import stored
from fastadapt.support.arrays import require


@stored("Voice")
@dataclass(frozen=True)
class Voice:
    """Medians over voiced frames, in Hz, as `adaptation.voice.voice_sums` measures them."""

    pitch: float
    third_peak: float

    def __post_init__(self) -> None:
        require(20 < self.pitch < 2000 and 100 < self.third_peak < 8000, "the typical voice is out of range")


ADULTS = Voice(pitch=144.0, third_peak=2510.0)  # men and women together, as an imported model is taken to be
