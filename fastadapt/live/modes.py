"""What a stream does with an utterance's frames: take dictation, take a command, or spot keywords."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.commands import Commands
from fastadapt.search.decoder import Decoder, Decoding
from fastadapt.search.keywords import Keywords, Spotting
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array

Listener: TypeAlias = Decoder | Commands | Keywords
Whole: TypeAlias = Callable[[], tuple[Model, Array, float] | None]

FINISHED = np.log(0.05)  # the least probability of a sentence's end that counts as finished
HASTE = 0.4  # times the pause, for a whole command


class Dictation:
    """Frames count from the start of the stream, and features are as the model's Gaussians see them."""

    teaches = True  # whether its results are fit to learn from
    block = 8  # frames taken in at a time
    pace = 12  # and searched at a time, while it catches up with the start of an utterance
    room_blocks = 0  # for which one model of the room will do

    def __init__(self, decoder: Decoder, *, sentences: bool = True) -> None:
        self._decoding = Decoding(decoder, sentences=sentences)
        self._offset = 0.0
        self._rate = 1.0
        self._shown = ""

    def warm_up(self, model: Model) -> None:
        """Build now the tables that would otherwise hold up the first audio."""
        self._decoding.reserve()
        self.start(model, 0, self._rate)
        self.advance(model, np.zeros((1, model.front_end.dims), np.float32))

    def start(self, model: Model, frame: float, frame_rate: float) -> None:
        self._decoding.start(model.topology)
        self._offset = frame
        self._rate = frame_rate
        self._shown = ""

    def advance(self, model: Model, features: Array) -> None:
        self._decoding.advance(model, features)

    def news(self) -> list[Result]:
        """What can be said before the utterance ends."""
        partial = self._decoding.result(self._rate, final=False, offset=self._offset)
        changed = partial.text != self._shown
        self._shown = partial.text
        return [partial] if changed else []

    def has_ended(self, model: Model, quiet: int, pause: float) -> bool:
        """Whether the utterance is over, now that its last frames were `quiet`."""
        silent, finished = self._decoding.ending()  # unlike loudness, this is not fooled by a breath
        return silent >= pause and finished >= FINISHED

    def finish(self, model: Model) -> list[Result]:
        result = self._decoding.result(self._rate, final=True, offset=self._offset)
        return [result] if result.words or self._shown else []


class Command(Dictation):
    """The live search gives partial results and finds the end. The verdict is on the utterance as a whole.

    Args:
        whole: gives the model, the features and the start in seconds of the open utterance as a recording, or None
            if the live features are better.
    """

    pace = 32

    def __init__(self, commands: Commands, whole: Whole) -> None:
        super().__init__(commands.decoder, sentences=False)
        self._commands = commands
        self._whole = whole
        self._features: list[Array] = []
        self._tries = 0  # in this pause
        self._accepted: Result | None = None

    def start(self, model: Model, frame: float, frame_rate: float) -> None:
        super().start(model, frame, frame_rate)
        self._features = []
        self._tries = 0
        self._accepted = None

    def advance(self, model: Model, features: Array) -> None:
        super().advance(model, features)
        self._features.append(features)

    def has_ended(self, model: Model, quiet: int, pause: float) -> bool:
        silent, finished = self._decoding.ending()
        if finished < FINISHED or max(silent, quiet) < HASTE * pause:
            self._tries = 0
            return False
        if quiet >= pause:
            return True
        # Other speech also looks like silence to a grammar. Cut into pieces, it would have many tries at a match.
        if self._tries < 1 + (quiet >= HASTE * pause):
            self._tries = 1 + (quiet >= HASTE * pause)
            self._accepted = None if (result := self._verdict(model)).rejected else result
        return self._accepted is not None

    def finish(self, model: Model) -> list[Result]:
        return [self._accepted or self._verdict(model)]

    def _verdict(self, model: Model) -> Result:
        if whole := self._whole():
            model, features, start = whole
            best = self._commands.best(model, features, start)
        else:
            features = np.concatenate(self._features)
            best = self._decoding.result(self._rate, final=True, offset=self._offset)
        return self._commands.judged(model, features, best)


class Watch:
    """As `Dictation`, for keywords. It may wait for hours, so it takes larger steps."""

    teaches = False
    block = 16
    pace = 24
    room_blocks = 40

    def __init__(self, keywords: Keywords) -> None:
        self._keywords = keywords
        self._spotting = Spotting(keywords, 1.0)

    def warm_up(self, model: Model) -> None:
        Spotting(self._keywords, 1.0).advance(model, np.zeros((1, model.front_end.dims), np.float32))

    def start(self, model: Model, frame: float, frame_rate: float) -> None:
        # Unbroken speech is cut into utterances too, and a keyword may span the cut.
        if (frame, frame_rate) != (self._spotting.frame, self._spotting.rate):
            self._spotting = Spotting(self._keywords, frame_rate, frame)

    def advance(self, model: Model, features: Array) -> None:
        self._spotting.advance(model, features)

    def news(self, *, final: bool = False) -> list[Result]:
        return [Result((word,), confidence=word.confidence, rule=word.text) for word in self._spotting.take(final)]

    def has_ended(self, model: Model, quiet: int, pause: float) -> bool:
        return quiet >= pause

    def finish(self, model: Model) -> list[Result]:
        return self.news(final=True)


def mode_for(listener: Listener, whole: Whole) -> Dictation | Watch:
    if isinstance(listener, Keywords):
        return Watch(listener)
    return Command(listener, whole) if isinstance(listener, Commands) else Dictation(listener)
