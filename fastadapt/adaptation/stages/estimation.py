"""The method's own three steps, and the models that they make."""

from dataclasses import replace

from fastadapt.adaptation.stages.update import Update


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
    if (aligned := update.aligned) is None:
        return update
    setup = update.setup
    canonical = setup.method.canonical and setup.model.canonical is not None and update.initial.pool is None
    profile = replace(update.initial, canonical=canonical)
    adapted = update.adapted
    if canonical != update.profile.canonical:
        adapted = setup.applied(profile)  # the plain Gaussians aligned; now these share out the frames
    return replace(update, profile=setup.method.accumulate(setup.base(profile), adapted, profile, aligned))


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
