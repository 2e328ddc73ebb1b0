"""The probability that a command or a keyword is right, from its words' likelihood ratios against the filler.

Each word is judged beside the speaker's other words, so an accent or a noise that costs all of them alike is not held
against one. The least sure word decides, and speech beside a word counts as part of it. A network of a few units
calibrates the ratios; `python -m bench.fit confidence` makes its weights.
"""

from functools import cache
from pathlib import Path

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.filler import STRICT_PENALTY_NATS, in_any_context
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import NO_WORD, Graph
from fastadapt.support.arrays import Array

WEIGHTS = Path(__file__).with_name("confidence.npy")
COMMAND, KEYWORD = range(2)  # Each kind has its own weights, because a keyword is tried at every frame.
THRESHOLD = 0.3  # By default, a command or keyword with a lower confidence is rejected.

# Right words score these nats a frame against the filler, and against the best state of all.
_USUAL_RATIOS = (-2.6, -4.4)
_USUAL_PRIOR_FRAMES = 30  # The usual ratios count as this many frames, which matters with few other words.
_PADDING_FRAMES = 15  # Each word counts as this much longer, as a short one's ratio is mostly chance.
_SLACK_NATS = 2.0  # Ordinary variation explains a loss of this much in a frame.


def terms_of(model: Model, graph: Graph, features: Array, spotted: float = 0.0) -> Array | None:
    """The network's inputs for a graph's words; None if the features (T, D) are too few for them.

    `spotted` is the log-likelihood ratio with which a keyword was found.
    """
    if (path := Aligner(model.topology, model.mixtures).align(graph, features)) is None:
        return None
    own, *references = in_any_context(model, features, path.senones)
    words = graph.nodes[path.nodes, 1]
    spoken = words != NO_WORD
    # The filler pays for each phone that it enters, so the words do too. That shows up a phone that was squeezed in.
    own = own - spoken * STRICT_PENALTY_NATS / np.bincount(path.nodes)[path.nodes]
    counted = spoken | (
        own < references[0] - _SLACK_NATS
    )  # A pause counts only where something else explains it better.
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
    others = (sums.sum() - sums + usual * _USUAL_PRIOR_FRAMES) / (frames.sum() - frames + _USUAL_PRIOR_FRAMES)
    deficits = (others * frames - sums) / np.sqrt(frames + _PADDING_FRAMES)
    level = others[deficits.argmax()]
    lost = np.append(0, np.cumsum(level * counted - ratios - _SLACK_NATS))
    stretch = (lost - np.minimum.accumulate(lost)).max()
    return [level, np.arcsinh(deficits.max() / 3), np.log1p(stretch / 10)]


def probability(terms: Array, kind: int) -> float:
    """The confidence, from the result of `terms_of`. `kind` is COMMAND or KEYWORD."""
    weights = _weights()[kind]
    log_odds = np.tanh(terms @ weights[:-2] + weights[-2]) @ weights[-1]
    return float(0.5 + 0.5 * np.tanh(log_odds / 2))


@cache
def _weights() -> Array:
    """(kinds, terms + 2, units): the hidden units' weights, their biases, and the output's weights."""
    return np.load(WEIGHTS)
