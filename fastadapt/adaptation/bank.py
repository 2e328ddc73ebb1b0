"""Starting from the training speakers: the closest ones' statistics, or the one transform that fits best.

`FromBank` follows Gomez and others: it chooses the speakers (their section 2.3) and their shares. `Profile.base` sums
the statistics by those shares, and re-estimates the model from the sums (eq. 8 to 11).
`Select` follows Aubert and Thelen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.fmllr import objective
from fastadapt.adaptation.method import Method, bank_warp, noted, one_of, reported
from fastadapt.adaptation.mllr import Mllr
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.model.bank import Bank
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array, copy_with, require

_SCORED_FRAMES = 64  # No more of an utterance's frames are scored, as neighbouring frames say much the same.
_ONE_TEMPLATE = (
    "bank: the paper keeps every speaker's statistics under every template, and this model has them only under"
    " the speaker's own; train it with --bank --published"
)


@dataclass(frozen=True, kw_only=True)
class FromBank(Method):
    """Pool the statistics of the S speakers whose GMMs fit the speech best.

    Attributes:
        speakers: the paper's S; by default a sixth of the bank.
        interpolation: omega in eq. 8 to 11, the weight of all speakers' statistics against 1 for a chosen speaker's.
        template: the further weight of the group that most of the chosen belong to.
        weighting: weigh the chosen by their likelihood (eq. 12), to this power; 0 weighs them alike.
        per_frame: take that likelihood per frame. The paper's is of the whole utterance, which one speaker wins.
        clustering: choose clusters of about `cluster_size` speakers, not single ones (section 3.2).
        cluster_gmms: score a cluster by a GMM of its own, not by the mean score of its speakers.
    """

    name = "bank"
    aligns = False
    PUBLISHED: ClassVar = {
        "speakers": 25,
        "interpolation": 0.015,
        "template": 0.0,
        "weighting": 0.0,
        "per_frame": False,
        "cluster_gmms": True,
    }

    speakers: int | None = None
    interpolation: float = 0.01
    template: float = 0.1
    weighting: float = 1.0
    per_frame: bool = True
    clustering: str = one_of("none", "minimax", "k-means")
    cluster_size: int = 2
    cluster_gmms: bool = False

    def check(self, model: Model) -> None:
        require(model.bank, f"bank needs a model trained with --bank, and {model.name} was not; use auto")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        assert model.bank
        frames = np.concatenate([selection_frames(one) for one in speech])
        step = 1 if self.published else len(frames) // (_SCORED_FRAMES * len(speech)) + 1
        frames = frames[::step].copy()
        scores = step * np.append(self._scores(model, model.bank, frames), len(frames))
        if profile.evidence.speaker_scores is not None:
            scores = scores + profile.evidence.speaker_scores
        if scores[-1] < 1 or not (profile.pool is not None or any(len(one.voiced) for one in speech)):
            return noted(profile, "there is too little voiced speech to choose speakers by")
        if self.published and not model.bank.under_each_template:
            profile = noted(profile, _ONE_TEMPLATE)
        shares = self._shares(model, model.bank, scores[:-1] / (scores[-1] if self.per_frame else 1))
        profile = copy_with(profile, pool=shares, evidence=copy_with(profile.evidence, speaker_scores=scores))
        return reported(profile, warp=bank_warp(model, profile))

    def _members(self, model: Model, bank: Bank) -> Array:
        key = (self.clustering, self.cluster_size)
        return model.derived(key, lambda: clusters(bank.distances, *key))

    def _scores(self, model: Model, bank: Bank, frames: Array) -> Array:
        """(R,) the log-likelihood of the frames under each speaker's GMM, or under its cluster's."""
        if self.clustering == "none" or not self.cluster_gmms:
            return bank.speaker_gmms.score(frames).sum(axis=0, dtype=np.float64)
        member = self._members(model, bank)
        key = ("cluster GMMs", self.clustering, self.cluster_size)
        gmms = model.derived(key, lambda: cluster_gmms(bank.speaker_gmms, member))
        return gmms.score(frames).sum(axis=0, dtype=np.float64)[member]

    def _shares(self, model: Model, bank: Bank, scores: Array) -> Array:
        """(E,) the share of each of the bank's entries, from the speakers' log-likelihoods (R,)."""
        R = len(scores)
        S = min(self.speakers or max(round(R / 6), 1), R)
        if self.clustering != "none":
            member = self._members(model, bank)
            scores = (np.bincount(member, scores) / np.bincount(member).clip(1))[member]
        chosen = np.flatnonzero(scores >= np.sort(scores)[-S])
        W = np.exp(min(self.weighting, 1e6) * (scores[chosen] - scores.max()))
        template = int(np.bincount(bank.group[chosen]).argmax())
        shares = np.zeros(len(bank.checksums))
        entries = shares[bank.entries_under(template) if bank.under_each_template else slice(R + len(bank.groups))]
        entries[chosen] = W / W.mean()  # Eq. 12's weights sum to 1. These average 1, so that omega keeps its meaning.
        entries[R:] = min(self.interpolation, 1e3)
        shares[R + template] += min(self.template, 1e3)
        return shares


def selection_frames(speech: Speech) -> Array:
    """Features (n, D) of the speech after spectral subtraction, without the pauses, where noise remains."""
    return copy_with(speech, front=replace(speech.front, remove_noise=True)).features()[speech.activity]


def clusters(distances: Array, kind: str, size: int) -> Array:
    """The cluster (R,) of each speaker, from their distances (R, R), for clusters of about `size`."""
    return _minimax(distances, size) if kind == "minimax" else k_means(distances, max(len(distances) // size, 1))


def cluster_gmms(gmms: Mixtures, member: Array) -> Mixtures:
    """One GMM for each cluster, fitted to the speech of its members, whose `gmms` share their Gaussians' order."""
    inside = (member == np.arange(member.max() + 1)[:, None]).astype(np.float64)
    weights = gmms.weights[:, 0].astype(np.float64) + 1e-12
    mass = inside @ weights
    means, squares = (
        np.tensordot(inside, weights[..., None] * moment, 1) / mass[..., None]
        for moment in (gmms.means, gmms.variances + gmms.means.astype(np.float64) ** 2)
    )
    variances = np.maximum(squares - means**2, gmms.variances.min(axis=(0, 1)))
    shares = mass / mass.sum(axis=1, keepdims=True)
    return Mixtures(means, variances, shares[:, None], np.arange(len(mass)), gmms.streams)


