"""Fits the aligner's numbers: python -m bench.fit.alignment_priors [search] [NAME=START...] [NAME...]

Transcripts of the tuning speakers are altered, and so is their audio, by splicing its scored frames. `search` moves the
`Priors`, or those that are named, one at a time, to mark the most alterations and the fewest right words. Without
that, it shows the faults. No labelled boundary is used.
"""

import random
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

import fastadapt as fa
from bench.tasks import CORPORA, ocean
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Priors, Rates, Scores, score
from fastadapt.alignment.graph import EXTRA, WORD, TranscriptGraph, in_order, visits_of
from fastadapt.alignment.search import ReadingSearch, match_scores
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.text.transcript import tokenize

PROBABILITIES = ("skip", "misread", "jump", "back", "extra", "pause", "restart")
NAMES = [field.name for field in fields(Priors)]
# What one percent of each fault costs. Right words far outnumber altered ones, so marking them costs more.
COSTS = {"marked": 6, "missing": 4, "extra": 0.3, "swap": 1, "skip": 1, "stutter": 0.5, "block": 0.2, "other": 2}
COSTS |= {"misplaced": 5, "flagged": 4, "unread": 1, "untranscribed": 0.4}
BY_FRAME = ("ratios", "filler", "best", "speech", "spreads")
NATIVE_COST = 4  # Marking a native speaker's right word costs this many times as much.


@dataclass
class Scored:
    speaker: str
    words: list[str]
    scores: Scores
    frame_rate: float


@dataclass
class Sentence:
    """One utterance against one text. `at` is the altered token, and `span` the frames that it should take."""

    kind: str
    scored: Scored
    graph: TranscriptGraph
    at: int = -1
    span: tuple[int, int] = (0, 0)

    def faults(self, priors: Priors) -> Iterator[tuple[str, bool]]:
        found = match_scores(self.graph, self.scored.scores, self.scored.frame_rate, Rates(priors))
        chosen = in_order(found.visits)
        for token in range(len(self.graph.tokens)):
            visit = chosen.get(token)
            is_marked = not (visit and visit.is_well_read)
            if token != self.at:
                yield "marked" if self.kind == "true" else "other", is_marked
                yield "missing", visit is None
            elif self.kind in ("swap", "skip"):
                yield self.kind, not is_marked
            else:
                yield self.kind, is_marked or np.abs(np.subtract((visit.start, visit.end), self.span)).max() > 10
        if self.kind == "true":
            yield (
                "extra",
                any(
                    one.kind == EXTRA or (one.kind == WORD and chosen.get(one.token) is not one) for one in found.visits
                ),
            )


@dataclass
class Page:
    """Many utterances as one recording, of which some are not `spoken` and some not `written`."""

    scored: list[Scored]
    spoken: list[bool]
    written: list[bool]
    graph: TranscriptGraph

    def faults(self, priors: Priors) -> Iterator[tuple[str, bool]]:
        rates = defaultdict(lambda: Rates(priors))
        for _ in range(2):
            search = ReadingSearch(self.graph)
            spans = []
            for one, spoken in zip(self.scored, self.spoken, strict=True):
                start = search.frames
                if spoken:
                    rates[one.speaker].hear(one.scores, one.frame_rate)
                    search.advance(one.scores, rates[one.speaker])
                spans.append((start, search.frames))
            visits = visits_of(self.graph, search.final_steps())
            judged = []
            due = 0
            for one, (start, end) in zip(self.scored, spans, strict=True):
                own = [visit for visit in visits if start < visit.end <= end]
                due = rates[one.speaker].count(self.graph, own, due, one.frame_rate)
                judged += rates[one.speaker].judged(own)
                rates[one.speaker].carry(own)
        chosen = in_order(judged)
        tokens = iter(range(len(self.graph.tokens)))
        for one, (start, end), written in zip(self.scored, spans, self.written, strict=True):
            if not written:
                yield "untranscribed", any(visit.start < (start + end) / 2 < visit.end for visit in chosen.values())
                continue
            for visit in (chosen.get(next(tokens)) for _ in one.words):
                if start == end:
                    yield "unread", bool(visit and visit.is_well_read)
                else:
                    yield "misplaced", not (visit and start <= (visit.start + visit.end) / 2 <= end)
                    yield "flagged", not (visit and visit.is_well_read)


def graph_of(model: fa.Model, words: list[str]) -> TranscriptGraph:
    return TranscriptGraph(model, tokenize(" ".join(words), model.lexicon))


def scored(model: fa.Model, one: CorpusEntry, graphs: list[TranscriptGraph]) -> Scored:
    speech = Speech.of(model.front_end, one.load(model.front_end.rate), one.id)
    senones = np.unique(np.concatenate([graph.senones_near(0, len(graph.junctions)) for graph in graphs]))
    scores = score(*speech.in_room(model).compensate(model), senones, speech.following(model).voicing)
    return Scored(one.speaker, one.text.split(), scores, model.front_end.frame_rate)


def spliced(one: Scored, *parts: np.ndarray) -> Scored:
    frames = np.concatenate(parts)
    arrays = {name: getattr(one.scores, name)[frames] for name in BY_FRAME}
    return replace(one, scores=replace(one.scores, **arrays))


