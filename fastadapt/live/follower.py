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
from fastadapt.alignment.costs import Priors, Rates
from fastadapt.alignment.graph import MISREAD, WORD, TranscriptGraph, Visit
from fastadapt.alignment.path import Stretch, TranscriptPath
from fastadapt.alignment.recordings import MOST_LEARNED_SECONDS, Excerpt, supervised
from fastadapt.alignment.results import Alignment, Passage, alignment_of, labelled
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK
from fastadapt.frontend.holding import LiveHolding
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
# Someone who is followed is there to read, so after each pause they are more likely to be back in the text.
READER = Priors(extra_in_pause=2.0)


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


Statuses = MutableMapping[int, tuple[str, float]]  # Each token has its status and its time.


class Page:
    """A text from `start` seconds on, and the statuses that were shown. `position` is the token being said, or last.

    A cursor searches each utterance as it comes. When the utterance ends, the `path` reads it again as `align` would,
    knowing all of it, and that stands in for what the cursor found.
    """

    def __init__(self, graph: TranscriptGraph, rates: Rates, start: float) -> None:
        self.graph = graph
        self.path = TranscriptPath(graph)
        self.position = -1
        self.start = start
        self._rates = rates
        self._cursor = TranscriptPath(graph)
        self._features: list[Array] = []  # The cursor has searched these.
        self._clocks: deque[tuple[int, float, Callable[[Array], Array]]] = deque()  # See `begin`.
        self._settled: Statuses = {}
        self._unsettled: Statuses = {}  # The path gave these to utterances that have ended, but may yet change them.
        self._last_settled = self._last_read = -1
        self._place = (0, 0)  # The cursor had this junction and kind of node when the words were last judged.
        self._judged_frame = 0
        self._shown: dict[int, str] = {}
        self._unsure: set[int] = set()  # The status of these tokens may differ from the one that was shown.

    def begin(self, frame_rate: float, clock: Callable[[Array], Array]) -> None:
        """An utterance begins after the path's frames. The `clock` gives the stream's seconds for its own."""
        self._cursor = TranscriptPath(self.graph, start=int(self.graph.junction_before(self.path.search.node)))
        self._features = []
        self._judged_frame = 0
        self._clocks.append((self.path.search.frames, frame_rate, clock))

    def feed(self, model: Model, features: Array, filler: Filler) -> None:
        self._features.append(features)
        self._cursor.search.feed(model, features, self._rates, filler)

    def changes(self, model: Model) -> list[Progress]:
        """Since the last call, by the cursor and its model. Until the reader moves, it looks only now and then."""
        search = self._cursor.search
        place = int(self.graph.junction_before(search.node)), int(self.graph.kinds[search.node])
        if place == self._place and search.frames - self._judged_frame < SETTLING_FRAMES:
            return []
        self._place, self._judged_frame = place, search.frames
        horizon = search.frames - SETTLING_FRAMES
        judged = self._cursor.judged_recent(model, np.concatenate(self._features), self._rates, horizon)
        first = self.path.search.frames
        statuses = ChainMap({}, self._unsettled, self._settled)
        self._judge(judged, first, statuses, self._last_read)
        return self._changes(statuses, self._cursor.recent(), first, first + search.frames)

    def close(self, stretch: Stretch) -> tuple[list[Progress], Sequence[Token]]:
        """The utterance has ended. Returns the changes, and the text that it seems to read."""
        path = self.path
        first, count = path.search.frames, len(path.visits)
        self._clocks[-1] = first, stretch.model.front_end.frame_rate, stretch.clock
        path.read(stretch)
        settled = ChainMap({}, self._settled)
        self._last_settled = self._judge(path.visits[count:], 0, settled, self._last_settled)
        self._settled.update(settled.maps[0])
        self._unsure |= settled.maps[0].keys()
        recent = path.judged_recent(stretch.model, stretch.features, self._rates, path.search.frames)
        self._unsettled = {}
        statuses = ChainMap(self._unsettled, self._settled)
        self._last_read = self._judge(recent, 0, statuses, self._last_settled)
        changes = self._changes(statuses, recent, 0, path.search.frames)
        while len(self._clocks) > 1 and self._clocks[1][0] <= path.first_frame:
            self._clocks.popleft()
        return changes, path.said_in(path.visits[count:] + recent, range(first, path.search.frames))

    def _changes(
        self, statuses: ChainMap[int, tuple[str, float]], recent: Sequence[Visit], first: int, now: int
    ) -> list[Progress]:
        """What differs from that which was shown. The frames of the `recent` visits count from the path's `first`."""
        unsure = {token for own in statuses.maps[:-1] for token in own}
        changes = []
        for token in sorted(self._unsure | unsure):
            status, time = statuses.get(token) or (UNREAD, self._time(now))
            if status != self._shown.get(token, UNREAD):
                self._shown[token] = status
                changes.append(Progress(token, self.graph.tokens[token].text, status, time))
        self._unsure = unsure
        latest = next((visit for visit in reversed(recent) if visit.kind in (WORD, MISREAD)), None)
        position = latest.token if latest else self._last_read
        if position != self.position and position >= 0:
            time = self._time(first + latest.start) if latest else statuses[position][1]
            changes.append(Progress(position, self.graph.tokens[position].text, CURRENT, time))
        self.position = position
        return changes

    def _judge(self, visits: Iterable[Visit], first: int, statuses: Statuses, last: int) -> int:
        """Write the statuses that visits give, after the token `last` was read. Returns the one that was read last."""
        for visit in visits:
            if visit.is_reading:
                time = self._time(first + visit.start)
                for token in range(last + 1, visit.token):
                    if token not in statuses and not self.graph.tokens[token].aside:
                        statuses[token] = MISSING, time
                statuses[visit.token] = OK if visit.is_well_read else DOUBTFUL, time
                last = visit.token
        return last

    def _time(self, frame: int) -> float:
        first, frame_rate, clock = self._clocks[max(bisect_right(self._clocks, frame, key=lambda row: row[0]) - 1, 0)]
        return round(float(clock(np.array((frame - first) / frame_rate))), 3)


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
        self._rates = Rates(READER)
        self._holding = LiveHolding(learner.model.front_end.rate)
        self._page = Page(TranscriptGraph(learner.model, tokenize(text)), self._rates, 0.0)
        self._learned_seconds = 0.0
        self._filler = Filler(learner.adapted)
        self._in_room = learner.adapted  # This scored the latest features.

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
        duration = float(self._holding.original_time(np.array(self._frames.duration)))
        found = alignment_of([(Passage("", page.graph.tokens, page.start), path)], duration)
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

    def _heard(self, samples: Array) -> Array:
        return self._holding.feed(samples, self._frames.quiet)

    def _begin(self) -> None:
        self._filler = Filler(self._model)
        start = self._start
        self._page.begin(self._frames.front.frame_rate, lambda seconds: self._holding.original_time(start + seconds))

    def _advance(self, model: Model, features: Array) -> None:
        if model.front_end.hop != self._frames.front.hop:  # A new tempo waits for the next utterance.
            model = copy_with(model, front_end=self._frames.front)
        self._in_room = model
        self._page.feed(model, features, self._filler)

    def _events(self) -> list[Progress]:
        return self._page.changes(self._in_room)

    def _end(self) -> list[Progress]:
        speech = self._close()
        speech = copy_with(speech, utterance=speech.utterance.unheld())
        stretch = Stretch.of(self._start, speech.in_room(self._model), self._model, self._rates)
        changes, said = self._page.close(
            replace(stretch, clock=lambda at: self._holding.original_time(stretch.clock(at)))
        )
        if said and self._adapt and self._learned_seconds < MOST_LEARNED_SECONDS:
            self._learn(self._learning(speech, said))
        return changes

    def _learning(self, speech: Speech, tokens: Sequence[Token]) -> Iterator[None]:
        before = self._learner.profile
        excerpt = Excerpt(speech, TranscriptGraph(self._learner.model, tokens))
        yield from self._learner.steps(*supervised([excerpt]))
        if excerpt.belongs:
            self._learned_seconds += speech.seconds
        else:  # Other talk may be in another's voice.
            self._learner.restore(before)
