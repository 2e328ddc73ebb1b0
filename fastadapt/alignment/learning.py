"""Adapting on the words of inexact transcripts that were read well."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.path import Visit
from fastadapt.alignment.search import Match, belongs, match
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.text.transcript import Token

ADAPT_SECONDS = 60.0  # of each voice are learned from, at most: more gains little
_MOST_TOKENS = 200  # from the first to the last that one segment holds: more, and the reader has jumped


def learner_for(model: Model, given: Profile | None) -> Learner:
    return Learner(model, method_for(None, given), profile=given)


def match_speech(model: Model, speech: Speech, graph: TranscriptGraph, *, exact: bool = False) -> Match:
    """Match a graph with speech, as an adapted model hears it in the speech's room."""
    return match(*speech.in_room(model).compensate(model), graph, speech.following(model).activity, exact=exact)


def said_in(graph: TranscriptGraph, visits: Iterable[Visit]) -> Sequence[Token]:
    """The stretch of the text that some visits read, if there is one."""
    tokens = [visit.token for visit in visits if visit.is_reading]
    return graph.tokens[min(tokens) : max(tokens) + 1] if tokens and max(tokens) - min(tokens) < _MOST_TOKENS else ()


class Lesson:
    """Utterances with their graphs, as a `Learner` takes them.

    Attributes:
        speech: each with its words.
        unmatched: the names of those whose transcripts did not belong when they were last matched.
    """

    def __init__(self, spoken: Iterable[tuple[Speech, TranscriptGraph]], *, exact: bool = False) -> None:
        self.speech = []
        self.unmatched: set[str] = set()
        self._exact = exact
        self._graphs = {}
        for number, (one, graph) in enumerate(spoken):
            words = tuple(word for token in graph.tokens for word in token.readings[0])
            self.speech.append(replace(one, name=str(number), words=words))
            self._graphs[str(number)] = graph

    def match(self, model: Model, speech: Speech) -> Posteriors | None:
        found = match_speech(model, speech, self._graphs[speech.name], exact=self._exact)
        if belongs(found.terms):
            self.unmatched.discard(speech.name)
            return found.posteriors
        self.unmatched.add(speech.name)
        return None


def learn_matched(
    model: Model, given: Profile | None, spoken: Sequence[tuple[Speech, TranscriptGraph]], exact: bool
) -> Profile | None:
    """What the words that match teach, beyond the `given` profile. None if nothing does.

    The profile only transforms the model, as Gaussians that MAP fitted to a misread word would excuse it.
    """
    lesson = Lesson(spoken, exact=exact)
    speech = [one for one in lesson.speech if one.has_speech]
    while speech and (learner := learner_for(model, given)).method.aligns:
        profile = learner.add(speech, lesson.match)
        matched = [one for one in speech if one.name not in lesson.unmatched]
        if 2 * len(matched) > len(speech):
            return replace(profile, map_priors=None, statistics=None) if profile.transforms else profile
        speech = matched  # the others gave the warp, and may be in another voice
    return None
