"""A picture of what a profile moves: the warp, and the vowels' formants and spectra before and after."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastadapt.adaptation.references import typical_mean, with_references
from fastadapt.evaluation.plots import check_picture, picture
from fastadapt.formats.loading import ModelLike, as_model, installed_english
from fastadapt.frontend.peaks import cepstral_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import envelope, warp_matrices
from fastadapt.model.model import Model
from fastadapt.model.topology import VOWEL
from fastadapt.model.ubm import plain_means, static_part
from fastadapt.support.arrays import Array
from fastadapt.support.errors import printable, warn
from fastadapt.support.files import PathLike

_TOP_HZ = 5000.0
_BAND_HZ = 4000.0  # The first four formants of the model's own voice lie below this frequency.
_WARPS = np.arange(70, 146) / 100
_MOST_VOWELS = 16
_BEFORE = "tab:grey"
_AFTER = "tab:blue"
_PREDICTED = "Predicted, not measured: the speaker's vowels here are the model's own, moved by the profile."


@dataclass(frozen=True)
class Vowels:
    """A model's vowels: their `spectra` (V, len(hz)) in dB, and their first three `formants` (V, 3) in Hz."""

    names: list[str]
    hz: Array
    spectra: Array
    formants: Array


def _means(model: Model, phones: Array) -> Array:
    """(len(phones), D) of the middle state of each."""
    mixtures = model.mixtures
    units = model.topology.units[model.topology.plain_units[phones]]
    senones = units[np.arange(len(units)), (units >= 0).sum(axis=1) // 2]
    return (mixtures.per_dimension(mixtures.weights[senones]) * mixtures.means[mixtures.codebook[senones]]).sum(axis=1)


def _described(front: FrontEnd, names: list[str], means: Array, band: float) -> Vowels:
    static = static_part(front, means) + front.subtract_mean * typical_mean(front)
    hz = np.linspace(front.low_hz + 100, min(_TOP_HZ, front.high_hz), 200)
    spectra = 20 * np.log10(envelope(front, static, hz))
    formants = cepstral_peaks(front, static, band=band)[:, :3]
    return Vowels(names, hz, spectra - spectra.mean(axis=1, keepdims=True), formants)


def moved_vowels(model: Model, adapted: Model) -> tuple[Vowels, Vowels] | None:
    """The model's vowels without the profile and with it; None if it has none."""
    front = model.front_end
    phones = np.flatnonzero(with_references(model).phone_classes == VOWEL)[:_MOST_VOWELS]
    if not len(phones):
        return None
    before = _means(model, phones)
    after = plain_means(adapted, _means(adapted, phones))
    # Formants are told apart only in a band that follows the voice, and a method such as MLLR reports no warp.
    errors = np.square(before @ warp_matrices(front, _WARPS).transpose(0, 2, 1) - after).sum(axis=(1, 2))
    names = [printable(model.topology.phones[phone]) for phone in phones]
    band = _BAND_HZ * _WARPS[errors.argmin()]
    return _described(front, names, before, _BAND_HZ), _described(front, names, after, band)


def plot_profile(
    path: PathLike, facts: Mapping[str, Any], apply: Callable[[Model], Model], model: ModelLike | None
) -> None:
    """Draw a profile, given its `describe()` and its `apply`. Without its model, only its warp can be drawn."""
    check_picture(path)
    found = installed_english() if model is None else as_model(model)
    if model is None and not (found and found.fingerprint == facts["model_fingerprint"]):
        warn(f"{path}: only the warp is drawn; for the vowels, give the profile's model as --model (model= in Python)")
        found = None
    pair = None if found is None else moved_vowels(found, apply(found))
    method, warp, tempo, seconds = (facts[name] for name in ("method", "warp", "tempo", "seconds"))
    with picture(path, (15, 5.2) if pair else (6, 5.2)) as figure:
        figure.suptitle(f"{printable(method)}: warp {warp:.2f}, tempo {tempo:.2f}, from {seconds:.1f} s")
        axes = figure.subplot_mosaic("WV0;WV1;WV2" if pair else "W")
        _draw_warp(axes["W"], warp, facts["class_warps"].values(), pair)
        if pair:
            _draw_vowel_space(axes["V"], *pair)
            _draw_spectra([axes[row] for row in "012"], *pair)
            figure.supxlabel(_PREDICTED, fontsize="medium", color=_AFTER)


def _draw_warp(axes: Any, warp: float, class_warps: Iterable[float], pair: tuple[Vowels, Vowels] | None) -> None:
    hz = np.array([0, _BAND_HZ])
    axes.plot(hz, hz, color=_BEFORE, linestyle="--", label="no warp")
    for index, each in enumerate(class_warps):
        axes.plot(hz, each * hz, color="tab:orange", linewidth=0.7, label=None if index else "the classes' warps")
    if warp != 1:
        axes.plot(hz, warp * hz, color=_AFTER, linewidth=2, label=f"warp {warp:.2f}, estimated from the speech")
    if pair:
        axes.plot(*(one.formants.ravel() for one in pair), "k.", label="the vowels' F1 to F3, predicted")
    axes.set(xlabel="the model's frequency (Hz)", ylabel="the speaker's frequency (Hz)", title="the warp")
    axes.set(xlim=hz, ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def _draw_vowel_space(axes: Any, before: Vowels, after: Vowels) -> None:
    starts, ends = (one.formants[:, 1::-1] for one in (before, after))
    axes.plot(*starts.T, "o", color=_BEFORE, markersize=4, label="the model")
    axes.plot(*ends.T, "o", color=_AFTER, markersize=4, fillstyle="none", label="the speaker, predicted")
    for name, start, end in zip(before.names, starts, ends, strict=True):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": _BEFORE, "linewidth": 0.7})
        axes.annotate(name, end, (4, -9), textcoords="offset points", color=_AFTER)
    axes.set(xlabel="F2 (Hz)", ylabel="F1 (Hz)", title="the vowel space")
    axes.invert_xaxis()
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="lower left")


def _draw_spectra(rows: list[Any], before: Vowels, after: Vowels) -> None:
    """The corners of the vowel space: the most front, the most open and the most back."""
    first, second, _ = before.formants.T
    for axes, vowel in zip(rows, (second.argmax(), first.argmax(), second.argmin()), strict=True):
        axes.plot(before.hz, before.spectra[vowel], color=_BEFORE, label="the model")
        axes.plot(after.hz, after.spectra[vowel], "--", color=_AFTER, label="the speaker, predicted")
        axes.set(ylabel=f"{before.names[vowel]} (dB)")
        axes.tick_params(labelbottom=axes is rows[-1])
    rows[0].set_title("the spectra of three vowels")
    rows[0].legend(frameon=False, loc="lower right")
    rows[-1].set_xlabel("frequency (Hz)")
