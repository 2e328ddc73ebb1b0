"""Back-off n-gram language models, as automata in flat arrays, and a way to put off making one until it is used."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastadapt.support import limits
from fastadapt.support.arrays import Array, freeze, require, trim_heap, within
from fastadapt.support.errors import warn
from fastadapt.text.lexicon import key_array

_LOG10_ZERO = -99.0  # ARPA files write this for a probability of zero.
_LN10 = math.log(10)
BLOCK_NGRAMS = 1 << 17  # Work on this many n-grams at a time needs little memory beside the model's own.

EVERYDAY_WORD_PROBABILITY = 1e-4  # The thousandth commonest word of English is about this likely.
MAX_ADDED_PROBABILITY = 0.02  # All added words share at most this, so that they cannot drown the model's own.
MAX_ADDED_WORDS = 5_000  # A longer list is a whole dictionary, not words that the user chose.


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """An automaton whose states are histories, with the empty one as state 0. Weights are natural logs.

    A word that has no arc in a state costs the state's `backoff`, and is sought in its `parent`.
    There are no words or arcs for <s>, </s> and <unk>.
    """

    words: Array  # (V,) bytes: word keys
    first: Array  # (states + 1,) int32: each state's range of arcs
    word: Array  # (arcs,) int32, ascending within a state
    log_prob: Array  # (arcs,) float32; includes the back-off of a longer history that is not a state
    target: Array  # (arcs,) int32: the longest suffix of history + word that is a state
    backoff: Array  # (states,) float32
    parent: Array  # (states,) int32: a lower state, or -1 for state 0
    final: Array  # (states,) float32: log P(</s> | state), or 0 if the model has no </s>
    start: int
    order: int

    def __post_init__(self) -> None:
        freeze(self, words="S", first=np.int32, word=np.int32, target=np.int32, parent=np.int32)
        freeze(self, log_prob=np.float32, backoff=np.float32, final=np.float32)
        states = self.parent.size
        arcs = self.word.size
        require(
            self.words.ndim == 1
            and self.word.shape == self.log_prob.shape == self.target.shape == (arcs,)
            and self.parent.shape == self.backoff.shape == self.final.shape == (states,)
            and self.first.shape == (states + 1,)
            and (self.first[0], self.first[-1]) == (0, arcs)
            and (self.first[:-1] <= self.first[1:]).all(),
            "the language model's tables do not fit together",
        )
        require(
            0 <= self.start < states
            and 1 <= self.order <= limits.MAX_ORDER
            and within(self.word, 0, len(self.words) - 1)
            and within(self.target, 0, states - 1)
            and self.parent[0] == -1
            and within(self.parent[1:], 0, states)
            and (self.parent < np.arange(states, dtype=np.int32)).all(),
            "the language model refers to a word or state that it lacks",
        )
        ascending = np.ones(arcs + 1, bool)
        ascending[1:arcs] = self.word[:-1] < self.word[1:]
        ascending[self.first] = True
        require(ascending.all(), "the language model's arcs are not sorted")
        require(
            all(within(weights, -1e6, 1e6) for weights in (self.log_prob, self.backoff, self.final)),
            "the language model has weights that are not finite",
        )

    @classmethod
    def from_ngrams(
        cls, words: Sequence[str], grams: Iterable[tuple[Array, Array, Array]], unit: float = 1
    ) -> "LanguageModel":
        """Build from tables of (ids (n, k) into `words`, log10 probabilities (n,), log10 back-offs (n,)).

        Weights to another base come with the log10 of that as their `unit`.
        Rows come in any order. Of n-grams that differ only in case, the likeliest stays.
        State 0 gets an arc for every word, so its arc i is word i.
        """
        keys, ids = np.unique(key_array(words), return_inverse=True)
        is_word = ~np.isin(keys, [b"<s>", b"</s>", b"<unk>", b""])
        size = int(is_word.sum())
        require(size, "the language model has no words")
        begin, end, unknown = range(size, size + 3)
        marks = np.select([keys == b"<s>", keys == b"</s>"], [begin, end], unknown)
        renumbered = np.where(is_word, np.cumsum(is_word) - 1, marks).astype(np.int32)[ids]

        def blocks(rows: Array, probs: Array, backoffs: Array) -> Iterator[_Table]:
            require(
                rows.ndim == 2
                and 1 <= rows.shape[1] <= limits.MAX_ORDER
                and probs.shape == backoffs.shape == (len(rows),)
                and within(rows, 0, len(words) - 1),
                "the language model's n-grams do not fit its words",
            )
            require(
                all(within(weights, -np.inf, -_LOG10_ZERO / unit) for weights in (probs, backoffs)),
                "the language model has weights that are not finite",
            )
            for start in range(0, len(rows), BLOCK_NGRAMS):
                part = slice(start, start + BLOCK_NGRAMS)
                block = renumbered[rows[part]]
                kept = (block != unknown).all(1) & (block[:, 1:] != begin).all(1) & (block[:, :-1] != end).all(1)
                if kept.any():
                    yield _Table([column[kept] for column in block.T], probs[part][kept], backoffs[part][kept])

        tables = [table for gram in grams if len(gram[0]) for table in blocks(*map(np.asarray, gram))]
        require(tables, "the language model has no n-grams")
        return _Trie(size, tables, unit).automaton(keys[is_word])

    @classmethod
    def from_sentences(cls, sentences: Sequence[Sequence[str]]) -> "LanguageModel":
        """A bigram of the sentences, interpolated with their unigram by Witten and Bell's rule."""
        tokens = [word for sentence in sentences if sentence for word in ("<s>", *sentence, "</s>")]
        require(tokens, "there are no words to build a language model from")
        keys, ids = np.unique(key_array(tokens), return_inverse=True)
        size = len(keys)
        inside = ids[1:] != ids[0]  # Nothing predicts <s>.
        pairs, counts = np.unique((ids[:-1] * size + ids[1:])[inside], return_counts=True)
        history, word = np.divmod(pairs, size)
        unigram = np.bincount(word, counts, size) / counts.sum()
        followers = np.maximum(np.bincount(history, minlength=size), 1)
        total = np.bincount(history, counts, size) + followers
        bigram = (counts + followers[history] * unigram[word]) / total[history]
        return cls.from_ngrams(
            [key.decode() for key in keys],
            [
                (np.arange(size)[:, None], np.log10(np.maximum(unigram, 1e-99)), np.log10(followers / total)),
                (np.column_stack([history, word]), np.log10(bigram), np.zeros(len(pairs))),
            ],
        )


