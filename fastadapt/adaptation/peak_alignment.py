"""Peak alignment: warps read from formant-like peaks. Equation numbers are those of Wang, Cui and Alwan's article.

The warp factor alpha is the speaker's third peak F3 over a reference speaker's: in all the speech (eq. 7), in a phone
(eq. 8) or in a state (eq. 13). It fixes the matrix A (eq. 2), so only b and H are estimated (eq. 11 and 12).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fastadapt.adaptation.equations import NormalEquations
from fastadapt.adaptation.map import with_map
from fastadapt.adaptation.method import AlignedSpeech, Method, noted, one_of, reported, ubm_warp, warped
from fastadapt.adaptation.mllr import BiasAndScale, Mllr
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import reference_of, tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.peaks import SPECTRA
from fastadapt.frontend.warp import piecewise_warp, warp_matrices, warp_matrix
from fastadapt.model import peaks
from fastadapt.model.model import Model
from fastadapt.model.peaks import FIRST, THIRD, ReferencePeaks
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import LEAVES, UNVOICED_NODE, VOICED_NODE
from fastadapt.model.ubm import LOG_WARPS
from fastadapt.support.arrays import Array, require

_ALPHA_RANGE = (0.7, 1.45)  # Ratios of peaks are held within this range, which young children need.
_LEAST_REFERENCE_FRAMES = 5.0  # A state or a phone counts only if the reference speaker has this many voiced frames.
_LEAST_VOICED_FRAMES = 5  # With fewer voiced frames than this, nothing is warped.


class PeakSetting(NamedTuple):
    """How peaks are measured. Histograms from different settings do not add."""

    peaks: int = 4
    band: float = 4000.0  # Peaks are fitted below this many Hz, where a man has four formants.
    spectrum: str = "delay"
    summary: str = "frames"

    def found(self, speech: Speech) -> Array:
        """(voiced frames, peaks) in Hz."""
        return speech.peaks(self.peaks, self.band, self.spectrum)

    def histograms(self, speech: Sequence[Speech]) -> Array:
        """(2, bins) over all voiced frames, or over the medians of the voiced segments."""
        if self.summary == "frames":
            return peaks.pooled_histogram(np.concatenate([self.found(one) for one in speech]))
        return peaks.pooled_histogram(
            np.concatenate([peaks.segment_medians(self.found(one), one.voiced) for one in speech])
        )

    def of_reference(self, reference: ReferencePeaks) -> Array:
        return reference.overall if self.summary == "frames" or reference.segments is None else reference.segments


def state_histograms(model: Model, aligned: AlignedSpeech, setting: PeakSetting) -> Array:
    """(P, N, 2, bins) over the voiced frames that were aligned to speech."""
    starts = np.cumsum([0, *(one.frames for one in aligned.speech)])
    row = np.full(starts[-1], -1)
    voiced = np.concatenate([one.voiced + start for one, start in zip(aligned.speech, starts, strict=False)])
    row[voiced] = np.arange(len(voiced))
    phone, state = model.senone_states
    frames, senones = aligned.posteriors.frames, aligned.posteriors.senones
    kept = aligned.posteriors.where((row[frames] >= 0) & ~model.topology.is_filler[phone[senones]])
    found = np.concatenate([setting.found(one) for one in aligned.speech])[row[kept.frames]]
    shape = model.topology.transitions.shape
    return peaks.histogram(found, phone[kept.senones], state[kept.senones], kept.weights, shape)


def log_ratios(stats: Statistics, reference: ReferencePeaks, peak: int, *, whole_phones: bool) -> tuple[Array, Array]:
    """Log alpha (P, N) of one peak in each state (eq. 13) or its whole phone (eq. 8), and the frames behind it."""
    assert stats.peaks is not None
    mine = stats.peaks
    theirs = reference.histograms
    frames = mine[:, :, peak].sum(axis=-1)
    if whole_phones:
        mine = mine.sum(axis=1, keepdims=True)
        theirs = theirs.sum(axis=1, keepdims=True)
    logs = np.log(peaks.medians(mine) / peaks.medians(theirs))[..., peak].clip(*np.log(_ALPHA_RANGE))
    return np.broadcast_to(logs, frames.shape), frames * (theirs[:, :, peak].sum(axis=-1) >= _LEAST_REFERENCE_FRAMES)


def shrunk(total: float, frames: float, parent: float, prior: float) -> float:
    """The mean `total / frames`, drawn toward a `parent` that is worth `prior` frames."""
    return parent + (total - frames * parent) / (frames + prior + 1e-9)


def membership(model: Model, kind: str, leaves: int = LEAVES) -> Array:
    """(R, P N) the share of each phone state's Gaussians that lies under each node."""

    def make() -> Array:
        mixtures = model.mixtures
        tree = tree_of(model, kind, leaves)
        phones, states, _ = model.topology.transitions.shape
        phone, state = model.senone_states
        cells = tree.leaf[mixtures.codebook] * (phones * states) + (phone * states + state)[:, None]
        mass = np.bincount(cells.ravel(), mixtures.weights[:, 0].ravel(), len(tree.parent) * phones * states)
        mass = tree.pooled(mass.reshape(len(tree.parent), -1))
        return mass / np.maximum(mass[0], 1e-9)

    return model.derived(("membership", kind, leaves), make)


