"""The pooled statistics of the closest training speakers, with no decoding (Gomez and others)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.method import Method, bank_warp, noted, one_of, reported
from fastadapt.adaptation.speaker_selection import clusters, selection_frames
from fastadapt.adaptation.speech import Speech
from fastadapt.model.bank import Bank
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.support.arrays import Array, require

_FRAMES = 64  # of an utterance that are scored


@dataclass(frozen=True, kw_only=True)
class FromBank(Method):
    """Attributes:
    speakers: how many of the closest to pool; by default a share of the bank.
    interpolation: the weight of all speakers' statistics, against 1 for a chosen speaker's.
    template: the further weight of the group that most of the chosen belong to.
    weighting: weigh the chosen by their likelihood per frame, to this power; 0 weighs them alike.
    clustering: choose clusters of about `cluster_size` speakers, not single ones.
    """

    name = "bank"
    aligns = False

    speakers: int | None = None
    interpolation: float = 0.01
    template: float = 0.1
    weighting: float = 1.0
    clustering: str = one_of("none", "minimax", "k-means")
    cluster_size: int = 2

    def check(self, model: Model) -> None:
        require(model.bank, f"bank needs a model trained with --bank, and {model.name} was not; use auto")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        assert model.bank
        frames = np.concatenate([selection_frames(one.front, one.samples) for one in speech])
        step = len(frames) // (_FRAMES * len(speech)) + 1  # neighbouring frames say much the same
        frames = frames[::step].copy()
        scores = step * np.append(model.bank.speaker_gmms.score(frames).sum(axis=0, dtype=np.float64), len(frames))
        if profile.evidence.speaker_scores is not None:
            scores = scores + profile.evidence.speaker_scores
        if scores[-1] < 1 or not (profile.pool is not None or any(len(one.voiced) for one in speech)):
            return noted(profile, "there is too little voiced speech to choose speakers by")
        shares = self._shares(model, model.bank, scores[:-1] / scores[-1])
        profile = replace(profile, pool=shares, evidence=replace(profile.evidence, speaker_scores=scores))
        return reported(profile, warp=bank_warp(model, profile))

    def _shares(self, model: Model, bank: Bank, scores: Array) -> Array:
        count = min(self.speakers or max(round(len(scores) / 6), 1), len(scores))
        if self.clustering != "none":
            key = (self.clustering, self.cluster_size)
            member = model.derived(key, lambda: clusters(bank.distances, *key))
            scores = (np.bincount(member, scores) / np.bincount(member).clip(1))[member]
        chosen = np.flatnonzero(scores >= np.sort(scores)[-count])
        weights = np.exp(min(self.weighting, 1e6) * (scores[chosen] - scores.max()))
        shares = np.append(np.zeros(len(scores)), np.full(len(bank.groups), min(self.interpolation, 1e3)))
        shares[chosen] = weights / weights.mean()
        shares[len(scores) + np.bincount(bank.group[chosen]).argmax()] += min(self.template, 1e3)
        return shares
