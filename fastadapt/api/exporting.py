"""Handing a profile to another recogniser."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from fastadapt.adaptation.profile import Profile
from fastadapt.api.inputs import ProfileLike, as_profile
from fastadapt.formats import export as formats
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core


@one_core
def export(
    model: ModelLike,
    profile: ProfileLike | Sequence[PathLike] | Mapping[str, ProfileLike] | None,
    path: PathLike,
    *,
    format: str,
    room: bool = False,
) -> list[str]:
    """Write a profile as "sphinx-model", "sphinx-mllr", "kaldi-model", "kaldi-trans", "kaldi" or "mfa".

    Without a profile, the model itself is written, such as a group's. "kaldi-trans" also takes several: a mapping
    from speaker ids, or files or a folder of files that are named for their speakers. With `room`, a whole model
    is written with the noise and the channel of the profile's recordings built in.

    Returns notes on whatever the format could not hold exactly.
    """
    model = as_model(model)
    if profile is None or isinstance(profile, Profile):
        return formats.export(as_profile(profile, model), model, path, format=format, room=room)
    named = profile if isinstance(profile, Mapping) else _by_speaker(profile)
    profiles = {speaker: loaded for speaker, each in named.items() if (loaded := as_profile(each, model))}
    return formats.export(profiles, model, path, format=format, room=room)


def _by_speaker(paths: PathLike | Sequence[PathLike]) -> dict[str, PathLike]:
    """Files by the speaker ids that `adapt` made their names from."""
    files: dict[str, PathLike] = {}
    for path in paths if isinstance(paths, list | tuple) else [paths]:
        if not isinstance(path, str | os.PathLike):
            raise InputError("give profiles by their paths, or as a mapping {id: profile}")
        found = sorted(Path(path).glob("[!.]*.profile")) if os.path.isdir(path) else [path]
        require(found, f"{path}: this folder has no .profile files; give the output of `fastadapt adapt`")
        for file in found:
            speaker = unquote(Path(file).name.removesuffix(".profile"))
            require(speaker not in files, f"{file}: a second profile of the speaker {speaker!r}; give one of each")
            files[speaker] = file
    return files
