"""From words to posteriors."""

from dataclasses import replace

from fastadapt.adaptation.stages.update import Update
from fastadapt.search.align import Aligner
from fastadapt.search.graph import build_graph
from fastadapt.support.errors import too_short
from fastadapt.text.guessing import with_guesses


def build_graphs(update: Update) -> Update:
    """A graph for each word sequence that has none yet."""
    model = update.adapted
    graphs = dict(update.graphs)
    for one in () if update.match else update.supervision:
        if one.words and one.words not in graphs:
            graphs[one.words] = build_graph(model.topology, with_guesses(model.lexicon, one.words)[0], one.words)
    return replace(update, graphs=graphs)


def align(update: Update) -> Update:
    """Align the supervision, weighing hypotheses by their confidence."""
    model = update.adapted
    method = update.setup.method
    if update.match:
        matches = ((one, update.match(model, one)) for one in update.supervision)
        return replace(update, alignments=tuple((one, found) for one, found in matches if found and len(found.frames)))
    alignments = []
    for one in update.supervision:
        assert one.words
        in_room, features = one.compensate(model)
        path = Aligner(model.topology, in_room.mixtures).align(update.graphs[one.words], features, soft=method.soft)
        if path is None and one.confidence is None:
            error = too_short(one.name, one.frames / one.front.frame_rate, len(one.words))
            if not method.screens:
                raise error
            update = update.noted(f"{error}; only its voice was used")
        if path is not None and len((posteriors := path.posteriors).frames):
            if one.confidence is not None and not method.published:  # the papers take a hypothesis as true
                posteriors = posteriors.scaled(one.confidence)
            alignments.append((one, posteriors))
    return replace(update, alignments=tuple(alignments))
