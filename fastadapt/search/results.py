"""What every search returns, and the one shape that dictation, commands and keywords all have."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

MAX_ALTERNATIVES = 5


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


def alternatives(best: tuple[str, float], rivals: Iterable[tuple[str, float]]) -> tuple[tuple[str, float], ...]:
    """`Result.alternatives` from texts with their confidences. A text that comes twice keeps the higher."""
    likeliest: dict[str, float] = {}
    for text, confidence in sorted(rivals, key=lambda rival: -rival[1]):
        likeliest.setdefault(text, confidence)
    return (best, *likeliest.items())[:MAX_ALTERNATIVES]


class Endpoint(NamedTuple):
    """What a search knows of the utterance's end.

    Attributes:
        silence: the seconds since its last word.
        wait: how many of the stream's pauses would end the utterance here; infinite if it is unfinished.
    """

    silence: float
    wait: float


class Search(Protocol):
    """One search in progress, for one thread. Times are in seconds from its start."""

    def start(self, model: Model) -> None: ...

    def advance(self, model: Model, features: Array) -> None:
        """Search on through features (t, D). The Gaussians may change from call to call."""

    def results(self, *, final: bool) -> list[Result]:
        """What is new since the last call. If `final`, no more features will come."""

    def endpoint(self) -> Endpoint: ...


class Recognizes(Protocol):
    """Decodes whole recordings. Threads may share one, and it serves its model with any profile applied."""

    def decode(self, model: Model, features: Array) -> Result:
        """The words in a whole recording's features (T, D)."""


class Listener(Recognizes, Protocol):
    """What a recogniser listens for."""

    @property
    def nothing(self) -> Result | None:
        """The result for audio without speech; None if even that must be decoded."""

    @property
    def rejects(self) -> bool:
        """Whether its results have a confidence to reach, which a voice unlike the model's would lower."""

    @property
    def judges(self) -> bool:
        """Whether it accepts or rejects an utterance as a whole, for which a stream hears all of it again."""

    @property
    def transcribes(self) -> bool:
        """Whether a result holds all the words of its utterance, so that it can be learned from."""

    def search(self) -> Search:
        """A search for one stream."""

    def rough(self, *, draft: bool) -> Recognizes:
        """What finds the words to adapt on. A `draft` will be decoded again."""
