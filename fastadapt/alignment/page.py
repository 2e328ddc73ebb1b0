"""A page that is being read: where the reader is, and what has become of each word so far."""

from bisect import bisect_right
from collections import ChainMap, deque
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass

from fastadapt.alignment.core.graph import MISREAD, WORD, TranscriptGraph
from fastadapt.alignment.core.rates import Rates
from fastadapt.alignment.core.visits import Visit
from fastadapt.alignment.reading import MOST_WAITING, Account, Reading, Segment
from fastadapt.alignment.results import is_mismatched, placed, with_none_ok
from fastadapt.search.alignment import DOUBTFUL, MISSING, OK, Alignment
from fastadapt.search.labels import labelled

CURRENT = "current"
UNREAD = "unread"
SETTLING_FRAMES = 30  # after a word, before its status is given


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
    """`position` is the token being said, or last said."""

    def __init__(self, graph: TranscriptGraph, rates: Rates, start: float) -> None:
        self.graph = graph
        self.reading = Reading(graph)
        self.position = -1
        self._rates = rates
        self._start = start
        self._account = Account(graph)
        self._clocks: deque[tuple[int, float, float]] = deque()  # each recent utterance's frame, time and frame rate
        self._settled: dict[int, tuple[str, float]] = {}  # each token's status and time
        self._last_settled = -1
        self._place = (0, 0)  # the best path's junction and kind of node, when the words were last judged
        self._judged_at = 0  # a frame
        self._shown: dict[int, str] = {}
        self._unsure: set[int] = set()  # tokens whose status may differ from the one that was shown

    def begin(self, time: float, frame_rate: float) -> None:
        """An utterance begins with the search's next frame."""
        self._clocks.append((self.reading.search.frames, time, frame_rate))

    def restart(self) -> None:
        """The first utterance will be searched again."""
        self.reading = Reading(self.graph)
        self._judged_at = -SETTLING_FRAMES

    def close(self, segment: Segment) -> None:
        """That utterance has ended."""
        for settled in self.reading.close(segment):
            self._account.add(settled, settled.timing(self.graph))
            statuses = ChainMap({}, self._settled)
            self._last_settled = self._judge(settled.visits, statuses, self._last_settled)
            self._settled |= statuses.maps[0]
            self._unsure |= statuses.maps[0].keys()
            if len(self._clocks) > 2 * MOST_WAITING and self._clocks[1][0] <= self.reading.first_frame:
                self._clocks.popleft()

    def changes(self, *, is_speaking: bool) -> list[Progress]:
        """Since the last call. Until the reader moves, it is enough to look now and then."""
        search = self.reading.search
        place = int(self.graph.junction_before(search.node)), int(self.graph.kinds[search.node])
        if is_speaking and place == self._place and search.frames - self._judged_at < SETTLING_FRAMES:
            return []
        self._place, self._judged_at = place, search.frames
        recent = self.reading.recent()
        statuses = ChainMap({}, self._settled)
        horizon = search.frames - SETTLING_FRAMES * is_speaking
        self._judge((visit for visit in recent if visit.end <= horizon), statuses, self._last_settled)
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

    def alignment(self, duration: float) -> Alignment:
        """As if the audio ended here, between utterances. The search itself is left as it is."""
        account = Account(self.graph, list(self._account.heard), list(self._account.spans))
        for settled in self.reading.finish(open_end=True):
            account.add(settled, settled.timing(self.graph))
        tokens = self.graph.tokens
        own = placed(self.graph, account.heard, self._start)
        found = Alignment(tuple(own.words), tuple(own.phones), duration, account.log_likelihood, tuple(own.extra))
        return labelled(
            with_none_ok(found) if account.heard and is_mismatched(found, tokens, own.fits) else found, tokens
        )

    def _judge(self, visits: Iterable[Visit], statuses: MutableMapping[int, tuple[str, float]], last: int) -> int:
        """Write the statuses that visits give, after the token `last` was read. Returns the one that was read last."""
        for visit in visits:
            if visit.is_reading:
                time = self._time(visit.start)
                for token in range(last + 1, visit.token):
                    if token not in statuses and not self.graph.tokens[token].aside:
                        statuses[token] = MISSING, time
                statuses[visit.token] = OK if self._rates.is_well_read(visit) else DOUBTFUL, time
                last = visit.token
        return last

    def _time(self, frame: int) -> float:
        first, time, frame_rate = self._clocks[max(bisect_right(self._clocks, frame, key=lambda row: row[0]) - 1, 0)]
        return round(time + (frame - first) / frame_rate, 3)
