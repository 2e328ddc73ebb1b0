from collections.abc import Sequence

from fastadapt._ext.gaussians import Scorer
from fastadapt.support.arrays import Array

class Trellis:
    senones: Array
    """The senones whose scores `advance` takes, in column order."""

    def __init__(
        self,
        nodes: Array,
        arcs: Array,
        arc_weights: Array,
        units: Array,
        unit_phone: Array,
        transitions: Array,
        senone_count: int,
        soft: bool,
        beam: float,
        width: int,
    ) -> None:
        """`nodes` are unit ids. `arcs` are (source, target) rows sorted by target, with -1 for the start and
        len(nodes) for the end. `transitions` are log probabilities. At most `width` states stay alive."""

    def advance(self, scores: Array) -> None: ...
    def finish(self) -> tuple[float, Array, Array, Array, Array, Array] | None:
        """The log-likelihood; frame, node, senone and posterior of each entry; flat transition counts.
        None if no path reaches the end."""

def run_all(trellises: tuple[Trellis, ...], features: Sequence[Array], scorer: Scorer, block: int) -> None:
    """Take each trellis through its features (T, D), `block` frames at a time, so that only `finish` is left.
    The GIL is given up once for all of them: handing it over for each would stall the other threads."""
