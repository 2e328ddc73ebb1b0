"""Keywords: a grammar of phrases, with an arc of the filler model that leads to its start at every frame."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.confidence import THRESHOLD, Confidence, Kind, alternatives, confidence_of, joint_margin
from fastadapt.search.decoder import Decoder, Decoding, SearchOptions
from fastadapt.search.examples import Examples
from fastadapt.search.lattice import Link, links_to
from fastadapt.search.results import Listener, Result, Search, Segment
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import END, START, Grammar, determinize
from fastadapt.text.grammars.reading import Keyword

MIN_PHONES = 5  # A shorter keyword is often a part of other words.
_SETTLING_FRAMES = 16  # A find waits this long for a better end.
_MAX_OVERLAP_FRAMES = 3  # Two finds of one phrase may overlap by this much.
_RIVAL_FRAMES = 200  # A find that is settled stays a rival of others for this long.
_KEPT_FRAMES = 2000  # The features of this many frames are kept, to compare a label with its takes.
_BACKGROUND_FRAMES = 150  # This much before a label shows how noisy it is.
_LABEL_LOG_ODDS = -1.0  # A label that is tried at every frame is less likely than a command.
_SLACK_NATS_PER_PHONE = 10.0  # A phrase may lose this much to the filler and still be given a confidence.
_BEAM_NATS = 60.0  # A phrase's first words may lose this much more than the whole of it may.
_MARGIN_UNIT_NATS = 3.5  # No language model weighs keywords, so their margins are counted in this unit.
# PocketSphinx's threshold t asks for a log-likelihood ratio of offset + slope * ln t; see bench/accuracy/keywords.py.
_SPHINX_OFFSET_NATS = 47.0
_SPHINX_SLOPE = 1.25


@dataclass(frozen=True)
class Keywords(Listener):
    """Phrases ready to be spotted.

    Attributes:
        phrases: by the state of the language model in which each ends.
        least: (states,) float32: the log-likelihood ratio with which a phrase may end in each.
        threshold: a confidence that all need, in place of the default for those without PocketSphinx's threshold.
        examples: the takes of the words that are labels.
    """

    decoder: Decoder
    phrases: dict[int, Keyword]
    least: Array
    threshold: float | None = None
    examples: Examples | None = None

    transcribes = False

    @classmethod
    def of(cls, model: Model, keywords: Sequence[Keyword], examples: Examples | None = None) -> "Keywords":
        """The model's lexicon must hold every word of the phrases."""
        grammar = Grammar(model.lexicon, examples.labels if examples else ())
        for keyword in keywords:
            grammar.say(START, own := grammar.state(), keyword.text)
            grammar.skip(own, END)
        language = determinize(grammar)
        phrases = {}
        least = np.full(len(language.final), np.inf, np.float32)
        for keyword in keywords:
            state = language.start
            for word in language.words.searchsorted(grammar.spoken(keyword.text)):
                arcs = slice(*language.first[state : state + 2])
                state = int(language.target[arcs][language.word[arcs].searchsorted(word)])
            phrases[state] = keyword
            if keyword.log_threshold is None:
                least[state] = -_SLACK_NATS_PER_PHONE * sum(map(model.lexicon.fewest_phones, keyword.words))
            else:
                least[state] = _SPHINX_OFFSET_NATS + _SPHINX_SLOPE * keyword.log_threshold
        beam = _BEAM_NATS - min(float(least.min()), 0)
        options = SearchOptions(language_weight=1, silence_penalty=math.log(2), beam=beam, word_beam=1, max_active=4000)
        return cls(Decoder(model, language, options, Kind.KEYWORD), phrases, least, examples=examples)

    def decode(self, model: Model, features: Array) -> Result:
        """The phrases in features (T, D), each as one of the result's words."""
        spotting = Spotting(self)
        spotting.start(model)
        spotting.advance(model, features)
        found = (result.words[0] for result in spotting.results(final=True))
        return Result(tuple(sorted(found, key=lambda word: word.start)))

    def search(self) -> Search:
        return Spotting(self)


class Find(NamedTuple):
    """A phrase with its log-likelihood ratio against the filler model, its words and its frames."""

    phrase: Keyword
    ratio: float
    words: list[Link]
    start: int
    end: int

    def margins_over(self, rival: "Find") -> list[float]:
        """For each word, how far ahead it is of the other words that the rival claims its frames for; or infinity.

        A rival counts only as far as it is better both there and as a whole.
        """
        margins = []
        for word in self.words:
            sharing = [other for other in rival.words if _share_frames(word, other)]
            if not sharing or any(other.word == word.word for other in sharing):
                margins.append(math.inf)
                continue
            own = [one for one in self.words if any(_share_frames(one, other) for other in sharing)]
            there = sum(one.ratio for one in own) - sum(other.ratio for other in sharing)
            margins.append(max(there, self.ratio - rival.ratio) / _MARGIN_UNIT_NATS)
        return margins


