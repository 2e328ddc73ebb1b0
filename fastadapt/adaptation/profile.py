"""The profile: what was learned about one speaker, and how it changes a model."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.frontend.cmn import SpeakerMean
from fastadapt.model import store
from fastadapt.model.mixtures import LARGEST
from fastadapt.model.model import Model, from_template, smoothed
from fastadapt.model.rounded import rounded
from fastadapt.model.statistics import MapPriors, Statistics, reestimate, reestimate_transitions
from fastadapt.model.transforms import Transforms
from fastadapt.room.vts import Room
from fastadapt.support.arrays import Array, copy_with, freeze, frozen, require, within
from fastadapt.support.errors import InputError, counted
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core

# Against the bank's pooled statistics the model's own values are worth these frames, which keeps rare Gaussians sane.
_POOL_PRIORS = MapPriors(means=1.0, variances=5.0, weights=1.0)


@store.stored("Evidence")
@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """Sums over frames; None where nothing was measured. They add with + and scale with *.

    Attributes:
        warp_scores: the UBM's log-likelihood of the voiced frames at each of its warps.
        grid_scores: the aligned speech's log-likelihood at each of VTLN's warps.
        speaker_scores: (R + 1,) the log-likelihood under each speaker of the bank, then the frames scored.
        peak_histograms: (2, bins) of the first and the third peak.
        unsupervised_frames: those of the statistics whose words were recognised. Only older profiles count them.
        durations: (2,) the frames that the aligned phones took at the model's own hop, and those that it expects.
        mean_sums: (cepstra + 1,) the values of each utterance's `SpeakerMean` times its seconds; then those seconds.
        narrow_seconds: those of `mean_sums` whose audio lacked the top of the band.
        shift_sums: (cepstra + 1,) likewise, the mean that was taken from each utterance less its plain one.
        word_seconds: those of the statistics that are single words.
        voice_sums: (3,) the log pitch and the log third peak, times the voiced seconds; then those seconds.
        ubm_sums: (states, D + 1) the frames of speech that fell to each of the UBM's Gaussians; then their count.
        pitch_sums: (2,) the log pitch times the voiced seconds; then those seconds.
        spectrum_sums: (cepstra + 1,) as `mean_sums`, but always through the model's own filter bank.
        template_scores: (templates + 1,) the nats by which each beats the model's own Gaussians; then the frames.
    """

    warp_scores: Array | None = None
    grid_scores: Array | None = None
    speaker_scores: Array | None = None
    peak_histograms: Array | None = None
    unsupervised_frames: float = 0.0
    durations: Array | None = None
    mean_sums: Array | None = None
    narrow_seconds: float = 0.0
    shift_sums: Array | None = None
    word_seconds: float = 0.0
    voice_sums: Array | None = None
    ubm_sums: Array | None = None
    pitch_sums: Array | None = None
    spectrum_sums: Array | None = None
    template_scores: Array | None = None

    def check(self) -> None:
        sums = np.concatenate([sums for sums in vars(self).values() if sums is not None], axis=None)
        require(within(sums, -LARGEST, LARGEST), "a sum is not finite")

    def __add__(self, other: Self) -> Self:
        total = vars(self).copy()
        for name, sums in vars(other).items():
            if sums is not None:
                total[name] = sums if total[name] is None else total[name] + sums
        return copy_with(self, **total)

    def __mul__(self, factor: float) -> Self:
        return copy_with(self, **{name: factor * sums for name, sums in vars(self).items() if sums is not None})


@store.stored("Report")
@dataclass(frozen=True)
class Report:
    """What adapting did.

    Attributes:
        method: its public name.
        warp: the speaker's formants over the model's; above 1 is a shorter vocal tract.
        class_warps: the warp of each regression class, for methods that have several.
        utterances, frames, seconds: the speech that was used, silence included.
        classes: the number of transforms.
        gain: the rise in log-likelihood of that speech, in nats per frame. It leaves out MAP that follows
            a transform, which would flatter it.
        supervised: whether transcripts were used.
        elapsed: seconds spent adapting.
        notes: where the method fell back on something safer, and why.
        tempo: how long the speaker's phones last, over the model's; above 1 is slower.
        snr: the latest speech's signal-to-noise ratio in dB; None if it had no pause to measure the noise in.
        band: its lowest and highest frequency in Hz; None if it reaches as high as the model's rate allows.
        template: the name of the model's template that adapting started from; None for the model's own Gaussians.
    """

    method: str
    warp: float = 1.0
    class_warps: Mapping[str, float] = field(default_factory=dict)
    utterances: int = 0
    frames: int = 0
    seconds: float = 0.0
    classes: int = 0
    gain: float = 0.0
    supervised: bool = False
    elapsed: float = 0.0
    notes: tuple[str, ...] = ()
    tempo: float = 1.0
    snr: float | None = None
    band: tuple[float, float] | None = None
    template: str | None = None

    def __post_init__(self) -> None:
        numbers = (self.warp, self.tempo, self.seconds, self.gain, self.elapsed, *self.class_warps.values())
        require(self.band is None or len(self.band) == 2, "the report's band is malformed")
        require(isinstance(self.template, str | None), "the report's template is not a name")
        numbers += (self.snr or 0, *(self.band or ()))
        require(all(map(math.isfinite, numbers)), "the report has a value that is not a number")

    def __str__(self) -> str:
        snr = "" if self.snr is None else f", SNR {self.snr:.0f} dB"
        band = "" if self.band is None else f", band {self.band[0]:.0f}-{self.band[1]:.0f} Hz"
        start = "" if self.template is None else f" template {self.template},"
        return (
            f"{self.method}:{start} warp {self.warp:.2f}, tempo {self.tempo:.2f}, {counted(self.classes, 'class')}"
            f" from {self.seconds:.1f} s of speech in {counted(self.utterances, 'utterance')}"
            f" ({'supervised' if self.supervised else 'unsupervised'}){snr}{band},"
            f" likelihood gain {self.gain:+.2f} nats a frame, in {self.elapsed * 1000:.0f} ms"
        )


@store.stored("Profile")
@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What was learned about one speaker for one model.

    `report`, `warp`, `apply`, `with_transform`, `plot`, `save` and `describe` are public; the other fields may change.
    """

    fingerprint: str
    report: Report
    # These change the model in this order.
    template_checksum: int | None = None  # That of the report's template, which takes the place of the next three.
    canonical: bool = False
    variance_smoothing: float = 0.0  # This share of each variance is taken from the average; see `smoothed`.
    pool: Array | None = None  # Each entry of the speaker bank is pooled with its share here.
    transforms: Transforms | None = None
    map_priors: MapPriors | None = None  # With these, MAP re-estimates the Gaussians from `statistics`.
    filter_warp: float = 1.0
    feature_transform: Array | None = None  # This is fMLLR's W = [A b], of shape (D, D + 1).
    speaker_mean: SpeakerMean | None = None
    pause_ratio: float | None = None  # It replaces the model's.
    compensates: bool = False  # The model then follows the room of the audio at hand.
    room: Room | None = None  # The speaker enrolled in this room. Only an export ever uses it.
    # These let the profile be continued with more speech.
    statistics: Statistics | None = None
    evidence: Evidence = field(default_factory=Evidence)
    peak_setting: tuple[Any, ...] | None = None  # The histograms of peaks were made with this `PeakSetting`.
    selected_speaker: str | None = None  # `select` took this training speaker's transform.
    cepstral_mean: Array | None = None  # This is the plain mean of the latest speech, pauses and all.

    def __post_init__(self) -> None:
        freeze(self, pool=np.float32, feature_transform=np.float32, cepstral_mean=np.float32)
        require(self.pool is None or within(self.pool, 0, 1e6), "a share of the bank is out of range")
        require(0.5 <= self.filter_warp <= 2 and 0.25 <= self.report.warp <= 4, "the warp is out of range")
        require(0 <= self.variance_smoothing <= 1, "the smoothing of variances is out of range")
        require(0 <= (self.pause_ratio or 0) < np.inf, "the pauses' part in the mean is out of range")
        require(0.25 <= self.report.tempo <= 4, "the tempo is out of range")
        for values in (self.feature_transform, self.cepstral_mean):
            require(values is None or within(values, -LARGEST, LARGEST), "a value is not finite")
        require(self.map_priors is None or self.statistics is not None, "the statistics are missing")
        self.evidence.check()

    def __repr__(self) -> str:
        return f"<Profile {self.report}>"

    @property
    def warp(self) -> float:
        """The speaker's formants over the model's."""
        return self.report.warp

    def check(self, model: Model, name: str = "the profile") -> None:
        """Refuse a model that the profile was not made for."""
        if self.fingerprint != model.fingerprint:
            raise InputError(
                f"{name} was made for another model (fingerprint {self.fingerprint}), not for {model.name}"
                f" ({model.fingerprint}); use it with its own model, or adapt again with this one"
            )
        if (start := self.report.template) is not None:
            template = model.templates.get(start)
            require(
                template and template.checksum == self.template_checksum,
                f"{name} starts from the template {start!r}, which {model.name} "
                + ("has in another form" if template else "does not have")
                + "; use the model that it was made with, upgrade fastadapt, or adapt again",
            )
        try:
            require(not self.canonical or model.canonical, "the model has no canonical Gaussians")
            if self.pool is not None:
                require(model.bank and self.pool.shape == model.bank.checksums.shape, "the speaker bank differs")
            if self.statistics is not None:
                self.statistics.check(model.mixtures)
            if self.room is not None:
                self.room.check(model.front_end)
        except InputError as error:
            raise InputError(f"{name} does not fit {model.name} ({error}); adapt again with this model") from None

    def checked(self) -> "Profile":
        """A copy whose values have all been checked. The learner's steps copy a profile without that."""
        return replace(self, report=replace(self.report))

    def with_evidence(self, more: Evidence) -> "Profile":
        return copy_with(self, evidence=self.evidence + more)

    def discounted(self, share: float) -> "Profile":
        """The profile with only this share of all its sums, so that new speech counts for more."""
        return copy_with(self, statistics=self.statistics and self.statistics * share, evidence=self.evidence * share)

    def base(self, model: Model) -> Model:
        """The model that the transforms and MAP start from."""
        if self.report.template is not None:
            return from_template(model, self.report.template)
        if self.pool is not None and model.bank:  # These are Gomez and others' eq. 8 to 11.
            stats = model.bank.pooled(model.mixtures, self.pool)
            mixtures = reestimate(model.mixtures, stats, _POOL_PRIORS, model.mixtures.variances.min(axis=(0, 1)))
            assert stats.transitions is not None
            return replace(model, mixtures=mixtures, topology=reestimate_transitions(model.topology, stats.transitions))
        if self.canonical and (canonical := model.canonical):
            normalised = model.derived("canonical", lambda: replace(model, mixtures=canonical))
            return smoothed(normalised, self.variance_smoothing)
        return smoothed(model, self.variance_smoothing)

    def onto(self, base: Model) -> Model:
        """Finish `apply`, given `base(model)`."""
        mixtures = self.transforms.apply(base.mixtures) if self.transforms else base.mixtures
        if self.map_priors and self.statistics:
            mixtures = reestimate(mixtures, self.statistics, self.map_priors)
        shifts = self.evidence.shift_sums
        transform = self.feature_transform
        return copy_with(
            base,
            front_end=base.front_end.stretched(self.report.tempo),
            mixtures=mixtures,
            filter_warp=self.filter_warp,
            feature_transform=None if transform is None else frozen(transform, np.float32),
            speaker_mean=self.speaker_mean or base.speaker_mean,
            pause_ratio=base.pause_ratio if self.pause_ratio is None else self.pause_ratio,
            mean_shift=base.mean_shift if shifts is None else shifts[:-1] / max(shifts[-1], 1e-9),
            compensates=self.compensates,
            fitted=base.fitted or self.transforms is not None or not self.compensates,
        )

    @one_core
    def apply(self, model: Model) -> Model:
        """A new model that fits this speaker. `model` is unchanged."""
        self.check(model)
        # What the training speakers taught describes the old Gaussians, not these.
        return replace(self.onto(self.base(model)), canonical=None, speakers=None, bank=None, templates={}, priors={})

    def with_room(self, model: Model) -> Model:
        """As `apply`, with the enrolment's room built into the Gaussians, for a decoder that cannot follow one."""
        adapted = self.apply(model)
        return self.room.built_in(adapted) if self.room else replace(adapted, compensates=False)

    def with_transform(
        self,
        model: Model,
        matrix: ArrayLike,
        biases: ArrayLike = 0.0,
        scales: ArrayLike = 1.0,
        classes: ArrayLike = 0,
        *,
        warp: float | None = None,
    ) -> "Profile":
        """For a method of your own: the profile with mean -> matrix @ mean + bias, variance -> scale * variance.

        Args:
            matrix, biases, scales: (R, D, D), (R, D) and (R, D) for R classes, or anything that broadcasts to that.
            classes: (C, K) the class of each of the model's Gaussians.
            warp: for the report.
        """
        self.check(model)
        transforms = Transforms.broadcast(model.mixtures, matrix, biases, scales, classes)
        return replace(self, transforms=transforms, report=replace(self.report, warp=float(warp or self.warp)))

    def plot(self, path: PathLike, model: "Model | PathLike | None" = None) -> None:
        """Draw the warp, and the vowels before and after, as a .png, .svg or .pdf. It needs the `plot` extra.

        The vowels need the profile's `model`, unless that is en-us.
        """
        from fastadapt.evaluation.profile_plot import plot_profile

        plot_profile(path, self.describe(), self.apply, model)

    def save(self, path: PathLike) -> None:
        """Write the profile as one file."""
        store.write(path, copy_with(self, statistics=self.statistics and rounded(self.statistics)))

    def describe(self) -> dict[str, Any]:
        """Plain facts about the profile, as `fastadapt inspect` prints them."""
        facts = asdict(self.report)
        if self.peak_setting:
            facts["peaks"] = self.peak_setting
        if self.selected_speaker is not None:
            facts["speaker"] = self.selected_speaker
        return facts | {"model_fingerprint": self.fingerprint}
