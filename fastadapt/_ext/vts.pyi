from fastadapt.support.arrays import Array

def compensate(
    means: Array,
    variances: Array,
    layout: object,
    distortion: object,
    sharpness: float,
    floor: float,
    with_slopes: bool,
) -> tuple[Array, Array, Array]:
    """Float32 Gaussians (n, orders * cepstra) of a CepstralLayout under a Distortion, and if asked the speech's share
    of each filter (n, filters). Energies add after being raised to the power `sharpness`. `floor` bounds variances."""
