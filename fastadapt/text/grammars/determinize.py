"""A grammar as the decoder's automaton, in which a state has one arc for each word that may follow."""

import heapq
from collections import defaultdict

import numpy as np

from fastadapt.support.arrays import Array, require
from fastadapt.text.grammars.grammar import END, MAX_ARCS, START, TOO_LARGE, Grammar
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import key_array

NEVER = -1e4  # the weight of backing off, and of ending where the grammar does not
_MAX_STEPS = 5 * MAX_ARCS
# Loops that spell the same words at different weights would make new states for ever.
# Past this many with the same members, one is reused: the words stay exact, and only those weights are not.
_MAX_WEIGHTINGS = 4

_Subset = dict[int, float]  # states of the grammar, each with the weight that it is still owed


class _Subsets:
    """Numbers the subsets from 1, as state 0 is the empty history."""

    def __init__(self) -> None:
        self.found: list[_Subset] = []
        self._numbers: dict[frozenset[int], dict[tuple[float, ...], int]] = defaultdict(dict)
        self._steps = 0

    def number(self, subset: _Subset) -> int:
        alike = self._numbers[frozenset(subset)]
        weights = tuple(round(subset[state], 2) for state in sorted(subset))
        if weights not in alike and len(alike) < _MAX_WEIGHTINGS:
            self.found.append(subset)
            alike[weights] = len(self.found)
        return alike.get(weights) or max(alike.values())

    def spend(self, steps: int) -> None:
        self._steps += steps
        require(self._steps <= _MAX_STEPS, TOO_LARGE)


def determinize(grammar: Grammar) -> LanguageModel:
    """The automaton of just the grammar's sentences, by the subset construction with best-path weights."""
    useful = _leading_to_end(grammar)
    subsets = _Subsets()
    subsets.number({START: 0.0})
    arcs: list[tuple[int, bytes, float, int]] = []
    final = [NEVER]
    for source, subset in enumerate(subsets.found, 1):  # which grows meanwhile
        reached = grammar.closure({state: (weight, None) for state, weight in subset.items()}, subsets.spend)
        final.append(max(reached[END][0], NEVER / 10) if END in reached else NEVER)
        following: dict[bytes, _Subset] = defaultdict(dict)
        for state, (before, _) in reached.items():
            for key, ways in grammar.arcs[state].items():
                subsets.spend(len(ways))
                for target, weight in ways:
                    if target in useful:
                        following[key][target] = max(before + weight, following[key].get(target, -np.inf))
        for key, targets in sorted(following.items()):
            best = max(targets.values())
            target = subsets.number({state: weight - best for state, weight in targets.items()})
            arcs.append((source, key, max(best, NEVER / 10), target))
        require(len(arcs) <= MAX_ARCS, TOO_LARGE)
    require(arcs, "the grammar allows no words to be said; give it a phrase that can be completed")
    final[1] = NEVER  # saying nothing is no command
    sources, keys, weights, ends = zip(*arcs, strict=True)
    ahead = _best_to_end(arcs, final)
    words, word = np.unique(key_array(key.decode() for key in keys), return_inverse=True)
    return LanguageModel(
        words=words,
        first=np.searchsorted(sources, np.arange(len(final) + 1)),
        word=word,
        log_prob=np.maximum(weights + ahead[list(ends)] - ahead[list(sources)], NEVER / 10),
        target=np.array(ends),
        backoff=np.full(len(final), NEVER),
        parent=np.append(-1, np.zeros(len(final) - 1, np.int32)),
        final=np.where(np.equal(final, NEVER), NEVER, np.maximum(final - ahead, NEVER / 10)),
        start=1,
        order=2,
    )


def _best_to_end(arcs: list[tuple[int, bytes, float, int]], final: list[float]) -> Array:
    """Each state's best weight from there on.

    Taking it out makes the likeliest sentence free, so that silence does not prune a long list of phrases.
    """
    arriving = defaultdict(list)
    for source, _, weight, target in arcs:
        arriving[target].append((source, weight))
    costs: dict[int, float] = {}
    queue = sorted((-weight, state) for state, weight in enumerate(final) if weight > NEVER)
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in costs:
            costs[state] = cost
            for source, weight in arriving[state]:
                heapq.heappush(queue, (cost - weight, source))
    return -np.array([costs.get(state, 0.0) for state in range(len(final))])


def _leading_to_end(grammar: Grammar) -> set[int]:
    sources = defaultdict(list)
    for state, (arcs, skips) in enumerate(zip(grammar.arcs, grammar.skips, strict=True)):
        for way in (*skips, *(way for ways in arcs.values() for way in ways)):
            sources[way[0]].append(state)
    found = {END}
    waiting = [END]
    while waiting:
        fresh = set(sources[waiting.pop()]) - found
        found |= fresh
        waiting += fresh
    return found
