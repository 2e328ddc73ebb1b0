"""Aligning one passage: a short one whole, and a long one in segments, with each of its voices learned apart."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates, Scores
from fastadapt.alignment.cutting import cut
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.learning import ADAPT_SECONDS, learn_matched, learner_for, said_in
from fastadapt.alignment.reading import Account, Reading, Segment, Settled
from fastadapt.alignment.search import match
from fastadapt.alignment.voices import voices_of
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.text.transcript import Token

_WARP_SEGMENTS = 4  # of a voice, which give its warp before any words are known


@dataclass(frozen=True)
class Audio:
    """One channel of a recording, from `start` to `end` seconds. `read` gives the speech between two times."""

    read: Callable[[float, float], Speech]
    start: float
    end: float


@dataclass(frozen=True)
class Aligned:
    """What was heard in a passage.

    Attributes:
        given: the model that the account's likelihood is under, if that is not the one that aligns.
        soft: whether that sums over all boundaries.
    """

    account: Account
    given: Model | None = None
    soft: bool = False

    def add(self, settled: Settled, scores: Scores | None = None) -> None:
        segment = settled.segment
        timing = settled.timing(self.account.graph, scores)
        self.account.add(settled, timing)
        if (states := timing.states) is None:
            return
        if self.soft and (summed := timing.chain.states(soft=True)):
            self.account.log_sum += summed.log_ratio - states.log_ratio
        if self.given and segment.speech and len(frames := np.flatnonzero(states.senones >= 0)):
            given = replace(self.given, front_end=segment.model.front_end)
            model, seen = segment.speech.in_room(given).compensate(given)
            before = Posteriors(frames, states.senones[frames], frames).scores(model.mixtures, seen)
            gain = (states.ratios + timing.scores.filler)[frames] - before
            self.account.log_sum -= float(gain.mean()) * len(seen)


def align_short(aligned: Aligned, audio: Audio, model: Model, exact: bool) -> None:
    segment = Segment.of(audio.start, audio.read(audio.start, audio.end), model, Rates())
    found = match(segment.model, segment.features, aligned.account.graph, segment.activity, exact=exact)
    aligned.add(Settled.of(replace(segment, rates=found.rates), found), found.scores)


@dataclass
class _Voice:
    model: Model
    cuts: list[tuple[float, float]]
    rates: Rates = field(default_factory=Rates)


class LongPassage:
    """A passage in segments, each with its voice. All voices start with `model`."""

    def __init__(self, graph: TranscriptGraph, audio: Audio, model: Model) -> None:
        self._graph = graph
        self._read = audio.read
        segments = list(cut(audio.read, audio.start, audio.end))
        self._cuts = [(start, end) for start, end, _ in segments]
        self._labels = voices_of([timbre for *_, timbre in segments]) if segments else []
        self._voices = [_Voice(model, []) for _ in set(self._labels)]
        for times, label in zip(self._cuts, self._labels, strict=True):
            self._voices[label].cuts.append(times)

    def learn(self, model: Model, given: Profile | None, exact: bool) -> float | None:
        """Adapt to each voice, going on from the `given` profile. Returns the warp of the one that speaks most."""
        for voice in self._voices if given is None else ():
            speech = [self._read(*times) for times in voice.cuts[:: -(-len(voice.cuts) // _WARP_SEGMENTS)]]
            voice.model = learner_for(model, None).preview(speech).adapted
        said = self._first_words(exact)
        warp = None
        for voice in sorted(self._voices, key=lambda voice: len(voice.cuts)):
            cuts = (times for times in voice.cuts if times[0] in said)
            spoken = [(self._read(start, end), TranscriptGraph(model, said[start])) for start, end in cuts]
            if profile := learn_matched(model, given, spoken, exact):
                voice.model = profile.apply(model)
                warp = profile.warp
        return warp

    def align(self, aligned: Aligned, exact: bool) -> None:
        for settled in Reading(self._graph, exact=exact).read(self._segments()):
            aligned.add(settled)

    def _first_words(self, exact: bool) -> dict[float, Sequence[Token]]:
        """The words of the segments to learn from, by their starts. The search stops once every voice has enough."""
        said = {}
        wanted = dict.fromkeys(range(len(self._voices)), ADAPT_SECONDS)
        for settled in Reading(self._graph, exact=exact).read(self._segments()):
            segment = settled.segment
            if segment.voice in wanted and (tokens := said_in(self._graph, settled.visits)):
                said[segment.start] = tokens
                wanted[segment.voice] -= len(segment.features) / segment.model.front_end.frame_rate
            wanted = {
                voice: seconds
                for voice, seconds in wanted.items()
                if seconds > 0 and self._voices[voice].cuts[-1][0] > segment.start
            }
            if not wanted:
                break
        return said

    def _segments(self) -> Iterator[Segment]:
        for times, label in zip(self._cuts, self._labels, strict=True):
            voice = self._voices[label]
            yield Segment.of(times[0], self._read(*times), voice.model, voice.rates, label)
