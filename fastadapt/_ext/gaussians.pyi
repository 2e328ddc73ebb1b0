from fastadapt.support.arrays import Array

def instruction_set() -> str:
    """The kernels in use: "portable", "avx2" or "avx512"."""

class Table: ...

class Scorer:
    sizes: memoryview
    """The Gaussians in use in each codebook. The rest have no weight."""

    def __init__(self, means: Array, variances: Array, weights: Array, codebook: Array, edges: Array) -> None: ...
    def with_books(self, books: Array, means: Array, variances: Array) -> Scorer:
        """A scorer in which these codebooks (n,) have other Gaussians (n, K, D)."""

    def capsule(self) -> object:
        """The Scoring of ext/shared/scoring.h, valid while this scorer lives."""
    def score(self, x: Array, senones: Array) -> Array:
        """Log-likelihoods (frames, len(senones))."""

    def score_each(self, x: Array, frames: Array, senones: Array) -> Array:
        """The log-likelihood of each frame in its own senone."""

    def table(self, senones: Array) -> Table:
        """These senones' weights as `score_top` reads them."""

    def score_top(self, x: Array, table: Table, top: int) -> Array:
        """Log-likelihoods (frames, the table's senones) from the `top` best densities of each codebook and stream."""

    def moments(self, means: Array, variances: Array, senones: Array) -> Array:
        """(2, len(senones), dims) each mixture's mean and mean square, given the Gaussians that were packed."""

    def accumulate(
        self, x: Array, observed: Array, frames: Array, senones: Array, weights: Array, per_frame: bool
    ) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
        """Senones and codebooks occupied; their weights, counts, sums and squares of `observed`; and, with
        `per_frame`, (2, frames, dims) posterior sums of 1 / variance and mean / variance."""
