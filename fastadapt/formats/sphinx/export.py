"""Adapted models and transforms as the files that PocketSphinx loads."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastadapt.formats import approximation
from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.folder import noise_dictionary, read_acoustics
from fastadapt.formats.sphinx.settings import JSON_NAME, read_settings, settings_bytes, settings_file
from fastadapt.formats.toolkits import toolkit_of, write_export
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, read_bytes
from fastadapt.support.saving import write_text

_MODEL_FILES = (
    *("mdef", "feat.params", "noisedict", "feature_transform", "README", "LICENSE"),
    *(JSON_NAME, "noisedict.txt", "dict.txt", "README.txt", "LICENSE.txt"),
    *("means", "variances", "transition_matrices", "mixture_weights", "sendump"),
)


def write_model(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """Write a model folder for PocketSphinx's setting `hmm`, and return notes on what it could not hold."""
    adapted, notes = approximation.on_plain_features(adapted, keep_warp=True)
    original = _source_model(model)
    _write_folder(path, adapted, original)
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
    """Write an MLLR file for PocketSphinx's setting `mllr`, and return notes on what it could not hold."""
    adapted, notes = approximation.on_plain_features(adapted, remedy="; the format sphinx-model comes nearer")
    original = _source_model(model)
    if _unstated_noise_removal(original, Path(str(original.source))):
        notes.append("the model was made with noise removal, so give PocketSphinx 5 -remove_noise yes")
    if original.fingerprint != model.fingerprint and adapted is not model:
        # A group's Gaussians moved one by one, which no single transform could repeat.
        original = model
        notes.append(f"the transform goes with the export of {model.name} as a sphinx-model, not with its source")
    transform = approximation.fit_model_transform(original.mixtures, adapted)
    _write_mllr(path, transform, original.mixtures.streams)
    lost = approximation.divergence(adapted, transform.apply(original.mixtures))
    if lost > approximation.ROUNDING_NATS_PER_FRAME:
        kept = max(0, 1 - lost / max(approximation.divergence(adapted, original.mixtures), lost))
        notes.append(
            "PocketSphinx applies one transform, so this is the best single one, which keeps"
            f" {int(100 * kept)}% of the change to the Gaussians; the format sphinx-model keeps all of it"
        )
    if left_out := approximation.changes_beyond_gaussians(adapted, original):
        notes.append(f"an MLLR file cannot hold the adapted {left_out}; the format sphinx-model does")
    if adapted.front_end.hop != original.front_end.hop:
        notes.append(
            f"an MLLR file cannot hold the tempo: give PocketSphinx -frate {round(adapted.front_end.frame_rate)} with"
            " it, and divide its frame numbers by that to get seconds; the format sphinx-model sets it"
        )
    return notes


def _source_model(model: Model) -> Model:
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


def _write_mllr(path: PathLike, transform: Transforms, streams: tuple[int, ...]) -> None:
    """Write the first class of `transform`, without its terms across streams."""
    lines = ["1", str(len(streams))]
    start = 0
    for size in streams:
        own = slice(start, start := start + size)
        rows = [*transform.matrices[0, own, own], transform.biases[0, own], transform.scales[0, own]]
        lines += [str(size), *(" ".join(f"{value:.9g}" for value in row) for row in rows)]
    write_text(path, "\n".join(lines) + "\n")


