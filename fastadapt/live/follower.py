"""Following a reader: the transcript's graph, searched forwards on live audio."""

import sys
from bisect import bisect_right
from collections import ChainMap, deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates
from fastadapt.alignment.graph import MISREAD, WORD, TranscriptGraph, Visit
from fastadapt.alignment.path import MOST_WAITING, Stretch, TranscriptPath
from fastadapt.alignment.recordings import MOST_LEARNED_SECONDS, Excerpt, supervised
from fastadapt.alignment.results import Alignment, Passage, alignment_of, labelled
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK
from fastadapt.live.session import Session
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array, copy_with
from fastadapt.support.parallel import one_core
from fastadapt.text.transcript import Token

CURRENT = "current"
UNREAD = "unread"
SETTLING_FRAMES = 30  # A word's status is given this many frames after its end.
PAUSE_SECONDS = 0.2  # With this pause, half a second of quiet ends an utterance, which is then learned from.


@dataclass(frozen=True)
class Progress:
    """A change in one word of a page.

    Attributes:
        index: its place in `Follower.words`.
        status: "current" when the reader comes to it; then "ok", "doubtful" (said otherwise) or "missing" (skipped).
            Later speech may revise a status, or take it back with "unread".
        time: in seconds, when the word began, or when the reader passed it.
    """

    index: int
    text: str
    status: str
    time: float


class Page:
    """A text from `start` seconds on, and the statuses that were shown. `position` is the token being said, or last."""

    def __init__(self, graph: TranscriptGraph, rates: Rates, start: float) -> None:
        self.graph = graph
        self.path = TranscriptPath(graph)
        self.position = -1
        self.start = start
        self._rates = rates
        self._clocks: deque[tuple[int, float, float]] = deque()  # Each has an utterance's frame, time and frame rate.
        self._settled: dict[int, tuple[str, float]] = {}  # Each settled token has its status and its time.
        self._last_settled = -1
        self._place = (0, 0)  # The best path had this junction and kind of node when the words were last judged.
        self._judged_frame = 0
        self._shown: dict[int, str] = {}
        self._unsure: set[int] = set()  # The status of these tokens may differ from the one that was shown.

    def begin(self, time: float, frame_rate: float) -> None:
        """An utterance begins with the search's next frame."""
        self._clocks.append((self.path.search.frames, time, frame_rate))

    def close(self, stretch: Stretch) -> Sequence[Token]:
        """That utterance has ended. Returns the text that it seems to read."""
        said = self.path.said_in(self.path.recent(), range(self._clocks[-1][0], self.path.search.frames))
        count = len(self.path.visits)
        self.path.close(stretch)
        statuses = ChainMap({}, self._settled)
        self._last_settled = self._judge(self.path.visits[count:], statuses, self._last_settled)
        self._settled |= statuses.maps[0]
        self._unsure |= statuses.maps[0].keys()
        while len(self._clocks) > 2 * MOST_WAITING and self._clocks[1][0] <= self.path.first_frame:
            self._clocks.popleft()
        return said

    def changes(self, *, is_speaking: bool) -> list[Progress]:
        """Since the last call. Until the reader moves, it is enough to look now and then."""
        search = self.path.search
        place = int(self.graph.junction_before(search.node)), int(self.graph.kinds[search.node])
        if is_speaking and place == self._place and search.frames - self._judged_frame < SETTLING_FRAMES:
            return []
        self._place, self._judged_frame = place, search.frames
        recent = self.path.recent()
        statuses = ChainMap({}, self._settled)
        horizon = search.frames - SETTLING_FRAMES * is_speaking
        self._judge(
            self._rates.judged([visit for visit in recent if visit.end <= horizon]), statuses, self._last_settled
        )
        changes = []
        for token in sorted(self._unsure | statuses.maps[0].keys()):
            status, time = statuses.get(token) or (UNREAD, self._time(search.frames))
            if status != self._shown.get(token, UNREAD):
                self._shown[token] = status
                changes.append(Progress(token, self.graph.tokens[token].text, status, time))
        self._unsure = set(statuses.maps[0])
        latest = next((visit for visit in reversed(recent) if visit.kind in (WORD, MISREAD)), None)
        position = latest.token if latest else self._last_settled
        if position != self.position and position >= 0:
            time = self._time(latest.start) if latest else self._settled[position][1]
            changes.append(Progress(position, self.graph.tokens[position].text, CURRENT, time))
        self.position = position
        return changes

    def _judge(self, visits: Iterable[Visit], statuses: MutableMapping[int, tuple[str, float]], last: int) -> int:
        """Write the statuses that visits give, after the token `last` was read. Returns the one that was read last."""
        for visit in visits:
            if visit.is_reading:
                time = self._time(visit.start)
                for token in range(last + 1, visit.token):
                    if token not in statuses and not self.graph.tokens[token].aside:
                        statuses[token] = MISSING, time
                statuses[visit.token] = OK if visit.is_well_read else DOUBTFUL, time
                last = visit.token
        return last

    def _time(self, frame: int) -> float:
        first, time, frame_rate = self._clocks[max(bisect_right(self._clocks, frame, key=lambda row: row[0]) - 1, 0)]
        return round(time + (frame - first) / frame_rate, 3)


