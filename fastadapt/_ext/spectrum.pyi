from fastadapt.support.arrays import Array

class Framer:
    """Cuts float32 samples into whole windows. `remove_dc` is "no", or "before" or "after" pre-emphasis."""

    def __init__(self, window: Array, hop: int, size: int, preemphasis: float, remove_dc: str) -> None: ...
    def power(self, samples: Array) -> Array:
        """Squared magnitudes (frames, size / 2 + 1) of the unscaled FFT."""

class Analyser:
    """Filter banks (banks, filters, bins) with floors (banks, filters), and a DCT (cepstra, filters)."""

    def __init__(self, framer: Framer, weights: Array, floors: Array, transform: Array, log_energy: bool) -> None: ...
    def new_noise(self) -> Array:
        """The state of noise removal at the start of a recording."""

    def cepstra(self, samples: Array, previous: float, noise: Array | None) -> Array:
        """(banks, frames, cepstra). `previous` is the sample before these; `noise` is updated in place."""

def dynamics(cepstra: Array, taps: Array, runs: Array, before: int, after: int) -> Array:
    """Filter float32 (frames, n) over time, with the end frames repeated `before` and `after` times.

    Each int32 run (first column, columns) has a row of float32 taps. The results stand side by side.
    """

def project(raw: Array, columns: Array) -> Array:
    """Float32 (frames, n) times (n, m). A frame's result does not depend on the others."""
