"""The default: a warp at once, growing into tree MLLR and then MAP as speech arrives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import (
    AlignedSpeech,
    Method,
    bank_warp,
    one_of,
    reported,
    ubm_warp,
    warped,
)
from fastadapt.adaptation.profile import Evidence, Profile
from fastadapt.adaptation.references import expected_G, tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import parabolic_peak, steady_warp, voice_sums
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import warp_matrices, warp_matrix
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Statistics
from fastadapt.model.transforms import SPEECH
from fastadapt.support.arrays import Array, copy_with

LOG_WARP_STEPS = np.arange(-4, 5) * 0.03  # The warp is refined at these steps around the rough one.
ROOT_PRIOR_FRAMES = 1000.0  # With this much speech, the prior at the top of the tree has half its weight.
FIRST_PASS_CLASS_FRAMES = 400.0  # A smaller class would learn the errors of a first hypothesis, and repeat them.
MOST_LIVE_WEIGHTS = 200_000  # A stream leaves more mixture weights than this alone, as renewing them would stall it.
WORD_PRIOR_SHARE = 0.2  # Words that are enrolled one by one will be said again just so, and get this much prior.


def refined_warp(front: FrontEnd, equations: NormalEquations, warp: float) -> float:
    """The warp near `warp` whose matrix A best fits the aligned speech, silence apart."""
    W = to_rows(warp_matrices(front, warp * np.exp(LOG_WARP_STEPS)), equations.blocks)
    errors = equations.scatter(W, min(SPEECH, len(equations.frames) - 1)).sum(axis=1)
    return warp * float(np.exp(parabolic_peak(LOG_WARP_STEPS, -errors - (LOG_WARP_STEPS / 0.05) ** 2)))


@dataclass(frozen=True, kw_only=True)
class Maplr(Method):
    """MLLR with a prior (MAPLR): the warp's matrix at the top of the tree, and below it each node's parent.

    Attributes:
        prior: the frames that the warp, and each parent's transform, are worth.
        scale_prior: the same for the variance scales H.
        class_frames: the frames that a class needs for a transform of its own.
        tree: the regression tree.
    """

    name = "maplr"

    passes: int = 1
    prior: float = 1000.0
    scale_prior: float = 1000.0
    class_frames: float = 30.0
    tree: str = one_of("gaussians", "phones")

    def first_pass(self) -> Method:
        return copy_with(self, class_frames=max(self.class_frames, FIRST_PASS_CLASS_FRAMES))

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile if profile.statistics else warped(model, profile, self.rough_warp(model, profile))

    def rough_warp(self, model: Model, profile: Profile) -> float:
        """The warp before any words are aligned."""
        return ubm_warp(profile)

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        """Each class's means become A mu + b, and its variances H Sigma (Wang, Cui and Alwan, eq. 9 and 10)."""
        front = base.front_end
        tree = tree_of(base, self.tree)
        equations = NormalEquations.of(stats, base.mixtures, tree, front.blocks)
        applied = profile.filter_warp * bank_warp(base, profile)
        warp = refined_warp(front, equations, profile.warp / applied)
        A = warp_matrix(front, warp)  # This is their eq. 6.
        class_nodes = tree.class_nodes(equations.frames.max(axis=1), self.class_frames)
        # A few voices lie far from any warp, so at the top the prior also weakens as speech grows.
        weights = self.prior / np.where(tree.parent <= 0, 1 + (stats.frames / ROOT_PRIOR_FRAMES) ** 2, 1)
        weights[class_nodes != np.arange(len(class_nodes))] = np.inf
        if len(class_nodes) > 1:  # Silence and speech have nothing to teach each other.
            weights[0] = np.inf
        W = equations.descend(to_rows(A, front.blocks), expected_G(base, self.tree), weights)
        W, H = equations.bias_and_scale(W, np.inf, self.scale_prior)  # H is their eq. 12, with a prior.
        profile = copy_with(profile, transforms=equations.transforms(class_nodes, W, H))
        return reported(profile, warp=min(max(warp * applied, 0.6), 1.6))


def _word_share(profile: Profile, seconds: float) -> float:
    """The part of the statistics, which hold these seconds, that is single words."""
    return min(profile.evidence.word_seconds / max(seconds * profile.report.tempo, 1e-9), 1.0)


