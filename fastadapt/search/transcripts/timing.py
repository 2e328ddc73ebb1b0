"""A match as words and phones with times, finer than a frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.alignment import DOUBTFUL, MISSING, AlignedSegment, Alignment
from fastadapt.search.graph import NO_WORD
from fastadapt.search.transcripts.graphs import chain, trellis_for
from fastadapt.search.transcripts.matching import Match
from fastadapt.search.transcripts.paths import TokenPath, runs
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

UNKNOWN_PHONE = "?"
ACOUSTIC_SCALE = 0.1  # Kaldi's. Frames overlap and share derivatives, so their likelihoods overstate the evidence.
_BEAM = 40.0  # scaled nats
_NATS = 5.0  # a segment that is this far a frame below the best phones has confidence 1 / e


def timed(
    model: Model, found: Match, tokens: Sequence[Token], start: float, end: float, *, soft: bool = False
) -> Alignment:
    """The match of the audio from `start` to `end` seconds. If `soft`, the likelihood sums over all boundaries."""
    front = model.front_end

    def seconds(frames: Array | Sequence[float]) -> list[float]:
        # A frame describes the middle of its window, and a boundary lies halfway between two middles.
        times = start + (np.asarray(frames) * front.hop + (front.window - front.hop) / 2) / front.rate
        return np.clip(times.round(4), start, end).tolist()

    placed: dict[int, tuple[float, float, float, str]] = {
        index: (*seconds(frames), 0.0, "")  # type: ignore[misc]
        for index, frames in found.unfitted.items()
    }
    phones = []
    log_likelihood = found.log_likelihood
    for path in found.paths:
        starts, ends = runs(path.nodes)
        nodes = path.graph.graph.nodes[path.nodes[starts]]
        owners = path.tokens[starts]
        times = seconds(path.start + _boundaries(model, path, nodes, ends - starts))
        losses = np.add.reduceat(found.shortfalls[path.start : path.end], starts)
        fits = np.exp(-losses / (ends - starts) / _NATS).tolist()
        phones += [
            AlignedSegment(_phone(model, unit), times[n], times[n + 1], fits[n], found.statuses[owner])
            for n, (unit, owner) in enumerate(zip(nodes[:, 0].tolist(), owners.tolist(), strict=True))
            if owner != NO_WORD
        ]
        for owner in set(owners.tolist()) - {NO_WORD}:
            own = np.flatnonzero(owners == owner)
            fit = float(np.exp(-losses[own].sum() / (ends - starts)[own].sum() / _NATS))
            spoken = " ".join(path.graph.words[word] for word in dict.fromkeys(nodes[own, 1].tolist()))
            placed[owner] = times[own[0]], times[own[-1] + 1], fit, spoken
        if soft:
            log_likelihood += _chain(model, path, nodes, 1.0, True)[0] - _chain(model, path, nodes, 1.0, False)[0]
    words = []
    due = start
    for index, (token, status) in enumerate(zip(tokens, found.statuses, strict=True)):
        first, due, fit, spoken = placed.get(index, (due, due, 0.0, ""))
        words.append(AlignedSegment(token.text, first, due, fit, status, spoken, token.caption))
    extra = tuple(AlignedSegment("", *seconds(frames)) for frames in found.extra)  # type: ignore[arg-type]
    return Alignment(tuple(words), tuple(phones), end - start, log_likelihood / max(len(found.shortfalls), 1), extra)


def missing(token: Token, due: float) -> AlignedSegment:
    return AlignedSegment(token.text, due, due, 0.0, MISSING, "", token.caption)


def doubted(segment: AlignedSegment) -> AlignedSegment:
    return segment if segment.status == MISSING else replace(segment, status=DOUBTFUL)


def _phone(model: Model, unit: int) -> str:
    topology = model.topology
    return topology.phones[topology.unit_phone[unit]] if unit < len(topology.units) else UNKNOWN_PHONE


def _chain(model: Model, path: TokenPath, nodes: Array, scale: float, soft: bool) -> tuple[float, Array | None]:
    """The log-likelihood of the path's own phones, wherever their boundaries lie, and each one's mean duration."""
    trellis = trellis_for(model, chain(nodes), soft=soft, beam=_BEAM * scale / ACOUSTIC_SCALE)
    trellis.advance(path.scores.take(path.columns.searchsorted(trellis.senones), axis=1) * np.float32(scale))
    if (found := trellis.finish()) is None:
        return path.log_likelihood, None
    return found[0], np.bincount(found[2], found[4], len(nodes))


def _boundaries(model: Model, path: TokenPath, nodes: Array, lengths: Array) -> Array:
    """(n + 1,) the posterior mean of each boundary of n nodes, in frames from the path's start."""
    durations = _chain(model, path, nodes, ACOUSTIC_SCALE, True)[1]
    durations = lengths if durations is None else durations
    edges = np.minimum(np.append(0.0, durations.cumsum()), lengths.sum())
    # On a log scale a frame turns to speech as soon as the edge of its window does, not the middle.
    spoken = nodes[:, 1] != NO_WORD
    inward = np.minimum(model.front_end.window / 2 / model.front_end.hop, durations / 3)
    edges[1:-1] += inward[1:] * (spoken[1:] & ~spoken[:-1]) - inward[:-1] * (spoken[:-1] & ~spoken[1:])
    return edges
