"""From words to posteriors."""

from dataclasses import replace

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.search import belongs, match, plainly_fits
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import build_graph
from fastadapt.support.errors import too_short
from fastadapt.text.guessing import with_guesses
from fastadapt.text.transcript import Token

TRUSTED_ODDS = 2.0  # learning from a wrong transcript costs about twice what leaving out a right one does
PHRASE_LENIENCY = 2.5  # in a single word, one unusual phone is a large part of the whole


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


def verify(update: Update) -> Update:
    """On the first pass, leave out the transcripts that the alignment graph takes for another recording's."""
    if update.turn or update.match or not update.setup.method.screens:
        return update
    kept = []
    for one, posteriors in update.alignments:
        if one.confidence is not None or _belongs(update.adapted, one, posteriors):
            kept.append((one, posteriors))
        else:
            update = update.noted(
                f"{one.name}: the transcript does not seem to match the audio, so only its voice was used"
            )
    return replace(update, alignments=tuple(kept))


def _belongs(model: Model, speech: Speech, forced: Posteriors) -> bool:
    in_room, features = speech.compensate(model)
    if plainly_fits(in_room, features, forced, PHRASE_LENIENCY if speech.is_phrase else 1):
        return True
    graph = TranscriptGraph(model, [Token(word, ((word,),), word) for word in speech.words or ()])
    return belongs(match(in_room, features, graph, speech.following(model).activity).terms, TRUSTED_ODDS)
