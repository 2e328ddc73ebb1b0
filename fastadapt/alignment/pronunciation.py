"""How well each phone was pronounced: a logistic function of how it, its word and the phones around it fit the model.

The fit is Witt and Young's goodness of pronunciation (2000, eq. 2). Experts mark a phone by its whole sentence too,
and one phone's fit is noisy. `python -m bench.fit pronunciation` prints the weights, from their marks.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fastadapt.alignment.graph import TranscriptGraph, Visit
from fastadapt.alignment.path import Span
from fastadapt.search.confidence import sigmoid
from fastadapt.support.arrays import Array

WEIGHTS = np.array([3.62, -0.61, -0.1, -0.53, 0.33, 0.13, 0.73, -0.97, -0.22, 0.25, -2.54, 0.18, -1.11, 0.74])
NEAR_PHONES = 20  # This many phones on each side stand for the sentence.
_UNIT_NATS = 5.0
_PHONE_SECONDS = (0.02, 0.1, 0.5)  # These are the least, the usual and the greatest length that count.


def phone_scores(graph: TranscriptGraph, words: Mapping[Visit, Sequence[Span]]) -> Array:
    """From 0 to 1, for each of the spans of one speaker's words, which come in their order."""
    return sigmoid(terms_of(graph, words) @ WEIGHTS)


def terms_of(graph: TranscriptGraph, words: Mapping[Visit, Sequence[Span]]) -> Array:
    """What the weights multiply, a row for each span: what kind of phone it is, its fit, its word's, its sentence's."""
    rows = [
        (span.node, span.shortfall, lead, span.end - span.start, visit.confidence)
        for visit, spans in words.items()
        for span, lead in zip(spans, visit.leads or [0.0] * len(spans), strict=True)
    ]
    nodes, shortfalls, leads, seconds, confidences = np.reshape(rows, (-1, 5)).T
    least, usual, greatest = _PHONE_SECONDS
    lengths = np.log(seconds.clip(least, greatest) / usual)
    own = np.column_stack([np.arcsinh(shortfalls / _UNIT_NATS), np.arcsinh(leads / _UNIT_NATS), lengths, confidences])
    sums = np.pad(own.cumsum(axis=0), ((1, 0), (0, 0)))

    def means(first: Array, last: Array) -> Array:
        return (sums[last] - sums[first]) / (last - first)[:, None]

    at = np.arange(len(own))
    sizes = np.array([len(spans) for spans in words.values()], int)
    ends = sizes.cumsum().repeat(sizes)
    in_word = means(ends - sizes.repeat(sizes), ends)
    in_sentence = means(np.maximum(at - NEAR_PHONES, 0), np.minimum(at + NEAR_PHONES + 1, len(own)))
    is_vowel = np.append(graph.topology.is_vowel, False)[graph.hmm_of[nodes.astype(int)]]
    return np.column_stack([np.ones(len(own)), is_vowel, at + 1 == ends, own, in_word[:, :-1], in_sentence])
