"""The speaker's warp, judged without the words.

In one sentence the likelihood is swayed by the words that happen to be said. The other two err in other ways.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import unprojected, warp_matrices
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import ADULTS, Model, Voice
from fastadapt.room.estimate import compensating
from fastadapt.support.arrays import Array, median

LOG_WARPS = np.arange(-9, 11) * 0.04  # factors from 0.70 to 1.49
WARP_SPREAD = 0.15  # the prior's standard deviation of a log warp
FRAME_WORTH = 0.1  # neighbouring frames say much the same, so each counts for this much
MOST_FRAMES = 400  # of one utterance


@dataclass(frozen=True, eq=False)
class Ubm:
    """`means` and `variances` (n, D), `weights` (n,) and `phones` (n,) of the states of speech."""

    front: FrontEnd
    means: Array
    variances: Array
    weights: Array
    phones: Array

    @staticmethod
    def of(model: Model) -> "Ubm":
        return model.derived("ubm", lambda: _collapse(model))

    def mixtures(self, warps: Array) -> Mixtures:
        """All the states as one mixture, once for each warp factor."""
        means = self.means @ warp_matrices(self.front, warps).transpose(0, 2, 1).astype(np.float32)
        variances = np.broadcast_to(self.variances, means.shape)
        weights = np.tile(self.weights, (len(warps), 1, 1))
        return Mixtures(means, variances, weights, np.arange(len(warps)), (self.front.dims,))

    @cached_property
    def _grid(self) -> Mixtures:
        return self.mixtures(np.exp(LOG_WARPS))

    def warp_scores(self, speech: Sequence[Speech]) -> Array:
        """The log-likelihood of the voiced frames at each of LOG_WARPS, less the best one's."""
        scores = np.zeros(len(LOG_WARPS))
        for one in speech:
            step = max(2, -(-len(one.voiced) // MOST_FRAMES))
            scores += step * self._grid.score(one.own_features()[one.voiced[::step]]).sum(axis=0, dtype=np.float64)
        return scores - scores.max()


def _collapse(model: Model) -> Ubm:
    topology = model.topology
    phone = model.senone_states[0]
    senones = topology.plain_senones[~np.isin(phone[topology.plain_senones], topology.fillers)]
    senones = senones if len(senones) else topology.plain_senones
    frames = np.bincount(phone, None if model.occupancy is None else model.occupancy + 1)[phone[senones]]
    return Ubm(model.front_end, *model.mixtures.collapsed(senones), frames / frames.sum(), phone[senones])


def likeliest_warp(scores: Array) -> float:
    """The most probable warp factor given scores at LOG_WARPS. With no evidence it is 1."""
    belief = FRAME_WORTH * scores - 0.5 * (LOG_WARPS / WARP_SPREAD) ** 2
    return float(np.exp(parabolic_peak(LOG_WARPS, belief)))


def parabolic_peak(grid: Array, scores: Array) -> float:
    """Where scores on an even grid peak, between its points."""
    best = int(scores.argmax())
    if not 0 < best < len(grid) - 1:
        return float(grid[best])
    before, top, after = scores[best - 1 : best + 2]
    return float(grid[best] + (grid[1] - grid[0]) * (after - before) / max(2 * (2 * top - before - after), 1e-12))


def static_part(front: FrontEnd, features: Array) -> Array:
    """The cepstra (..., front.cepstra) within features (..., D)."""
    if front.projection:
        plain = unprojected(front)
        return static_part(plain.front, plain.means(features))
    if front.delta_style == "s2_4x":
        return features[..., [sum(front.blocks[:3]), *range(front.cepstra - 1)]]
    return features[..., : front.cepstra]


def warp_scores_in_rooms(model: Model, speech: Sequence[Speech]) -> Array:
    """`Ubm.warp_scores`, with the warped Gaussians put in each utterance's room."""
    ubm = Ubm.of(model)
    rooms = {one: one.room(compensating(model)) for one in speech}
    scores = ubm.warp_scores([one for one in speech if not rooms[one]])
    for one, room in rooms.items():
        if room:
            grid = model.derived("warped ubm", lambda: ubm.mixtures(np.exp(LOG_WARPS)))
            mixtures, matrix = room.compensated(model.front_end, 1.0, grid)
            step = max(2, -(-len(one.voiced) // MOST_FRAMES))
            frames = one.dereverberated(room.clarity).own_features()[one.voiced[::step]]
            scores += step * mixtures.score(frames if matrix is None else frames @ matrix.T).sum(axis=0, dtype=float)
    return scores - scores.max()


SLOPES = np.array([0.33, 0.8])  # of the log warp, against the log pitch and the log third peak
SPREADS = np.array([0.06, 0.075])  # the standard errors of the log warps that they suggest
SPEAKER_SPREAD = 0.035  # the likelihood's, however much speech there is
SECOND_SPREAD = 0.05  # and what it adds for one second of voiced speech
OUTLIER = 0.2  # a log warp this far from the likelihood's counts half, as a falsetto or a creak is no evidence
_BAND_HZ = 4000.0  # holds four peaks of ADULTS
_FRAMES = 40  # of one utterance


def voice_sums(speech: Iterable[Speech]) -> Array:
    """(3,) see `Evidence.voice_sums`."""
    sums = np.zeros(3)
    for one in speech:
        if not len(one.voiced):
            continue
        band = min(_BAND_HZ * (one.pitch / ADULTS.pitch) ** SLOPES[0], one.front.rate / 2)
        frames = one.voiced[:: -(-len(one.voiced) // _FRAMES)]
        peaks = find_peaks(one.front, one.samples, frames, count=4, band=round(band, -2))
        seconds = len(one.voiced) / one.front.frame_rate
        sums += seconds * np.array([np.log(one.pitch), np.log(median(peaks[:, 2])), 1])
    return sums


def typical_voice(sums: Iterable[Array]) -> Voice | None:
    """The mean of speakers' voices, from the `voice_sums` of each; None if none was voiced."""
    means = [each[:2] / each[2] for each in sums if each[2] > 0]
    return Voice(*np.exp(np.mean(means, axis=0)).tolist()) if means else None


def steady_warp(model: Model, warp: float, sums: Array | None) -> float:
    """The likelihood's `warp` and the voice's two, each weighted by its precision."""
    usual = model.voice
    if usual is None or sums is None or sums[2] <= 0:
        return warp
    gaps = SLOPES * (sums[:2] / sums[2] - np.log([usual.pitch, usual.third_peak])) - np.log(warp)
    own = 1 / (SPEAKER_SPREAD**2 + SECOND_SPREAD**2 / sums[2])
    weights = 1 / SPREADS**2 / (1 + (gaps / OUTLIER) ** 4)
    if usual == ADULTS and model.front_end.rate < 3 * _BAND_HZ:  # ADULTS' fourth peak needs a wider band
        weights[1] = 0
    return warp * float(np.exp(weights @ gaps / (own + weights.sum())))