def _share_frames(one: Link, other: Link) -> bool:
    """Whether most of the shorter word lies in the longer."""
    shared = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared > min(one.end - one.start, other.end - other.start)


class Spotting(Decoding):
    """Each phrase that this search finds is a final result of its own."""

    def __init__(self, keywords: Keywords) -> None:
        super().__init__(keywords.decoder)
        self.keywords = keywords

    def start(self, model: Model) -> None:
        super().start(model)
        self._rising: dict[Keyword, Find] = {}  # Each phrase's best find that may still improve.
        self._settled: list[Find] = []
        self._taken: dict[Keyword, int] = {}  # The frame at which each phrase's last accepted find ended.
        self._found: list[Result] = []
        self._model = model
        self._kept: deque[Array] = deque(maxlen=_KEPT_FRAMES)

    def _advance_block(self, model: Model, block: Array) -> None:
        super()._advance_block(model, block)
        if self.keywords.examples:
            self._model = model
            self._kept.extend(block.copy())
        self._offer_ends(self._frame - len(block), self._frame - 1)

    def results(self, *, final: bool) -> list[Result]:
        """Unless it is `final`, the very latest finds are held back, as they may still improve."""
        if final:
            self.search.best(True)  # This ends the phrases that reach the last frame.
            self._offer_ends(self._frame, self._frame)
            self._settle_before(math.inf)
        found, self._found = self._found, []
        return sorted(found, key=lambda result: result.words[0].end)

    def endpoint(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _offer_ends(self, first: int, last: int) -> None:
        """Keep the better of two overlapping finds of a phrase, and settle the earlier of two separate ones."""
        for index in self.search.ending(first, last, 0, self.keywords.least):
            word, end, _, state, ratio, _ = self.search.word_end(index)
            if word < 0:
                continue
            self._settle_before(end - _SETTLING_FRAMES)
            phrase = self.keywords.phrases[state]
            links = links_to(self.search, index)
            start = links[0].end
            if rising := self._rising.get(phrase):
                if start >= rising.end - _MAX_OVERLAP_FRAMES:
                    self._settle(rising)
                elif ratio <= rising.ratio:
                    continue
            if start >= self._taken.get(phrase, 0) - _MAX_OVERLAP_FRAMES:
                words = [link for link in links if link.word >= 0]
                self._rising[phrase] = Find(phrase, ratio, words, words[0].start, words[-1].end)
        self._settle_before(last + 1 - _SETTLING_FRAMES)

    def _settle_before(self, frame: float) -> None:
        for find in sorted((find for find in self._rising.values() if find.end < frame), key=lambda find: find.end):
            self._settle(find)

    def _with_labels(self, find: Find, by_phones: Confidence) -> float:
        """The confidence of a find, in which any labels are judged by their takes."""
        examples = self.keywords.examples
        labels = [examples.number(word) for word in find.phrase.words] if examples else []
        if not examples or all(label is None for label in labels):
            return by_phones.all
        confidence = float(by_phones.words[[label is None for label in labels]].min(initial=1))
        count = min(self._frame - find.start + _BACKGROUND_FRAMES, len(self._kept))
        features = examples.restored(np.array([*islice(reversed(self._kept), count)])[::-1], self._model)
        frames = np.arange(self._frame - count, self._frame)
        for label, word in zip(labels, find.words, strict=True):
            if label is not None:
                likeness = examples.likeness(features, (frames >= word.start) & (frames < word.end), self._model)
                confidence *= likeness.confidence(label, _LABEL_LOG_ODDS) if likeness else 0
        return confidence

    def _settle(self, find: Find) -> None:
        """Give a find its confidence, and accept it if that reaches the threshold."""
        del self._rising[find.phrase]
        near = (one for one in (*self._settled, *self._rising.values()) if one.phrase != find.phrase)
        rivals = [one for one in near if one.end > find.start and one.start < find.end]
        self._settled = [one for one in self._settled if one.end > find.end - _RIVAL_FRAMES] + [find]
        by_word = np.array([find.margins_over(one) for one in rivals]).reshape(len(rivals), len(find.words))
        margins = by_word.min(axis=1)
        ratios = self.decoder.ratios(find.words)
        ratios = replace(ratios, margins=joint_margin(by_word.T), margin=float(joint_margin(margins)))
        confidence = self._with_labels(find, confidence_of(ratios))
        usual = THRESHOLD if find.phrase.log_threshold is None else 0
        if confidence < (usual if self.keywords.threshold is None else self.keywords.threshold):
            return
        self._taken[find.phrase] = find.end
        text = find.phrase.text
        ranked = alternatives(text, confidence, [*zip((one.phrase.text for one in rivals), margins, strict=True)])
        word = Segment(text, find.start / self._frame_rate, find.end / self._frame_rate, confidence)
        self._found.append(Result((word,), confidence=confidence, rule=text, alternatives=ranked))
