"""The speaker's cepstral mean, which tops up that of a short utterance."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.profile import Evidence, Profile
from fastadapt.adaptation.stages.update import Update
from fastadapt.frontend.cmn import SpeakerMean


def pool_mean(update: Update) -> Update:
    """Add each utterance's own mean to the speaker's."""
    if not (update.setup.method.learns_mean and update.setup.model.front_end.subtract_mean):
        return update
    profile = update.profile
    for one in update.speech:
        own = one.mean(profile.filter_warp).own
        sums = Evidence(mean_sums=np.append(own.values, 1), narrow_seconds=float(own.narrow))
        profile = with_mean(profile, sums * own.seconds)
    return replace(update.starting_from(profile), adapted=replace(update.adapted, speaker_mean=profile.speaker_mean))


def with_mean(profile: Profile, sums: Evidence) -> Profile:
    """The profile with more evidence of the mean."""
    evidence = profile.evidence + sums
    assert evidence.mean_sums is not None
    if (seconds := float(evidence.mean_sums[-1])) <= 0:
        return profile
    mean = SpeakerMean(evidence.mean_sums[:-1] / seconds, seconds, bool(2 * evidence.narrow_seconds > seconds))
    return replace(profile, evidence=evidence, speaker_mean=mean)