def sentences(model: fa.Model, one: CorpusEntry, pool: list[str], rng: random.Random) -> Iterator[Sentence]:
    words = one.text.split()
    other = rng.choice([word for word in pool if word not in words])
    swap, skip = rng.randrange(len(words)), rng.randrange(len(words) + 1)
    texts = words, [*words[:swap], other, *words[swap + 1 :]], [*words[:skip], other, *words[skip:]]
    graphs = [graph_of(model, text) for text in texts]
    own = scored(model, one, graphs)
    for kind, graph, at in zip(("true", "swap", "skip"), graphs, (-1, swap, skip), strict=True):
        yield Sentence(kind, own, graph, at)
    forced = match_scores(graphs[0], own.scores, own.frame_rate, Rates(), exact=True).visits
    word = max((visit for visit in forced if visit.kind == WORD), key=lambda visit: visit.last - visit.first)
    frames = np.arange(len(own.scores.speech))
    quiet = np.resize(frames[~own.scores.speech][:10], 60)
    middle = (3 * word.start + 2 * word.end) // 5
    if (choice := rng.random()) < 0.25:
        false_start = np.append(frames[word.start : middle], quiet[:8])
        altered = spliced(own, frames[: word.start], false_start, false_start, frames[word.start :])
        shift = 2 * len(false_start)
        yield Sentence("stutter", altered, graphs[0], word.token, (word.start + shift, word.end + shift))
    elif choice < 0.5:
        altered = spliced(own, frames[:middle], quiet, frames[middle:])
        yield Sentence("block", altered, graphs[0], word.token, (word.start, word.end + len(quiet)))


def pages(said: list[tuple[fa.Model, CorpusEntry]], rng: random.Random) -> Iterator[Page]:
    model = said[0][0]
    count = len(said)
    order = rng.sample(range(count), count)
    cases = [((), ()), (order[:6], order[6:12]), (range(8, 14), range(14, 20))]
    flags = [[[n not in lacking for n in range(count)] for lacking in case] for case in cases]
    texts = [
        [word for (_, one), keep in zip(said, kept, strict=True) if keep for word in one.text.split()]
        for _, kept in flags
    ]
    graphs = [graph_of(model, text) for text in texts]
    own = [scored(adapted, one, graphs[:1]) for adapted, one in said]
    for (spoken, written), graph in zip(flags, graphs, strict=True):
        yield Page(own, spoken, written, graph)


def trials() -> dict[str, list[Sentence | Page]]:
    """By group. Half of each group's speech is scored with a profile from three other utterances."""
    model = fa.load_model("en-us")
    rng = random.Random(0)
    timit = as_corpus(CORPORA / "timit-sample")
    found = defaultdict(list)
    for group in "children", "adults", "native":
        test, enrol = (timit, timit) if group == "native" else (ocean(f"{group}_test"), ocean(f"{group}_enrol"))
        pool = [word for one in test.utterances for word in one.text.split()]
        said = []
        for speaker, utterances in list(test.by_speaker().items())[::2]:
            first = enrol.by_speaker()[speaker][:3]
            adapted = fa.adapt(model, [one.audio for one in first], [one.text for one in first]).apply(model)
            for number, one in enumerate(utterances):
                found[group] += sentences(model if number < 3 else adapted, one, pool, rng)
            said += [(adapted if len(said) % 2 else model, one) for one in utterances[3:]]
        found[group] += pages(said[-42:], rng)
    griko = as_corpus(CORPORA / "griko")
    weak = fa.train(griko)
    for one in griko.utterances[::6]:
        graph = graph_of(weak, one.text.split())
        found["griko"].append(Sentence("true", scored(weak, one, [graph]), graph))
    talk = CORPORA.parent / "peer-files" / "mfa" / "acoustic_corpus.wav"  # This talk is unscripted and fast.
    one = CorpusEntry("talk", "", talk, talk.with_suffix(".lab").read_text())
    graph = graph_of(model, one.text.split())
    found["talk"].append(Sentence("true", scored(model, one, [graph]), graph))
    return found


def percentages(groups: dict[str, list[Sentence | Page]], priors: Priors) -> dict[str, dict[str, float]]:
    table = {}
    for group, own in groups.items():
        faults = defaultdict(list)
        for trial in own:
            for name, is_wrong in trial.faults(priors):
                faults[name].append(is_wrong)
        table[group] = {name: 100 * float(np.mean(faults[name])) for name in COSTS if name in faults}
    return table


def loss(table: dict[str, dict[str, float]]) -> float:
    fluent = {"marked": NATIVE_COST, "flagged": NATIVE_COST, "missing": NATIVE_COST}
    shares = {"children": 2, "talk": 0.2}
    return sum(
        COSTS[name]
        * value
        * (fluent.get(name, 1) if group in ("native", "griko", "talk") else 1)
        * shares.get(group, 1)
        for group, row in table.items()
        for name, value in row.items()
    )


def fitted(groups: dict[str, list[Sentence | Page]], priors: Priors) -> Priors:
    """One sweep of coordinate descent. A step must gain a little, so that noise does not move the priors."""
    best = loss(percentages(groups, priors))
    for name in [argument for argument in sys.argv if argument in NAMES] or NAMES:
        step = (
            2.5 if name in (*PROBABILITIES, "prior_words", "fit_frames") else 1.15 if name.endswith("depth") else 1.35
        )
        for factor in step, 1 / step:
            start = priors
            while (value := float(f"{getattr(priors, name) * factor:.2g}")) < 0.5 or name not in PROBABILITIES:
                if (found := loss(percentages(groups, tried := replace(priors, **{name: value})))) > 0.997 * best:
                    break
                priors, best = tried, found
                print(f"{name} = {value}: {best:.0f}", flush=True)
            if priors is not start:
                break
    return priors


def main() -> None:
    changes = (argument.split("=") for argument in sys.argv[1:] if "=" in argument)
    priors = Priors(**{name: float(value) for name, value in changes})
    groups = trials()
    if "search" in sys.argv:
        print(priors := fitted(groups, priors))
    for group, figures in percentages(groups, priors).items():
        print(f"{group:9}", *(f"{name} {value:.1f}" for name, value in figures.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    main()
