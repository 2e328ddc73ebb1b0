"""Medians of interleaved runs, and the record of one comparison."""

import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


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

    @property
    def ratio(self) -> float:
        """How many times faster than the peer we are."""
        return self.theirs / self.ours

    @property
    def met(self) -> bool:
        return self.target is None or self.ratio >= self.target


def table(rows: Iterable[Row]) -> str:
    """The rows in Markdown."""
    lines = ["| work | peer | ours | peer's | ratio | target | note |", "| --- " * 7 + "|"]
    for row in rows:
        target = ""
        if row.target is not None:
            target = f"{row.target:g}" + ("" if row.met else " (missed)")
        cells = (row.work, row.peer, _duration(row.ours), _duration(row.theirs), f"{row.ratio:.2f}", target, row.note)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s"
