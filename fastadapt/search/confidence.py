"""The probability that a command or a keyword is right, from its words' likelihood ratios against the filler.

Each word is judged beside the speaker's other words, so an accent or a noise that costs all of them alike is not held
against one. The least sure word decides, and speech beside a word counts as part of it. A network of a few units
calibrates the ratios; `python -m bench.fit.confidence fit` makes its weights.
"""

from functools import cache
from pathlib import Path

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.filler import STRICT_PENALTY, in_any_context
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import NO_WORD, Graph
from fastadapt.support.arrays import Array

WEIGHTS = Path(__file__).with_name("confidence.npy")
COMMAND, KEYWORD = range(2)  # each has its own weights, as a keyword has a try at every frame
THRESHOLD = 0.3

_USUAL_RATIOS = (-2.6, -4.4)  # nats a frame of right words, against the filler and against the best state of all
_USUAL_FRAMES = 30  # that the usual ratios are worth, where there are few other words
_SHORT_FRAMES = 15  # are added to a word's, as a short one's ratio is mostly the chance of its boundaries
_SLACK = 2.0  # nats a frame that ordinary variation explains


def terms_of(model: Model, graph: Graph, features: Array, spotted: float = 0.0) -> Array | None:
    """What the confidence of a graph's words rests on; None if the features (T, D) are too few for them.

    `spotted` is the log-likelihood ratio with which a keyword was found.
    """
    if (path := Aligner(model.topology, model.mixtures).align(graph, features)) is None:
        return None
    own, *references = in_any_context(model, features, path.senones)
    words = graph.nodes[path.nodes, 1]
    spoken = words != NO_WORD
    # The filler pays for each phone that it enters, so the words do too. That shows up a phone that was squeezed in.
    own = own - spoken * STRICT_PENALTY / np.bincount(path.nodes)[path.nodes]
    counted = spoken | (own < references[0] - _SLACK)  # a pause counts only where something else explains it better
    owners = np.maximum.accumulate(words).clip(0)
    phones = np.count_nonzero(np.bincount(path.nodes[spoken]))
    terms = [np.log(phones), np.log(np.count_nonzero(spoken)), spotted / phones]
    for reference, usual in zip(references, _USUAL_RATIOS, strict=True):
        terms += _least_sure((own - reference) * counted, counted, owners, usual)
    return np.array(terms)


def _least_sure(ratios: Array, counted: Array, owners: Array, usual: float) -> list[float]:
    """The other words' ratio a frame, and how far the worst word and the worst stretch of frames fall below it."""
    sums = np.bincount(owners, ratios)
    frames = np.bincount(owners, counted)
    others = (sums.sum() - sums + usual * _USUAL_FRAMES) / (frames.sum() - frames + _USUAL_FRAMES)
    deficits = (others * frames - sums) / np.sqrt(frames + _SHORT_FRAMES)
    level = others[deficits.argmax()]
    lost = np.append(0, np.cumsum(level * counted - ratios - _SLACK))
    stretch = (lost - np.minimum.accumulate(lost)).max()
    return [level, np.arcsinh(deficits.max() / 3), np.log1p(stretch / 10)]


def probability(terms: Array, kind: int) -> float:
    """For a COMMAND or a KEYWORD."""
    weights = _weights()[kind]
    log_odds = np.tanh(terms @ weights[:-2] + weights[-2]) @ weights[-1]
    return float(0.5 + 0.5 * np.tanh(log_odds / 2))


@cache
def _weights() -> Array:
    """(kinds, terms + 2, units): the hidden units' weights, their biases, and the output's weights."""
    return np.load(WEIGHTS)
