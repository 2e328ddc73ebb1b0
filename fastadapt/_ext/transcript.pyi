import numpy as np

from fastadapt.support.arrays import Array

STEP: np.dtype
"""A stay in one node: `node` (or ~node for a pause after it, within its word), the frame that it `end`s before,
`ratio`, the sum of its frames' scores, and `shortfall`, how far that is below their best. Such a pause has none."""

class TranscriptSearch:
    """One search in progress. All weights are log probabilities, and all arrays are int32 or float32."""

    frames: int
    node: int
    """Where the best path is now; -1 before the first frame."""

    def __init__(
        self,
        senones: Array,
        hmm_of: Array,
        kinds: Array,
        restarts: Array,
        first_arc: Array,
        targets: Array,
        weights: Array,
        junctions: Array,
        ranks: Array,
        moves: Array,
        most: int,
        start: int = 0,
    ) -> None:
        """A graph of n nodes, each an HMM or a junction, which takes no time. The search starts at the first junction.

        Args:
            senones: (n, N) of each node's states, padded with -1.
            hmm_of, kinds: (n,) each node's row of the `transitions` and of the `entries` that `weigh` takes.
            restarts: (n,) the junction that a pause after the node may lead back to; -1 if it may not pause.
            first_arc: (n + 1,) where each node's arcs begin in `targets` and `weights` (m,).
            junctions: (J,) their nodes.
            ranks: (J,) rising; the length of a jump between two junctions is the difference.
            moves: (W,) how many states each column of the transitions leads on.
            most: the beam narrows while more HMMs than this are alive.
        """

    def weigh(
        self,
        transitions: Array,
        entries: Array,
        durations: Array,
        skips: Array,
        returns: Array,
        pause: float,
        restart: float,
    ) -> None:
        """Set the weights, at any time: of moves (P, N, W) within HMMs; of entering each kind (K,) of node, and of
        leaving it after so many frames (K, F); of jumps (J,) forward and back by their length, which must not rise;
        of a pause within a word; and of a restart from it."""

    def advance(self, scores: Array, columns: Array, pause: int, speech: Array, best: Array, beam: float) -> None:
        """Take frames' scores (T, C). Senone s reads `columns[s]`, and a pause within a word the column `pause`.

        Shortfalls are measured from each frame's `best` (T,), which has no say in the path.
        Jumps of more than three junctions begin only in frames of `speech` (T,) uint8, from the best junction, and
        while the best path is not in a node of kind 0. Otherwise a long text would keep all its words alive.
        """

    def settled_steps(self) -> Array:
        """The next `STEP`s that all live paths share. They are forgotten, so memory does not grow with time."""

    def commit(self) -> None:
        """Drop every path but the best, and end its present step here, so that all of it is settled."""

    def best_steps(self) -> Array:
        """The best path's `STEP`s after the settled ones. The last is still going on."""

    def final_steps(self, open_end: bool) -> tuple[Array, float] | None:
        """The same for the best path that is at a junction, and its score. Unless the end is open, it must skip from
        there to the last junction. None if no path can."""
