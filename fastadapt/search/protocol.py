"""The one shape of every search: dictation, commands and keywords. Nothing above asks which one it holds."""

from typing import NamedTuple, Protocol

from fastadapt.model.model import Model
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array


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
    """Threads may share one, and it serves its model with any profile applied."""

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
