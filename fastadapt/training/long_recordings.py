"""Training on long recordings: cut them with a rough model, train a better one on the pieces, and cut again."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fastadapt.corpus.corpus import Corpus, Utterance
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import FastAdaptWarning, warn
from fastadapt.support.messages import listing
from fastadapt.support.parallel import Map
from fastadapt.training.cutting import Cut, cut
from fastadapt.training.run import Progress

MOST_ROUNDS = 6
MOVED_SECONDS = 0.5  # a word that moves further has changed its place, and not only its edges
SETTLED = 0.1  # the share of words that may still move, for one more cut to be the last
MOST_SHORT = 500  # other utterances that help to train a rough model
MANY_MISSING = 0.2  # of a recording's words


def in_pieces(
    corpus: Corpus,
    long: Sequence[Utterance],
    model: Model,
    retrain: Callable[[Corpus], Model],
    workers: Map,
    progress: Progress,
) -> Corpus:
    """The corpus with pieces in place of its `long` utterances, starting from a rough `model`.

    A rough model cannot tell a wrong word from a right one, so only the last cut may leave anything out.
    """
    ids = set(map(id, long))
    rest = tuple(utterance for utterance in corpus.utterances if id(utterance) not in ids)

    def joined(cuts: Sequence[Cut], short: tuple[Utterance, ...]) -> Corpus:
        problems = [one.problem or f"{whole.id}: no word was found" for whole, one in zip(long, cuts, strict=True)]
        pieces = short + tuple(piece for one in cuts for piece in one.pieces)
        require(any(one.text for one in pieces), f"{corpus.name}: no utterance is usable; {listing(problems, 3)}")
        return replace(corpus, utterances=pieces)

    times = np.full(1, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastAdaptWarning)  # the real training gives them again
        for done in range(MOST_ROUNDS):
            progress("cutting long recordings", done, MOST_ROUNDS + 1)
            cuts = list(workers(cut, (model, True), long))
            model = retrain(joined(cuts, rest[:: 1 + len(rest) // MOST_SHORT]))
            before, times = times, np.concatenate([one.times for one in cuts])
            if done and np.mean(np.abs(times - before) > MOVED_SECONDS) < SETTLED:
                break
        progress("cutting long recordings", MOST_ROUNDS, MOST_ROUNDS + 1)
        cuts = list(workers(cut, (model, False), long))
    pieces = joined(cuts, rest)
    if problems := [one.problem for one in cuts if one.problem]:
        warn(f"{corpus.name}: skipped {len(problems)} long recordings: {listing(problems)}")
    lacking = ((whole.id, np.isnan(one.times).mean()) for whole, one in zip(long, cuts, strict=True) if not one.problem)
    if doubtful := [f"{name} ({share:.0%})" for name, share in lacking if share > MANY_MISSING]:
        warn(f"{corpus.name}: left out many words that were not found in {listing(doubtful)}; check the text")
    return pieces
