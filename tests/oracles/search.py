"""Alignment over a dense matrix of states, and decoding by trying every sentence."""

import itertools
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from fastadapt.model.topology import BEGIN, END, INTERNAL, SINGLE, Topology
from fastadapt.text.lexicon import word_key


def random_topology(rng, lengths, senones, *, variants=3, skips=False, kaldi=False):
    """Phone p has lengths[p] states, and one of `variants` units by its context. Phone 0 is silence.

    With `kaldi`, any state may follow any other, and the neighbours' places in their words matter.
    """
    count = len(lengths)
    states = max(lengths)
    unit_phone = np.arange(count).repeat(variants)
    context = variants * np.arange(count)[:, None, None] + rng.integers(
        variants, size=(4, count, *[count * (1 + kaldi)] * 2)
    )
    context[:, 0] = 0
    remaining = np.array(lengths)[:, None] - np.arange(states)
    units = np.where(remaining[unit_phone] > 0, rng.integers(senones, size=(len(unit_phone), states)), -1)
    moves = rng.uniform(0.2, 1, (count, states, 3))
    moves[..., 2] *= skips & (remaining > 1)
    if kaldi:
        step = np.r_[: states + 1, 1 - states : 0]
        possible = (step <= remaining[..., None]) & (step >= -np.arange(states)[:, None])
        moves = rng.uniform(0.2, 1, possible.shape) * (possible | (step == 0))
    moves = moves / moves.sum(2, keepdims=True) * (remaining > 0)[..., None]
    return Topology(tuple(f"P{n}" for n in range(count)), 0, (0,), context, units, unit_phone, moves)


@dataclass
class Dense:
    """A graph's states, and log probabilities between them. State n is both the start and the end."""

    nodes: np.ndarray  # (n,)
    senones: np.ndarray  # (n,)
    moves: np.ndarray  # (n + 1, n + 1)
    tags: np.ndarray  # (n + 1, n + 1) places in the flattened transitions, or -1

    @classmethod
    def of(cls, topology, graph):
        units = graph.nodes[:, 0]
        nodes, places = np.nonzero(topology.units[units] >= 0)
        count = len(nodes)
        first = np.searchsorted(nodes, np.arange(len(units) + 1))
        moves = np.full((count + 1,) * 2, -np.inf)
        tags = np.full((count + 1,) * 2, -1)
        for (source, target), weight in zip(graph.arcs, graph.weights, strict=True):
            if source < 0:
                moves[count, first[target]] = weight
        for state, (column, move) in itertools.product(range(count), enumerate(topology.moves)):
            node = nodes[state]
            tag = (topology.unit_phone[units[node]], places[state], column)
            leaving = graph.arcs[:, 0] == node
            if first[node] <= state + move < first[node + 1]:
                targets = state + move
                weights = 0
            elif state + move == first[node + 1]:
                targets = first[graph.arcs[leaving, 1]]
                weights = graph.weights[leaving]
            else:
                continue
            moves[state, targets] = weights + topology.log_transitions[tag]
            tags[state, targets] = np.ravel_multi_index(tag, topology.transitions.shape)
        return cls(nodes, topology.units[units[nodes], places], moves, tags)

    def viterbi(self, scores):
        """The best path's score and states (T,), given each senone's scores (T, S)."""
        best = self.moves[-1, :-1] + scores[0, self.senones]
        back = []
        for emitted in scores[1:, self.senones]:
            arriving = best[:, None] + self.moves[:-1, :-1]
            back.append(arriving.argmax(0))
            best = arriving.max(0) + emitted
        best = best + self.moves[:-1, -1]
        path = [best.argmax()]
        for sources in reversed(back):
            path.append(sources[path[-1]])
        return best.max(), np.array(path[::-1])

    def forward_backward(self, scores):
        """The log-likelihood, state posteriors (T, n), and expected counts (n, n + 1) of moves."""
        emitted = scores[:, self.senones].astype(float)
        inner = self.moves[:-1, :-1]
        add = np.logaddexp.reduce
        forward, backward = np.empty((2, *emitted.shape))
        forward[0] = self.moves[-1, :-1] + emitted[0]
        backward[-1] = self.moves[:-1, -1]
        for t in range(1, len(emitted)):
            forward[t] = add(forward[t - 1, :, None] + inner, 0) + emitted[t]
            backward[-1 - t] = add(inner + backward[-t] + emitted[-t], 1)
        total = add(forward[-1] + backward[-1])
        posteriors = np.exp(forward + backward - total)
        counts = np.exp(forward[:-1, :, None] + inner + (backward + emitted)[1:, None] - total).sum(0)
        return total, posteriors, np.column_stack([counts, posteriors[-1]])


