"""Warps read from formant-like peaks (Cui and Alwan; Wang, Cui and Alwan)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation import peak_ratios
from fastadapt.adaptation.equations import NormalEquations
from fastadapt.adaptation.method import AlignedSpeech, Method, noted, one_of, reported, ubm_warp, warped
from fastadapt.adaptation.methods.tied import TiedCorrection
from fastadapt.adaptation.references import reference_of, tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.ubm import LOG_WARPS
from fastadapt.frontend.warp import piecewise_warp, warp_matrices, warp_matrix
from fastadapt.model.model import Model
from fastadapt.model.peaks import FIRST, THIRD, medians
from fastadapt.model.profile import Profile
from fastadapt.model.regression import UNVOICED_NODE, VOICED_NODE
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array, require

BAND = 4000.0  # Hz; a man has four formants in it
LEAST_VOICED = 5


@dataclass(frozen=True, kw_only=True)
class GlobalWarp(Method):
    """One matrix from the ratio of the speaker's median third peak to the reference speaker's.

    Attributes:
        reference: the training speakers pooled, the one with the highest likelihood, or the median one.
        peaks: how many to fit below 4 kHz. By default likelihood chooses among 3, 4, and 4 in a band
            that follows the voice.
        nearest: build the matrix from the nearest filter, as published, not by interpolation.
    """

    name = "g-pa"
    aligns = False

    reference: str = one_of("all", "likelihood", "median")
    peaks: int | None = None
    nearest: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.peaks is None or 3 <= self.peaks <= 8, f"peaks must be from 3 to 8, not {self.peaks}")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        third = reference_of(model, self.reference).overall[THIRD]
        known = profile.evidence.peak_histograms
        scores = profile.evidence.warp_scores
        assert scores is not None
        histograms = {
            setting: (0 if known is None else known) + peak_ratios.overall_histograms(speech, *setting)
            for setting in self._settings(profile)
        }
        warps = {
            setting: float(np.clip(medians(t)[THIRD] / third, *peak_ratios.RANGE)) for setting, t in histograms.items()
        }
        best = max(warps, key=lambda s: np.interp(np.log(warps[s]), LOG_WARPS, scores))
        if histograms[best][THIRD].sum() < LEAST_VOICED:
            return noted(profile, "there is too little voiced speech to find peaks in, so nothing was warped")
        profile = replace(
            profile, evidence=replace(profile.evidence, peak_histograms=histograms[best]), peak_setting=best
        )
        if profile.statistics:
            return reported(profile, warp=warps[best])
        return warped(model, profile, warps[best], nearest=self.nearest)

    def _settings(self, profile: Profile) -> list[tuple[int, float]]:
        """The numbers of peaks and their bands to try. Histograms from different ones do not add."""
        if profile.peak_setting:
            return [peak_ratios.setting_of(profile)]
        if self.peaks:
            return [(self.peaks, BAND)]
        return [(4, BAND), (3, BAND), (4, round(BAND * ubm_warp(profile), -1))]


@dataclass(frozen=True, kw_only=True)
class Gpaa(GlobalWarp, TiedCorrection):
    """The global matrix, then a bias and a variance scale for each class of `tree`."""

    name = "gpaa"
    aligns = True

    passes: int = 1
    tree: str = one_of("gaussians", "phones")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        equations = NormalEquations.of(stats, base.mixtures, tree_of(base, self.tree), base.front_end.blocks)
        profile, matrices = self.matrices(base, profile, stats, equations)
        return self.corrected(profile, equations, matrices)

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        return profile, warp_matrix(base.front_end, profile.warp, nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class _ByState(Gpaa):
    """Attributes:
    peak_prior: the voiced frames that the coarser ratio of peaks is worth; the papers' is 0.
    """

    peak_prior: float = 300.0

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        histograms = peak_ratios.state_histograms(base, aligned, *peak_ratios.setting_of(profile))
        profile = super().accumulate(base, current, profile, aligned)
        assert profile.statistics
        return replace(
            profile, statistics=profile.statistics + replace(Statistics.empty(base.mixtures), peaks=histograms)
        )


@dataclass(frozen=True, kw_only=True)
class Piecewise(_ByState):
    """A piecewise-linear warp through the first and the third peak."""

    name = "pa"

    classes: int = 20

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        reference = reference_of(base, self.reference)
        logs, frames = peak_ratios.by_state(stats, reference, FIRST, whole_phones=True)
        first = np.exp(peak_ratios.shrunk(np.sum(logs * frames), frames.sum(), np.log(profile.warp), self.peak_prior))
        model_hz = reference.overall
        speaker_hz = model_hz * [np.clip(first, *peak_ratios.RANGE), profile.warp]
        if not 0 < speaker_hz[FIRST] < speaker_hz[THIRD] or model_hz[FIRST] >= model_hz[THIRD]:
            return super().matrices(base, profile, stats, equations)
        profile = reported(
            profile, class_warps={"first peak": float(speaker_hz[FIRST] / model_hz[FIRST]), "third peak": profile.warp}
        )
        return profile, warp_matrix(base.front_end, piecewise_warp(model_hz, speaker_hz), nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class Mpaa(_ByState):
    """A matrix for each class of Gaussians, from the third peaks of their states."""

    name = "mpaa"

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        tree = equations.tree
        phonetic = self.tree == "phones"
        logs, frames = peak_ratios.by_state(stats, reference_of(base, self.reference), THIRD, whole_phones=phonetic)
        weights = peak_ratios.membership(base, self.tree) * frames.ravel()
        totals = weights @ logs.ravel()
        frames = weights.sum(axis=1)
        if phonetic and len(frames) > UNVOICED_NODE:  # these have no formants of their own
            totals[UNVOICED_NODE] = totals[VOICED_NODE]
            frames[UNVOICED_NODE] = frames[VOICED_NODE]
        warps = np.full(len(frames), np.log(profile.warp))
        for node in range(1, len(warps)):
            warps[node] = peak_ratios.shrunk(totals[node], frames[node], warps[tree.parent[node]], self.peak_prior)
        warps = np.exp(warps).clip(*peak_ratios.RANGE)
        used = np.unique(self.class_nodes(equations)[tree.leaf])
        profile = reported(profile, class_warps={f"{node}: {tree.labels[node]}": float(warps[node]) for node in used})
        return profile, warp_matrices(base.front_end, warps, nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class Ppaa(Mpaa):
    """A matrix for each class of phones, from the third peaks of those phones."""

    name = "ppaa"

    tree: str = one_of("phones")
