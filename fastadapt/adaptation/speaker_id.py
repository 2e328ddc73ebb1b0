"""Who is speaking: GMM-UBM speaker recognition (Reynolds, Quatieri and Dunn, 2000), with the pitch and the spectrum.

Profiles differ in hop and filter bank, so their likelihoods do not compare. A voiceprint is therefore taken on the
unadapted model's front end. It needs no words, and its sums are part of a profile's `Evidence`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fastadapt.adaptation.profile import Evidence, Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, median_pitch, warp_scores
from fastadapt.frontend.cmn import Normalizer
from fastadapt.frontend.spectrum import is_telephone_band
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.model.ubm import LOG_WARPS, Ubm, plain_means, static_part
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import listing, warn

# `python -m bench.fit.families fit` gives the weights of `comparison_terms`, and the four thresholds on the log odds.
WEIGHTS = np.array([-1.09, -1.21, 12.02, -10.69, 1.68, 0.1, -2.87, -1.37, 0.35, -1.13])
NAMED_LOG_ODDS = -0.3  # Above this, speech is taken for an enrolled person's.
CERTAIN_LOG_ODDS = 2.3  # Above this, speech may change an enrolled person's profile.
ANOTHER_LOG_ODDS = -3.1  # Below this, speech is not of the voice that has been speaking.
RESTART_LOG_ODDS = -7.5  # Below this, a change of voice is sure enough to discard a profile.

RELEVANCE_FRAMES = 8.0  # This many frames move a Gaussian half way from the UBM's mean to their own.
SATURATION_FRAMES = 3.0  # One Gaussian's frames count as at most this many, as a long vowel adds little to a short one.
HALF_EVIDENCE_SECONDS = 1.0  # This much speech gives half the evidence that any amount could.
MOST_FITTED_SECONDS = 30.0  # The weights were fitted on profiles with no more speech than this.
IMPLIED_SHARE = 0.5  # A profile's Gaussians were smoothed, so they are worth only this share of its frames.
LOG_PITCH_JITTER = 0.05  # Log pitches that are closer than this are no better a match.

MOST_READY = 3  # Of enrolled people, only the latest keep an adapted model, which is large and quick to make again.
MOST_VOICES = 16  # A recording is divided among at most this many voices, as each holds an adapted model.
VOICE_SEPARATION = 4.75  # Two clusters are two voices if merging them costs more log odds than this.
SELF_MATCH_LOG_ODDS = 3.0  # A segment is taken to match itself by this much more than the usual best match.
STEADY_SEGMENTS = 10  # A voice drifts, so it is never known better than from this many segments.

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
        return float(comparison_terms([self], [other])[0, 0] @ WEIGHTS) if self.seconds and other.seconds else 0.0


def likeliest(known: Mapping[Key, Voiceprint], voice: Voiceprint) -> tuple[Key | None, float]:
    """The known speaker whom a voice is most like, with the log odds; None if there is nothing to compare."""
    keys = [key for key, one in known.items() if one.seconds]
    if not (keys and voice.seconds):
        return None, -np.inf
    log_odds = comparison_terms([known[key] for key in keys], [voice])[:, 0] @ WEIGHTS
    return keys[log_odds.argmax()], float(log_odds.max())


def explain_guest(profiles: Iterable[tuple[str, Profile]], speech: Speech) -> None:
    """Warn if speech that was taken for a guest's has another band than people enrolled in, as that hides a voice."""
    rate = speech.front.rate
    is_narrow = is_telephone_band(speech.utterance.band, rate)
    if names := [name for name, one in profiles if is_telephone_band(one.report.band, rate) != is_narrow]:
        now, then = ("telephone-band", "wide-band")[:: 1 if is_narrow else -1]
        warn(
            f"this {now} audio was taken for a guest's, perhaps because {listing(names)} enrolled with {then} audio;"
            " enrol again on the device that listens"
        )


def clustered(segments: Sequence[Voiceprint], separation: float = VOICE_SEPARATION) -> list[int]:
    """The voice of each of a recording's segments, none of which is empty, numbered in order of appearance.

    This is Ward's method, with the log odds as the similarity. It compares the odds between two clusters with those
    within them, because one microphone or one accent raises the odds of every pair in a recording.
    """
    similarity = comparison_terms(segments, segments) @ WEIGHTS
    similarity = (similarity + similarity.T) / 2
    np.fill_diagonal(similarity, similarity.min())
    np.fill_diagonal(similarity, np.median(similarity.max(axis=1)) + SELF_MATCH_LOG_ODDS)
    labels = np.arange(len(segments))
    while len(alive := np.flatnonzero(sizes := np.bincount(labels))) > 1:
        between = similarity[alive][:, alive]
        within = between.diagonal()
        variances = 1 / sizes[alive] + 1 / STEADY_SEGMENTS
        costs = (np.add.outer(within, within) / 2 - between) / np.add.outer(variances, variances)
        np.fill_diagonal(costs, np.inf)
        if costs.min() > separation and len(alive) <= MOST_VOICES:
            break
        pair = alive[list(divmod(costs.argmin(), len(alive)))]
        shares = sizes[pair] / sizes[pair].sum()
        similarity[pair[0]] = shares @ similarity[pair]
        similarity[:, pair[0]] = similarity[:, pair] @ shares
        labels[labels == pair[1]] = pair[0]
    return np.unique(labels, return_inverse=True)[1].tolist()


