"""Kaldi's feature options as a FrontEnd."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from fastadapt.formats.parsing import Options
from fastadapt.frontend.settings import FrontEnd, Pitch, Projection
from fastadapt.support.arrays import Array, require

# These options do not bear on the features of audio that is speech. snip-edges only moves the frames, by under a hop.
_IGNORED = {
    *("allow-downsample", "allow-upsample", "channel", "debug-mel", "energy-floor", "max-feature-vectors"),
    *("min-duration", "output-format", "snip-edges", "verbose", "vtln-high", "vtln-low", "blackman-coeff"),
}
PITCH_FILES = ("pitch.conf", "pitch_postprocess.conf")
# Each of these options of Kaldi's pitch tracker sets a field of Pitch.
_PITCH_FIELDS = {"min-f0": "low_hz", "max-f0": "high_hz", "penalty-factor": "penalty", "delta-pitch": "step"}
# These pitch options are reproduced only at Kaldi's defaults.
_FIXED_PITCH = {
    **{"soft-min-f0": 10, "lowpass-cutoff": 1000, "resample-frequency": 4000, "nccf-ballast": 7000},
    **{"lowpass-filter-width": 1, "upsample-filter-width": 5, "preemphasis-coefficient": 0},
    **{"pitch-scale": 2, "pov-scale": 2, "pov-offset": 0, "delta-pitch-scale": 10, "delta-window": 2},
    **{"normalization-left-context": 75, "normalization-right-context": 75},
}
_FLAGS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def by_name(values: dict[str, str]) -> Options:
    """Options whose flags and messages are Kaldi's."""
    return Options(values, lambda name, value: f"the option {f'--{name}={value}'[:80]!r}", _FLAGS)


@contextmanager
def reading(text: str) -> Iterator[Options]:
    """The `--name=value` options of a Kaldi program. Any that the block does not take is refused."""
    values = {}
    for field in re.sub("#.*", "", text).split():
        require(field.startswith("--"), f"{field[:40]!r} is not an option such as --use-energy=false")
        name, _, value = field[2:].partition("=")
        values[name.lower().replace("_", "-")] = value.strip("\"'").lower()
    yield (options := by_name(values))
    options.finish(_IGNORED)