def pitch_spread(front: FrontEnd) -> Array:
    """(D,) how much each log variance grows with the log warp: a high voice's harmonics reach the last cepstra."""
    ramps = np.concatenate([np.linspace(-0.3, 1, size) * (size >= front.cepstra - 1) for size in front.blocks])
    if front.pitch and not front.projection:
        ramps = np.tile(np.pad(np.linspace(-0.3, 1, front.cepstra), (0, front.pitch.dims)), len(front.blocks))
    return 1.3 * np.where(ramps > 0, ramps**2, ramps)


@dataclass(frozen=True, kw_only=True)
class Auto(Maplr):
    """MAPLR from a steady warp, and then MAP of the Gaussians that have frames (Gauvain and Lee).

    Attributes:
        filter_share: the part of the log warp that the filter bank takes, the rest going to the means. Each
            loses part of the band, so half and half is best. By default an imported model gets 0, which keeps
            its exports exact.
        bank: start from like speakers: the model's template that fits best, or else the closest speakers of its
            bank, unless it has SAT Gaussians, which are the better start.
        tempo: learn how much slower or faster the speaker is, and stretch the hop between frames by it.
        ramp: widen a high voice's last cepstra, which no paper does; see `pitch_spread`.
        room: compensate each recording for its noise, channel and band, where they matter, as `vts` does.
        smoothing: the share of each variance to take from the average; by default 0.5 for Kaldi's models, else 0.
        mean_prior, variance_prior, weight_prior: as for `map`.
    """

    name = "auto"
    screens = True
    learns_mean = True

    filter_share: float | None = None
    bank: bool = True
    tempo: bool = True
    room: bool = True
    ramp: bool = False
    smoothing: float | None = None
    scale_prior: float = 300.0
    mean_prior: float = 15.0
    variance_prior: float = 30.0
    weight_prior: float = 30.0

    @property
    def learns_tempo(self) -> bool:
        return self.tempo

    @property
    def takes_template(self) -> bool:
        return self.bank

    @property
    def compensates(self) -> bool:
        return self.room

    def in_stream(self, model: Model) -> Method:
        is_large = model.mixtures.weights.size >= MOST_LIVE_WEIGHTS
        return replace(self, filter_share=0.0, weight_prior=np.inf if is_large else self.weight_prior)

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        # Statistics are tied to the Gaussians and the filter bank that they came through.
        if profile.statistics:
            return profile
        profile = profile.with_evidence(Evidence(voice_sums=voice_sums(speech)))
        smoothing = model.variance_smoothing if self.smoothing is None else min(self.smoothing, 1.0)
        profile = copy_with(profile, variance_smoothing=smoothing)
        if model.bank and self.bank and model.canonical is None:
            from fastadapt.adaptation.bank import FromBank  # Only a trained model can have a bank.

            profile = FromBank().initialize(model, profile, speech)
        usual = 0.0 if model.fixed_filter_bank else 0.5
        if share := usual if self.filter_share is None else min(self.filter_share, 1):
            left = self.rough_warp(model, profile) / bank_warp(model, profile)
            profile = copy_with(profile, filter_warp=round(left**share, 2))
        return super().initialize(model, profile, speech)

    def rough_warp(self, model: Model, profile: Profile) -> float:
        return steady_warp(model, ubm_warp(profile), profile.evidence.voice_sums)

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        profile = super().accumulate(base, current, profile, aligned)
        seconds = sum(one.seconds for one in aligned.speech if one.is_phrase)
        return profile.with_evidence(Evidence(word_seconds=seconds))

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        share = WORD_PRIOR_SHARE ** _word_share(profile, stats.frames / base.front_end.frame_rate)
        profile = Maplr.estimate(copy_with(self, prior=share * self.prior), base, profile, stats)
        if self.ramp:
            profile = self._ramped(base, profile, stats)
        taus = share * self.mean_prior, self.variance_prior, share * self.weight_prior
        return copy_with(profile, map_priors=MapPriors.of(*taus))

    def _ramped(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        """Widen the variances by `pitch_spread`, less so as the speech itself comes to show them."""
        assert profile.transforms
        log_warp = max(np.log(profile.warp / bank_warp(base, profile)), 0)
        weight = 1 / (1 + stats.frames / max(self.scale_prior, 1))
        H = profile.transforms.scales * np.exp(weight * log_warp * pitch_spread(base.front_end))
        return copy_with(profile, transforms=replace(profile.transforms, scales=H))
