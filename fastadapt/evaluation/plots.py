"""Pictures: error curves, a recording's peaks, and a profile's warps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.peaks import spectrogram
from fastadapt.model.profile import Report
from fastadapt.support.arrays import require
from fastadapt.support.errors import import_extra
from fastadapt.support.files import PathLike
from fastadapt.support.saving import atomic_path

_KINDS = ("png", "svg", "pdf")
_MOST_COLUMNS = 4000


def check_picture(path: PathLike) -> str:
    """The kind of picture that a path asks for. Callers check it before long work."""
    kind = Path(path).suffix[1:].lower()
    require(kind in _KINDS, f"{path}: cannot tell the kind of picture; end the name in .png, .svg or .pdf")
    import_extra("matplotlib.figure", "plot")
    return kind


@contextmanager
def picture(path: PathLike, inches: tuple[float, float]) -> Iterator[Any]:
    """A figure that is saved when the block ends. It needs no display."""
    kind = check_picture(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure(inches, layout="constrained")
        yield figure
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=110)


def draw_errors(axes: Any, points: Sequence[tuple[str, float, float]]) -> None:
    """Curves from (method, seconds of speech, word error rate); "none" is a level line."""
    for index, method in enumerate(dict.fromkeys(name for name, _, _ in points)):
        seconds, rates = zip(*sorted((s, rate) for name, s, rate in points if name == method), strict=True)
        if method == "none":
            axes.axhline(rates[0], color="grey", linestyle="--", label=method)
        else:
            style = {"color": "black", "linewidth": 2.5, "zorder": 3} if method == "auto" else {}
            axes.plot(seconds, rates, marker="os^vD"[index % 5], label=method, **style)
    axes.set(xlabel="speech used to adapt (s)", ylabel="word error rate (%)", xlim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def plot_speech(path: PathLike, speech: Speech, count: int, band: float) -> None:
    """The spectrogram, with the voiced frames and their `count` peaks below `band` Hz."""
    front = speech.front
    times = (speech.voiced + 0.5) / speech.front.frame_rate
    require(speech.frames, f"{speech.name}: the recording is too short to draw; give a longer one")
    levels = 20 * np.log10(spectrogram(front, speech.samples)[:: 1 + speech.frames // _MOST_COLUMNS] + 1e-3)
    with picture(path, (11, 5)) as figure:
        axes, strip = figure.subplots(2, sharex=True, height_ratios=(16, 1))
        extent = (0, speech.frames / front.frame_rate, 0, front.rate / 2)
        axes.imshow(levels.T, "Greys", origin="lower", aspect="auto", extent=extent, vmin=levels.max() - 65)
        for index, track in enumerate(speech.peaks(count, band).T):
            axes.plot(times, track, ".", markersize=4, label=f"peak {index + 1}")
        axes.set(ylabel="frequency (Hz)", title=speech.name)
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), markerscale=3, reverse=True)
        strip.vlines(times, 0, 1, linewidth=3)
        strip.set(xlabel="time (s)", yticks=[0.5], yticklabels=["voiced"])


def plot_profile(path: PathLike, report: Report) -> None:
    """The warp of each class, against the speaker's overall one, and below them the tempo."""
    warps = report.class_warps or {"all classes": report.warp}
    with picture(path, (8, 2.8 + 0.25 * len(warps))) as figure:
        above, below = figure.subplots(2, height_ratios=(len(warps), 1))
        _draw_factors(above, warps, "warp factor (above 1: higher formants than the model's)")
        above.axvline(report.warp, color="tab:red", linestyle="--")
        above.set_title(f"{report.method}: overall warp {report.warp:.2f} (dashed), tempo {report.tempo:.2f}")
        _draw_factors(below, {"all speech": report.tempo}, "tempo (above 1: slower than the model)")


def _draw_factors(axes: Any, factors: Mapping[str, float], label: str) -> None:
    values = np.array(list(factors.values()))
    axes.bar_label(axes.barh(list(factors), values - 1, left=1), [f"{value:.2f}" for value in values], padding=3)
    axes.axvline(1, color="black")
    axes.set(xlim=(min(0.65, values.min() - 0.1), max(1.55, values.max() + 0.1)), xlabel=label)
    axes.invert_yaxis()
