"""Regression trees and reference peaks: a trained model's own, or derived from an imported model's Gaussians."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.equations import NormalEquations
from fastadapt.frontend.features import cepstra, cepstral_mean
from fastadapt.frontend.peaks import cepstral_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model import peaks
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.peaks import ReferencePeaks
from fastadapt.model.statistics import Statistics
from fastadapt.model.topology import VOICED, VOWEL, classify
from fastadapt.model.transforms import LEAVES, RegressionTree, build_trees, gaussian_tree
from fastadapt.model.ubm import Ubm, static_part
from fastadapt.support.arrays import Array

_FRAMES_PER_STATE = 20.0  # In the histograms of peaks, an average state's mean stands for this many voiced frames.
_SMOOTH_CEPSTRA = 5  # The first few cepstra of a typical mean give its tilt; the rest would add one voice's formants.


def with_references(model: Model) -> Model:
    """The model with phone classes, trees and reference peaks."""
    if model.trees and model.references:
        return model
    return model.derived("complete", lambda: _derive(model))


def tree_of(model: Model, kind: str, leaves: int = LEAVES) -> RegressionTree:
    """The tree of "gaussians" or of "phones". One deeper than the stored tree is grown only on demand."""
    complete = with_references(model)
    if kind != "gaussians" or leaves <= LEAVES or len(model.mixtures.means) == 1:
        return complete.trees[kind]
    classes = complete.phone_classes
    assert classes is not None
    return model.derived(
        ("tree", leaves), lambda: gaussian_tree(model.topology, model.mixtures, model.occupancy, classes, leaves)
    )


def expected_G(
    model: Model,
    kind: str,
    mixtures: Mixtures | None = None,
    blocks: tuple[int, ...] | None = None,
    *,
    least_squares: bool = False,
) -> Array:
    """The normal equations' G (R, D, packed) for one frame drawn from each node of a tree, of `mixtures` if given.

    As a prior it charges a transform for how far it moves the class's means, in standard deviations.
    """
    gaussians = mixtures or model.mixtures
    sizes = blocks or model.front_end.blocks

    def make() -> Array:
        nothing = np.zeros(gaussians.means.shape)
        counts = 1e12 * model.mixtures.shares(model.occupancy)  # So many frames leave no Gaussian out of the sums.
        books = np.arange(len(nothing))
        stats = replace(Statistics.empty(gaussians), codebooks=books, counts=counts, sums=nothing, squares=nothing)
        equations = NormalEquations.of(stats, gaussians, tree_of(model, kind), sizes, least_squares=least_squares)
        return equations.G / np.maximum(equations.frames, 1e-30)[..., None]

    if gaussians is not model.mixtures:
        return make()
    if kind in model.priors and sizes == model.front_end.blocks and not least_squares:
        return model.priors[kind]
    return model.derived(("typical", kind, sizes, least_squares), make)


def reference_of(model: Model, kind: str, spectrum: str = "delay") -> ReferencePeaks:
    """The peaks of this kind of reference speaker, or of the only one that an imported model has."""
    complete = with_references(model)
    reference = complete.references.get(kind) or complete.references["all"]
    if spectrum == "delay":
        return reference
    classes = complete.phone_classes
    assert classes is not None
    return reference.magnitude or model.derived(spectrum, lambda: _peaks_of_means(model, classes, spectrum))


def typical_mean(front: FrontEnd) -> Array:
    """What mean normalisation takes out of speech, which the model no longer shows."""
    from fastadapt.audio.synthesis import LEXICON, Voice, speak

    samples = 32768 * speak(Voice(), list(LEXICON)[::4], rate=front.rate)
    return cepstral_mean(front, cepstra(front, samples)) * (np.arange(front.cepstra) < _SMOOTH_CEPSTRA)


def _peaks_of_means(model: Model, classes: Array, spectrum: str) -> ReferencePeaks:
    front = model.front_end
    topology = model.topology
    ubm = Ubm.of(model)
    static = static_part(front, ubm.means)
    voiced = np.isin(classes[ubm.phones], (VOWEL, VOICED))
    found = cepstral_peaks(front, static[voiced] + front.subtract_mean * typical_mean(front), spectrum=spectrum)
    shares = ubm.weights[voiced] * np.where(classes[ubm.phones[voiced]] == VOWEL, 1, 0.3)
    weights = shares * _FRAMES_PER_STATE * len(static)
    position = (np.arange(len(static)) - np.searchsorted(ubm.phones, ubm.phones)).clip(0, topology.units.shape[1] - 1)
    histograms = peaks.histogram(found, ubm.phones[voiced], position[voiced], weights, topology.transitions.shape)
    return ReferencePeaks("the Gaussian means", histograms)


def _derive(model: Model) -> Model:
    front = model.front_end
    topology = model.topology
    ubm = Ubm.of(model)
    static = static_part(front, ubm.means)
    count = len(topology.phones)
    sizes = np.bincount(ubm.phones, minlength=count).clip(1)
    level, tilt = (np.bincount(ubm.phones, static[:, i], count) / sizes for i in (0, 1))
    # Voiced sounds have more of their energy low down, which is a high first cepstrum after the level.
    classes = classify(topology, level, tilt - tilt.min())
    reference = _peaks_of_means(model, classes, "delay")
    third = peaks.medians(reference.histograms.sum(axis=1))[:, peaks.THIRD]
    return replace(
        model,
        phone_classes=classes,
        trees=build_trees(topology, model.mixtures, model.occupancy, classes, third),
        references={"all": reference},
    )