@dataclass(frozen=True, kw_only=True)
class GlobalWarp(Method):
    """One A for all Gaussians, from the ratio of the median third peaks (eq. 7), and no b or H (eq. 20).

    Attributes:
        reference: the training speakers pooled, the one with the highest likelihood, or the median one.
        peaks: how many to fit below 4 kHz. The papers fit 4 for an adult and 3 for a child. If it is not given,
            likelihood chooses between these.
        moving_band: let likelihood also choose 4 peaks in a band that follows its own warp.
        spectrum: what the peaks are fitted to; see `find_peaks`.
        summary: the median over the voiced frames, or the mean of the voiced segments' medians.
        nearest: build the matrix from the nearest filter, not by interpolation.
    """

    name = "g-pa"
    aligns = False
    PUBLISHED: ClassVar = {"reference": "likelihood", "moving_band": False, "spectrum": "magnitude", "nearest": True}

    reference: str = one_of("all", "likelihood", "median")
    peaks: int | None = None
    moving_band: bool = True
    spectrum: str = one_of(*SPECTRA)
    summary: str = one_of("frames", "segments")
    nearest: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.peaks is None or 3 <= self.peaks <= 8, f"peaks must be from 3 to 8, not {self.peaks}")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        known = profile.evidence.peak_histograms
        scores = profile.evidence.warp_scores
        assert scores is not None
        histograms = {s: (0 if known is None else known) + s.histograms(speech) for s in self._settings(profile)}
        alpha = {s: float(self.ratios(model, s, found)[THIRD]) for s, found in histograms.items()}
        best = max(alpha, key=lambda s: np.interp(np.log(alpha[s]), LOG_WARPS, scores))
        if known is None and sum(len(one.voiced) for one in speech) < _LEAST_VOICED_FRAMES:
            return noted(profile, "there is too little voiced speech to find peaks in, so nothing was warped")
        evidence = replace(profile.evidence, peak_histograms=histograms[best])
        profile = replace(profile, evidence=evidence, peak_setting=tuple(best))
        if profile.statistics:
            return reported(profile, warp=alpha[best])
        return warped(model, profile, alpha[best], nearest=self.nearest)

    def ratios(self, model: Model, setting: PeakSetting, histograms: Array) -> Array:
        """(2,) the speaker's first and third peak over the reference speaker's."""
        theirs = setting.of_reference(reference_of(model, self.reference, setting.spectrum))
        mine = peaks.medians(histograms) if setting.summary == "frames" else peaks.means(histograms)
        return np.clip(mine / theirs, *_ALPHA_RANGE)

    def setting(self, profile: Profile) -> PeakSetting:
        """The setting of the profile's histograms, or the first to try."""
        return self._settings(profile)[0]

    def _settings(self, profile: Profile) -> list[PeakSetting]:
        if profile.peak_setting:
            stored = PeakSetting(*profile.peak_setting[:4])
            usable = isinstance(stored.band, int | float) and stored.spectrum in SPECTRA
            require(usable, "the profile's setting of peaks is damaged; adapt again")
            return [stored]
        usual = PeakSetting(self.peaks or 4, spectrum=self.spectrum, summary=self.summary)
        if self.peaks:
            return [usual]
        moved = usual._replace(band=round(usual.band * ubm_warp(profile), -1))
        return [usual, usual._replace(peaks=3), *[moved] * self.moving_band]


