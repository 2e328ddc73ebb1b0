"""Pictures: error curves, a recording's peaks, and an alignment."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK, AlignedSegment, Annotation
from fastadapt.audio.reading import Audio, Recording, audio_name
from fastadapt.frontend.peaks import spectrogram
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import import_extra, printable, warn
from fastadapt.support.files import PathLike
from fastadapt.support.saving import PICTURES, atomic_path, check_output

_MOST_COLUMNS = 4000
_ROW_SECONDS = 5.0
_MOST_ROWS = 12
_LABEL_LETTERS = 18  # A longer run of missing words would not fit the height of a row.
_COLOURS = {OK: "#dbe9f6", DOUBTFUL: "#ffd27f"}


def check_picture(path: PathLike, *inputs: object) -> str:
    """The kind of picture that a path asks for. Callers check it before long work, as with `check_output`."""
    kind = Path(path).suffix[1:].lower()
    require(kind in PICTURES, f"{path}: cannot tell the kind of picture; end the name in .png, .svg or .pdf")
    check_output(path, *inputs, kind=PICTURES[kind])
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


def _draw_spectrogram(axes: Any, front: FrontEnd, samples: Array, start: float, end: float, range_db: float) -> None:
    magnitudes = spectrogram(front, samples)
    levels = 20 * np.log10(magnitudes[:: 1 + len(magnitudes) // _MOST_COLUMNS] + 1e-3)
    extent = (start, end, 0, front.rate / 2)
    axes.imshow(levels.T, "Greys", origin="lower", aspect="auto", extent=extent, vmin=levels.max(initial=0) - range_db)
    axes.set(xlim=(start, end), ylabel="frequency (Hz)")


def plot_speech(path: PathLike, speech: Speech, count: int, band: float) -> None:
    """The spectrogram, with the voiced frames and their `count` peaks below `band` Hz."""
    times = (speech.voiced + 0.5) / speech.front.frame_rate
    require(speech.frames, f"{speech.name}: the recording is too short to draw; give a longer one")
    with picture(path, (11, 5)) as figure:
        axes, strip = figure.subplots(2, sharex=True, height_ratios=(16, 1))
        _draw_spectrogram(axes, speech.front, speech.samples, 0, speech.seconds, 65)
        for index, track in enumerate(speech.peaks(count, band).T):
            axes.plot(times, track, ".", markersize=4, label=f"peak {index + 1}")
        axes.set_title(speech.name)
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), markerscale=3, reverse=True)
        strip.vlines(times, 0, 1, linewidth=3)
        strip.set(xlabel="time (s)", yticks=[0.5], yticklabels=["voiced"])


def plot_alignment(path: PathLike, audio: Audio, alignment: Annotation) -> None:
    """The spectrogram above its words and phones, a few seconds to a row."""
    front = FrontEnd(frame_rate=400, window_seconds=0.006, fft_size=256)  # Short windows show the boundaries.
    recording = Recording(audio, front.rate)
    shown = min(recording.duration, _MOST_ROWS * _ROW_SECONDS)
    if shown < recording.duration:
        warn(f"{path}: only the first {shown:g} s are drawn; open a TextGrid in Praat to see the rest")
    edges = np.linspace(0, shown, int(np.ceil(shown / _ROW_SECONDS)) + 1)
    speakers = list(dict.fromkeys(word.speaker for word in alignment.words))
    tiers = [(speaker, name) for speaker in speakers for name in ("words", "phones")]
    with picture(path, (14, 0.5 + (len(edges) - 1) * (2.2 + 0.35 * len(tiers)))) as figure:
        figure.suptitle(audio_name(audio))
        rows = figure.subplots(2 * len(edges) - 2, height_ratios=[5, len(tiers)] * (len(edges) - 1)).reshape(-1, 2)
        for (axes, strip), start, end in zip(rows, edges, edges[1:], strict=False):
            _draw_spectrogram(axes, front, recording.read(start, end), start, end, 55)
            for one in alignment.extra:
                axes.axvspan(one.start, one.end, color="tab:red", alpha=0.15)
            axes.set_xticks([])
            _draw_missing(axes, alignment.words, start, end)
            for row, (speaker, name) in enumerate(tiers):
                near = (one for one in getattr(alignment, name) if one.end >= start and one.start <= end)
                _draw_tier(strip, row, [one for one in near if one.speaker == speaker], 9 if name == "words" else 6)
            labels = [printable(f"{speaker} {name}") for speaker, name in tiers]
            strip.set(xlim=(start, end), ylim=(len(tiers) - 0.5, -0.5), yticks=range(len(tiers)), yticklabels=labels)
        strip.set_xlabel("time (s). Orange: said otherwise. Red words: not said. Red shade: untranscribed speech.")


def _draw_missing(axes: Any, words: Sequence[AlignedSegment], start: float, end: float) -> None:
    """Words that were not said have no width, so each run of them is named along a line at the moment it was due."""
    missing = (word for word in words if word.status == MISSING and start <= word.start <= end + 0.01)
    for due, run in groupby(missing, lambda word: min(word.start, end)):
        text = printable(" ".join(word.text for word in run))
        label = text if len(text) <= _LABEL_LETTERS else f"{text[:_LABEL_LETTERS]}…"
        style = {"color": "tab:red", "rotation": 90, "bbox": {"color": "white", "pad": 1}, "in_layout": False}
        axes.axvline(due, color="tab:red", clip_on=False)
        axes.annotate(label, (due, 0), (4, 4), textcoords="offset points", **style)


def _draw_tier(axes: Any, row: int, segments: Sequence[AlignedSegment], size: int) -> None:
    axes.vlines([one.start for one in segments if one.status == MISSING], row - 0.5, row + 0.5, "tab:red", linewidth=3)
    said = [one for one in segments if one.status != MISSING]
    spans = [(one.start, one.end - one.start) for one in said]
    axes.broken_barh(spans, (row - 0.5, 1), facecolors=[_COLOURS[one.status] for one in said], edgecolor="grey")
    for one in said:
        style = {"ha": "center", "va": "center", "fontsize": size, "clip_on": True, "in_layout": False}
        axes.text((one.start + one.end) / 2, row, printable(one.text), **style)
