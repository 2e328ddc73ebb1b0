from fastadapt.support.arrays import Array

class Compensator:
    def __init__(self, orders: int, forward: Array, inverse: Array, sharpness: float, floor: float) -> None:
        """`forward` (cepstra, filters) and `inverse` map log energies to cepstra and back. Energies add after being
        raised to the power `sharpness`. `floor` bounds variances."""

    def compensate(
        self, means: Array, variances: Array, channel: Array, noise: Array, noise_variances: Array, with_slopes: bool
    ) -> tuple[Array, Array, Array]:
        """Float32 Gaussians (n, orders * cepstra) under `channel` and `noise` (cepstra,) and `noise_variances`
        (orders, cepstra). Returns their means and variances, and if asked the speech's share of each filter
        (n, filters)."""
