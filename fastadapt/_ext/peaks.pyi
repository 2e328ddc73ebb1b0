from fastadapt.support.arrays import Array

def levinson(correlations: Array) -> Array:
    """The prediction-error filter of each row of float64 autocorrelations (frames, order + 1)."""

def fit(spectra: Array, count: int, iterations: int, even: bool = False) -> Array:
    """The means (frames, count), in bins and in no order, of Gaussians fitted to float32 (frames, bins).
    With `even`, they start evenly spaced over the bins."""
