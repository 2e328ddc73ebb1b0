"""The beam decoder: frame-synchronous, so it can be fed a frame at a time and asked for its best guess."""

import math
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np

from fastadapt._ext.beam import Search as Beam
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search.confidence import USUAL_SHORTFALL_NATS, Confidence, Kind, Ratios, confidence_of
from fastadapt.search.filler import Filler
from fastadapt.search.free_slot import slot_scores, with_free_slot
from fastadapt.search.lattice import Link, Rival, links_to, ratios_of, rivals_of
from fastadapt.search.lexical_tree import tree_for
from fastadapt.search.results import Listener, Result, Search, Segment
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import listing
from fastadapt.text.grammars.grammar import FREE_WORD
from fastadapt.text.language import LanguageModel

Meaning = Callable[[Sequence[int]], object]  # It tells what some words of the language model stand for.

_BLOCK_FRAMES = 64  # The scores of this many frames are still in cache when the search reads them.
NETWORK_BYTES = 16 << 20  # A larger search network is rebuilt; a small task's whole network fits.
_MAX_SENTENCE_FRAMES = 1500  # A longer recording is taken to hold several sentences.
GENERAL_WORDS = 20_000  # A language model with more words is taken to be general, and not one task's.
# A general language model predicts less surely than a task's own, and leaves more words to choose among.
_GENERAL_OPTIONS: dict[str, Any] = {
    "language_weight": 7.0,
    "word_penalty": 6.0,
    "beam": 120.0,
    "word_beam": 0.55,
    "max_active": 2500,
    "top": 4,
}
_ROUGH_MAX_ACTIVE = 1000  # A general search keeps this many HMMs for words that are only adapted on.
_DRAFT_MAX_ACTIVE = 500  # A general search keeps this many HMMs for words that will be decoded again.
_NOISE_COST_NATS = 20.0  # A filler other than silence pays this, times the language weight.
_SPOTTED_PAUSE_NATS = 1.0  # A pause within a keyword pays this a frame, so that words far apart make no phrase.
_MISSED_FRAMES = 10  # A command may have begun this long before its recording, as push-to-talk comes late.
_MISSED_SOUND_NATS = 6.0  # A frame of a word that was not recorded costs what a poorly fitting one does.
_MIN_FINISHED_LOG_PROB = math.log(0.05)  # A sentence whose end is less likely than this counts as unfinished.
_FINAL_RIVALS = 12  # So many rivals are tried where each word ends.
_PARTIAL_RIVALS = 2  # A stream has several partial results a second, so they try fewer.
_ARTICLES = frozenset(["a", "an", "the"])  # Commands that differ only in these are the same command.


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How the decoder weighs and prunes. All scores are in nats.

    Attributes:
        language_weight: multiplies language model log probabilities.
        word_penalty: paid for each word; raise it against insertions.
        silence_penalty: paid for each pause.
        beam: hypotheses this far below the best are dropped.
        word_beam: the share of the beam that word ends get. A search of under 400 HMMs gives them more.
        max_active: the beam narrows to keep about this many HMMs.
        top: for tied codebooks, the number of best Gaussians that count; 0 for all.
    """

    language_weight: float = 17.0
    word_penalty: float = 0.0
    silence_penalty: float = 5.0
    beam: float = 170.0
    word_beam: float = 0.65
    max_active: int = 1500
    top: int = 8

    @classmethod
    def for_language(cls, language: LanguageModel, model: Model | None = None, /, **given: Any) -> "SearchOptions":
        """The options that were given, and defaults that suit any `model`'s Gaussians. The beam follows the weight."""
        known = [option.name for option in fields(cls)]
        strange = listing(given.keys() - set(known))
        require(not strange, f"there is no search option {strange}; there are {', '.join(known)}")
        require(all(isinstance(value, Real) for value in given.values()), "search options must be numbers")
        is_general = len(language.words) > GENERAL_WORDS
        usual = cls(**_GENERAL_OPTIONS) if is_general else cls()
        if model:
            given.setdefault("language_weight", usual.language_weight * model.language_scale)
            given.setdefault("word_penalty", usual.word_penalty + (0 if is_general else model.word_penalty))
        stretch = max(given.get("language_weight", 0) / usual.language_weight, 1)
        return replace(usual, **{"beam": usual.beam * stretch, **given})

    def __post_init__(self) -> None:
        require(
            all(isinstance(count, Integral) for count in (self.max_active, self.top)),
            "max_active and top must be whole numbers",
        )
        require(0 <= self.language_weight <= 1000, "language_weight must be from 0 to 1000")
        require(all(abs(cost) <= 1e4 for cost in (self.word_penalty, self.silence_penalty)), "a penalty is too large")
        require(0 < self.beam <= 1e6 and 0 < self.word_beam <= 1, "beam must be positive, and word_beam at most 1")
        require(0 < self.max_active < 2**31 and 0 <= self.top <= 8, "max_active must be positive, and top 0 to 8")


