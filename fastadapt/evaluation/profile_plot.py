"""A picture of what a profile moves: the warp, and the vowels' formants and spectra before and after."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastadapt.adaptation.profile import Profile, Report
from fastadapt.adaptation.references import typical_mean, with_references
from fastadapt.adaptation.warp import static_part
from fastadapt.evaluation.plots import picture
from fastadapt.formats.approximation import on_plain_features
from fastadapt.frontend.peaks import cepstral_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import envelope, warp_matrices
from fastadapt.model.model import Model
from fastadapt.model.topology import VOWEL
from fastadapt.support.arrays import Array
from fastadapt.support.errors import printable
from fastadapt.support.files import PathLike

_TOP_HZ = 5000.0
_BAND_HZ = 4000.0  # holds four formants of the model's own voice
_WARPS = np.arange(70, 146) / 100
_MOST_VOWELS = 16
_BEFORE = "tab:grey"
_AFTER = "tab:blue"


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


def moved_vowels(profile: Profile, model: Model) -> tuple[Vowels, Vowels] | None:
    """The model's vowels without the profile and with it; None if it has none."""
    front = model.front_end
    phones = np.flatnonzero(with_references(model).phone_classes == VOWEL)[:_MOST_VOWELS]
    if not len(phones):
        return None
    before = _means(model, phones)
    after = _means(on_plain_features(profile.apply(model))[0], phones)
    # Formants are told apart only in a band that follows the voice, and a method such as MLLR reports no warp.
    errors = np.square(before @ warp_matrices(front, _WARPS).transpose(0, 2, 1) - after).sum(axis=(1, 2))
    names = [printable(model.topology.phones[phone]) for phone in phones]
    return _described(front, names, before, _BAND_HZ), _described(
        front, names, after, _BAND_HZ * _WARPS[errors.argmin()]
    )


def plot_profile(path: PathLike, profile: Profile, model: Model | None) -> None:
    """Without its model, only a profile's warp can be drawn."""
    report = profile.report
    pair = None if model is None else moved_vowels(profile, model)
    with picture(path, (15, 5.2) if pair else (6, 5.2)) as figure:
        figure.suptitle(
            f"{printable(report.method)}: warp {report.warp:.2f}, tempo {report.tempo:.2f}, from {report.seconds:.1f} s"
        )
        if pair is None:
            _draw_warp(figure.subplots(), report, None)
            return
        axes = figure.subplot_mosaic("WV0;WV1;WV2")
        _draw_warp(axes["W"], report, pair)
        _draw_vowel_space(axes["V"], *pair)
        _draw_spectra([axes[row] for row in "012"], *pair)


def _draw_warp(axes: Any, report: Report, pair: tuple[Vowels, Vowels] | None) -> None:
    hz = np.array([0, _BAND_HZ])
    axes.plot(hz, hz, color=_BEFORE, linestyle="--", label="no warp")
    for index, warp in enumerate(report.class_warps.values()):
        axes.plot(hz, warp * hz, color="tab:orange", linewidth=0.7, label=None if index else "the classes' warps")
    if report.warp != 1:
        axes.plot(hz, report.warp * hz, color=_AFTER, linewidth=2, label=f"warp {report.warp:.2f}")
    if pair:
        axes.plot(*(one.formants.ravel() for one in pair), "k.", label="the vowels' F1 to F3")
    axes.set(xlabel="the model's frequency (Hz)", ylabel="the speaker's frequency (Hz)", title="the warp")
    axes.set(xlim=hz, ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def _draw_vowel_space(axes: Any, before: Vowels, after: Vowels) -> None:
    starts, ends = (one.formants[:, 1::-1] for one in (before, after))
    axes.plot(*starts.T, "o", color=_BEFORE, markersize=4, label="before")
    axes.plot(*ends.T, "o", color=_AFTER, markersize=4, label="after")
    for name, start, end in zip(before.names, starts, ends, strict=True):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": _BEFORE, "linewidth": 0.7})
        axes.annotate(name, end, (4, -9), textcoords="offset points", color=_AFTER)
    axes.set(xlabel="F2 (Hz)", ylabel="F1 (Hz)", title="the vowel space")
    axes.xaxis.set_inverted(True)
    axes.yaxis.set_inverted(True)
    axes.legend(frameon=False)


def _draw_spectra(rows: list[Any], before: Vowels, after: Vowels) -> None:
    """The corners of the vowel space: the most front, the most open and the most back."""
    first, second, _ = before.formants.T
    for axes, vowel in zip(rows, (second.argmax(), first.argmax(), second.argmin()), strict=True):
        axes.plot(before.hz, before.spectra[vowel], color=_BEFORE)
        axes.plot(after.hz, after.spectra[vowel], color=_AFTER)
        axes.set(ylabel=f"{before.names[vowel]} (dB)")
        axes.tick_params(labelbottom=axes is rows[-1])
    rows[0].set_title("the spectra of three vowels")
    rows[-1].set_xlabel("frequency (Hz)")
