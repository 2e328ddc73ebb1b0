"""Dictation: any words of a language model."""

import math
from dataclasses import dataclass

from fastadapt.model.model import Model
from fastadapt.search.decoder import Decoder, Decoding, Ending
from fastadapt.search.results import Endpoint, Recognizes, Result, Search
from fastadapt.support.arrays import Array

_MIN_FINISHED_LOG_PROB = math.log(0.05)  # A sentence whose end is less likely than this counts as unfinished.


@dataclass(frozen=True)
class Dictation:
    """The `Listener` for a language model. It rejects nothing."""

    decoder: Decoder

    nothing = Result(())
    rejects = False
    judges = False
    transcribes = True

    def decode(self, model: Model, features: Array) -> Result:
        return self.decoder.decode(model, features)

    def search(self) -> Search:
        return WordSearch(self.decoder, sentences=True)

    def rough(self, *, draft: bool) -> Recognizes:
        return self.decoder.rough(draft=draft)


class WordSearch:
    """The beam search in a stream. With `sentences`, one may end and another begin in any pause."""

    def __init__(self, decoder: Decoder, *, sentences: bool) -> None:
        self._decoding = Decoding(decoder, sentences=sentences)
        self._decoding.reserve()
        self._frame_rate = 1.0
        self._shown: list[int] = []

    def start(self, model: Model) -> None:
        self._decoding.start(model.topology)
        self._frame_rate = model.front_end.frame_rate
        self._shown = []

    def advance(self, model: Model, features: Array) -> None:
        self._decoding.advance(model, features)

    def results(self, *, final: bool) -> list[Result]:
        words = self._decoding.words(final=final)
        is_news = bool(words or self._shown) if final else words != self._shown
        self._shown = words
        return [self._decoding.result(self._frame_rate, final=final)] if is_news else []

    def endpoint(self) -> Endpoint:
        ending = self._decoding.ending()
        wait = self._wait(ending) if ending.finished >= _MIN_FINISHED_LOG_PROB else math.inf
        return Endpoint(ending.silent / self._frame_rate, wait)

    def _wait(self, ending: Ending) -> float:
        """`Endpoint.wait` after a whole sentence."""
        return 1.0
