"""Several people's profiles, from a mapping or a folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias
from urllib.parse import unquote

from fastadapt.api.loading import ProfileLike, as_profile
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming, warn
from fastadapt.support.files import PathLike

ProfilesLike: TypeAlias = Mapping[str, ProfileLike] | PathLike


def profile_files(folder: PathLike) -> dict[str, Path]:
    """Each NAME.profile in a folder, by name. Characters that `adapt` escaped in a file's name are restored."""
    require(os.path.isdir(folder), f"{folder}: this is not a folder; give one that holds NAME.profile for each person")
    try:
        files = sorted(path for path in Path(folder).iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from None
    found: dict[str, Path] = {}
    for path in files:
        if path.suffix.lower() == ".profile":
            other = found.setdefault(unquote(path.stem), path)
            require(other is path, f"{path} and {other.name} name one person; rename one of them")
    if files and not found:
        warn(f"{folder}: no file is called NAME.profile, so nobody is enrolled")
    return found


def as_profiles(profiles: ProfilesLike, model: Model) -> dict[str, Profile]:
    named = profile_files(profiles) if isinstance(profiles, str | os.PathLike) else profiles
    require(isinstance(named, Mapping), f"profiles must be a folder or a mapping by name, not {type(named).__name__}")
    loaded = {}
    for name, source in named.items():
        require(isinstance(name, str) and name, f"profiles: a name must be some text, not {name!r}")
        with naming(name):
            profile = as_profile(source, model)
            require(profile and profile.report.frames, "the profile holds no speech to know the voice by; enrol again")
        assert profile
        loaded[name] = profile
    return loaded
