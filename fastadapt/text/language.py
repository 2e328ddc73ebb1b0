"""Back-off n-gram language models, as automata in flat arrays, and the ways to put off making one until it is used."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fastadapt.support import limits
from fastadapt.support.arrays import Array, freeze, require, within
from fastadapt.support.errors import warn
from fastadapt.support.files import named_encoding, text_encoding
from fastadapt.text.lexicon import key_array

_LOG10_ZERO = -99.0  # ARPA files write this for a probability of zero.
_LN10 = math.log(10)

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

    def step(self, state: int, word: int) -> tuple[float, int]:
        """The log probability of a word in a state, backing off as needed, and the state after it."""
        log_prob = 0.0
        while state >= 0:
            first, last = self.first[state : state + 2].tolist()
            arc = first + int(self.word[first:last].searchsorted(np.int32(word)))
            if arc < last and self.word[arc] == word:
                return log_prob + float(self.log_prob[arc]), int(self.target[arc])
            log_prob += float(self.backoff[state])
            state = int(self.parent[state])
        return -math.inf, 0

    @classmethod
    def from_ngrams(cls, words: Sequence[str], grams: Sequence[tuple[Array, Array, Array]]) -> "LanguageModel":
        """Build from tables of (ids (n, k) into `words`, log10 probabilities (n,), log10 back-offs (n,)).

        Rows come in any order. Of n-grams that differ only in case, the likeliest stays.
        State 0 gets an arc for every word, so its arc i is word i.
        """
        keys, ids = np.unique(key_array(words), return_inverse=True)
        is_word = ~np.isin(keys, [b"<s>", b"</s>", b"<unk>", b""])
        size = int(is_word.sum())
        require(size, "the language model has no words")
        begin = size
        end = size + 1
        unknown = size + 2
        marks = np.select([keys == b"<s>", keys == b"</s>"], [begin, end], unknown)
        renumbered = np.where(is_word, np.cumsum(is_word) - 1, marks).astype(np.int32)[ids]

        tables = []
        for rows, probs, backoffs in grams:
            rows = np.asarray(rows)
            probs = np.asarray(probs, float)
            backoffs = np.asarray(backoffs, float)
            if not len(rows):
                continue
            require(
                rows.ndim == 2
                and 1 <= rows.shape[1] <= limits.MAX_ORDER
                and probs.shape == backoffs.shape == (len(rows),)
                and within(rows, 0, len(words) - 1),
                "the language model's n-grams do not fit its words",
            )
            require(
                within(probs, -np.inf, -_LOG10_ZERO) and within(backoffs, -np.inf, -_LOG10_ZERO),
                "the language model has weights that are not finite",
            )
            rows = renumbered[rows]
            kept = (rows != unknown).all(1) & (rows[:, 1:] != begin).all(1) & (rows[:, :-1] != end).all(1)
            if kept.any():
                tables.append((rows[kept], *(np.maximum(w[kept], _LOG10_ZERO) * _LN10 for w in (probs, backoffs))))
        require(tables, "the language model has no n-grams")
        return _Trie(size, tables).automaton(keys[is_word])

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


class _Trie:
    """Every n-gram and prefix of one as a node, numbered by length, then prefix, then word.

    Node 0 is the empty history. Words are 0 to size - 1; <s> and </s> follow them.
    """

    def __init__(self, size: int, tables: list[tuple[Array, ...]]) -> None:
        self.size = size
        self.base = size + 2
        self.order = max(rows.shape[1] for rows, _, _ in tables)
        self.has_end = any((rows[:, -1] == size + 1).any() for rows, _, _ in tables)
        codes = [np.array([-1]), np.arange(self.base)]  # A node's code is its prefix's node * base + its word.
        self.levels = [slice(1, 1 + self.base)]
        nodes = [1 + rows[:, 0].astype(np.int64) for rows, _, _ in tables]
        for column in range(1, self.order):
            longer = [n for n, (rows, _, _) in enumerate(tables) if rows.shape[1] > column]
            parts = [nodes[n] * self.base + tables[n][0][:, column] for n in longer]
            unique, inverse = np.unique(np.concatenate(parts), return_inverse=True)
            low = self.levels[-1].stop
            for n, part in zip(longer, np.split(low + inverse, np.cumsum([*map(len, parts)])), strict=False):
                nodes[n] = part
            codes.append(unique)
            self.levels.append(slice(low, low + len(unique)))
        self.codes = np.concatenate(codes)
        self.prefix, self.word = np.divmod(self.codes, self.base)

        self.prob = np.full(len(self.codes), -np.inf)
        self.backoff = np.zeros(len(self.codes))
        for node, (_, probs, _) in zip(nodes, tables, strict=True):
            np.maximum.at(self.prob, node, probs)
        for node, (rows, probs, backoffs) in zip(nodes, tables, strict=True):
            if rows.shape[1] < self.order:
                best = probs == self.prob[node]
                self.backoff[node[best]] = backoffs[best]
        self.prob[self.levels[0]] = np.maximum(self.prob[self.levels[0]], _LOG10_ZERO * _LN10)

        self.suffix = np.zeros(len(self.codes), np.int64)  # Each node links to its longest proper suffix.
        for level in self.levels[1:]:
            self._link(np.arange(level.start, level.stop))

    def _link(self, nodes: Array) -> None:
        """Find the suffixes of one level, and give unlisted prefixes their backed-off probability."""
        history = self.prefix[nodes]
        cost = np.zeros(len(nodes))
        while len(nodes):  # This ends at the empty history, which has every word.
            cost = cost + self.backoff[history]
            history = self.suffix[history]
            wanted = history * self.base + self.word[nodes]
            at = np.minimum(self.codes.searchsorted(wanted), len(self.codes) - 1)
            found = self.codes[at] == wanted
            self.suffix[nodes[found]] = at[found]
            unlisted = found & np.isinf(self.prob[nodes])
            self.prob[nodes[unlisted]] = cost[unlisted] + self.prob[at[unlisted]]
            nodes = nodes[~found]
            history = history[~found]
            cost = cost[~found]

    def automaton(self, words: Array) -> LanguageModel:
        count = len(self.codes)
        begin = 1 + self.size
        is_state = np.zeros(count, bool)
        is_state[self.prefix[1:]] = True
        is_state[begin] |= self.backoff[begin] != 0  # No arc leads to <s> that could carry its back-off.
        if not self.has_end:  # Nothing follows the last word, so it must not pay for backing off.
            is_state |= self.backoff != 0
        states = np.flatnonzero(is_state)

        # For each node: the state that stands for it, the cost of backing off to that, and of ending.
        state = np.cumsum(is_state) - 1
        folded = np.zeros(count)
        final = np.full(count, np.nan)
        ends = 1 + np.flatnonzero(self.word[1:] == self.size + 1)
        final[self.prefix[ends]] = self.prob[ends]
        for level in self.levels:
            suffix = self.suffix[level]
            own = is_state[level]
            backoff = self.backoff[level]
            state[level] = np.where(own, state[level], state[suffix])
            folded[level] = np.where(own, 0, backoff + folded[suffix])
            final[level] = np.where(np.isnan(final[level]), backoff + final[suffix], final[level])

        arcs = np.flatnonzero(self.word < self.size)
        return LanguageModel(
            words=words,
            first=np.append(self.prefix[arcs].searchsorted(states), len(arcs)),
            word=self.word[arcs],
            log_prob=self.prob[arcs] + folded[arcs],
            target=state[arcs],
            backoff=self.backoff[states] + folded[self.suffix[states]],
            parent=np.append(-1, state[self.suffix[states[1:]]]),
            final=final[states] if self.has_end else np.zeros(len(states)),
            start=int(state[begin]),
            order=self.order,
        )


def with_words(language: LanguageModel, keys: Array) -> LanguageModel:
    """The model with each new word as a unigram: an everyday word, or an average one if the vocabulary is small."""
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


@dataclass(frozen=True, eq=False)
class AddedWords:
    """A model's `language` with more words, made when first called."""

    base: LanguageModel | Callable[[], LanguageModel]
    keys: Array

    @cached_property
    def _joined(self) -> LanguageModel:
        return with_words(self.base() if callable(self.base) else self.base, self.keys)

    def __call__(self) -> LanguageModel:
        return self._joined


class LanguageFile:
    """Reads a language model when first called, once for a model and all its adapted copies."""

    def __init__(self, read: Callable[[Path], LanguageModel], path: Path, encoding: str | None = None) -> None:
        self.read = read
        self.path = path
        self.encoding = encoding
        self._loaded: LanguageModel | None = None

    def __call__(self) -> LanguageModel:
        with text_encoding(self.encoding or named_encoding.get()):
            self._loaded = self._loaded or self.read(self.path)
        return self._loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.read, self.path, self.encoding)
