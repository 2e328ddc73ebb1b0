"""Adapted models and transforms for PocketSphinx."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastadapt.formats import approximation
from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.formats.sphinx.writer import unstated_noise_removal, write_folder, write_mllr
from fastadapt.formats.toolkits import toolkit_of
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike


def write_model(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """A folder for the setting `hmm`."""
    adapted, notes = approximation.on_plain_features(adapted, keep_warp=True)
    original = _original(model)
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


def write_transform(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """A file for the setting `mllr`."""
    adapted, notes = approximation.on_plain_features(adapted, keep_warp=True)
    if adapted.filter_warp != 1:
        adapted = approximation.without_filter_warp(adapted)
        notes.append(
            "the filter-bank warp is approximated by a linear transform of the means;"
            " the format sphinx-model comes nearer"
        )
    original = _original(model)
    if unstated_noise_removal(original, Path(str(original.source))):
        notes.append("the model was made with noise removal, so give PocketSphinx 5 -remove_noise yes")
    if original.fingerprint != model.fingerprint and adapted is not model:
        # A group's Gaussians moved one by one, which no single transform could repeat.
        original = model
        notes.append(f"the transform goes with the export of {model.name} as a sphinx-model, not with its source")
    transform = approximation.fit_model_transform(original.mixtures, adapted)
    write_mllr(path, transform, original.mixtures.streams)
    if (lost := approximation.divergence(adapted, transform.apply(original.mixtures))) > approximation.EXACT:
        kept = max(0, 1 - lost / max(approximation.divergence(adapted, original.mixtures), lost))
        notes.append(
            "PocketSphinx applies one transform, so this is the best single one, which keeps"
            f" {int(100 * kept)}% of the change to the Gaussians; the format sphinx-model keeps all of it"
        )
    if left_out := approximation.beyond_gaussians(adapted, original):
        notes.append(f"an MLLR file cannot hold the adapted {left_out}; the format sphinx-model does")
    if adapted.front_end.hop != original.front_end.hop:
        notes.append(
            f"an MLLR file cannot hold the tempo: give PocketSphinx -frate {round(adapted.front_end.frame_rate)} with"
            " it, and divide its frame numbers by that to get seconds; the format sphinx-model sets it"
        )
    return notes


def _original(model: Model) -> Model:
    """The Sphinx folder that the model came from, as PocketSphinx would load it now."""
    source = model.source
    if source is None or toolkit_of(source) in ("kaldi", "mfa"):
        raise InputError(
            f"{model.name} was not imported from a Sphinx folder, so PocketSphinx has neither its features"
            " nor its HMMs; adapt en-us or another Sphinx model"
        )
    require(
        os.path.isdir(source),
        f"{source}: the folder that {model.name} came from is gone; give its new place as the model",
    )
    original = read_acoustics(source)
    # A group's model has its own tempo and cepstral mean.
    usual = original.front_end
    front = replace(model.front_end, frame_rate=usual.frame_rate, initial_mean=usual.initial_mean)
    require(
        (usual, original.topology.phones) == (front, model.topology.phones)
        and original.mixtures.means.shape == model.mixtures.means.shape
        and np.array_equal(original.mixtures.codebook, model.mixtures.codebook)
        and np.array_equal(original.topology.units, model.topology.units),
        f"{source}: this is no longer the model that {model.name} came from; restore it, or adapt again",
    )
    return original
