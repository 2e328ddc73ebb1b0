"""The method's own three steps, and the models that they make."""

from dataclasses import dataclass, replace

from fastadapt.adaptation.method import AlignedSpeech
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.room.estimate import compensated
from fastadapt.room.vts import cleaned
from fastadapt.support.arrays import Array


def initialize(update: Update) -> Update:
    """Learn what needs no words."""
    setup = update.setup
    return update.starting_from(setup.method.initialize(setup.model, update.profile, update.speech))


def apply_initial(update: Update) -> Update:
    """Make the model for the first pass, unless earlier speech has made a better one."""
    profile = update.profile
    if profile.statistics and profile.transforms is update.previous.transforms:
        return update
    return replace(update, adapted=update.setup.applied(profile))


def accumulate(update: Update) -> Update:
    """Add the statistics of this pass's alignments to the initial profile's."""
    if not update.alignments:
        return update
    setup = update.setup
    canonical = setup.method.canonical and setup.model.canonical is not None and update.initial.pool is None
    profile = replace(update.initial, canonical=canonical)
    adapted = update.adapted
    if canonical != update.profile.canonical:
        adapted = setup.applied(profile)  # the plain Gaussians aligned; now these share out the frames
    quiet = []
    for one, posteriors in update.alignments:
        if one.room(adapted):
            profile = _accumulate_in_room(update, adapted, profile, one, posteriors)
        else:
            quiet.append((one, posteriors))
    if aligned := replace(update, alignments=tuple(quiet)).aligned:
        profile = setup.method.accumulate(setup.base(profile), adapted, profile, aligned)
    return replace(update, profile=profile)


@dataclass(frozen=True)
class _InRoom(AlignedSpeech):
    frames: Array

    def features(self, warp: float = 1.0) -> Array:
        return self.frames


def _accumulate_in_room(update: Update, model: Model, profile: Profile, one: Speech, posteriors: Posteriors) -> Profile:
    """Share out the frames as the room makes them sound, and add what they would have been without it."""
    room = one.room(model)
    in_room = compensated(model, room)
    aligned = _InRoom([one], posteriors, one.features_for(in_room))
    base = update.setup.base(profile)
    current = replace(in_room, feature_transform=None)
    empty = replace(profile, statistics=None, map_priors=None)
    added = update.setup.method.accumulate(base, current, empty, aligned)
    assert added.statistics and room
    stats = cleaned(added.statistics, model, in_room, room)
    return replace(added, statistics=profile.statistics + stats if profile.statistics else stats)


def estimate(update: Update) -> Update:
    """Fit the profile to all its statistics."""
    if not update.alignments:
        return update
    method = update.setup.method
    if update.turn == 0 and update.decodes_twice:
        method = method.first_pass()
    profile = update.profile
    assert profile.statistics
    return replace(update, profile=method.estimate(update.setup.base(profile), profile, profile.statistics))


def apply_estimate(update: Update) -> Update:
    """Make the model for the next pass and for the report."""
    if not update.alignments:
        return update
    profile = update.profile
    if profile.transforms:  # Gaussians that MAP fitted to these very frames would only claim them again
        profile = replace(profile, map_priors=None)
    return replace(update, adapted=update.setup.applied(profile))
