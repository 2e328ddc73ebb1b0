"""Choosing the template to start from, which is Gomez and others' choice of like speakers, made among whole groups."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.auto import Auto
from fastadapt.adaptation.method import reported, warped
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.supervision import Aligned, heard_features
from fastadapt.adaptation.warp import FRAME_WEIGHT
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.room.vts import compensated
from fastadapt.support.arrays import copy_with

SCORED_FRAMES = 150  # No more of an utterance's frames are scored, as neighbouring frames say much the same.
# The prior favours the model's own Gaussians by these nats a frame, as a group's are broader and so fit noise better.
LEAST_LEAD_NATS = 0.1
LEAD_PRIOR_FRAMES = 30  # This many frames without a lead are counted too, so that a word or two prove little.
MEMBER_WARP_SPREAD = 0.08  # The log warps of a group's members have this standard deviation.


def likeliest_template(
    model: Model,
    profile: Profile,
    alignments: Sequence[Aligned],
    applied: Callable[[Profile], Model],
    present: Model | None,
) -> tuple[Profile, Model]:
    """The profile with the start that fits all its speech best, and that start with only the speaker's warp.

    If the start is new, the profile's transforms are only that warp, until they are estimated again. `present` is
    the profile's own start with that warp, if it has been made already.
    """
    names = [None, *model.templates]
    starts = [started_from(model, profile, name) for name in names]
    models = [
        present if present and name == profile.report.template else applied(start)
        for name, start in zip(names, starts, strict=True)
    ]
    sums = np.zeros(len(names) + 1)
    for speech, posteriors in alignments:
        sample, frames = _spoken(model, posteriors)
        for at, each in enumerate(models):
            in_room = compensated(each, speech.room)
            sums[at] += (
                frames * sample.scores(in_room.mixtures, heard_features(in_room, speech)).mean() if frames else 0
            )
        sums[-1] += frames
    scores = np.append(sums[1:-1] - sums[0], sums[-1])
    if (earlier := profile.evidence.template_scores) is not None and earlier.shape == scores.shape:
        scores += earlier
    leads = scores[:-1] / (scores[-1] + LEAD_PRIOR_FRAMES)
    gaps = np.log([profile.warp / one.warp for one in model.templates.values()]) / MEMBER_WARP_SPREAD
    merits = np.where(leads > LEAST_LEAD_NATS, FRAME_WEIGHT * scores[:-1] - gaps**2 / 2, -np.inf)
    best = 1 + int(merits.argmax()) if np.isfinite(merits.max()) else 0
    chosen = profile if names[best] == profile.report.template else starts[best]
    return copy_with(chosen, evidence=copy_with(profile.evidence, template_scores=scores)), models[best]


def _spoken(model: Model, posteriors: Posteriors) -> tuple[Posteriors, float]:
    """A sample of the likeliest states of speech, and the frames that it stands for. Pauses only show the room."""
    is_spoken = ~model.topology.is_filler[model.senone_states[0][posteriors.senones]]
    totals = np.bincount(posteriors.frames, posteriors.weights)[posteriors.frames]
    spoken = posteriors.where(is_spoken & (2 * posteriors.weights > totals))
    return spoken.where(slice(None, None, len(spoken.frames) // SCORED_FRAMES + 1)), float(len(spoken.frames))


def started_from(model: Model, profile: Profile, name: str | None) -> Profile:
    """The profile on another start, with only its warp. Its statistics stay, as each Gaussian has its counterpart."""
    checksum = None if name is None else model.templates[name].checksum
    start = copy_with(reported(profile, template=name), template_checksum=checksum, canonical=False, map_priors=None)
    return warped(model, start, profile.warp)


def restarted(model: Model, profile: Profile, name: str | None) -> Profile:
    """What the same speech would have taught from another start."""
    if name == profile.report.template:
        return profile
    start = started_from(model, profile, name)
    if start.statistics is None:
        return start
    return reported(Auto().estimate(start.base(model), start, start.statistics), warp=profile.warp)


def without_templates(model: Model, profile: Profile | None) -> tuple[Model, Profile | None]:
    """The model and the profile to judge a reader with. A group's Gaussians would excuse the errors that it shares."""
    if not model.templates:
        return model, profile
    own = model.derived("without templates", lambda: replace(model, templates={}))
    return own, profile and restarted(model, profile, None)