@dataclass
class _Table:
    """N-grams of one length. As they enter the trie, a column of nodes takes the place of their first words."""

    columns: list[Array]
    prob: Array
    backoff: Array


class _Trie:
    """Every n-gram and prefix of one as a node, numbered by length, then prefix, then word.

    Node 0 is the empty history. Words are 0 to size - 1; <s> and </s> follow them.
    To save memory, the trie empties its list of tables, and `automaton` uses the trie up.
    """

    def __init__(self, size: int, tables: list[_Table], unit: float) -> None:
        def nats(weights: Array) -> Array:
            return np.maximum(weights.astype(float) * unit, _LOG10_ZERO) * _LN10

        self.size = size
        self.base = np.int64(size + 2)
        self.has_end = any((table.columns[-1] == size + 1).any() for table in tables)
        self.codes = np.arange(-1, self.base)  # A node's code is its prefix's node * base + its word.
        self.levels = [1, len(self.codes)]  # The nodes of each length lie between two of these.
        for table in tables:
            table.columns[0] += 1
        while longer := [table.columns for table in tables if len(table.columns) > 1]:
            self._add_level(longer)

        self._trim()
        self.prob = np.full(len(self.codes), -np.inf)
        for table in tables:
            np.maximum.at(self.prob, table.columns[0], nats(table.prob))
        self.backoff = np.zeros(len(self.codes))
        while tables:
            table = tables.pop(0)
            nodes = table.columns[0]
            if nodes[0] < self.levels[-2]:  # The longest n-grams are no histories, so they never back off.
                best = nats(table.prob) == self.prob[nodes]
                self.backoff[nodes[best]] = nats(table.backoff[best])
        self.prob[1 : self.levels[1]] = np.maximum(self.prob[1 : self.levels[1]], _LOG10_ZERO * _LN10)
        self._trim()

    def _trim(self) -> None:
        if len(self.codes) > BLOCK_NGRAMS:  # A grammar frees too little to pay for the call.
            trim_heap()

    def _add_level(self, tables: list[list[Array]]) -> None:
        """Make a node for each table's nodes with their next words."""
        self._trim()
        level = np.concatenate([nodes * self.base + words for nodes, words, *_ in tables])
        level.sort()
        level = level[np.append(True, level[1:] != level[:-1])]
        self.codes = np.append(self.codes, level)
        self.levels.append(len(self.codes))
        for columns in tables:
            columns[0] = self._find(columns[0] * self.base + columns.pop(1))

    def _find(self, codes: Array) -> Array:
        """The node of each code, or a neighbour if it has none. Searching in order is several times faster."""
        order = codes.argsort()
        nodes = np.empty(len(codes), np.int32)
        nodes[order] = self.codes[:-1].searchsorted(codes[order])
        return nodes

    def _suffixes(self, nodes: Array, target: Array, states: Array, parent: Array, backoff: Array) -> Array:
        """The longest proper suffix of each node. Unlisted prefixes get their backed-off probability."""
        prefix, word = np.divmod(self.codes[nodes], self.base)
        suffix = np.zeros(len(nodes), np.int32)
        cost = np.zeros(len(nodes))
        history = target[prefix]
        sought = np.flatnonzero(prefix)
        while len(sought):  # This ends at the empty history, which has every word.
            cost[sought] += backoff[history[sought]]
            history[sought] = parent[history[sought]]
            wanted = states[history[sought]] * self.base + word[sought]
            suffix[sought] = self._find(wanted)
            sought = sought[self.codes[suffix[sought]] != wanted]
        unlisted = np.isinf(self.prob[nodes])
        self.prob[nodes[unlisted]] = cost[unlisted] + self.prob[suffix[unlisted]]
        return suffix

    def automaton(self, words: Array) -> LanguageModel:
        begin = 1 + self.size
        is_state = np.zeros(len(self.codes), bool)
        for codes in np.array_split(self.codes[1:], 1 + len(self.codes) // BLOCK_NGRAMS):
            is_state[codes // self.base] = True
        is_state[begin] |= self.backoff[begin] != 0  # No arc leads to <s> that could carry its back-off.
        if not self.has_end:  # Nothing follows the last word, so it must not pay for backing off.
            is_state |= self.backoff != 0
        states = np.flatnonzero(is_state)
        parent = np.full(len(states), -1)
        backoff = np.zeros(len(states))

        # Each node gets the state that stands for it, and its back-off becomes the cost of reaching that.
        target = is_state.cumsum(dtype=np.int32) - 1
        folded = self.backoff
        for low, high in pairwise(self.levels):
            for start in range(low, high, BLOCK_NGRAMS):
                nodes = np.arange(start, min(start + BLOCK_NGRAMS, high))
                suffix = self._suffixes(nodes, target, states, parent, backoff)
                folded[nodes] += folded[suffix]
                own = is_state[nodes]
                parent[target[nodes[own]]] = target[suffix[own]]
                backoff[target[nodes[own]]] = folded[nodes[own]]
                folded[nodes[own]] = 0
                target[nodes[~own]] = target[suffix[~own]]

        wanted = states * self.base + self.size + 1
        ends = self._find(wanted)
        final = np.where(self.codes[ends] == wanted, self.prob[ends], np.nan)
        while np.isnan(final).any():
            final = np.where(np.isnan(final), backoff + final[parent], final)

        first = np.append(self.codes.searchsorted(states * self.base), len(self.codes))
        self.codes %= self.base
        self.prob += folded
        del folded, self.backoff
        self.codes = self.codes.astype(np.int32)
        self.prob = self.prob.astype(np.float32)
        is_arc = self.codes < self.size
        return LanguageModel(
            words=words,
            first=first - np.flatnonzero(~is_arc).searchsorted(first),
            word=self.codes[is_arc],
            log_prob=self.prob[is_arc],
            target=target[is_arc],
            backoff=backoff,
            parent=parent,
            final=final if self.has_end else np.zeros(len(states)),
            start=int(target[begin]),
            order=len(self.levels) - 1,
        )


def with_words(language: LanguageModel | Callable[[], LanguageModel], keys: Array) -> LanguageModel:
    """The model with each new word as a unigram: an everyday word, or an average one if the vocabulary is small."""
    language = language() if callable(language) else language
    new = keys[~np.isin(keys, language.words) & ~np.isin(keys, [b"<s>", b"</s>", b"<unk>", b"<sil>"])]
    if not len(new):
        return language
    if len(new) > MAX_ADDED_WORDS:
        warn(
            f"{len(new):,} words of the added lexicon are not in the language model, and cannot be recognised;"
            f" at most {MAX_ADDED_WORDS:,} can join it, so add only those that you need, or give another as --lm"
        )
        return language
    known = len(language.words)
    probability = min(max(EVERYDAY_WORD_PROBABILITY, 1 / known), MAX_ADDED_PROBABILITY / len(new))
    at = np.full(len(new), language.first[1])  # The new arcs follow those of the empty history.
    return replace(
        language,
        words=np.concatenate([language.words, new]),
        first=np.append(0, language.first[1:] + len(new)),
        word=np.insert(language.word, at, known + np.arange(len(new))),
        log_prob=np.insert(language.log_prob, at, math.log(probability)),
        target=np.insert(language.target, at, 0),
    )


class Deferred:
    """Makes a language model when first called, once for a model and all its adapted copies."""

    def __init__(self, make: Callable[..., LanguageModel], *arguments: object) -> None:
        self.make = make
        self.arguments = arguments
        self._made: LanguageModel | None = None

    def __call__(self) -> LanguageModel:
        self._made = self._made or self.make(*self.arguments)
        return self._made

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.make, *self.arguments)
