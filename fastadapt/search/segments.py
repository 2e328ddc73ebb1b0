"""An alignment as words and phones with times."""

from collections.abc import Sequence

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.align import BLOCK, Aligner, Path
from fastadapt.search.alignment import Alignment
from fastadapt.search.graph import NO_WORD, build_graph
from fastadapt.search.results import Segment
from fastadapt.support.arrays import Array

UNKNOWN_PHONE = "?"
_NATS = 5.0  # a segment that is this far a frame below the best phones has confidence 1 / e


def _nodes(path: Path, frames: int) -> Array:
    """The node of each frame. Nodes are in the order spoken, so a soft path's median one never steps back."""
    order = np.lexsort((path.nodes, path.frames))
    reached = np.cumsum(path.weights[order], dtype=np.float64)
    ends = reached[np.searchsorted(path.frames[order], np.arange(frames), "right") - 1]
    return np.maximum.accumulate(path.nodes[order][np.searchsorted(reached, ends - 0.5)])


def _shortfalls(model: Model, features: Array, path: Path) -> Array:
    """(T,) how many nats each frame's aligned states score below the best state of any phone."""
    posteriors = path.posteriors
    senones = model.topology.plain_senones
    best = np.concatenate(
        [model.mixtures.score(features[t : t + BLOCK], senones).max(axis=1) for t in range(0, len(features), BLOCK)]
    )
    gaps = np.maximum(best[posteriors.frames] - posteriors.scores(model.mixtures, features), 0)
    return np.bincount(posteriors.frames, gaps * posteriors.weights, len(features))


def align_words(
    model: Model, features: Array, words: Sequence[str], duration: float, *, soft: bool
) -> Alignment | None:
    """None if the audio is too short. An unknown word is placed too, with confidence 0."""
    topology = model.topology
    rate = model.front_end.frame_rate
    graph = build_graph(topology, model.lexicon, words)
    if (path := Aligner(topology, model.mixtures).align(graph, features, soft=soft)) is None:
        return None
    node = _nodes(path, len(features))
    shortfall = _shortfalls(model, features, path)
    unit, word = graph.nodes[node, :2].T
    known = unit < len(topology.units)
    phone = np.append(topology.unit_phone, len(topology.phones))[unit]

    def segments(key: Array, label: Array, names: Sequence[str]) -> tuple[Segment, ...]:
        starts = np.flatnonzero(np.diff(key, prepend=-2))
        ends = np.append(starts[1:], len(key))
        fits = np.exp(-np.add.reduceat(shortfall, starts) / (ends - starts) / _NATS) * known[starts]
        return tuple(
            Segment(names[label[start]], start / rate, min(end / rate, duration), fit)
            for start, end, fit in zip(starts.tolist(), ends.tolist(), fits.tolist(), strict=True)
            if word[start] != NO_WORD
        )

    phones = segments(node, phone, (*topology.phones, UNKNOWN_PHONE))
    return Alignment(segments(word, word, words), phones, duration, path.log_likelihood / len(features))
