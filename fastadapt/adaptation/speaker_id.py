"""Whether two stretches of speech are one person's: GMM-UBM speaker recognition, with the pitch and the spectrum.

Profiles differ in hop and filter bank, so their likelihoods do not compare. A voiceprint is therefore taken on the
unadapted model's front end. It needs no words, and its sums are part of a profile's `Evidence`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fastadapt.adaptation.profile import Evidence, Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, median_pitch, warp_scores
from fastadapt.frontend.cmn import Normalizer
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.model.ubm import LOG_WARPS, Ubm, plain_means, static_part
from fastadapt.support.arrays import Array, require

# `python -m bench.fit.families fit` gives these five.
WEIGHTS = np.array([-1.09, -1.21, 12.02, -10.69, 1.68, 0.1, -2.87, -1.37, 0.35, -1.13])  # of `Voiceprint.terms`
NAMED = -0.3  # log odds above which speech is taken for an enrolled person's
CERTAIN = 2.3  # log odds above which speech may change an enrolled person's profile
ANOTHER = -3.1  # log odds below which speech is not of the voice that has been speaking
RESTART = -7.5  # log odds below which a change of voice is sure enough to discard a profile

RELEVANCE = 8.0  # frames that a Gaussian needs to move half way from the UBM's mean to theirs
SATURATION = 3.0  # frames that one Gaussian's count for at most, as a long vowel says little more than a short one
HALF_SECONDS = 1.0  # of speech give half the evidence that any amount could
MOST_SECONDS = 30.0  # of a profile's speech that the weights were fitted on
IMPLIED_SHARE = 0.5  # of its frames that a profile's Gaussians are worth, as they were smoothed
PITCH_JITTER = 0.05  # in the log: closer pitches than this are no better a match

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Voiceprint:
    """The `evidence` of a voice, from an utterance or a profile, for one unadapted `model`."""

    model: Model
    evidence: Evidence

    @staticmethod
    def heard(model: Model, speech: Sequence[Speech], scores: Array | None = None) -> "Voiceprint":
        """Of some speech. `scores` are the `warp_scores` for it, if they are known."""
        speech = [one.at_hop_of(model.front_end).normalized_by(Normalizer(model.pause_ratio)) for one in speech]
        total = Evidence(warp_scores=warp_scores(Ubm.of(model), speech) if scores is None else scores)
        warp = _nearest_warp(total)
        for one in speech:
            total += _measured(model, one, warp)
        return Voiceprint(model, total)

    @staticmethod
    def of(model: Model, profile: Profile) -> "Voiceprint":
        """Of a profile's speaker. A profile that holds none, as older ones do not, gives it from its Gaussians."""
        evidence = profile.evidence
        if evidence.ubm_sums is None and profile.report.frames:
            evidence = _implied(model, profile)
        states, dims = Ubm.of(model).means.shape
        shapes = (
            (evidence.warp_scores, LOG_WARPS.shape),
            (evidence.ubm_sums, (states, dims + 1)),
            (evidence.pitch_sums, (2,)),
            (evidence.spectrum_sums, (model.front_end.cepstra + 1,)),
        )
        is_sound = all(sums is None or np.shape(sums) == shape for sums, shape in shapes)
        require(is_sound, "the profile's record of the voice is damaged; adapt again")
        return Voiceprint(model, evidence)

    @cached_property
    def seconds(self) -> float:
        """Of the speech behind it."""
        sums = self.evidence.ubm_sums
        return 0.0 if sums is None else max(float(sums[:, -1].sum()), 0) / self.model.front_end.frame_rate

    def log_odds(self, other: "Voiceprint") -> float:
        """That the `other` speech is this speaker's, from even odds. It is 0 if either is empty."""
        return float(WEIGHTS @ self.terms(other))

    def terms(self, other: "Voiceprint") -> Array:
        """What `log_odds` weighs. A cue that either side lacks counts for nothing."""
        if not (self.seconds and other.seconds):
            return np.zeros(len(WEIGHTS))
        pitch = spectrum = (0.0, 0.0)
        if (gap := _gap(self.evidence.pitch_sums, other.evidence.pitch_sums)) is not None:
            pitch = (1.0, np.log(abs(gap[0]) + PITCH_JITTER))
        if (gap := _gap(self.evidence.spectrum_sums, other.evidence.spectrum_sums)) is not None:
            distances = gap**2 / _cepstral_variances(self.model)
            spectrum = (1.0, np.log(distances[1:].mean() + 1e-3))  # the first cepstrum is the level
        # The other ratios discount a match that the warp explains, and speech that is merely unlike the UBM's.
        ratios = [other._likelihood_ratio(means) for means in (self._means, self._prior)]
        ratios += [self._oddness, other._oddness]
        reliability = np.sqrt(np.prod([one.seconds / (one.seconds + HALF_SECONDS) for one in (self, other)]))
        return reliability * np.array([1, np.log(min(self.seconds, MOST_SECONDS)), *ratios, *pitch, *spectrum])

    def _likelihood_ratio(self, means: Array) -> float:
        """Nats a frame by which means (states, D) fit this speech better than the UBM does at its own warp."""
        sums = self.evidence.ubm_sums
        assert sums is not None
        sums = sums * (SATURATION / (SATURATION + sums[:, -1:].clip(0)))
        shift = means - self._prior
        pull = sums[:, :-1] - sums[:, -1:] * (self._prior + shift / 2)
        return float((shift * pull / Ubm.of(self.model).variances).sum() / sums[:, -1].sum())

    @cached_property
    def _oddness(self) -> float:
        return self._likelihood_ratio(self._means)

    @cached_property
    def _prior(self) -> Array:
        return Ubm.of(self.model).warped.means[_nearest_warp(self.evidence)]

    @cached_property
    def _means(self) -> Array:
        """(states, D) by MAP."""
        sums = self.evidence.ubm_sums
        assert sums is not None
        return (sums[:, :-1] + RELEVANCE * self._prior) / (sums[:, -1:].clip(0) + RELEVANCE)


