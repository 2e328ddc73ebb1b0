"""The `inspect` command, which describes a model, a profile or a recording."""

import json
import os
from collections.abc import Mapping
from typing import Any

import click
import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.audio.reading import load_audio
from fastadapt.cli import common
from fastadapt.evaluation import plots
from fastadapt.formats.loading import load_model
from fastadapt.formats.toolkits import toolkit_of
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import is_telephone_band
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support.arrays import require

_PEAKS = 4  # This many spectral peaks are fitted to each voiced frame.
_BANDS = (4000.0, 4600.0, 5200.0)  # The peaks are sought below one of these frequencies, in Hz.


def _audio(path: str, plot: str | None) -> dict[str, Any]:
    front = FrontEnd()
    speech = Speech.of(front, load_audio(path, front.rate), os.path.basename(path))
    facts: dict[str, Any] = {
        "kind": "audio",
        "seconds": len(speech.samples) / front.rate,
        "voiced_seconds": len(speech.voiced) / front.frame_rate,
        "telephone_band": is_telephone_band(speech.utterance.band, front.rate),
    }
    band = _BANDS[0]
    if len(speech.voiced):  # With no model to ask, take the band in which the third peak holds stillest.
        band = min(_BANDS, key=lambda top: np.abs(np.diff(np.log(speech.peaks(_PEAKS, top)[:, 2]))).sum())
        facts["median_peaks_hz"] = np.median(speech.peaks(_PEAKS, band), axis=0).round().astype(int).tolist()
    if plot:
        plots.plot_speech(plot, speech, _PEAKS, band)
    return facts


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list | tuple):
        return "; ".join(map(str, value))
    return str(value)


def _show(facts: Mapping[str, Any], indent: str = "") -> None:
    for name, value in facts.items():
        if isinstance(value, Mapping) and value:
            common.row(f"{indent}{name}:")
            _show(value, indent + "  ")
        elif value not in ({}, (), None):
            common.row(f"{indent}{name}: {_text(value)}")


@click.command()
@click.argument("path", metavar="MODEL|PROFILE|AUDIO")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", metavar="FILE", help="Draw a recording's peaks, or what a profile moves.")
@click.option("--model", metavar="MODEL", help="The profile's model, for --plot, unless it is en-us.")
@common.text_encoding
def inspect(path: str, as_json: bool, plot: str | None, model: str | None) -> None:
    """Describe a model, a profile or a recording."""
    if plot:
        plots.check_picture(plot, path)
    found: Any = None
    if path == "en-us" or toolkit_of(path):
        found = load_model(path)
    elif store.is_stored(path) or path.lower().endswith((".model", ".profile")):
        found = store.read(path, Model, Profile)
    if plot and found:
        require(isinstance(found, Profile), f"{path}: there is no picture of a model; give a profile or a recording")
        found.plot(plot, model)
    facts = {"kind": type(found).__name__.lower(), **found.describe()} if found else _audio(path, plot)
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        _show(facts)