def _write_folder(path: PathLike, adapted: Model, original: Model) -> None:
    """Copy the folder that `original` was read from, with the parameters of `adapted` where they differ."""
    assert original.source
    source = Path(original.source)
    new = adapted.mixtures
    old = original.mixtures
    changed = {}
    for name in ("means", "variances"):
        if not np.array_equal(getattr(new, name), getattr(old, name)):
            changed[name] = parameters.gaussian_bytes(getattr(new, name), new.streams)
    if not np.array_equal(new.weights, old.weights):
        # A copied sendump would silently beat new mixture_weights, so whichever exist are written.
        if (source / "sendump").is_file():
            changed["sendump"] = parameters.sendump_bytes(new.weights)
        if (file := source / "mixture_weights").is_file():
            changed[file.name] = parameters.table_bytes(_as_counts(new.weights, parameters.read_table(file)))
    if not np.array_equal(adapted.topology.transitions, original.topology.transitions):
        changed["transition_matrices"] = _transition_bytes(adapted.topology.transitions, source)
    if (projection := adapted.front_end.projection) and projection != original.front_end.projection:
        changed["feature_transform"] = parameters.transform_bytes(projection.matrix)
    settings = {}
    if _unstated_noise_removal(adapted, source):
        settings["remove_noise"] = "yes"
    elif original.front_end.remove_noise and not adapted.front_end.remove_noise:
        settings["remove_noise"] = "no"
    if adapted.filter_warp != 1:
        settings |= _warp_settings(adapted.front_end, adapted.filter_warp)
    if adapted.front_end.hop != original.front_end.hop:
        settings["frate"] = str(round(adapted.front_end.frame_rate))
    if (mean := adapted.front_end.initial_mean) and mean != original.front_end.initial_mean:
        settings["cmninit"] = ",".join(f"{value:.2f}" for value in mean)
    stated = read_settings(settings_file(source))
    if settings and (source / JSON_NAME).is_file():
        changed[JSON_NAME] = settings_bytes(stated | settings, JSON_NAME)
    # PocketSphinx knows none of SoundSwallower's names, so such a folder gets both kinds.
    if settings or settings_file(source).name == JSON_NAME:
        unstated = {} if "remove_noise" in stated else {"remove_noise": "no"}
        changed["feat.params"] = settings_bytes(stated | unstated | settings, "feat.params")
    if (noises := noise_dictionary(source)).is_file():
        changed["noisedict"] = read_bytes(noises, what="noise dictionary")
    copied = (name for name in _MODEL_FILES if name not in changed and (source / name).is_file())
    write_export(path, changed | {name: read_bytes(source / name, what="model") for name in copied})


def _unstated_noise_removal(model: Model, source: Path) -> bool:
    """Whether the model removes noise though PocketSphinx 5, reading its folder, would not."""
    return model.front_end.remove_noise and "remove_noise" not in read_settings(settings_file(source))


def _warp_settings(front: FrontEnd, warp: float) -> dict[str, str]:
    """Settings under which PocketSphinx's filters are nearly those of `filter_bank(front, warp)`.

    Its warp only spaces the filters between the band's ends, so those move too. Past the knee its line
    runs to the Nyquist frequency. Its plain linear warp would be lost when a process loads it again.
    """
    nyquist = front.rate / 2
    high = warp * front.high_hz
    ceiling = max(front.high_hz, 0.475 * front.rate)
    if high < ceiling:
        knee = (high + nyquist) / 2
    else:
        knee = ceiling * 15 / 16
        high = float(np.interp(front.high_hz, [knee / warp, nyquist], [knee, nyquist]))
    return {
        "lowerf": f"{warp * front.low_hz:.3f}",
        "upperf": f"{high:.3f}",
        "round_filters": "no",  # Rounding after the warp would add to the error, and could close a filter.
        "warp_type": "piecewise_linear",
        "warp_params": f'"{1 / warp:.6f} {knee:.3f}"',
    }


def _transition_bytes(moves: Array, source: Path) -> bytes:
    """The source's matrices with each phone's moves (P, N, 3). Phones that share one get their mean."""
    old = parameters.read_table(source / "transition_matrices")
    matrix = parameters.read_mdef(source / "mdef").matrix
    count, states, _ = old.shape
    state = np.arange(states)[:, None]
    table = np.zeros((count, states, states + 2))
    np.add.at(table, (matrix[:, None, None], state, state + np.arange(3)), moves)
    users = np.bincount(matrix, minlength=count)[:, None, None]
    return parameters.table_bytes(np.where(users, _as_counts(table[..., :-1] / np.maximum(users, 1), old), old))


def _as_counts(probabilities: Array, old: Array) -> Array:
    """Rows scaled to their old totals, which tell later adaptation how common each state is."""
    totals = old.sum(axis=-1, keepdims=True)
    return probabilities * np.where(totals > 0, totals, 1)
