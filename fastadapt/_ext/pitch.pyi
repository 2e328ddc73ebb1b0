from fastadapt.support.arrays import Array

class Tracker:
    """Viterbi over candidate lags, for one signal and one thread.

    A frame's first `window` samples are correlated with those `shortest` to `shortest + lags - 1` later. A state's
    correlation is its row of float32 `taps` (states, width) over those from int32 `first` (states,) on. The path
    earns that times float32 `gains` (states,), and pays `stiffness` times the square of each jump."""

    def __init__(
        self, window: int, shortest: int, lags: int, taps: Array, first: Array, gains: Array, stiffness: float
    ) -> None: ...
    def track(self, signal: Array, starts: Array, ballast: float) -> tuple[Array, Array]:
        """Each frame's state, and its correlation. Frames begin at int64 `starts`; the float32 signal has zeros
        around it. `ballast` is added under the root while the path is chosen, so that quiet frames have no say."""
