"""Adapting on the parts of inexact transcripts that match their audio."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.learner import EACH_PASS, Learner
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.adaptation.stages.verification import verify
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.alignment import OK
from fastadapt.search.transcripts.matching import match
from fastadapt.search.transcripts.tolerance import is_chance
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

LEAST_MATCHED = 0.4  # of an utterance's speech: with less, even the voice may be another's
SETTLED_TEMPO = 0.15  # if the log tempo moves further than this, the first match was a rough one
_AFTER_ALIGNING = EACH_PASS[EACH_PASS.index(verify) + 1 :]


def model_and_features(model: Model, speech: Speech) -> tuple[Model, Array]:
    """The model in this speech's room, and its features (T, D)."""
    return speech.compensate(model)


def learn_matched(learner: Learner, spoken: Sequence[tuple[Speech, Sequence[Token]]], exact: bool) -> Profile | None:
    """The learner's stages, with a loose match in place of its own alignment. None if nothing matches.

    The profile only transforms the model, as Gaussians that MAP fitted to a misread word would excuse it.
    """
    spoken = [(replace(one, words=_words(tokens)), tokens) for one, tokens in spoken if tokens and one.has_speech]
    if not spoken or not learner.method.aligns:
        return None
    update = _matched(learner.preview([one for one, _ in spoken]), [tokens for _, tokens in spoken], exact)
    if not update.alignments:
        return None
    if len(update.alignments) < len(spoken):  # start again, without the voices of the others
        kept = [pair for pair, one in zip(spoken, update.speech, strict=True) if one in update.supervision]
        return learn_matched(learner, kept, exact)
    for stage in _AFTER_ALIGNING:
        update = stage(update)
    if update.tempo_change > SETTLED_TEMPO:
        update = _matched(replace(update, turn=1), [tokens for _, tokens in spoken], exact)
        for stage in _AFTER_ALIGNING:
            update = stage(update)
    profile = update.profile
    return replace(profile, map_priors=None, statistics=None) if profile.transforms else profile


def _words(tokens: Sequence[Token]) -> tuple[str, ...]:
    return tuple(word for token in tokens for word in token.readings[0])


def _matched(update: Update, transcripts: Sequence[Sequence[Token]], exact: bool) -> Update:
    alignments = []
    for one, tokens in zip(update.speech, transcripts, strict=True):
        found = match(*model_and_features(update.adapted, one), tokens, exact=exact)
        good = np.flatnonzero(np.equal(found.statuses, OK))
        matched = sum(np.isin(path.tokens, good).sum() for path in found.paths)
        spoken = sum((path.tokens >= 0).sum() for path in found.paths) + sum(end - start for start, end in found.extra)
        if matched > LEAST_MATCHED * spoken and not is_chance(len(good), len(tokens), matched, spoken):
            alignments.append((one, found.posteriors()))
    return replace(update, supervision=tuple(one for one, _ in alignments), alignments=tuple(alignments))
