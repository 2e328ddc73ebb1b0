"""The files of a Sphinx model that describe its features, feat.params or feat_params.json, as our front end."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastadapt.formats.parsing import Options
from fastadapt.formats.sphinx import parameters
from fastadapt.frontend.filters import corners
from fastadapt.frontend.settings import FrontEnd, Projection
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, listing, naming
from fastadapt.support.files import json_or_none, read_text

JSON_NAME = "feat_params.json"  # SoundSwallower keeps the settings in this file, in place of feat.params.

_DITHER_VARIANCE = 3 / 16  # PocketSphinx adds 1 to a quarter of the samples.
# These settings do not bear on the features. PocketSphinx 5 has no voice detector in its front end.
_IGNORED = {
    *("model", "input_endian", "seed", "verbose", "agcthresh", "warp_type", "lda", "remove_silence"),
    *("vad_threshold", "vad_prespeech", "vad_postspeech", "vad_startspeech"),
}
_MUST_BE_OFF = ("agc", "varnorm", "doublebw", "logspec", "smoothspec", "warp_params")
_DECODER_OPTIONS = frozenset(
    """
    allphone allphone_ci ascale aw backtrace beam bestpath bestpathlw ci_pbeam compallsen debug dict dictcase ds fdict
    fillprob fsg fsgusealtpron fsgusefiller fwdflat fwdflatbeam fwdflatefwid fwdflatlw fwdflatsfwin fwdflatwbeam
    fwdtree jsgf kdmaxbbi kdmaxdepth kdtree keyphrase kws kws_delay kws_plp kws_threshold latsize lm lmctl lmname
    logbase logfn loglevel lpbeam lponlybeam lw maxcdsenpf maxhistpf maxhmmpf maxnewoov maxwpf mfclogdir min_endfr
    mixwfloor mmap nwpen pbeam pip pl_beam pl_pbeam pl_pip pl_weight pl_window rawlogdir senlogdir silprob tmatfloor
    topn topn_beam toprule usewdphones uw varfloor wbeam wend_beam wip
    """.split()  # noqa: SIM905
)
_DELTAS_BY_FEAT = {
    "1s_c_d_dd": ("difference", 2),
    "1s_c_d": ("difference", 1),
    "1s_c": ("difference", 0),
    "s2_4x": ("s2_4x", 2),
}
# "live" only says how a decoder estimates the mean; such models too are trained on each utterance's own.
_SUBTRACTS_MEAN = {"batch": True, "current": True, "live": True, "prior": True, "none": False}
_FLAGS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def read_front_end(folder: Path) -> tuple[FrontEnd, dict[str, Any]]:
    """The front end, and facts about it for the model's info."""
    path = settings_file(folder)
    settings = read_settings(path)
    notes = []
    if passed := [f"-{name}" for name in settings if name in _DECODER_OPTIONS]:
        notes.append(f"passed over the decoder options {listing(passed)} in {path.name}")
    reason = f"as {path.name} says" if "remove_noise" in settings else "as in PocketSphinx 5"
    if path.name != JSON_NAME and _made_for_sphinxbase(settings):
        settings["remove_noise"] = "yes"
        reason = "as in sphinxbase"
        notes.append(
            "noise removal is on, as in sphinxbase, whose time the model's settings are from;"
            " to follow PocketSphinx 5, add -remove_noise no to feat.params"
        )
    with naming(path):
        front = from_sphinx({name: value for name, value in settings.items() if name != "svspec"})
        file = folder / "feature_transform"
        require(
            "lda" not in settings or os.path.lexists(file),
            "it has the setting -lda; copy the file that it names into the folder, as feature_transform",
        )
    transform = None
    if os.path.lexists(file):
        transform = parameters.read_transform(file)
        wanted = (min(len(transform), front.raw_dims), front.raw_dims)
        parameters.require_shape(file, transform.shape, wanted, path.name)
    with naming(path):
        front = from_sphinx(settings, transform)
    facts: dict[str, Any] = {"noise_removal": f"{'on' if front.remove_noise else 'off'}, {reason}"}
    return front, facts | ({"notes": tuple(notes)} if notes else {})


def _made_for_sphinxbase(params: Mapping[str, str]) -> bool:
    """Whether a model that is silent on -remove_noise was trained with sphinxbase, which removes noise unasked.

    The SphinxTrain of that time wrote a DCT and a lifter. Models from before noise removal have no lifter.
    """
    liftered = params.get("lifter", "0").strip("0") != ""
    return "remove_noise" not in params and params.get("transform") == "dct" and liftered