@dataclass(frozen=True, kw_only=True)
class Gpaa(GlobalWarp, BiasAndScale):
    """The global A, then b and H for each class of `tree` (eq. 9 to 12)."""

    name = "gpaa"
    aligns = True
    PUBLISHED: ClassVar = {"classes": 225}

    passes: int = 1
    tree: str = one_of("gaussians", "phones")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        tree = tree_of(base, self.tree, self.classes)
        equations = NormalEquations.of(stats, base.mixtures, tree, base.front_end.blocks)
        profile, A = self.matrices(base, profile, stats, equations)
        return self.with_b_and_H(profile, equations, A)

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        """The profile with its warps reported, and A: (D, D) for all classes, or (R, D, D) by node."""
        return profile, warp_matrix(base.front_end, profile.warp, nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class _ByState(Gpaa):
    """Gathers the peaks of each state. `peak_prior` is the voiced frames that a coarser alpha is worth."""

    PUBLISHED: ClassVar = {"peak_prior": 0.0}

    peak_prior: float = 300.0

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        histograms = state_histograms(base, aligned, self.setting(profile))
        profile = super().accumulate(base, current, profile, aligned)
        assert profile.statistics
        added = replace(Statistics.empty(base.mixtures), peaks=histograms)
        return replace(profile, statistics=profile.statistics + added)


@dataclass(frozen=True, kw_only=True)
class Piecewise(_ByState):
    """A piecewise-linear warp through the first and the third peak (Cui and Alwan, eq. 12).

    Attributes:
        first_peak: compare it phone by phone, as it depends on the vowels that were said, or overall as the third.
    """

    name = "pa"
    PUBLISHED: ClassVar = {"classes": 20, "summary": "segments", "first_peak": "overall"}

    classes: int = 20
    first_peak: str = one_of("phones", "overall")

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        setting = self.setting(profile)
        reference = reference_of(base, self.reference, setting.spectrum)
        if self.first_peak == "overall" and (histograms := profile.evidence.peak_histograms) is not None:
            first = self.ratios(base, setting, histograms)[FIRST]
        else:
            logs, frames = log_ratios(stats, reference, FIRST, whole_phones=True)
            first = np.exp(shrunk(np.sum(logs * frames), frames.sum(), np.log(profile.warp), self.peak_prior))
        model_hz = setting.of_reference(reference)
        speaker_hz = model_hz * [np.clip(first, *_ALPHA_RANGE), profile.warp]
        if not 0 < speaker_hz[FIRST] < speaker_hz[THIRD] or model_hz[FIRST] >= model_hz[THIRD]:
            return super().matrices(base, profile, stats, equations)
        profile = reported(
            profile, class_warps={"first peak": float(speaker_hz[FIRST] / model_hz[FIRST]), "third peak": profile.warp}
        )
        return profile, warp_matrix(base.front_end, piecewise_warp(model_hz, speaker_hz), nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class Mpaa(_ByState):
    """An A for each class of Gaussians, from the third peaks of their states (eq. 13)."""

    name = "mpaa"

    def matrices(
        self, base: Model, profile: Profile, stats: Statistics, equations: NormalEquations
    ) -> tuple[Profile, Array]:
        tree = equations.tree
        phonetic = self.tree == "phones"
        reference = reference_of(base, self.reference, self.setting(profile).spectrum)
        logs, frames = log_ratios(stats, reference, THIRD, whole_phones=phonetic)
        weights = membership(base, self.tree, self.classes) * frames.ravel()
        totals = weights @ logs.ravel()
        frames = weights.sum(axis=1)
        if phonetic and len(frames) > UNVOICED_NODE:  # Unvoiced consonants have no formants of their own.
            totals[UNVOICED_NODE] = totals[VOICED_NODE]
            frames[UNVOICED_NODE] = frames[VOICED_NODE]
        log_alpha = np.full(len(frames), np.log(profile.warp))
        for node in range(1, len(frames)):
            log_alpha[node] = shrunk(totals[node], frames[node], log_alpha[tree.parent[node]], self.peak_prior)
        alpha = np.exp(log_alpha).clip(*_ALPHA_RANGE)
        used = np.unique(self.class_nodes(equations)[tree.leaf])
        profile = reported(profile, class_warps={f"{node}: {tree.labels[node]}": float(alpha[node]) for node in used})
        return profile, warp_matrices(base.front_end, alpha, nearest=self.nearest)


@dataclass(frozen=True, kw_only=True)
class Ppaa(Mpaa):
    """An A for each class of phones, from the third peaks of those phones (eq. 8)."""

    name = "ppaa"
    PUBLISHED: ClassVar = {"classes": LEAVES}

    tree: str = one_of("phones")


@dataclass(frozen=True, kw_only=True)
class PsatGpaa(Gpaa):
    """PSAT: peak alignment, and then MLLR, as the text of section III-C describes it.

    The published form also re-estimates each Gaussian by eq. 17 to 19. An invertible A cancels there, and leaves the
    mean and variance of the Gaussian's few frames. So that step is MAP, with the old values worth `mean_prior` and
    `variance_prior` frames, and by default it is left out.
    """

    name = "psat-gpaa"
    PUBLISHED: ClassVar = {"mean_prior": 0.0, "variance_prior": 0.0}

    passes: int = 2
    mean_prior: float = np.inf
    variance_prior: float = np.inf

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile = super().estimate(base, profile, stats)
        second = Mllr(shape="block" if self.published else "auto", variances=False, published=self.published)
        profile = second.regress(base, profile, stats, profile.transforms)
        return with_map(self, profile, stats, (self.mean_prior, self.variance_prior, np.inf))


@dataclass(frozen=True, kw_only=True)
class PsatMpaa(PsatGpaa, Mpaa):
    name = "psat-mpaa"