def units_of(topology, spoken):
    """The units of a sequence of pronunciations, in which a pause is the word (silence,)."""
    phones = [topology.silence, *itertools.chain(*spoken), topology.silence]
    places = [
        p for word in spoken for p in ([SINGLE] if len(word) == 1 else [BEGIN, *[INTERNAL] * (len(word) - 2), END])
    ]
    outer = topology.outer * np.not_equal(phones, topology.silence)
    lefts = phones + outer * np.isin([END, *places, END], (BEGIN, SINGLE))
    rights = phones + outer * np.isin([BEGIN, *places, BEGIN], (END, SINGLE))
    return tuple(topology.full_context[places, phones[1:-1], lefts[:-2], rights[2:]].tolist())


def spans(topology, unit, scores):
    """(T + 1, T + 1) the best score of entering a unit at one time and leaving it at another."""
    senones = topology.units[unit]
    moves = topology.log_transitions[topology.unit_phone[unit]]
    senones = senones[senones >= 0]
    count = len(senones)
    result = np.full((len(scores) + 1,) * 2, -np.inf)
    arriving = np.full((len(result), count + 2), -np.inf)
    for t, emitted in enumerate(scores[:, senones]):
        arriving[t, 0] = 0
        here = arriving[:, :count] + emitted
        arriving = np.full_like(arriving, -np.inf)
        for state, (column, move) in itertools.product(range(count), enumerate(topology.moves)):
            if 0 <= state + move <= count:
                onward = arriving[:, state + move]
                np.maximum(onward, here[:, state] + moves[state, column], out=onward)
        result[:, t + 1] = arriving[:, count]
    return result


def _then(first, second):
    return (first[..., None] + second).max(-2)


def successors(language, state):
    """Every (word, log probability, next state): backing off competes with an explicit n-gram."""
    cost = 0.0
    while state >= 0:
        for arc in range(language.first[state], language.first[state + 1]):
            yield language.word[arc], cost + language.log_prob[arc], language.target[arc]
        cost = cost + language.backoff[state]
        state = language.parent[state]


def decode(topology, lexicon, language, options, scores):
    """The best (score, words) of all sentences, with any pauses, that fit the frames (T, S)."""
    silence = topology.silence
    spellings = [word.decode() for word in language.words]
    found = [(-np.inf, ())]

    count = len(topology.phones)
    rights = range(count + topology.outer)

    def neighbour(context):
        """A word that is this context on either side."""
        return (context % count,) * (1 if context >= count or context == silence else 2)

    def context_of(word, phone):
        return phone + topology.outer * (len(word) == 1 and phone != silence)

    ways = cache(lexicon.pronunciations)
    unit_spans = cache(lambda unit: spans(topology, unit, scores))

    @cache
    def word_spans(left, phones):
        """(rights, T + 1, T + 1)."""
        skip = len(neighbour(left))
        sentences = ([neighbour(left), phones, neighbour(right)] for right in rights)
        units = (units_of(topology, sentence)[skip : skip + len(phones)] for sentence in sentences)
        return np.array([reduce(_then, map(unit_spans, each)) for each in units])

    def extend(words, states, entering, left, phones):
        """`phones` is the last word or pause, whose units wait for the next phone. `states` has the best
        language score of each state that the words can lead to."""
        before = _then(entering, word_spans(left, phones)) if phones else np.array([entering] * len(rights))
        if not np.isfinite(before).any():
            return
        last = context_of(phones, phones[-1]) if phones else silence
        ending = max(score + language.final[state] for state, score in states.items())
        found.append((before[silence][-1] + options.language_weight * ending, words))
        extend(words, states, before[silence] - options.silence_penalty, last, (silence,))
        if not np.isfinite(before)[:, :-1].any():
            return
        following = {}
        for state, score in states.items():
            for word, log_prob, target in successors(language, state):
                targets = following.setdefault(spellings[word], {})
                targets[target] = max(targets.get(target, -np.inf), score + log_prob)
        for word, targets in following.items():
            for spoken, log_prob in ways(word):
                paid = options.language_weight * log_prob - options.word_penalty
                extend((*words, word), targets, before[context_of(spoken, spoken[0])] + paid, last, spoken)

    extend((), {language.start: 0.0}, np.append(0.0, np.full(len(scores), -np.inf)), silence, ())
    return max(found)


def sentence_score(language, words):
    """The natural log probability of a whole sentence; minus infinity if a word is unknown."""
    state = language.start
    total = 0.0
    for key in map(word_key, words):
        while True:
            low, high = language.first[state : state + 2]
            if len(found := np.flatnonzero(language.words[language.word[low:high]] == key)):
                break
            total += float(language.backoff[state])
            if (state := language.parent[state]) < 0:
                return -np.inf
        total += float(language.log_prob[low + found[0]])
        state = language.target[low + found[0]]
    return total + float(language.final[state])
