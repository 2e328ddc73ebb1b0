from fastadapt.support.arrays import Array

def poles(correlations: Array) -> Array:
    """The complex poles (n, order), unsorted, of the models with float64 autocorrelations (n, order + 1).

    They are finite for any input. Those that a row does not determine, as in silence, lie next to zero."""
