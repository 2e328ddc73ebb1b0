"""What every search returns, and the one shape that dictation, commands and keywords all have."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastadapt.model.model import Model
from fastadapt.support.arrays import Array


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
        alternatives: for a command or a stream's keyword, up to five (text, confidence): the best, even if it is
            rejected, and then its rivals.
        values: for each JSGF rule of the match, an item for each use: its number, its tag, or its words as the grammar
            writes them. The numbers of ranges that are no rule's value are under "number".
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
    alternatives: tuple[tuple[str, float], ...] = ()
    values: Mapping[str, list[str | int | float]] = field(default_factory=dict, hash=False)

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


class Search:
    """One search in progress, for one thread. Times are in seconds from its start. This base finds nothing."""

    def start(self, model: Model) -> None:
        """Begin an utterance."""

    def advance(self, model: Model, features: Array) -> None:
        """Search on through features (t, D). The Gaussians may change from call to call."""

    def results(self, *, final: bool) -> list[Result]:
        """What is new since the last call. If `final`, no more features will come."""
        return []

    def endpoint(self) -> tuple[float, float]:
        """The seconds since the last word, and how many of a stream's pauses would end the utterance here."""
        return 0.0, 1.0


class Listener(ABC):
    """What a recogniser listens for. Threads may share one, and it serves its model with any profile applied."""

    judges = False  # It accepts or rejects an utterance as a whole, for which a stream hears all of it again.
    transcribes = True  # A result holds all the words of its utterance, so it can be learned from.

    @property
    def nothing(self) -> Result | None:
        """The result for audio without speech; None if even that must be decoded."""
        return Result(())

    @abstractmethod
    def decode(self, model: Model, features: Array) -> Result:
        """The words in a whole recording's features (T, D)."""

    @abstractmethod
    def search(self) -> Search:
        """A search for one stream."""

    def teaches(self, result: Result) -> bool:
        """Whether a voice can be learned from the words of this result."""
        return self.transcribes and not result.rejected

    def rough(self, *, draft: bool) -> "Listener":
        """What finds words that are only adapted on. A `draft` will be decoded again."""
        return self
