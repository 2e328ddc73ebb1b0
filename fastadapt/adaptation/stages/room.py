"""Telling the room from the voice."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.method import reported
from fastadapt.adaptation.profile import Evidence
from fastadapt.adaptation.stages.mean import with_mean
from fastadapt.adaptation.stages.update import Update
from fastadapt.frontend.band import is_clipped
from fastadapt.support.errors import listing


def note_room(update: Update) -> Update:
    """Keep the room of the longest utterance for exports, and take the noise out of the speaker's mean."""
    model = update.adapted
    if not model.compensates:
        return update
    if clipped := [one.name for one in update.speech if is_clipped(one.samples)]:
        update = update.noted(f"{listing(clipped)}: the audio is clipped, which nothing here undoes; lower the gain")
    rooms = {one: one.room(model) for one in update.speech}
    profile = replace(update.profile, room=rooms[max(rooms, key=lambda one: one.frames)])
    means = [(one.mean(model.filter_warp), room.distortion) for one, room in rooms.items() if room and room.distortion]
    if not means or not profile.speaker_mean:
        return update.starting_from(profile)
    shift = np.sum([(1 - mean.borrowed) * mean.own.seconds * found.channel for mean, found in means], axis=0)
    profile = with_mean(profile, Evidence(mean_sums=np.append(shift, 0)))
    return update.starting_from(profile).following(replace(model, speaker_mean=profile.speaker_mean))


def report_room(update: Update) -> Update:
    """The median signal-to-noise ratio of this speech, and the band that most of it has."""
    ratios = sorted(one.sound.snr for one in update.speech if one.sound.snr is not None)
    bands = sorted((one.sound.band for one in update.speech if one.sound.band), key=lambda band: band[1])
    snr = round(ratios[len(ratios) // 2], 1) if ratios else update.profile.report.snr
    band = bands[len(bands) // 2] if 2 * len(bands) > len(update.speech) else None
    return replace(update, profile=reported(update.profile, snr=snr, band=band))