def likeliest(known: Mapping[Key, Voiceprint], voice: Voiceprint) -> tuple[Key | None, float]:
    """The known speaker whom a voice is most like, with the log odds; None if there is nothing to compare."""
    log_odds = {key: one.log_odds(voice) for key, one in known.items() if one.seconds and voice.seconds}
    return max(log_odds.items(), key=lambda pair: pair[1], default=(None, -np.inf))


def _nearest_warp(evidence: Evidence) -> int:
    """As an index of LOG_WARPS."""
    warp = 1.0 if evidence.warp_scores is None else likeliest_warp(evidence.warp_scores)
    return int(abs(LOG_WARPS - np.log(warp)).argmin())


def _cepstral_variances(model: Model) -> Array:
    """(cepstra,) how far the sounds of speech lie apart, which is the scale of a difference between two means."""
    ubm = Ubm.of(model)
    return model.derived("cepstral variances", lambda: static_part(ubm.front, ubm.means).var(axis=0) + 1e-6)


def _gap(sums: Array | None, others: Array | None) -> Array | None:
    """The difference of two means, each given as its sums and then their weight."""
    if sums is None or others is None or min(sums[-1], others[-1]) <= 0:
        return None
    return sums[:-1] / sums[-1] - others[:-1] / others[-1]


def _measured(model: Model, speech: Speech, warp: int) -> Evidence:
    frames = np.flatnonzero(speech.activity).astype(np.int32)
    if not len(frames):
        return Evidence()
    posteriors = Posteriors(frames, np.full_like(frames, warp), np.ones(len(frames), np.float32))
    stats = Statistics.accumulate(Ubm.of(model).warped, speech.features(), posteriors)
    mean = speech.mean().own
    pitch, voiced_seconds = median_pitch(speech)
    return Evidence(
        ubm_sums=np.column_stack([stats.sums[0], stats.counts[0, 0]]).astype(np.float32),
        pitch_sums=voiced_seconds * np.array([np.log(pitch or 1), 1]),
        spectrum_sums=mean.seconds * np.append(mean.values, 1),
    )


def _implied(model: Model, profile: Profile) -> Evidence:
    """The profile's evidence, with the sums that speech from its own Gaussians would give."""
    adapted = profile.apply(model)
    ubm = Ubm.of(adapted)
    means = plain_means(adapted, ubm.means)
    counts = IMPLIED_SHARE * profile.report.frames * ubm.weights[:, None]
    old = profile.evidence
    sums = (counts + RELEVANCE) * means - RELEVANCE * Ubm.of(model).warped.means[
        _nearest_warp(old)
    ]  # MAP gives `means`
    return replace(
        old,
        ubm_sums=np.hstack([sums, counts]).astype(np.float32),
        pitch_sums=None if old.voice_sums is None else old.voice_sums[::2],
        spectrum_sums=old.mean_sums if profile.filter_warp == 1 else None,
    )
