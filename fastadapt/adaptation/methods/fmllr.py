"""Constrained MLLR: one affine map of the features (Gales)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.method import Method, one_of
from fastadapt.adaptation.methods.mllr import blocks_for, speech_frames
from fastadapt.adaptation.sufficiency import frames_needed, shortage, varied_frames
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

_PRIOR_WORTH = 4.0  # frames of speech that a frame of the prior stands in for, as it has no noise
_MONOTONOUS = 0.1  # of its frames: sentences are worth more than this


def objective(moments: Array, frames: float, transforms: Array) -> Array:
    """The auxiliary function of maps (..., D, D + 1), less a constant, given Statistics.moments."""
    pull = np.einsum("dij,...dj->...di", moments[:, :-1], transforms)
    fit = np.sum(transforms * (moments[:, -1] - pull / 2), axis=(-2, -1))
    return fit + frames * np.linalg.slogdet(transforms[..., :-1])[1]


def solve(
    moments: Array,
    frames: float,
    blocks: tuple[int, ...],
    *,
    start: Array | None = None,
    sweeps: int = 20,
    tolerance: float = 1e-3,
) -> Array:
    """The best block-diagonal map (D, D + 1), by exact updates of a row at a time from `start` or the identity."""
    dims = len(moments)
    transform = np.eye(dims, dims + 1) if start is None else start.astype(np.float64)
    starts = np.cumsum((0, *blocks[:-1]))
    for size in set(blocks):  # blocks are independent, so those of one size advance together
        rows = starts[np.equal(blocks, size), None] + np.arange(size)
        columns = np.column_stack([rows, np.full(len(rows), dims)])[:, None]
        cells = rows[..., None], columns
        gram = moments[rows[..., None, None], columns[..., None], columns[:, :, None]]
        inverse = np.linalg.inv(gram + (1e-9 * gram + 1e-12) * np.eye(size + 1))
        free = (inverse @ moments[:, -1][cells][..., None])[..., 0]
        part = transform[cells]
        for _ in range(sweeps):
            before = part.copy()
            for row in range(size):
                cofactors = np.linalg.inv(part[..., :-1])[:, None, :, row]
                direction = (cofactors @ inverse[:, row, :-1])[:, 0]
                a, b = (np.einsum("bi,bi->b", cofactors[:, 0], v[:, :-1]) for v in (direction, free[:, row]))
                root = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)  # the one that does not reflect
                part[:, row] = root[:, None] * direction + free[:, row]
            if np.abs(part - before).max() < tolerance:
                break
        transform[cells] = part
    return transform


def expected_moments(scoring: Mixtures, source: Mixtures, shares: Array) -> Array:
    """The moments of one frame drawn from `source` by `shares` (C, K, D), and scored by its twin in `scoring`."""
    dims = scoring.means.shape[2]
    weights = (shares * scoring.precisions).reshape(-1, dims).astype(np.float64)
    z = np.column_stack([source.means.reshape(-1, dims), np.ones(len(weights))])
    grams = np.stack([(z.T * column) @ z for column in weights.T])
    grams[:, np.arange(dims), np.arange(dims)] += weights.T @ source.variances.reshape(-1, dims)
    pulls = (weights * scoring.means.reshape(-1, dims)).T @ z
    return np.concatenate([grams, pulls[:, None]], axis=1)


def model_moments(model: Model) -> Array:
    """The moments of one frame drawn from the model itself, which the identity fits best."""
    own = model.mixtures
    return model.derived("moments", lambda: expected_moments(own, own, own.per_dimension(own.shares(model.occupancy))))


@dataclass(frozen=True, kw_only=True)
class FeatureTransform(Method):
    """Attributes:
    prior: the frames that no transform is worth; 0 is plain maximum likelihood.
    """

    PUBLISHED: ClassVar = {"prior": 0.0}

    passes: int = 3
    prior: float = 150.0

    def needs_moments(self, model: Model) -> bool:
        return True

    def discounted(self, base: Model, profile: Profile, stats: Statistics) -> tuple[Profile, float]:
        """The share of the statistics to believe. The determinant would stretch one repeated sound without end."""
        assert stats.moments is not None
        size = base.front_end.blocks[0]
        if stats.frames < frames_needed((size,)) / 4:  # so few frames cannot be varied, nor outweigh a prior
            return profile, 1.0
        columns = np.append(np.arange(size), -1)
        grams = (moments[:size, :-1][:, columns[:, None], columns] for moments in (stats.moments, model_moments(base)))
        share = float(varied_frames(*grams)) / stats.frames
        if share > _MONOTONOUS:
            return profile, 1.0
        profile = self.doubted(profile, "the audio hardly varies, unlike speech", "it counted for little")
        return profile, 1.0 if self.published else share


def with_prior(base: Model, stats: Statistics, share: float, prior: float) -> tuple[Array, float]:
    """The moments and frames of a `share` of the statistics, and of `prior` frames from the model itself."""
    assert stats.moments is not None
    prior = min(max(prior, 1e-2), 1e12)  # a trace keeps a silent speaker's equations regular
    return share * stats.moments + prior * model_moments(base), share * stats.frames + prior


@dataclass(frozen=True, kw_only=True)
class Fmllr(FeatureTransform):
    """Attributes:
    shape: of the matrix; "auto" is diagonal on little speech, and then block-diagonal.
    """

    name = "fmllr"

    shape: str = one_of("block", "auto", "full", "diagonal")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        frames = share * speech_frames(base, stats)
        blocks = blocks_for(base.front_end, self.shape, frames)
        prior = self.prior
        if (least := (frames_needed(blocks) - frames) / _PRIOR_WORTH) > prior:
            profile = self.doubted(profile, shortage(base.front_end, blocks), "it was drawn toward no change")
            prior = prior if self.published else least
        return replace(profile, feature_transform=solve(*with_prior(base, stats, share, prior), blocks))
