"""Which tokens of a short piece were said, which were said otherwise, and what else was said.

Most transcripts are right. So they are first aligned as they stand, in a beam, and a sample of the frames is checked.
Only if that raises a doubt is every frame scored against anything else, in a graph that allows detours.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.search.alignment import DOUBTFUL, MISSING, OK
from fastadapt.search.filler import Filler
from fastadapt.search.graph import NO_WORD
from fastadapt.search.transcripts.decoy import chance_lag
from fastadapt.search.transcripts.graphs import EXTRA, Costs
from fastadapt.search.transcripts.paths import Background, TokenPath, exact_path, loose_path, runs
from fastadapt.search.transcripts.tolerance import Tolerance, WordFit
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

SAMPLE_STEP = 12  # frames; every phone is sampled at least once
LEAST_SPEECH = 8  # frames: less is a click or a breath
EXTRA_PAUSE = 50  # frames that part two stretches of extra speech
MOST_MISREAD = 3  # tokens in a row; more are unread text beside other speech
MISREAD_FRAMES = 120  # that a misread token may take
HURRIED_FRAMES = 2.25  # a state
EDGE_NATS = 0.7  # a frame: how much less may be forgiven beside unmatched text or speech
OPEN_END = Costs(skip=300.0, each=0.0, extra=1e4, instead=1e4)  # exact, but the last tokens may be left over
LEAST_ISLAND = 3  # tokens: fewer, amid unread text and other speech, match by chance


@dataclass(frozen=True)
class Match:
    """Tokens on T frames.

    Attributes:
        paths: the stretches that hold tokens, in order.
        statuses: of each token.
        unfitted: the first and last frame of each doubtful token that has no path.
        extra: the first and last frame of each stretch of other speech.
        shortfalls: (T,) nats that the aligned state lies behind the best one, or an estimate from a sample.
    """

    paths: list[TokenPath]
    statuses: list[str]
    unfitted: dict[int, tuple[float, float]]
    extra: list[tuple[int, int]]
    shortfalls: Array
    log_likelihood: float

    def fits(self, model: Model) -> list[WordFit]:
        """Of each token that is ok."""
        fits = []
        for path in self.paths:
            starts, ends = runs(path.tokens)
            rates = np.add.reduceat(self.shortfalls[path.start : path.end], starts) / (ends - starts)
            phones = np.diff(runs(path.nodes)[0].searchsorted(ends), prepend=0)
            columns = path.tokens[starts], rates, (ends - starts) / model.front_end.frame_rate, phones
            rows = zip(*(column.tolist() for column in columns), strict=True)
            fits += [WordFit(*fit) for token, *fit in rows if token != NO_WORD and self.statuses[token] == OK]
        return fits

    def posteriors(self) -> Posteriors:
        """The frames of the tokens that are ok, and of the pauses beside them."""
        good = np.array([*(status == OK for status in self.statuses), True])
        senones = np.full(len(self.shortfalls), -1, np.int32)
        for path in self.paths:
            if good[path.tokens[path.tokens != NO_WORD]].any():
                senones[path.start : path.end] = np.where(good[path.tokens], path.senones, -1)
        for start, end in self.extra:
            senones[start:end] = -1
        frames = np.flatnonzero(senones >= 0).astype(np.int32)
        return Posteriors(frames, senones[frames], np.ones(len(frames), np.float32))


def match(
    model: Model,
    features: Array,
    tokens: Sequence[Token],
    *,
    exact: bool = False,
    open_end: bool = False,
    earlier: Sequence[WordFit] = (),
) -> Match:
    """Match tokens with features (T, D). If `exact`, all are placed, unless the frames are too few.

    With an `open_end`, the last of them may belong to the next piece.
    `earlier` has the `fits` of the speaker's pieces before this one.
    """
    if not len(features):
        return Match([], [MISSING] * len(tokens), {}, [], np.zeros(0), 0.0)
    tolerance = Tolerance.of(earlier)
    if tokens and (path := exact_path(model, features, tokens)):
        found = Match(
            [path], [OK] * len(tokens), {}, [], _sampled_shortfalls(model, features, path), path.log_likelihood
        )
        fits = found.fits(model)
        if (suspicion := Tolerance.of(fits).suspicion) and not _behind(path, found.shortfalls, suspicion).any():
            return found
        tolerance = Tolerance.of([*earlier, *fits])
    found = _loosely(model, features, tokens, tolerance, exact, open_end)
    revised = Tolerance.of([*earlier, *found.fits(model)])
    if _skips_in_a_hurry(found):
        return _loosely(model, features, tokens, replace(revised, hurried=True), exact, open_end)
    if OK in found.statuses and not revised.searches_like(tolerance):  # what did not match had misled us
        tolerance = revised
        found = _loosely(model, features, tokens, tolerance, exact, open_end)
    if not exact and found.extra and found.statuses.count(MISSING) > MOST_MISREAD:
        lag = chance_lag(model, features, tokens, OPEN_END if open_end else None, _unmatched(found))
        if lag:
            return _loosely(model, features, tokens, replace(tolerance, chance_lag=lag), exact, open_end)
    return found


def _unmatched(found: Match) -> Array:
    """(T,) whether a frame lies outside what is ok."""
    unmatched = np.ones(len(found.shortfalls), bool)
    unmatched[found.posteriors().frames] = False
    return unmatched


def _skips_in_a_hurry(found: Match) -> bool:
    """Whether a few tokens were left out between words whose states pass about as quickly as they can."""
    for before, after in pairwise(found.paths):
        said = after.tokens != NO_WORD
        if after.start - before.end < LEAST_SPEECH and after.tokens[said][0] - before.tokens.max() <= MOST_MISREAD:
            senones = np.append(before.senones[before.tokens != NO_WORD][-60:], after.senones[said][:60])
            if len(senones) < HURRIED_FRAMES * len(runs(senones)[0]):
                return True
    return False


def _loosely(
    model: Model, features: Array, tokens: Sequence[Token], tolerance: Tolerance, exact: bool, open_end: bool
) -> Match:
    costs = (OPEN_END if open_end else None) if exact and tokens else tolerance.costs
    path, background = loose_path(model, features, tokens, costs, tolerance.frame_cost)
    if path is None:
        return Match([], [MISSING] * len(tokens), {}, [], np.zeros(len(features)), float(background.anything.sum()))
    if costs and not tolerance.hurried and background.is_breathless:
        return _loosely(model, features, tokens, replace(tolerance, hurried=True), exact, open_end)
    return _judged(model, features, tokens, path, background, tolerance)


def _sampled_shortfalls(model: Model, features: Array, path: TokenPath) -> Array:
    starts, ends = runs(path.nodes)
    counts = -(-(ends - starts) // SAMPLE_STEP)
    run = np.arange(len(starts)).repeat(counts)
    rank = np.arange(len(run)) - (counts.cumsum() - counts)[run]
    edges = starts[run] + (ends - starts)[run] * rank // counts[run]
    lengths = np.diff(edges, append=len(features))
    frames = edges + lengths // 2
    best = model.mixtures.score(features[frames], np.sort(Filler(model).senones)).max(axis=1)
    return np.maximum(best - path.own_scores[frames], 0).repeat(lengths)


def _behind(path: TokenPath, losses: Array, limit: tuple[float, float]) -> Array:
    """(T,) whether the frame's token or pause loses more than the limit. A pause's worst part counts."""
    starts, ends = runs(path.tokens)
    excess = losses - limit[1]
    behind = np.add.reduceat(excess, starts) > limit[0]
    pauses = path.tokens[starts] == NO_WORD
    behind[pauses] = np.add.reduceat(np.maximum(excess, 0), starts)[pauses] > 2 * limit[0]
    return behind.repeat(ends - starts)


def _judged(
    model: Model,
    features: Array,
    tokens: Sequence[Token],
    path: TokenPath,
    background: Background,
    tolerance: Tolerance,
) -> Match:
    added = path.senones - len(model.mixtures.codebook)
    statuses = np.full(len(tokens), MISSING, object)
    shortfalls = np.where(added < 0, np.maximum(background.best - path.own_scores, 0), np.inf)
    doubted = _behind(path, shortfalls, tolerance.doubt)
    paths = []
    unfitted: dict[int, tuple[float, float]] = {}
    extra = []
    frame = 0
    token = 0
    for stretch, wide_before, wide_after in [
        *_stretches(path, added >= EXTRA, background.speech, len(tokens)),
        (None, False, False),
    ]:
        said = stretch.tokens[stretch.tokens != NO_WORD] if stretch else np.array([len(tokens)])
        skipped = range(token, said[0])
        speech = frame + np.flatnonzero(background.speech[frame : stretch.start if stretch else None])
        if len(speech) >= LEAST_SPEECH:
            start, end = int(speech[0]), int(speech[-1]) + 1
            if len(skipped) > MOST_MISREAD or len(speech) > MISREAD_FRAMES * len(skipped):
                extra += _bursts(speech, EXTRA_PAUSE)
            elif forced := exact_path(model, features[start:end], tokens[token : said[0]], math.inf):
                paths.append(replace(forced, graph=forced.graph.part(token), start=start))
                shortfalls[start:end] = np.maximum(background.best[start:end] - forced.own_scores, 0)
                statuses[skipped] = DOUBTFUL
            else:
                edges = np.linspace(start, end, len(skipped) + 1).tolist()
                unfitted |= dict(zip(skipped, pairwise(edges), strict=True))
                statuses[skipped] = DOUBTFUL
        if stretch:
            paths.append(stretch)
            lags = (background.anything[stretch.start : stretch.end] - stretch.own_scores)[stretch.tokens != NO_WORD]
            statuses[said] = OK
            statuses[_forced_on(said, lags - tolerance.stretch_lag, wide_before, wide_after)] = DOUBTFUL
            statuses[stretch.tokens[doubted[stretch.start : stretch.end] & (stretch.tokens != NO_WORD)]] = DOUBTFUL
            filled = (doubted & background.speech)[stretch.start : stretch.end] & (stretch.tokens == NO_WORD)
            extra += _bursts(stretch.start + np.flatnonzero(filled), LEAST_SPEECH)  # too short to pay for a detour
            frame = stretch.end
            token = said[-1] + 1
    return Match(paths, statuses.tolist(), unfitted, extra, shortfalls, path.log_likelihood)


def _forced_on(said: Array, excess: Array, wide_before: bool, wide_after: bool) -> Array:
    """The tokens of a stretch that seem to lie on other speech, given each frame's token and its lag over the limit.

    That is all of them, or those at an end where the text and the speech are about to part.
    """
    starts = runs(said)[0]
    tokens = said[starts]
    if len(tokens) >= LEAST_ISLAND and excess.sum() > 0:
        return tokens
    sums = np.append(0, np.add.reduceat(excess + EDGE_NATS, starts).cumsum())
    return np.append(tokens[: sums.argmax() * wide_before], tokens[sums.argmin() :] if wide_after else tokens[:0])


def _stretches(path: TokenPath, detour: Array, speech: Array, count: int) -> list[tuple[TokenPath, bool, bool]]:
    """The parts of a path between its detours, without those that hold no token or that match by chance.

    With each: whether much is unmatched just before it, and just after it.
    """
    parts = [path.between(start, end) for start, end in zip(*runs(detour), strict=True) if not detour[start]]
    parts = [part for part in parts if part.tokens.max() != NO_WORD]
    firsts = [*(part.tokens[part.tokens != NO_WORD][0] for part in parts), count]
    lasts = [-1, *(part.tokens.max() for part in parts)]
    edges = zip([0, *(part.end for part in parts)], [*(part.start for part in parts), len(detour)], strict=True)
    speech_frames = np.array([speech[start:end].sum() for start, end in edges])
    skipped = np.subtract(firsts, lasts) - 1
    wide = (skipped > MOST_MISREAD) | (speech_frames > MISREAD_FRAMES)
    return [
        (part, wide[n], wide[n + 1])
        for n, part in enumerate(parts)
        if lasts[n + 1] - firsts[n] + 1 >= LEAST_ISLAND or not (wide[n : n + 2].all() and skipped[n : n + 2].any())
    ]


def _bursts(frames: Array, pause: int) -> list[tuple[int, int]]:
    """The first and last of each run of frames that has no longer gap than `pause`."""
    groups = np.split(frames, np.flatnonzero(np.diff(frames) > pause) + 1)
    return [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group) >= LEAST_SPEECH]