class Follower(Session[Progress]):
    """Get one from `follow`. Times are in seconds from the start of the audio. It belongs to one thread."""

    def __init__(
        self,
        learner: Learner,
        tokenize: Callable[[str], Sequence[Token]],
        as_given: Callable[[Profile], Profile],
        text: str,
        *,
        adapt: bool,
        rate: int | None,
    ) -> None:
        super().__init__(learner, adapt=adapt, rate=rate, pause=PAUSE_SECONDS, most_frames=sys.maxsize)
        self._tokenize = tokenize
        self._as_given = as_given  # The learner judges without a template, and this puts the user's back.
        self._rates = Rates()
        self._page = Page(TranscriptGraph(learner.model, tokenize(text)), self._rates, 0.0)
        self._learned_seconds = 0.0
        self._filler = Filler(learner.adapted)
        self._features: list[Array] = []  # The open utterance had these, and its last were scored by `_in_room`.
        self._in_room = learner.adapted

    @property
    def words(self) -> tuple[str, ...]:
        """The page's words as they were typed, which `position` and `Progress.index` count."""
        return tuple(token.text for token in self._page.graph.tokens)

    @property
    def position(self) -> int:
        """The index of the word being said, or last said; -1 before the first."""
        return self._page.position

    @property
    def profile(self) -> Profile:
        """What the words that were read well have taught so far. It can be saved at any time."""
        return self._as_given(self._learner.profile)

    @one_core
    def finish(self) -> Alignment:
        """`flush`, and give the page as it has been read so far."""
        self.flush()
        page = self._page
        path = page.path.finished(open_end=True)
        found = alignment_of([(Passage("", page.graph.tokens, page.start), path)], self._frames.duration)
        mismatched = found.mismatched and bool(path.spans)  # Silence says nothing against a page.
        return labelled(
            replace(found, mismatched=mismatched, warps={"": self._learner.profile.warp}), page.graph.tokens
        )

    @one_core
    def turn(self, text: str) -> Alignment:
        """Go on to another page, keeping the voice and the clock. Returns the last page, as `finish` does."""
        graph = TranscriptGraph(self._learner.model, self._tokenize(text))
        found = self.finish()
        self._page = Page(graph, self._rates, found.duration)
        return found

    def _begin(self) -> None:
        self._filler = Filler(self._model)
        self._features = []
        self._page.begin(self._start, self._frames.front.frame_rate)

    def _advance(self, model: Model, features: Array) -> None:
        if model.front_end.hop != self._frames.front.hop:  # A new tempo waits for the next utterance.
            model = copy_with(model, front_end=self._frames.front)
        self._in_room = model
        self._features.append(features)
        self._page.path.search.feed(model, features, self._rates, self._filler)

    def _events(self) -> list[Progress]:
        return self._page.changes(is_speaking=self._is_open)

    def _end(self) -> list[Progress]:
        speech = self._close()
        said = self._page.close(
            Stretch(self._start, speech, self._in_room, np.concatenate(self._features), self._rates)
        )
        if said and self._adapt and self._learned_seconds < MOST_LEARNED_SECONDS:
            self._learn(self._learning(speech, said))
        return self._events()

    def _learning(self, speech: Speech, tokens: Sequence[Token]) -> Iterator[None]:
        before = self._learner.profile
        excerpt = Excerpt(speech, TranscriptGraph(self._learner.model, tokens))
        yield from self._learner.steps(*supervised([excerpt]))
        if excerpt.belongs:
            self._learned_seconds += speech.seconds
        else:  # Other talk may be in another's voice.
            self._learner.restore(before)
