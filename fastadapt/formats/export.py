"""A profile as files for another recogniser."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastadapt.formats import approximation
from fastadapt.formats.kaldi.transforms import write_matrix
from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.formats.sphinx.writer import write_folder, write_mllr
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike

_EXACT = 1e-6  # nats a frame that rounding explains


def export(profile: Profile, model: Model, path: PathLike, *, format: str) -> list[str]:
    """Write `profile` as one of FORMATS, and return notes on whatever the format could not hold exactly.

    An older export at `path` is replaced only once the new one is whole.
    """
    require(format in FORMATS, f"there is no export format {format!r}; choose from {', '.join(FORMATS)}")
    _protect(model, path)
    return FORMATS[format](profile, model, path)


def _sphinx_model(profile: Profile, model: Model, path: PathLike) -> list[str]:
    adapted, notes = _without_feature_transform(profile.apply(model))
    original = _sphinx_original(model)
    write_folder(path, adapted, original)
    if adapted.front_end.hop != original.front_end.hop:
        frate = round(adapted.front_end.frame_rate)
        notes.append(
            f"the tempo is set as -frate {frate} in feat.params, so PocketSphinx counts {frate} frames a second:"
            f" divide its frame numbers by {frate} to get seconds"
        )
    if adapted.filter_warp != 1:
        notes.append(
            "the filter-bank warp is approximated by PocketSphinx's own, set in feat.params;"
            " in fastadapt go on using the profile, as it does not read a folder with that setting"
        )
    return notes


def _sphinx_mllr(profile: Profile, model: Model, path: PathLike) -> list[str]:
    adapted, notes = _without_feature_transform(profile.apply(model))
    if adapted.filter_warp != 1:
        adapted = approximation.without_filter_warp(adapted)
        notes.append(
            "the filter-bank warp is approximated by a linear transform of the means;"
            " the format sphinx-model comes nearer"
        )
    original = _sphinx_original(model)
    transform = approximation.fit_model_transform(original.mixtures, adapted)
    write_mllr(path, transform, original.mixtures.streams)
    if (lost := approximation.divergence(adapted, transform.apply(original.mixtures))) > _EXACT:
        kept = max(0, 1 - lost / max(approximation.divergence(adapted, original.mixtures), lost))
        notes.append(
            "PocketSphinx applies one transform, so this is the best single one, which keeps"
            f" {int(100 * kept)}% of the change to the Gaussians; the format sphinx-model keeps all of it"
        )
    if left_out := _beyond_gaussians(adapted, original):
        notes.append(f"an MLLR file cannot hold the adapted {left_out}; the format sphinx-model does")
    if adapted.front_end.hop != original.front_end.hop:
        notes.append(
            f"an MLLR file cannot hold the tempo: give PocketSphinx -frate {round(adapted.front_end.frame_rate)} with"
            " it, and divide its frame numbers by that to get seconds; the format sphinx-model sets it"
        )
    return notes


def _kaldi(profile: Profile, model: Model, path: PathLike) -> list[str]:
    adapted = profile.apply(model)
    front = model.front_end
    notes = []
    require(
        replace(front, initial_mean=()) == FrontEnd.kaldi(front.rate),
        f"the features of {model.name} are not Kaldi's MFCCs, so a transform of them is of no use to Kaldi;"
        " train a model with the front end FrontEnd.kaldi()",
    )
    if profile.canonical:
        model = profile.base(model)
        notes.append("the transform is for the speaker-normalised Gaussians of this model")
    if adapted.filter_warp != 1:
        adapted = approximation.without_filter_warp(adapted)
        notes.append("the filter-bank warp is approximated within the matrix, so do not also warp in Kaldi")
    transform = np.eye(front.dims + 1)
    if adapted.feature_transform is not None:
        transform[:-1] = adapted.feature_transform
    if approximation.divergence(adapted, model.mixtures) > _EXACT:
        transform[:-1] = approximation.fit_feature_transform(model.mixtures, adapted) @ transform
        notes.append(
            "the profile moves the Gaussians, so this is the feature transform that comes nearest;"
            " a profile of the method fmllr is exported exactly"
        )
    if left_out := _beyond_gaussians(adapted, model):
        notes.append(f"a feature transform cannot hold the adapted {left_out}")
    if adapted.front_end.hop != front.hop:
        shift = 1000 / adapted.front_end.frame_rate
        notes.append(f"a matrix cannot hold the tempo: compute this speaker's MFCCs with --frame-shift={shift:.4g}")
    write_matrix(path, transform[:-1])
    return notes


FORMATS: dict[str, Callable[[Profile, Model, PathLike], list[str]]] = {
    "sphinx-mllr": _sphinx_mllr,
    "sphinx-model": _sphinx_model,
    "kaldi": _kaldi,
}


def _without_feature_transform(adapted: Model) -> tuple[Model, list[str]]:
    if adapted.feature_transform is None:
        return adapted, []
    note = "the feature transform is approximated by moving the means and diagonal variances"
    return approximation.without_feature_transform(adapted), [note]


def _beyond_gaussians(adapted: Model, original: Model) -> str:
    parts = {
        "mixture weights": (adapted.mixtures.weights, original.mixtures.weights),
        "transitions": (adapted.topology.transitions, original.topology.transitions),
    }
    return " and ".join(name for name, pair in parts.items() if not np.array_equal(*pair))


def _sphinx_original(model: Model) -> Model:
    """The Sphinx folder that the model came from, as PocketSphinx would load it now."""
    source = model.source
    if source is None:
        raise InputError(
            f"{model.name} was not imported from a Sphinx folder, so PocketSphinx has neither its features"
            " nor its HMMs; adapt en-us or another Sphinx model"
        )
    require(
        os.path.isdir(source),
        f"{source}: the folder that {model.name} came from is gone; give its new place as the model",
    )
    original = read_acoustics(source)
    front = replace(model.front_end, frame_rate=original.front_end.frame_rate)  # a group's model has its tempo
    require(
        (original.front_end, original.topology.phones) == (front, model.topology.phones)
        and original.mixtures.means.shape == model.mixtures.means.shape
        and np.array_equal(original.mixtures.codebook, model.mixtures.codebook)
        and np.array_equal(original.topology.units, model.topology.units),
        f"{source}: this is no longer the model that {model.name} came from; restore it, or adapt again",
    )
    return original


def _protect(model: Model, path: PathLike) -> None:
    """Refuse a path whose writing would change a model, by whatever links it leads there."""
    require(
        not (os.path.isfile(path) and store.is_stored(path)),
        f"{path}: this is a fastadapt model or profile, which an export never replaces; name another path",
    )
    if (source := model.source) and os.path.isdir(source):
        require(
            not _inside(path, source)
            and not any(_inside(part, path) for part in (Path(source), *Path(source).glob("*"))),
            f"{path}: writing here would change the source model {source}; name a path outside it",
        )


def _inside(path: PathLike, other: PathLike) -> bool:
    """Whether `path` is `other` or lies under it. Names would miss a file system that ignores case."""
    real = Path(os.path.realpath(path))
    return os.path.exists(other) and any(
        os.path.exists(place) and os.path.samefile(place, other) for place in (real, *real.parents)
    )
