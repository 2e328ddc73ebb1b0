from fastadapt.arrays import Array

def fit(spectra: Array, count: int, iterations: int) -> Array:
    """The means (frames, count), in bins and in no order, of Gaussians fitted to float32 (frames, bins)."""
