"""Word errors against time, for our decoder and for PocketSphinx's, each from narrow beams to wide ones.

Both are warm, take the same samples in turn, and are timed by the CPU time of features and search.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fastadapt as fa
from bench.tasks import BIGRAM, CORPORA, ROOT, SPHINX_DICT, markdown, ocean, publish
from bench.timing import Row
from fastadapt.api.loading import as_corpus
from fastadapt.corpus.corpus import Utterance
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.support.arrays import Array

ONE_PASS = {"fwdflat": False, "bestpath": False}
TUNED = {"lw": 13, "wip": 0.01}  # for the bigram, where its default weights do much worse
PENALTY = {"word_penalty": 20}  # ours for the same, as an unadapted model inserts words into slow speech
QUICK = {**PENALTY, "max_active": 400, "word_beam": 0.5, "top": 2}  # chosen on the tuning speakers
THREE_PASS_WER = 38.1  # PocketSphinx's on the native task
Settings = dict[str, Any]


@dataclass
class Point:
    decoder: str
    settings: Settings
    hear: Callable[[Array], str]
    seconds: float = 0.0
    errors: Errors = Errors()  # noqa: RUF009  (immutable)

    @property
    def label(self) -> str:
        return ", ".join(f"`{name}` {value:g}" for name, value in self.settings.items()) or "defaults"


def _ours(files: Settings, settings: Settings) -> Point:
    recognizer = fa.Recognizer("en-us", **files, **settings)
    return Point("fastadapt", settings, lambda samples: recognizer.decode((samples, 16000)).text)


def _theirs(fixed: Settings, settings: Settings) -> Point:
    from pocketsphinx import Decoder

    decoder = Decoder(loglevel="FATAL", **ONE_PASS, **fixed, **settings)

    def hear(samples: Array) -> str:
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return Point("PocketSphinx", settings, hear)


def _run(points: Sequence[Point], utterances: Sequence[Utterance]) -> float:
    """Fill in the points, and return the audio's seconds."""
    clips = [utterance.load(16000).round().clip(-32768, 32767).astype(np.int16) for utterance in utterances]
    for point in points:
        point.hear(clips[-1])
    # In turns of ten, so that a change of load reaches all alike, and each keeps its caches for a while.
    for start in range(0, len(clips), 10):
        for point in points:
            began = time.process_time()
            heard = [point.hear(clip) for clip in clips[start : start + 10]]
            point.seconds += time.process_time() - began
            for utterance, words in zip(utterances[start:], heard, strict=False):
                point.errors += count_errors(utterance.text.split(), words.split())
    return sum(map(len, clips)) / 16000


def _row(work: str, peer: str, ours: Point, theirs: Point, target: float, most_errors: float) -> Row:
    note = f"WER {ours.errors.rate:.1f} against {theirs.errors.rate:.1f}"
    return Row(work, peer, ours.seconds, theirs.seconds, target, note, holds=round(ours.errors.rate, 1) <= most_errors)


def _native(ours: Sequence[Settings], theirs: Sequence[Settings]) -> tuple[list[Point], float]:
    points = [*(_ours({}, each) for each in ours), *(_theirs({}, each) for each in theirs)]
    return points, _run(points, as_corpus(CORPORA / "timit-sample").utterances)


def _children(ours: Sequence[Settings], theirs: Sequence[Settings]) -> tuple[list[Point], float]:
    points = [_ours({"lm": BIGRAM, "lexicon": SPHINX_DICT}, each) for each in ours]
    points += [_theirs({"lm": str(BIGRAM), "dict": str(SPHINX_DICT), **TUNED}, each) for each in theirs]
    return points, _run(points, ocean("children_test").utterances)


def rows(_: Path) -> Iterator[Row]:
    (ours, theirs), _seconds = _native([{}], [{}])
    yield _row("decoding the native task", "one-pass PocketSphinx", ours, theirs, 5, THREE_PASS_WER)
    (ours, quick, theirs), _seconds = _children([{}, QUICK], [{}])
    peer = "one-pass PocketSphinx, `lw` 13, `wip` 0.01"
    yield _row("decoding `children_test` on the bigram", peer, ours, theirs, 8, theirs.errors.rate)
    yield _row(f"the same with {quick.label}", peer, quick, theirs, 8, theirs.errors.rate)


def publish_curves() -> None:
    cheapest = {"maxhmmpf": 1000, "maxwpf": 5, "topn": 2, "ds": 2}
    theirs = [cheapest, {"maxhmmpf": 1500, "maxwpf": 10, "topn": 2}, {"maxhmmpf": 4000, "maxwpf": 20}, {}]
    wide = {"max_active": 4000, "word_beam": 0.8}
    curves = {
        "native": _native([*({"max_active": n} for n in (300, 1000)), {}, {"max_active": 8000}], theirs),
        "children_test": _children([QUICK | {"max_active": 200}, QUICK, PENALTY, PENALTY | wide], theirs),
    }
    lines = [
        [name, point.decoder, point.label, 1000 * point.seconds / seconds, point.errors.rate]
        for name, (points, seconds) in curves.items()
        for point in points
    ]
    draw(lines)
    publish("performance.md", "curves", markdown(["task", "decoder", "settings", "CPU ms a second", "WER"], lines))


def draw(lines: Sequence[Sequence[Any]]) -> None:
    """The table's rows as a panel for each task."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), dict.fromkeys(line[0] for line in lines), strict=True):
        for decoder in "fastadapt", "PocketSphinx":
            costs, rates = np.transpose([line[3:] for line in lines if tuple(line[:2]) == (name, decoder)])
            axes.semilogx(costs, rates, "o-", label=decoder)
        low, high = axes.get_xlim()
        ticks = [tick for tick in (2, 5, 10, 20, 50, 100, 200, 500) if low <= tick <= high]
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.set(title=name, xlabel="CPU ms for a second of speech", ylabel="word errors (%)")
        axes.legend()
    figure.savefig(ROOT / "docs" / "decoding.png", dpi=100)
