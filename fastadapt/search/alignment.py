"""What alignment returns."""

from dataclasses import dataclass

from fastadapt.search.results import Segment


@dataclass(frozen=True)
class Alignment:
    """A transcript placed on its audio. `duration` is in seconds and `log_likelihood` in nats per frame."""

    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    duration: float
    log_likelihood: float
