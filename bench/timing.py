"""Medians of interleaved runs, and the record of one comparison."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

_LEVELS = {"portable": "portable", "avx2": "AVX2", "avx512": "AVX-512"}


def medians(
    *works: Callable[[], object], runs: int = 15, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each work's median time in seconds. They take turns, so that a change of load reaches all alike, and
    the first round only warms up."""

    def timed(work: Callable[[], object]) -> float:
        start = clock()
        work()
        return clock() - start

    rounds = [[timed(work) for work in works] for _ in range(runs + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


@dataclass(frozen=True)
class Row:
    """Times are in seconds. `target` is the least ratio wanted, or None if the row only informs."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None = None
    note: str = ""
    holds: bool = True  # whether the target's other conditions are met

    @property
    def ratio(self) -> float:
        """How many times faster than the peer we are."""
        return self.theirs / self.ours

    @property
    def met(self) -> bool:
        return self.target is None or (self.holds and self.ratio >= self.target)


def table(rows: Iterable[Row], level: str, avx2: Sequence[Row] = ()) -> str:
    """The rows in Markdown, measured with the instruction set `level`, and the same rows' ratios with AVX2."""
    capped = {(row.work, row.peer): f"{row.ratio:.2f}" for row in avx2}
    ratios = [f"ratio, {_LEVELS[level]}", *["ratio, AVX2"] * bool(avx2)]
    header = ["work", "peer", "ours", "peer's", *ratios, "target", "note"]
    lines = [header, ["---"] * len(header)]
    for row in rows:
        target = ""
        if row.target is not None:
            target = f"{row.target:g}" + ("" if row.met else " (missed)")
        ratios = [f"{row.ratio:.2f}", *[capped.get((row.work, row.peer), "")] * bool(avx2)]
        lines.append([row.work, row.peer, _duration(row.ours), _duration(row.theirs), *ratios, target, row.note])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s"
