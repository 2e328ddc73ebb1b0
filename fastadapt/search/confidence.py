"""The probability that a command is right, from how its words fit the audio beside anything else."""

from collections.abc import Sequence

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.align import Aligner
from fastadapt.search.anything import score_anything
from fastadapt.search.graph import NO_WORD, build_graph
from fastadapt.search.results import Segment
from fastadapt.support.arrays import Array
from fastadapt.text.lexicon import Lexicon


def command_confidence(model: Model, lexicon: Lexicon, features: Array, words: Sequence[Segment]) -> float:
    graph = build_graph(model.topology, lexicon, [word.text for word in words])
    if (path := Aligner(model.topology, model.mixtures).align(graph, features)) is None:
        return 0.0
    lead = path.posteriors.scores(model.mixtures, features) - score_anything(model, features)
    spoken = graph.nodes[path.nodes, 1] != NO_WORD
    return float(0.5 + 0.5 * np.tanh(lead.sum() / spoken.sum() + 1.5))
