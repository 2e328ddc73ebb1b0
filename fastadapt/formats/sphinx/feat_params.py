"""PocketSphinx's front-end settings as ours."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fastadapt.frontend.filters import corners
from fastadapt.frontend.projection import Projection
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

T = TypeVar("T")

_DITHER_VARIANCE = 3 / 16  # PocketSphinx adds 1 to a quarter of the samples
# Settings that do not bear on the features. PocketSphinx 5 has no voice detector in its front end.
_IGNORED = {
    *("model", "input_endian", "seed", "verbose", "agcthresh", "warp_type", "lda", "remove_silence"),
    *("vad_threshold", "vad_prespeech", "vad_postspeech", "vad_startspeech"),
}
_MUST_BE_OFF = ("agc", "varnorm", "doublebw", "logspec", "smoothspec", "warp_params")
DECODER_OPTIONS = frozenset(
    """
    allphone allphone_ci ascale aw backtrace beam bestpath bestpathlw ci_pbeam compallsen debug dict dictcase ds fdict
    fillprob fsg fsgusealtpron fsgusefiller fwdflat fwdflatbeam fwdflatefwid fwdflatlw fwdflatsfwin fwdflatwbeam
    fwdtree jsgf kdmaxbbi kdmaxdepth kdtree keyphrase kws kws_delay kws_plp kws_threshold latsize lm lmctl lmname
    logbase logfn loglevel lpbeam lponlybeam lw maxcdsenpf maxhistpf maxhmmpf maxnewoov maxwpf mfclogdir min_endfr
    mixwfloor mmap nwpen pbeam pip pl_beam pl_pbeam pl_pip pl_weight pl_window rawlogdir senlogdir silprob tmatfloor
    topn topn_beam toprule usewdphones uw varfloor wbeam wend_beam wip
    """.split()  # noqa: SIM905
)
_FEATURES = {
    "1s_c_d_dd": ("difference", 2),
    "1s_c_d": ("difference", 1),
    "1s_c": ("difference", 0),
    "s2_4x": ("s2_4x", 2),
}
# "live" only says how a decoder estimates the mean; such models too are trained on each utterance's own.
_SUBTRACTS_MEAN = {"batch": True, "current": True, "live": True, "prior": True, "none": False}
_FLAGS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def made_for_sphinxbase(params: Mapping[str, str]) -> bool:
    """Whether a model that is silent on -remove_noise was trained with sphinxbase, which removes noise unasked.

    The SphinxTrain of that time wrote a DCT and a lifter. Models from before noise removal have no lifter.
    """
    liftered = params.get("lifter", "0").strip("0") != ""
    return "remove_noise" not in params and params.get("transform") == "dct" and liftered


def from_sphinx(params: Mapping[str, str], transform: Array | None = None) -> FrontEnd:
    """The front end for the pairs of a feat.params file, whose keys come without the dash, and its LDA matrix.

    A setting that cannot be reproduced is refused by name. Dither is replaced by its mean effect.
    """
    unread = {name: value for name, value in params.items() if name not in _IGNORED | DECODER_OPTIONS}

    def take(name: str, default: str, parse: Callable[[str], T]) -> T:
        value = unread.pop(name, default)
        try:
            return parse(value.lower())
        except (KeyError, ValueError, OverflowError):
            raise _refusal(name, value) from None

    for name in _MUST_BE_OFF:
        take(name, "no", ("no", "none", "false", "0").index)
    flag = _FLAGS.__getitem__
    count = take("ncep", "13", int)
    take("ceplen", str(count), [str(count)].index)
    style, deltas = take("feat", "1s_c_d_dd", _FEATURES.__getitem__)
    front = FrontEnd(
        rate=take("samprate", "16000", lambda text: int(float(text))),
        frame_rate=take("frate", "100", int),
        window_seconds=take("wlen", "0.025625", float),
        pad_end=True,
        preemphasis=take("alpha", "0.97", float),
        remove_dc="after" if take("remove_dc", "no", flag) else "no",
        fft_size=take("nfft", "0", int),
        filters=take("nfilt", "40", int),
        low_hz=take("lowerf", "133.33334", float),
        high_hz=take("upperf", "6855.4976", float),
        triangles="hz",
        round_edges=take("round_filters", "yes", flag),
        unit_area=take("unit_area", "yes", flag),
        remove_noise=take("remove_noise", "no", flag),
        floor=1e-4,
        dither=_DITHER_VARIANCE * take("dither", "no", flag),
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
    if unread:
        raise _refusal(*unread.popitem())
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


def _refusal(name: str, value: str) -> InputError:
    return InputError(f"the front-end setting -{name} {value} cannot be reproduced; use a model without it")
