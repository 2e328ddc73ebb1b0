"""Joining what two learners, such as two rooms of a house, have each learned of one speaker."""

import numpy as np

from fastadapt.adaptation.learner import with_speaker_mean
from fastadapt.adaptation.method import reported
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Profile, Report
from fastadapt.adaptation.supervision import likeliest_tempo
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import copy_with, require

_COUNTED = ("utterances", "frames", "seconds")


def merged(model: Model, theirs: Profile, ours: Profile, start: Profile | None) -> Profile:
    """`theirs`, with all that `ours` has learned since it was `start`."""
    first, second = ((one.report.method, one.filter_warp) for one in (theirs, ours))
    require(first == second, "the profiles' statistics came through other methods or filter banks")
    stats, evidence, before = ours.statistics, ours.evidence, Report("none")
    if start and (share := _share(start.statistics, stats)):  # What both began with must count only once.
        old = start.discounted(-share)
        stats = stats + old.statistics if stats and old.statistics else stats
        evidence, before = evidence + old.evidence, start.report
    if theirs.statistics:
        stats = theirs.statistics + stats if stats else theirs.statistics
    counts = {name: vars(theirs.report)[name] + vars(ours.report)[name] - vars(before)[name] for name in _COUNTED}
    profile = reported(copy_with(theirs, statistics=stats).with_evidence(evidence), **counts)
    method = method_for(None, profile)
    if profile.evidence.mean_sums is not None:
        profile = with_speaker_mean(profile, [])
    if method.learns_tempo and profile.evidence.durations is not None:
        profile = reported(profile, tempo=likeliest_tempo(profile.evidence.durations))
    return (method.estimate(profile.base(model), profile, stats) if stats else profile).checked()


def _share(old: Statistics | None, new: Statistics | None) -> float:
    """How much of the `old` the `new` still hold after forgetting. A Gaussian that got no more frames shows it."""
    if not (old and new and old.frames):
        return 1.0
    before, after = old + new * 0, new + old * 0  # These have the same rows.
    pairs = (before.counts, after.counts), (before.weights, after.weights)
    share = min(np.min(now[then > 0] / then[then > 0], initial=1) for then, now in pairs)
    return float(share) * (1 - 1e-9)  # Rounding must not leave a count below 0.
