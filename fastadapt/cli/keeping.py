"""Saving what a stream has learned, without replacing anybody's profile by another voice's."""

import os
from collections.abc import Sequence
from itertools import count

from fastadapt.adaptation.voiceprint import CERTAIN, Voiceprint
from fastadapt.api.loading import as_profile
from fastadapt.cli import say
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.support import kinds
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike


def keep(model: Model, profiles: Sequence[Profile], path: PathLike) -> None:
    """Save the first profile that may take the place of what is at `path` there, and the others beside it."""
    heir = next((profile for profile in profiles if _may_replace(model, profile, path)), None)
    if heir:
        heir.save(path)
        say(path, "saved")
    stem, suffix = os.path.splitext(path)
    for profile in profiles:
        if profile is not heir:
            beside = next(name for n in count(2) if not os.path.lexists(name := f"{stem}-{n}{suffix}"))
            profile.save(beside)
            say(f"{beside}, as this voice may not be the one in {path}", "saved")


def _may_replace(model: Model, profile: Profile, path: PathLike) -> bool:
    if not os.path.isfile(path) or kinds.kind_of(path) != kinds.PROFILE:
        return True  # saving itself refuses a file of another kind
    try:
        old = as_profile(path, model)
        assert old
        voice = Voiceprint.of(model, old)
    except InputError:  # it is another model's, so whose it is cannot be told
        return False
    return not old.report.frames or voice.log_odds(Voiceprint.of(model, profile)) > CERTAIN