def from_sphinx(params: Mapping[str, str], transform: Array | None = None) -> FrontEnd:
    """The front end for the pairs of a feat.params file, whose keys come without the dash, and its LDA matrix.

    A setting that cannot be reproduced is refused by name. Dither is replaced by its mean effect.
    """
    options = Options(dict(params), "the front-end setting -{} {}".format, _FLAGS)
    take = options.take
    for name in _MUST_BE_OFF:
        take(name, "no", ("no", "none", "false", "0").index)
    count = take("ncep", "13", int)
    take("ceplen", str(count), [str(count)].index)
    style, deltas = take("feat", "1s_c_d_dd", _DELTAS_BY_FEAT.__getitem__)
    front = FrontEnd(
        rate=take("samprate", "16000", lambda text: int(float(text))),
        frame_rate=take("frate", "100", int),
        window_seconds=take("wlen", "0.025625", float),
        pad_end=True,
        preemphasis=take("alpha", "0.97", float),
        remove_dc="after" if options.flag("remove_dc", False) else "no",
        fft_size=take("nfft", "0", int),
        filters=take("nfilt", "40", int),
        low_hz=take("lowerf", "133.33334", float),
        high_hz=take("upperf", "6855.4976", float),
        triangles="hz",
        round_edges=options.flag("round_filters", True),
        unit_area=options.flag("unit_area", True),
        remove_noise=options.flag("remove_noise", False),
        floor=1e-4,
        dither=_DITHER_VARIANCE * options.flag("dither", False),
        transform=take("transform", "legacy", str),
        cepstra=count,
        lifter=take("lifter", "0", int),
        subtract_mean=take("cmn", "live", _SUBTRACTS_MEAN.__getitem__),
        silence="skip",
        deltas=deltas,
        delta_style=style,
    )
    mean = take("cmninit", "40,3,-1", lambda text: [float(value) for value in text.split(",")])
    rows = take("ldadim", "0", int)
    if transform is not None:
        front = replace(front, projection=Projection(transform[: rows if rows > 0 else None]))
    own_streams = (count - 1, 2 * count - 2, 3, count - 1) if style == "s2_4x" else ()
    streams = take("svspec", "", lambda text: _stream_sizes(text, front.dims) if text else own_streams)
    options.finish(_IGNORED | _DECODER_OPTIONS)
    require(
        np.diff(corners(front)).min() > 0,
        f"-nfilt {front.filters} leaves filters narrower than an FFT bin; use a model with fewer filters",
    )
    return replace(front, stream_sizes=streams, initial_mean=tuple((mean + [0.0] * count)[:count]))


def _stream_sizes(svspec: str, dims: int) -> tuple[int, ...]:
    """The sizes of streams such as 0-12/13-25/26-38, which must take all features in order."""
    spans = [[int(end) for end in part.split("-")] for part in svspec.split("/")]
    if [first for first, _ in spans] + [dims] != [0] + [last + 1 for _, last in spans]:
        raise ValueError(svspec)
    return tuple(last + 1 - first for first, last in spans)


def settings_file(folder: Path) -> Path:
    """The path of a folder's settings: feat.params, unless there is only the JSON form."""
    only_json = os.path.lexists(folder / JSON_NAME) and not os.path.lexists(folder / "feat.params")
    return folder / (JSON_NAME if only_json else "feat.params")


def read_settings(path: Path) -> dict[str, str]:
    """The settings in either form, with keys that lack the dash."""
    text = " ".join(field for line in lines_of(path, "front-end settings") for field in line)
    with naming(path):
        if text.startswith("{") or path.name == JSON_NAME:
            return _json_settings(text)
        fields = re.findall(r'"[^"]*"|\S+', text)
        names = fields[::2]
        values = fields[1::2]
        require(
            len(names) == len(values) and all(name[0] == "-" for name in names),
            "each setting must be a pair such as -nfilt 25; correct the file",
        )
    return {name[1:]: value for name, value in zip(names, values, strict=True)}


def _json_settings(text: str) -> dict[str, str]:
    table = json_or_none(text)
    if not isinstance(table, dict) or any(isinstance(value, list | dict) for value in table.values()):
        raise InputError('it must be a JSON object of settings, such as {"nfilt": 25}; correct the file')
    spelled = {name: ("no", "yes")[value] if isinstance(value, bool) else value for name, value in table.items()}
    return {name.lstrip("-"): str(value) for name, value in spelled.items() if value is not None}


def settings_bytes(settings: dict[str, str], name: str) -> bytes:
    """The file of this name that `read_settings` reads."""
    if name != JSON_NAME:
        return "".join(f"-{key} {value}\n" for key, value in settings.items()).encode()

    def typed(value: str) -> object:
        if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", value):
            return json.loads(value)
        return {"yes": True, "no": False}.get(value, value.strip('"'))

    return json.dumps({key: typed(value) for key, value in settings.items()}, indent=0).encode() + b"\n"


def lines_of(path: Path, what: str) -> list[list[str]]:
    """The fields of each line of an optional text file, without comments."""
    lines = read_text(path, what=what).split("\n") if os.path.lexists(path) else []
    return [fields for line in lines if (fields := line.split()) and not fields[0].startswith(("#", ";;"))]
