"""From words to posteriors: aligning a transcript or a recogniser's hypothesis, and the tempo that it shows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.search import match, plainly_fits
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import Graph, build_graph
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array, copy_with
from fastadapt.text.guessing import with_guesses
from fastadapt.text.transcript import Token

HYPOTHESIS_WEIGHT = 0.5  # A recognised word agrees with the model by construction, so it counts for less.
SURE_SPEECH_LOG_ODDS = 1.5  # The VAD gives a voice about 3 a frame, and music that gets past it about 1.
PHRASE_LENIENCY = 2.5  # A single word may fit this much worse, as one unusual phone is a large part of it.

TEMPO_RANGE = (0.75, 1.6)
TEMPO_PRIOR_FRAMES = 20.0  # The prior for a tempo of 1 weighs as much as this many frames.
USUAL_TEMPO_SPREAD = 0.12  # The log tempo has this standard deviation among ordinary speakers.
TEMPO_STEP = 0.05  # A finer change of tempo is not worth analysing the audio again.


class Aligned(NamedTuple):
    """An utterance with the posteriors of the frames to learn from."""

    speech: Speech
    posteriors: Posteriors

    def at_hop_of(self, front: FrontEnd) -> "Aligned":
        """The same alignment, carried over to another hop."""
        if front.hop == self.speech.front.hop:
            return self
        return Aligned(self.speech.at_hop_of(front), self.posteriors.resampled(self.speech.nearest_frames(front)))


def with_hypothesis(speech: Speech, result: Result) -> Speech:
    """The speech with a recogniser's words and their confidences."""
    confidence = np.ones(speech.frames, np.float32)
    for word in result.words:
        start, end = (max(round(time * speech.front.frame_rate), 0) for time in (word.start, word.end))
        confidence[start:end] = word.confidence
    return copy_with(speech, words=tuple(word.text for word in result.words), confidence=HYPOTHESIS_WEIGHT * confidence)


def is_surely_speech(speech: Speech) -> bool:
    """Whether it has a voice to learn. Without a transcript the VAD must be sure, as notes sound like vowels."""
    if not speech.has_speech or (speech.words and speech.confidence is None):
        return speech.has_speech
    log_odds = speech.utterance.activity.log_odds
    return bool(log_odds[log_odds > 0].mean() > SURE_SPEECH_LOG_ODDS)


def graph_of(model: Model, words: tuple[str, ...]) -> Graph:
    return build_graph(model.topology, with_guesses(model.lexicon, words)[0], words)


def heard_features(in_room: Model, speech: Speech) -> Array:
    """(frames, D) at the speech's own hop, as a model in its room sees them."""
    return in_room.transformed(speech.features(in_room.filter_warp, in_room.clarity))


def align(in_room: Model, speech: Speech, graph: Graph, *, soft: bool) -> Posteriors | None:
    """None if the speech is too short for its words."""
    path = Aligner(in_room.topology, in_room.mixtures).align(graph, heard_features(in_room, speech), soft=soft)
    return path.posteriors if path else None


def transcript_belongs(in_room: Model, speech: Speech, forced: Posteriors) -> bool:
    """Whether the words are this recording's rather than another's, given their forced alignment."""
    if plainly_fits(in_room, heard_features(in_room, speech), forced, PHRASE_LENIENCY if speech.is_phrase else 1):
        return True
    graph = TranscriptGraph(in_room, [Token(word, ((word,),), word) for word in speech.words or ()])
    found = match(*copy_with(speech, room=None).compensate(in_room), graph, speech.voicing)
    return found.belongs(strict=True)  # Learning from a wrong transcript costs more than leaving out a right one.


def durations(model: Model, alignments: Iterable[Aligned]) -> Array:
    """(2,) the frames at the model's hop that the states of speech took, and those that their visits usually take."""
    total = np.zeros(2)
    for speech, posteriors in alignments:
        if speech.is_phrase:  # Everyone draws out a word that stands alone.
            continue
        order = np.lexsort((posteriors.weights, posteriors.frames))
        frames = posteriors.frames[order]
        best = posteriors.where(order[np.concatenate([frames[1:] != frames[:-1], [True]])])
        weights = 1.0 - model.topology.is_filler[model.senone_states[0][best.senones]]
        if speech.confidence is not None:
            weights *= speech.confidence[best.frames]
        entered = np.concatenate([[True], best.senones[1:] != best.senones[:-1]])
        stays = model.topology.stays[best.senones]
        total += weights.sum() * speech.front.hop / model.front_end.hop, weights[entered] @ stays[entered]
    return total


def likeliest_tempo(durations: Array) -> float:
    """The tempo that the frames taken and expected (2,) suggest. With no evidence it is 1."""
    taken, expected = np.maximum(durations, 0) + TEMPO_PRIOR_FRAMES
    change = np.log(taken / expected)
    # The model already holds its own speakers' spread of tempos, so a change within that is mostly ignored.
    tempo = float(np.exp(change**5 / (change**4 + USUAL_TEMPO_SPREAD**4)))
    tempo = min(max(tempo, TEMPO_RANGE[0]), TEMPO_RANGE[1])
    return round(TEMPO_STEP * round(tempo / TEMPO_STEP), 2)
