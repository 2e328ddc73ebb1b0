"""A Sphinx model folder as a Model, with its parameters floored and normalised as PocketSphinx does."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.parameters import Definition, read_mdef, require_shape
from fastadapt.formats.sphinx.settings import lines_of, read_front_end
from fastadapt.formats.toolkits import find_dictionary, find_language, with_dictionary
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import ADULTS, Model
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import listing, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.text.lexicon import Lexicon

_REQUIRED_FILES = ("mdef", "means", "variances", "transition_matrices")
_WEIGHT_FLOOR = 1e-7
_TRANSITION_FLOOR = 1e-4
# Sphinx's published models were trained on closely cut speech, so pauses count for little in the cepstral mean.
_PAUSE_RATIO = 0.25


def read_sphinx_model(folder: PathLike) -> Model:
    """A continuous, phonetically tied or semi-continuous model.

    It gets the one dictionary and the one language model in or beside its folder, if there are such.
    The language model is read on first use.
    """
    model = read_acoustics(folder)
    path = Path(os.path.abspath(folder))
    dictionary = find_dictionary(path)
    language = find_language(path, dictionary.parent if dictionary else path)
    for note in model.info.get("notes", ()):
        warn(f"{path}: {note}")
    return with_dictionary(replace(model, language=language), dictionary)


def read_acoustics(folder: PathLike) -> Model:
    """The model in a folder, with an empty lexicon and no language model."""
    folder = Path(os.path.abspath(folder))
    missing = listing(name for name in _REQUIRED_FILES if not os.path.isfile(folder / name))
    require(
        not missing,
        f"{folder}: not a model folder, as it lacks Sphinx's {missing} and Kaldi's final.mdl; check the path",
    )
    senmgau = folder / "senmgau"
    require(not senmgau.exists(), f"{senmgau}: a map of senones to codebooks is not supported; use a model without it")
    front, facts = read_front_end(folder)
    definition = read_mdef(folder / "mdef")
    mixtures, senone_frames = _mixtures(folder, definition, front)
    transitions, state_frames = _transitions(folder / "transition_matrices", definition)
    if senone_frames is None and state_frames is not None:
        # Only each phone state's total is known, so its senones take equal shares.
        state = np.ravel_multi_index(definition.first_use(), state_frames.shape)
        senone_frames = state_frames.ravel()[state] / np.bincount(state)[state]
    fillers = _fillers(noise_dictionary(folder), definition)
    with naming(folder):
        return Model(
            front,
            Topology(definition.phones, definition.silence, fillers, *definition.hmms(), transitions),
            mixtures,
            Lexicon.from_entries([]).for_phones(definition.phones, name=""),
            occupancy=senone_frames,
            source=str(folder),
            voice=ADULTS,
            pause_ratio=_PAUSE_RATIO,
            fixed_filter_bank=True,
            info={"name": folder.name, **facts},
        )


def noise_dictionary(folder: Path) -> Path:
    """The path of a folder's noise dictionary, under Sphinx's name or else SoundSwallower's."""
    return folder / ("noisedict" if os.path.lexists(folder / "noisedict") else "noisedict.txt")


def _fillers(path: Path, definition: Definition) -> tuple[int, ...]:
    """Silence, then the phones that the noise dictionary has as words."""
    listed = [fields[1] for fields in lines_of(path, "noise dictionary") if len(fields) == 2]
    phones = definition.phones
    return tuple(phones.index(phone) for phone in dict.fromkeys(["SIL", *listed]) if phone in phones)


def _mixtures(folder: Path, definition: Definition, front: FrontEnd) -> tuple[Mixtures, Array | None]:
    """The senones, and their training frames if the weights are counts."""
    means, streams = parameters.read_gaussians(folder / "means")
    variances, same = parameters.read_gaussians(folder / "variances")
    books, densities, _ = means.shape
    senones = definition.senones
    require_shape(folder / "variances", (*variances.shape[:2], *same), (books, densities, *streams), "means")
    settings = "feature_transform" if front.projection else "feat.params"
    require_shape(folder / "means", (books, densities, *streams), (books, densities, *front.streams), settings)
    tied = books in (1, len(definition.phones))
    require_shape(folder / "means", means.shape, (books if tied else senones, *means.shape[1:]), "mdef")
    weights, frames = _weights(folder, (senones, len(streams), densities), tied)
    codebook = definition.first_use()[0] if tied else np.arange(senones)
    if books == 1:
        codebook = np.zeros(senones)
    return Mixtures(means, np.maximum(variances, VARIANCE_FLOOR), weights, codebook, streams), frames


def _weights(folder: Path, shape: tuple[int, int, int], tied: bool) -> tuple[Array, Array | None]:
    """The mixture weights, and each senone's training frames if the file has counts."""
    path = folder / "mixture_weights"
    dump = folder / "sendump"
    require(
        os.path.lexists(path) or (tied and os.path.lexists(dump)),
        f"{folder}: the model has no weights: it needs mixture_weights or, if its codebooks are tied, sendump;"
        " copy it again, whole",
    )
    costs = parameters.read_sendump(dump, *shape) if tied and dump.exists() else None
    if costs is None or path.exists():
        counts = parameters.read_table(path)
        require_shape(path, counts.shape, shape, "mdef and means")
        weights = _normalised(np.maximum(_normalised(counts), _WEIGHT_FLOOR))
        # PocketSphinx reads sendump alone, so the finer weights count only if they round to it.
        if costs is None or np.abs(parameters.weights_as_costs(weights).astype(np.int16) - costs).max() <= 1:
            return weights, _frames(counts[:, 0])
    return _normalised(np.exp(-parameters.UNIT * np.arange(256))[costs]), None


def _transitions(path: Path, definition: Definition) -> tuple[Array, Array | None]:
    """Topology's transitions (P, N, 3), and each state's training frames (P, N) if the file has counts."""
    counts = parameters.read_table(path)
    states = definition.states.shape[1]
    require(definition.matrix.min() >= 0, f"{path.with_name('mdef')}: a phone has no transition matrix; copy it again")
    require_shape(path, counts.shape, (max(len(counts), int(definition.matrix.max()) + 1), states, states + 1), "mdef")
    counts = counts[definition.matrix]
    require(counts.any(), f"{path}: all its counts are zero, so the training failed; see SphinxTrain's logs")
    frames = _frames(counts)
    # SphinxTrain leaves zeros for a phone that its corpus lacks.
    untrained = 0.75 * np.eye(states, states + 1) + 0.25 * np.eye(states, states + 1, 1)
    counts = np.where(counts.any(axis=2, keepdims=True), counts, untrained.astype(counts.dtype))
    require(
        not np.tril(counts, -1).any() and not np.triu(counts, 3).any() and np.triu(counts, 1).any(axis=2).all(),
        f"{path}: every state must lead on, by one or two states and never back; use another model",
    )
    matrices = _normalised(np.maximum(_normalised(counts), _TRANSITION_FLOOR) * (counts > 0))
    state = np.arange(states)[:, None]
    moves = np.pad(matrices, ((0, 0), (0, 0), (0, 1)))[:, state, state + np.arange(3)]
    return moves, frames


def _normalised(counts: Array) -> Array:
    return counts / np.maximum(counts.sum(axis=-1, keepdims=True, dtype=np.float64), 1e-300)


def _frames(counts: Array) -> Array | None:
    """The sums of rows of training counts, or None if the rows are probabilities."""
    totals = counts.sum(axis=-1)
    return totals if np.median(totals) > 2 else None
