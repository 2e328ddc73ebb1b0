"""How listen and follow save what they have learned, without losing what is on the disk."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import count

from fastadapt.adaptation.merging import merged
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speaker_id import CERTAIN_LOG_ODDS, Voiceprint
from fastadapt.api.inputs import as_profile
from fastadapt.cli import say
from fastadapt.formats.loading import file_identity
from fastadapt.model.model import Model
from fastadapt.support import saving
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike


class ProfileFile:
    """Where a profile will be saved. Make it before the profile is loaded, so that any later change is noticed."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._identity = file_identity(path)

    def keep(self, model: Model, profiles: Sequence[Profile], start: Profile | None) -> None:
        """Save the first profile that may take the file's place there, and the others beside it.

        If another process has saved meanwhile, what was learned here since `start` is added to what that learned.
        """
        with saving.locked(self.path), ExitStack() as saves:  # A save that fails must not cost the others.
            heirs = ((one, heir) for one in profiles if (heir := self._heir(model, one, start)))
            chosen, heir = next(heirs, (None, None))
            for profile in reversed(profiles):  # The last callback runs first.
                saves.callback(self._save, heir if heir and profile is chosen else profile, profile is not chosen)

    def _save(self, profile: Profile, is_beside: bool) -> None:
        stem, suffix = os.path.splitext(self.path)
        free = (name for n in count(2) if not os.path.lexists(name := f"{stem}-{n}{suffix}"))
        saving.rescuing(profile.save, path := next(free) if is_beside else self.path)
        say(f"{path}, as this voice may not be the one in {self.path}" if is_beside else path, "saved")

    def _heir(self, model: Model, profile: Profile, start: Profile | None) -> Profile | None:
        """What may replace the file with nothing lost, as it holds no profile, an empty one, or this speaker's."""
        with suppress(InputError, OSError):  # The speaker of another model's profile cannot be told.
            if not os.path.isfile(self.path) or saving.kind_of(self.path) != saving.PROFILE:
                return profile  # Saving itself refuses a file of another kind.
            stored = as_profile(self.path, model)
            if not (stored and stored.report.frames):
                return profile
            if Voiceprint.of(model, stored).log_odds(Voiceprint.of(model, profile)) > CERTAIN_LOG_ODDS:
                return profile if file_identity(self.path) == self._identity else merged(model, stored, profile, start)
        return None
