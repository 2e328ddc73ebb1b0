"""The probability that a command or a keyword is right, from how its words fit the audio beside anything else.

Each is a logistic regression. `bench/run commands fit` and `bench/run keywords fit` print the weights.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.align import Aligner
from fastadapt.search.filler import in_any_context
from fastadapt.search.graph import NO_WORD, Graph
from fastadapt.support.arrays import Array

COMMAND_WEIGHTS = (9.436, 0.785, 0.488, -5.731, -2.728, -1.28, -0.999, 0.7)
KEYWORD_WEIGHTS = (-12.263, 0.02, 0.741, 2.215, 2.011)
_BACKGROUND = 2.0  # nats a frame by which silence may lose to anything else, in a room that the model does not know
_FEWEST_CHOICES = 10  # a smaller grammar is trusted no more than one with this many sentences


class Fit(NamedTuple):
    """How some words fit. A lead is over anything else, in nats a frame, and is seldom above 0."""

    phone_lead: float  # the mean over phones, so that a long vowel cannot hide a missing consonant
    word_lead: float  # of the worst word
    phones: int
    frames: int  # in words
    unexplained: float  # nats lost in the pauses, where other speech would be
    worst_stretch: float  # the same in the worst stretch of them, which a long silence cannot make up for
    change: float  # the lead of anything else over the best single state: a noise keeps one spectrum


def fit_of(model: Model, graph: Graph, features: Array) -> Fit | None:
    """None if the features (T, D) are too few for the words."""
    if (path := Aligner(model.topology, model.mixtures).align(graph, features)) is None:
        return None
    own, anything, states = in_any_context(model, features, path.senones)
    leads = own - anything
    words = graph.nodes[path.nodes, 1]
    spoken = words != NO_WORD
    frames = int(spoken.sum())
    by_phone = _means(leads[spoken], path.nodes[spoken])
    worst = _means(leads[spoken], words[spoken]).min()
    lost = np.append(0, np.cumsum(np.where(spoken, 0, -leads - _BACKGROUND), dtype=float))
    stretch = (lost - np.minimum.accumulate(lost)).max()
    change = anything[spoken].mean() - states[spoken].mean(axis=0).max()
    return Fit(by_phone.mean(), worst, len(by_phone), frames, max(lost[-1], 0), stretch, change)


def _means(values: Array, labels: Array) -> Array:
    counts = np.bincount(labels)
    return np.bincount(labels, values)[counts > 0] / counts[counts > 0]


def command_terms(fit: Fit, log_probability: float) -> tuple[float, ...]:
    """The less probable a sentence is in its grammar, the more others had a try at the same audio."""
    choice = math.log(max(-log_probability, math.log(_FEWEST_CHOICES)))
    pauses = (math.log1p(lost / fit.frames) for lost in (fit.unexplained, fit.worst_stretch))
    return 1, fit.phone_lead, fit.word_lead, 1 / fit.phones, choice, *pauses, math.log(max(fit.change, 0.1))


def keyword_terms(fit: Fit, race: float) -> tuple[float, ...]:
    """`race` is the lead in nats by which the phrase was found."""
    return 1, race, fit.phone_lead, math.log(fit.frames), math.log(fit.phones)


def probability(terms: Sequence[float], weights: Sequence[float]) -> float:
    return 0.5 + 0.5 * math.tanh(float(np.dot(terms, weights)) / 2)