def _whole_number(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def from_mfcc(text: str) -> FrontEnd:
    """The front end for the options of compute-mfcc-feats, with deltas. Dither is replaced by its mean effect."""
    with reading(text) as options:
        front = FrontEnd.kaldi(options.take("sample-frequency", "16000", _whole_number))
        rate = front.rate

        def samples(text: str) -> int:
            return max(int(rate * float(text) / 1000 + 1e-6), 1)

        options.must_be("round-to-power-of-two", True)
        options.must_be("htk-compat", False)
        options.must_be("subtract-mean", False)
        options.take("vtln-warp", "1", lambda text: [1.0].index(float(text)))
        energy = options.flag("use-energy", True)
        require(options.flag("raw-energy", True) or not energy, str(options.refusal("raw-energy", "false")))
        high = options.take("high-freq", "0", float)
        lifter = options.take("cepstral-lifter", "22", _whole_number)
        require(lifter % 2 == 0, str(options.refusal("cepstral-lifter", str(lifter))))
        return replace(
            front,
            frame_rate=rate / options.take("frame-shift", "10", samples),
            window_seconds=options.take("frame-length", "25", lambda text: samples(text) / rate),
            window_shape=options.take("window-type", "povey", {"povey": "povey", "hamming": "hamming"}.__getitem__),
            preemphasis=options.take("preemphasis-coefficient", "0.97", float),
            remove_dc="before" if options.flag("remove-dc-offset", True) else "no",
            filters=options.take("num-mel-bins", "23", _whole_number),
            low_hz=options.take("low-freq", "20", float),
            high_hz=high if high > 0 else rate / 2 + high,
            dither=options.take("dither", "1", lambda text: float(text) ** 2),
            cepstra=options.take("num-ceps", "13", _whole_number),
            lifter=lifter,
            energy="log" if energy else "c0",
            speaker_mean=True,
        )


def to_mfcc(front: FrontEnd) -> str:
    """The mfcc.conf that `from_mfcc` reads."""
    values = {
        **_frame_options(front),
        "window-type": front.window_shape,
        "preemphasis-coefficient": front.preemphasis,
        "remove-dc-offset": front.remove_dc != "no",
        "num-mel-bins": front.filters,
        "low-freq": front.low_hz,
        "high-freq": front.high_hz,
        "dither": math.sqrt(front.dither),
        "num-ceps": front.cepstra,
        "cepstral-lifter": front.lifter,
        "use-energy": front.energy == "log",
    }
    return _lines(values)


def milliseconds(front: FrontEnd, samples: int) -> str:
    """A number of samples in milliseconds, rounded up, because Kaldi rounds down to whole samples."""
    return f"{-(-samples * 10**7 // front.rate) / 10**4:.7g}"


def pitch_of(text: str, front: FrontEnd) -> Pitch:
    """The pitch features that the options of compute- and process-kaldi-pitch-feats add to the MFCCs of `front`."""
    with reading(text) as options:
        for name, value in (_FIXED_PITCH | _frame_options(front)).items():
            options.take(name, str(value), partial(_require_close, float(value)))
        options.take("delta-pitch-noise-stddev", "0", float)  # This only dithers, so any value is accepted.
        return Pitch(
            voicing=options.flag("add-pov-feature", True),
            normalized=options.flag("add-normalized-log-pitch", True),
            delta=options.flag("add-delta-pitch", True),
            raw=options.flag("add-raw-log-pitch", False),
            **{field: options.take(name, str(getattr(Pitch, field)), float) for name, field in _PITCH_FIELDS.items()},
            centred=not options.flag("snip-edges", True),
            subtract_mean=front.subtract_mean,
        )


def _require_close(wanted: float, text: str) -> None:
    if not math.isclose(float(text), wanted, abs_tol=1e-3):
        raise ValueError(text)


def to_pitch(front: FrontEnd) -> dict[str, str]:
    """The files of options that `pitch_of` reads, by name; none for a front end without pitch."""
    if (pitch := front.pitch) is None:
        return {}
    tracker = _frame_options(front) | {name: getattr(pitch, field) for name, field in _PITCH_FIELDS.items()}
    chosen = {
        "add-pov-feature": pitch.voicing,
        "add-normalized-log-pitch": pitch.normalized,
        "add-delta-pitch": pitch.delta,
        "add-raw-log-pitch": pitch.raw,
    }
    return dict(zip(PITCH_FILES, map(_lines, (tracker, chosen)), strict=True))


def _frame_options(front: FrontEnd) -> dict[str, Any]:
    return {
        "sample-frequency": front.rate,
        "frame-shift": milliseconds(front, front.hop),
        "frame-length": milliseconds(front, front.window),
    }


def _lines(values: dict[str, Any]) -> str:
    return "".join(f"--{name}={value}\n".lower() for name, value in values.items())


def spliced_frames(columns: int, statics: int, splice: tuple[int, int] | None) -> int:
    """How many frames a matrix takes. Without `splice`, its width says so."""
    if splice:
        return max(1 + sum(splice), 1)
    return next((n for n in (columns // statics, 7, 9) if n % 2 and columns % max(n, 1) <= 1), 7)


def with_matrix(front: FrontEnd, matrix: Array, splice: tuple[int, int] | None) -> FrontEnd:
    """The front end that splices frames, and then projects them by an LDA matrix."""
    columns = matrix.shape[1]
    frames = spliced_frames(columns, front.statics, splice)
    splice = splice or (frames // 2, frames // 2)
    wanted = frames * front.statics
    if columns == wanted + 1:
        require(not matrix[:, -1].any(), "the matrix has a column of offsets; use a model without --remove-offset")
        matrix = matrix[:, :-1]
    require(
        matrix.shape[1] == wanted,
        f"its shape is {matrix.shape}, and {frames} spliced frames of {front.statics} values need"
        f" {(len(matrix), wanted)}; check the MFCC, pitch and splice options",
    )
    return replace(front, deltas=0, splice=splice, projection=Projection(matrix))