@lru_cache(maxsize=4)
def _moves(topology: Topology) -> Array:
    """Log transitions as the kernel reads them: (P, N, N + 1) by source and target, with the exit last."""
    logs = topology.log_transitions
    phones, states, _ = logs.shape
    lengths = np.zeros((phones, 1, 1), np.int64)
    lengths[topology.unit_phone, 0, 0] = (topology.units >= 0).sum(axis=1)
    sources = np.arange(states)[:, None]
    targets = sources + topology.moves
    possible = (sources < lengths) & (targets >= 0) & (targets <= lengths)
    phone, source, _ = np.nonzero(possible)
    moves = np.full((phones + topology.outer, states, states + 1), -math.inf, np.float32)
    moves[phone, source, np.where(targets == lengths, states, targets)[possible]] = logs[possible]
    return np.maximum(moves, -1e30).ravel()


class Decoder(Listener):
    """The tables for one model's phones, a lexicon and a language model, without Gaussians. It rejects nothing."""

    def __init__(
        self, model: Model, language: LanguageModel, options: SearchOptions, kind: Kind = Kind.DICTATED
    ) -> None:
        self.kind = kind
        self.language = language
        self.options = options
        self.topology, self.lexicon = model.topology, model.lexicon
        codebook = model.mixtures.codebook
        slots = np.flatnonzero((language.words == FREE_WORD.encode()) & (kind == Kind.COMMAND))
        self.free_slot = int(slots[0]) if len(slots) else None  # This is its number in the language model.
        if len(slots):
            self.topology, self.lexicon = with_free_slot(self.topology, self.lexicon, len(codebook))
        self.tree = tree_for(self.topology, self.lexicon, language)
        self.filler = Filler(model)
        is_general = len(language.words) > GENERAL_WORDS
        used = np.arange(len(codebook)) if is_general else np.union1d(self.tree.senones(), self.filler.senones)
        used = used[used < len(codebook)]
        self.pause_costs = np.full(len(self.tree.filler_units), float(options.silence_penalty))
        self.pause_costs[1:] += _NOISE_COST_NATS * options.language_weight
        self.senones = used[np.argsort(codebook[used], kind="stable")].astype(np.int32)  # Only these are scored.
        self.columns = np.zeros(len(codebook), np.int32)
        self.columns[self.senones] = np.arange(len(used))
        self.columns = np.append(self.columns, len(used) + np.arange(2 * len(slots), dtype=np.int32))
        self.is_filler = model.topology.is_filler[model.senone_states[0][self.filler.senones]]
        self.silent = np.flatnonzero(model.senone_states[0][self.senones] == model.topology.silence)
        # Where the grammar has other letters, "a" is one too.
        self._articles = _ARTICLES - {"a"} if kind == Kind.COMMAND and b"b" in language.words else _ARTICLES
        self._words: dict[int, tuple[str, int]] = {}
        self._idle: dict[bool, list[Beam]] = {False: [], True: []}  # Keyed by `sentences`; each keeps its network.

    def __getstate__(self) -> dict[str, Any]:
        """Searches hold C memory, so a pickle starts without any."""
        return {**self.__dict__, "_idle": {False: [], True: []}}

    def rough(self, *, draft: bool) -> "Decoder":
        """A near miss teaches almost as much, but only a general language model is slow enough to be hurried."""
        most = _DRAFT_MAX_ACTIVE if draft else _ROUGH_MAX_ACTIVE
        if len(self.language.words) <= GENERAL_WORDS or self.options.max_active <= most:
            return self
        rough = copy(self)
        rough.options = replace(self.options, max_active=most)
        rough._idle = self._idle
        return rough

    def spelling(self, word: int) -> str:
        """Of a word of the language model."""
        return self._described(word)[0]

    def ratios(self, links: Sequence[Link], rivals: Sequence[Rival] = ()) -> Ratios:
        """What the confidence of a path rests on. It must have a word."""
        return ratios_of(self.kind, links, [self._described(link.word)[1] for link in links if link.word >= 0], rivals)

    def confidence(self, links: Sequence[Link], rivals: Sequence[Rival]) -> Confidence:
        """Of a path with a word. A free slot fits anything, so it is left out, and is as sure as the whole."""
        ratios = self.ratios(links, rivals)
        known = np.array([link.word != self.free_slot for link in links if link.word >= 0])
        if known.all():
            return confidence_of(ratios)
        own = {name: getattr(ratios, name)[known] for name in ("frames", "phones", "gains", "shortfalls", "margins")}
        words = np.ones(len(known))
        whole = 1.0
        # The other words need not explain all the speech, so their odds lie between a command's and a keyword's.
        for kind in (Kind.COMMAND, Kind.KEYWORD) if known.any() else ():
            found = confidence_of(replace(ratios, kind=kind, **own))
            words[known] *= np.sqrt(found.words)
            whole *= math.sqrt(found.all)
        return Confidence(np.where(known, words, whole), whole)

    def _described(self, word: int) -> tuple[str, int]:
        """Its spelling and its number of phones, which are slow to look up for each partial result."""
        if word not in self._words:
            spelling = self.lexicon.spelling(self.tree.entries[word])
            self._words[word] = spelling, self.lexicon.fewest_phones(spelling)
        return self._words[word]

    def differ(self, words: Sequence[int], others: Sequence[int]) -> bool:
        """Whether some words in place of others would make another result."""
        if self.kind != Kind.COMMAND:
            return True
        own, other = ([w for w in each if self.spelling(w).lower() not in self._articles] for each in (words, others))
        return own != other

    def decode(self, model: Model, features: Array) -> Result:
        decoding = Decoding(self, sentences=len(features) > _MAX_SENTENCE_FRAMES)
        decoding.start(model)
        decoding.advance(model, features)
        return decoding.hypothesis(final=True).result

    def search(self) -> Search:
        return Decoding(self, sentences=True).reserved()


