"""Letting old speech fade, so that a long-running profile follows the speaker."""

from dataclasses import replace

from fastadapt.adaptation.stages.update import Update


def forget(update: Update) -> Update:
    """Discount the profile's sums for the speech that is coming."""
    half_life = update.setup.half_life
    if not half_life:
        return update
    profile = update.profile
    seconds = sum(one.frames / one.front.frame_rate for one in update.speech)
    kept = 0.5 ** (seconds / half_life)
    statistics = profile.statistics and profile.statistics * kept
    return update.starting_from(replace(profile, statistics=statistics, evidence=profile.evidence * kept))
