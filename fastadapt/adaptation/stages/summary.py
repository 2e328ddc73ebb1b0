"""The report of an update."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech, reported
from fastadapt.adaptation.profile import Evidence
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.adaptation.warp import Ubm
from fastadapt.frontend.features import cepstral_mean
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.room.estimate import compensated
from fastadapt.support.arrays import Array

_SAMPLED = 300  # a sample of this many is enough


def _scores(model: Model, adapted: Model, speech: Sequence[Speech], posteriors: Posteriors) -> Array:
    """The log-likelihoods of aligned frames, in the rooms that they were learned in."""
    rooms = [one.last_room if adapted.compensates else None for one in speech]
    if not any(rooms):
        return posteriors.scores(model.mixtures, np.concatenate([one.features_for(model) for one in speech]))
    scores = np.zeros(len(posteriors.frames))
    start = 0
    for one, room in zip(speech, rooms, strict=True):
        if (own := (start <= posteriors.frames) & (posteriors.frames < start + one.frames)).any():
            in_room = compensated(model, room)
            part = posteriors.where(own)
            scores[own] = replace(part, frames=part.frames - start).scores(in_room.mixtures, one.features_for(in_room))
        start += one.frames
    return scores


def _gain(model: Model, adapted: Model, speech: Sequence[Speech], aligned: AlignedSpeech | None) -> float:
    """Nats a frame gained along the alignment; without one, by the voiced frames under each model's UBM.

    Both models see the speech at the adapted hop, as likelihoods of other frames do not compare.
    """
    totals = []
    shared = {name: getattr(adapted, name) for name in ("front_end", "speaker_mean", "pause_ratio")}
    for each in (replace(model, **shared), adapted):
        if aligned and len(aligned.posteriors.frames):
            posteriors = aligned.posteriors.where(slice(None, None, 1 + len(aligned.posteriors.frames) // _SAMPLED))
            scores = _scores(each, adapted, aligned.speech, posteriors)
            total = np.average(scores, weights=posteriors.weights)
        else:
            frames = np.concatenate([one.features_for(each)[one.voiced] for one in speech])
            ubm = Ubm.of(adapted if each is adapted else model)
            total = ubm.mixtures(np.ones(1)).score(frames).sum() / max(len(frames), 1)
        totals.append(
            total + (0 if each.feature_transform is None else np.linalg.slogdet(each.feature_transform[:, :-1])[1])
        )
    return float(totals[1] - totals[0])


def summarize(update: Update) -> Update:
    """Count this speech in the report, and keep its cepstral mean."""
    model = update.setup.model
    front = model.front_end
    profile = update.profile
    before = profile.report
    speech = update.speech
    frames = sum(one.frames for one in speech)
    if frames:
        static = [one.cepstra(profile.filter_warp) for one in speech]
        profile = replace(profile, cepstral_mean=cepstral_mean(front, np.concatenate(static)))
    if update.alignments and front.subtract_mean and not update.setup.method.published:
        shifts = [one.frames * np.append(one.mean_shift(profile.filter_warp), 1) for one in speech]
        profile = replace(profile, evidence=profile.evidence + Evidence(shift_sums=np.sum(shifts, axis=0)))
    total = before.frames + frames
    gain = _gain(model, update.adapted, speech, update.aligned)
    profile = reported(
        profile,
        utterances=before.utterances + len(speech),
        frames=total,
        seconds=before.seconds + sum(one.frames / one.front.frame_rate for one in speech),
        classes=len(profile.transforms.biases) if profile.transforms else int(profile.feature_transform is not None),
        gain=before.gain + (gain - before.gain) * frames / max(total, 1),
        supervised=before.supervised or any(one.confidence is None for one, _ in update.alignments),
    )
    return replace(update, profile=profile)
