"""The report of an update."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech, reported
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.ubm import Ubm
from fastadapt.frontend.features import cepstral_mean
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile

_SAMPLED = 300  # a sample of this many is enough


def _gain(model: Model, adapted: Model, speech: Sequence[Speech], aligned: AlignedSpeech | None) -> float:
    """Nats a frame gained along the alignment; without one, by the voiced frames under each model's sketch."""
    totals = []
    for each in (model, adapted):
        if aligned and len(aligned.posteriors.frames):
            posteriors = aligned.posteriors.where(slice(None, None, 1 + len(aligned.posteriors.frames) // _SAMPLED))
            scores = posteriors.scores(
                each.mixtures, np.concatenate([one.features_for(each) for one in aligned.speech])
            )
            total = np.average(scores, weights=posteriors.weights)
        else:
            frames = np.concatenate([one.features_for(each)[one.voiced] for one in speech])
            total = Ubm.of(each).mixtures(np.ones(1)).score(frames).sum() / max(len(frames), 1)
        totals.append(
            total + (0 if each.feature_transform is None else np.linalg.slogdet(each.feature_transform[:, :-1])[1])
        )
    return float(totals[1] - totals[0])


def summarized(
    model: Model, adapted: Model, profile: Profile, speech: Sequence[Speech], aligned: AlignedSpeech | None
) -> Profile:
    """The profile with this speech counted in its report, and with its cepstral mean."""
    before = profile.report
    front = model.front_end
    frames = sum(one.frames for one in speech)
    if frames:
        static = np.concatenate([one.cepstra(profile.filter_warp) for one in speech])
        profile = replace(profile, cepstral_mean=cepstral_mean(front, static))
    total = before.frames + frames
    return reported(
        profile,
        utterances=before.utterances + len(speech),
        frames=total,
        seconds=total / front.frame_rate,
        classes=len(profile.transforms.biases) if profile.transforms else int(profile.feature_transform is not None),
        gain=before.gain + (_gain(model, adapted, speech, aligned) - before.gain) * frames / max(total, 1),
        supervised=before.supervised or bool(aligned and any(one.confidence is None for one in aligned.speech)),
    )