def comparison_terms(known: Sequence[Voiceprint], heard: Sequence[Voiceprint]) -> Array:
    """(known, heard, terms) what the log odds weigh, for voiceprints that are not empty.

    A cue that either side lacks counts for nothing.
    """
    model = known[0].model
    _, speaker_means, speaker_priors, known_distance = _scoring_forms(known)
    frames, _, own_priors, heard_distance = _scoring_forms(heard)
    baseline = np.einsum("hn,hn->h", own_priors, frames)
    has_pitch, pitch = _squared_gaps([[one.evidence.pitch_sums for one in side] for side in (known, heard)], np.ones(1))
    spectra = [[one.evidence.spectrum_sums for one in side] for side in (known, heard)]
    has_spectrum, spectrum = _squared_gaps(spectra, _cepstral_precisions(model))
    known_seconds, heard_seconds = np.ix_(*([one.seconds for one in side] for side in (known, heard)))
    terms = np.broadcast_arrays(
        1.0,
        np.log(np.minimum(known_seconds, MOST_FITTED_SECONDS)),
        speaker_means @ frames.T - baseline,
        speaker_priors @ frames.T - baseline,  # This discounts a match that the warp explains.
        known_distance[:, None],  # These two discount speech that is merely unlike the UBM's.
        heard_distance,
        has_pitch,
        has_pitch * np.log(np.sqrt(pitch) + LOG_PITCH_JITTER),
        has_spectrum,
        has_spectrum * np.log(spectrum + 1e-3),
    )
    known_share, heard_share = (each / (each + HALF_EVIDENCE_SECONDS) for each in (known_seconds, heard_seconds))
    return np.sqrt(known_share * heard_share)[..., None] * np.stack(terms, axis=-1)


def _scoring_forms(voices: Sequence[Voiceprint]) -> tuple[Array, Array, Array, Array]:
    """A row for each voice: its sums a frame, its MAP means, and the UBM's means at its warp; and its distance.

    The means are natural parameters, so their dot product with a row of sums is a log-likelihood a frame, less a
    constant. The distance is the nats a frame by which a voice's own means fit it better than the UBM's.
    """
    ubm = Ubm.of(voices[0].model)
    frames, means, priors = rows = np.empty((3, len(voices), len(ubm.means), ubm.means.shape[1] + 1), np.float32)
    for at, one in enumerate(voices):
        sums = one.evidence.ubm_sums
        assert sums is not None
        counts = sums[:, -1:].clip(0)
        frames[at] = sums * (SATURATION_FRAMES / (SATURATION_FRAMES + counts))
        frames[at] /= frames[at, :, -1].sum()
        prior = ubm.warped.means[_nearest_warp(one.evidence)]
        adapted = (sums[:, :-1] + RELEVANCE_FRAMES * prior) / (counts + RELEVANCE_FRAMES)
        for row, centres in (means[at], adapted), (priors[at], prior):
            row[:, :-1] = centres / ubm.variances
            row[:, -1] = -(centres * row[:, :-1]).sum(axis=1) / 2
    frames, means, priors = rows.reshape(3, len(voices), -1)
    return frames, means, priors, np.einsum("vn,vn->v", means - priors, frames)


def _squared_gaps(sides: Sequence[Sequence[Array | None]], precisions: Array) -> tuple[Array, Array]:
    """For each pair of means from two sides, whether both are known, and their weighted squared distance.

    A mean is given as its sums and then their weight.
    """
    unknown = np.zeros(len(precisions) + 1)
    left, right = (np.array([unknown if sums is None else sums for sums in side]) for side in sides)
    left_means, right_means = (sums[:, :-1] / np.maximum(sums[:, -1:], 1e-9) for sums in (left, right))
    return np.outer(left[:, -1] > 0, right[:, -1] > 0), (left_means[:, None] - right_means) ** 2 @ precisions


def _nearest_warp(evidence: Evidence) -> int:
    """As an index of LOG_WARPS."""
    warp = 1.0 if evidence.warp_scores is None else likeliest_warp(evidence.warp_scores)
    return int(abs(LOG_WARPS - np.log(warp)).argmin())


def _cepstral_precisions(model: Model) -> Array:
    """(cepstra,) weights that average a squared difference, in units of how far the sounds of speech lie apart."""
    ubm = Ubm.of(model)
    variances = model.derived("cepstral variances", lambda: static_part(ubm.front, ubm.means).var(axis=0) + 1e-6)
    return np.append(0, 1 / variances[1:] / len(variances[1:]))  # The first cepstrum is only the level.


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
    prior = Ubm.of(model).warped.means[_nearest_warp(old)]
    sums = (counts + RELEVANCE_FRAMES) * means - RELEVANCE_FRAMES * prior  # MAP on these sums gives `means`.
    return replace(
        old,
        ubm_sums=np.hstack([sums, counts]).astype(np.float32),
        pitch_sums=None if old.voice_sums is None else old.voice_sums[::2],
        spectrum_sums=old.mean_sums if profile.filter_warp == 1 else None,
    )