def _minimax(distances: Array, size: int) -> Array:
    """Clusters of equal size. The most isolated speaker picks first, which keeps the widest cluster small."""
    member = np.zeros(len(distances), np.int64)
    free = np.arange(len(distances))
    while len(free) > size:
        among = distances[np.ix_(free, free)]
        farthest = np.partition(among, size - 1, axis=1)[:, size - 1].argmax()
        taken = np.argsort(among[farthest], kind="stable")[:size]
        member[free[taken]] = member.max() + 1
        free = np.delete(free, taken)
    return member


def k_means(distances: Array, count: int) -> Array:
    """Up to `count` clusters, numbered from 0, of the speakers placed by their distances to all the others."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.cluster.vq import vq
    from scipy.spatial.distance import pdist

    if count < 2:
        return np.zeros(len(distances), np.int64)
    points = distances.astype(np.float64)
    member = fcluster(linkage(pdist(points), "ward"), count, "maxclust")  # This start needs no random numbers.
    for _ in range(10):
        inside = member == np.unique(member)[:, None]
        member = vq(points, inside @ points / inside.sum(axis=1, keepdims=True))[0]
    return np.unique(member, return_inverse=True)[1]


@dataclass(frozen=True, kw_only=True)
class Select(Method):
    """`once` keeps the first choice when more speech arrives, and `mllr` goes on from the choice with MLLR."""

    name = "select"
    PUBLISHED: ClassVar = {"once": True, "passes": 1, "soft": False}

    once: bool = False
    mllr: bool = False

    def check(self, model: Model) -> None:
        require(model.speakers, f"select needs a model trained with --sat, and {model.name} was not; use auto")
        require(
            not (self.mllr and self.needs_moments(model)),
            f"select:mllr=true needs transforms of the means, and {model.name} has those of the features; use fmllr",
        )

    def needs_moments(self, model: Model) -> bool:
        return bool(model.speakers and model.speakers.kind == "constrained")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        """The paper recognises the first utterance with the bare SAT Gaussians, the default with the plain ones."""
        return replace(profile, canonical=True) if self.published else profile

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        assert base.speakers
        names = base.speakers.names
        W = base.speakers.transforms.astype(np.float64)
        if self.once and profile.selected_speaker in names:
            r = names.index(profile.selected_speaker)
        else:
            r = int(_log_likelihoods(base, stats, W).argmax())
        profile = replace(profile, selected_speaker=names[r])
        if stats.moments is not None:
            return replace(profile, feature_transform=W[r])
        chosen = Transforms.single(base.mixtures, A=W[r, :, :-1], b=W[r, :, -1])  # This is the paper's eq. 1.
        return Mllr().regress(base, profile, stats, chosen) if self.mllr else replace(profile, transforms=chosen)


def _log_likelihoods(base: Model, stats: Statistics, W: Array) -> Array:
    """The log-likelihood of the speech under each training speaker's W = [A b] (R, D, D + 1), less a constant."""
    if stats.moments is not None:
        return objective(stats.moments, stats.frames, W)
    blocks = base.front_end.blocks
    if W[:, 0, blocks[0] : -1].any():  # Published SAT has full matrices.
        blocks = (base.front_end.dims,)
    equations = NormalEquations.of(stats, base.mixtures, tree_of(base, "gaussians"), blocks)
    return -equations.scatter(to_rows(W[..., :-1], blocks, W[..., -1])).sum(axis=1) / 2