class Hypothesis(NamedTuple):
    """The best words, the probability that all of them are right, and their rivals."""

    result: Result
    confidence: float = 0.0
    rivals: Sequence[Rival] = ()


class Decoding(Search):
    """The beam search, which borrows the network that earlier ones have built.

    With `sentences`, one sentence may end and another begin in any pause. If a recording that `may_be_late` begins
    with speech, its first sounds may be missing.
    """

    def __init__(self, decoder: Decoder, *, sentences: bool = False, may_be_late: bool = False) -> None:
        self.decoder = decoder
        self._may_be_late = may_be_late
        self._idle = decoder._idle[sentences]
        try:
            self.search = self._idle.pop()
        except IndexError:
            options = decoder.options
            tables = decoder.tree, decoder.language, decoder.columns, decoder.pause_costs
            weights = options.language_weight, options.word_penalty
            beams = options.beam, options.beam * options.word_beam
            self.search = Beam(*tables, *weights, *beams, sentences, decoder.kind == Kind.KEYWORD)

    def __del__(self) -> None:
        if hasattr(self, "search"):  # Making it may have failed.
            self._idle.append(self.search)

    def reserved(self) -> Self:
        """Take now the memory that a long utterance needs, rather than in the middle of live audio."""
        hmms = min(self.decoder.options.max_active, len(self.decoder.tree.leaves))
        self.search.reserve(min(64 * hmms, NETWORK_BYTES // 128))  # A vertex and its arcs take about 128 bytes.
        return self

    def start(self, model: Model) -> None:
        topology = model.topology if self.decoder.free_slot is None else self.decoder.topology
        self.search.start(_moves(topology), self.decoder.options.max_active, NETWORK_BYTES)
        self._frame_rate = model.front_end.frame_rate
        self._filler = deepcopy(self.decoder.filler)
        self._filler_score = 0.0
        self._frame = self._missed = 0
        self._shown: list[int] = []

    def advance(self, model: Model, features: Array) -> None:
        for start in range(0, len(features), _BLOCK_FRAMES):
            self._advance_block(model, features[start : start + _BLOCK_FRAMES])

    def _advance_block(self, model: Model, block: Array) -> None:
        decoder = self.decoder
        scores = model.mixtures.score_for_search(block, decoder.options.top, decoder.senones)
        if self._may_be_late and not self._frame and not self._is_pause(scores[:_MISSED_FRAMES]):
            self._miss()
        states = scores[:, decoder.columns[self._filler.senones]]
        filler = self._filler.advance(states)
        best = scores.max(axis=1)
        if decoder.free_slot is not None:
            scores = np.hstack([scores, slot_scores(filler, decoder.is_filler[states.argmax(axis=1)])])
        if decoder.kind == Kind.KEYWORD:
            scores[:, decoder.silent] -= _SPOTTED_PAUSE_NATS
        self.search.advance(scores, filler, best)
        self._filler_score += float(filler.sum(dtype=np.float64))
        self._frame += len(block)

    def _is_pause(self, scores: Array) -> bool:
        return bool(np.mean(scores[:, self.decoder.silent].max(axis=1) == scores.max(axis=1)) >= 0.5)

    def _miss(self) -> None:
        """Let some frames pass that were not recorded. They hold a pause, or at a price any sound."""
        self._missed = frames = _MISSED_FRAMES
        scores = np.full((frames, self.decoder.columns.max() + 1), -_MISSED_SOUND_NATS, np.float32)
        scores[:, self.decoder.silent] = 0
        self.search.advance(scores, np.full(frames, -USUAL_SHORTFALL_NATS, np.float32), scores.max(axis=1))
        self._filler_score -= frames * USUAL_SHORTFALL_NATS

    def endpoint(self) -> tuple[float, float]:
        """Of the best path on which the sentence ends at this frame. The wait is infinite if that is far behind."""
        best_of_all = self.search.best(False)[1]
        last, score, is_whole, _, _ = self.search.best(True)
        path = links_to(self.search, last)
        word, silent = next(((one.word, path[-1].end - one.end) for one in reversed(path) if one.word >= 0), (-1, 0))
        is_finished = (score - best_of_all) / max(self.decoder.options.language_weight, 1) >= _MIN_FINISHED_LOG_PROB
        state = self.search.word_end(last)[3] if is_whole else None
        return silent / self._frame_rate, self._wait(word, state) if is_finished else math.inf

    def _wait(self, word: int, state: int | None) -> float:
        """The pauses to wait after a last word, in the language model's `state` if a sentence may end there."""
        return 1.0

    def results(self, *, final: bool) -> list[Result]:
        words = [word for word, *_ in self.search.links(self.search.best(final)[0]) if word >= 0]
        is_news = bool(words or self._shown) if final else words != self._shown
        self._shown = words
        return [self.hypothesis(final=final).result] if is_news else []

    def hypothesis(self, *, final: bool, meaning: Meaning | None = None) -> Hypothesis:
        """The best words so far. Unless `final`, the last is the likeliest that begins with the phones heard.

        A sentence with the same `meaning` is no rival.
        """
        decoder = self.decoder
        last, score, is_whole, guess, active = self.search.best(final)
        result = Result((), final, score + self._filler_score if last >= 0 else 0.0, active)
        links = links_to(self.search, last)
        if not (spoken := [link for link in links if link.word >= 0]):
            return Hypothesis(result)
        words = [link.word for link in spoken]
        most = _FINAL_RIVALS if final else _PARTIAL_RIVALS
        rivals = rivals_of(self.search, last, words, most, decoder.options.language_weight, is_whole)
        rivals = [one for one in rivals if decoder.differ(words[one.first : one.last], one.words)]
        if meaning and (meant := meaning(words)):
            rivals = [one for one in rivals if meaning([*words[: one.first], *one.words, *words[one.last :]]) != meant]
        confidence = decoder.confidence(links, rivals)
        confidence.words[-1] *= guess
        times = (np.maximum(np.array(spoken)[:, 1:3].T - self._missed, 0) / self._frame_rate).tolist()
        segments = tuple(map(Segment, map(decoder.spelling, words), *times, confidence.words.tolist()))
        return Hypothesis(replace(result, words=segments), confidence.all, rivals)
