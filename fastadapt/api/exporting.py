"""Handing a profile to another recogniser."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.templates import restarted
from fastadapt.api.inputs import ProfileLike, as_profile
from fastadapt.formats.kaldi import export as kaldi
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.formats.sphinx import export as sphinx
from fastadapt.formats.toolkits import KALDI_FILES, toolkit_of
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core

# Each writer takes the adapted model, the model and the path, and returns notes.
_WRITERS: dict[str, Callable[[Model, Model, PathLike], list[str]]] = {
    "sphinx-mllr": sphinx.write_transform,
    "sphinx-model": sphinx.write_model,
    "kaldi": kaldi.write_matrix,
    "kaldi-model": kaldi.write_model,
    "mfa": kaldi.write_mfa,
}
_TABLE = "kaldi-trans"  # This is the only format that holds several speakers.
FORMATS = (*_WRITERS, _TABLE)
_MODEL_FORMATS = ("sphinx-model", "kaldi-model", "mfa")
_DEFAULT_KEY = "speaker"  # A profile that is given alone has this key in a table.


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

    Returns notes on whatever the format could not hold exactly. An older export at `path` is replaced only once
    the new one is whole.
    """
    model = as_model(model)
    require(format in FORMATS, f"there is no export format {format!r}; choose from {', '.join(FORMATS)}")
    _protect_source(model, path)
    profiles: dict[str, Profile | None]
    if profile is None or isinstance(profile, Profile):
        profiles = {_DEFAULT_KEY: as_profile(profile, model)}
    else:
        named = profile if isinstance(profile, Mapping) else _by_speaker(profile)
        profiles = {speaker: loaded for speaker, each in named.items() if (loaded := as_profile(each, model))}
    require(profiles, "there are no profiles to export")
    require(
        format == _TABLE or len(profiles) == 1,
        f"the format {format} holds one speaker, not {len(profiles)}; export each profile alone, or use {_TABLE}",
    )
    require(not room or format in _MODEL_FORMATS, f"a transform cannot hold a room; use {', '.join(_MODEL_FORMATS)}")
    require(not room or profile is not None, "the room is that of a profile's recordings, so give a profile")
    started = dict.fromkeys(one.report.template for one in profiles.values() if one and one.report.template)
    drops_templates = started and format not in _MODEL_FORMATS
    if drops_templates:
        profiles = {name: one and restarted(model, one, None) for name, one in profiles.items()}
    apply = Profile.with_room if room else Profile.apply
    speakers = ((name, (apply(one, model) if one else model).for_plain_mean()) for name, one in profiles.items())
    if format != _TABLE:
        notes = _WRITERS[format](next(speakers)[1], model, path)
    else:
        notes = kaldi.write_transforms(speakers, model, path)
        if profile is None or isinstance(profile, Profile):
            notes.append(f'the key of the transform is "{_DEFAULT_KEY}"; to name it, give profiles as {{id: profile}}')
    if drops_templates:
        notes.append(
            f"a transform cannot hold the template {', '.join(started)}, so this one starts from the model itself"
        )
    rooms = (one.room for one in profiles.values() if one and one.room)
    noisy = any(own.distortion or own.band for own in rooms)  # Reverberation cannot be built in.
    if room and not noisy:
        notes.append("the profile holds no noise or narrow band, so there was no room to build in")
    if noisy and not room:
        also = "" if format in _MODEL_FORMATS else " and a format of whole models"
        remedy = f"give --room (room=True in Python){also}"
        notes.append(f"only fastadapt follows noise as it comes; to build in that of the recordings, {remedy}")
    return notes


def _protect_source(model: Model, path: PathLike) -> None:
    """Refuse a path whose writing would change a model, by whatever links it leads there."""
    if not (model.source and os.path.exists(model.source)):
        return
    source = Path(model.source)
    if toolkit_of(source) == "kaldi":  # Kaldi's recipes keep their results in the model's folder, so that is allowed.
        parts = [source / name for name in KALDI_FILES]
        adds = any(os.path.realpath(path) == os.path.realpath(part) for part in parts)
    else:
        parts = list(source.rglob("*"))
        adds = _inside(path, source)
    require(
        not adds and not any(_inside(part, path) for part in (source, *parts) if part.exists()),
        f"{path}: writing here would change the source model {source}; name a path outside it",
    )


def _inside(path: PathLike, other: PathLike) -> bool:
    """Whether `path` is `other` or lies under it. Names would miss a file system that ignores case."""
    real = Path(os.path.realpath(path))
    return os.path.exists(other) and any(
        os.path.exists(place) and os.path.samefile(place, other) for place in (real, *real.parents)
    )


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
