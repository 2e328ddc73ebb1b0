"""What decoding returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Segment:
    """A word or a phone, from `start` to `end` in seconds, with a confidence from 0 to 1."""

    text: str
    start: float
    end: float
    confidence: float = 1.0


@dataclass(frozen=True)
class Result:
    """A recognised utterance.

    Attributes:
        words: with times and confidences.
        final: False for a stream's partial result, which later audio may revise.
        score: the best path's log-likelihood plus its weighted language score, in nats.
        active: the mean number of HMMs alive in a frame, a measure of search cost.
        rejected: the sound is not a phrase of the grammar, so there are no words.
        confidence: the probability that a command or a keyword is right; None for other results.
        rule: the public JSGF rule, the FSG's name or the line of a list that the words match.
        tags: the JSGF tags along the match, in order.
        slots: the words that each JSGF rule of the match covers.
        speaker: whose profile heard it, among a recogniser's `profiles`; None for any other voice.
    """

    words: tuple[Segment, ...]
    final: bool = True
    score: float = 0.0
    active: float = 0.0
    rejected: bool = False
    confidence: float | None = None
    rule: str | None = None
    tags: tuple[str, ...] = ()
    slots: Mapping[str, str] = field(default_factory=dict, hash=False)
    speaker: str | None = None

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)
