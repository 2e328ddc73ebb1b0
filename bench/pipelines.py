"""Whole jobs beside SphinxTrain, PocketSphinx and ourselves on one core, with each side's peak memory."""

import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fastadapt as fa
from bench import sphinxtrain
from bench.exports import scored, sphinx_command
from bench.tasks import BIGRAM, OCEAN, SPHINX_DICT, ocean, task
from bench.timing import Row, medians
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.transforms import Transforms
from fastadapt.support import parallel
from fastadapt.training.options import TrainingOptions
from fastadapt.training.recipe import reestimated
from fastadapt.training.run import Run
from tests.oracles.gaussians import auxiliary

FASTADAPT = [sys.executable, "-m", "fastadapt"]


def measured(command: list[object], folder: Path | None = None) -> tuple[float, float, str]:
    """A process's seconds, its peak memory in MB, and its output. GNU time keeps our own memory out of it."""
    began = time.perf_counter()
    done = subprocess.run(
        ["time", "-f", "%M", *map(str, command)], cwd=folder, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - began, int(done.stderr.split()[-1]) / 1000, done.stdout


def _typical(*commands: Callable[[], list[object]]) -> list[tuple[float, float, str]]:
    """`measured` for the median of three interleaved runs of each command."""
    rounds = [[measured(command()) for command in commands] for _ in range(3)]
    return [sorted(runs)[1] for runs in zip(*rounds, strict=True)]


def _memory(ours: float, theirs: float) -> str:
    return f"peak memory {ours:.0f} against {theirs:.0f} MB"


def _their_gain(model: fa.Model, path: Path, profile: fa.Profile) -> float:
    """Nats a frame that SphinxTrain's transform gains on our statistics, which shows that both did the same work."""
    rows = np.array(path.read_text().split()[2:], float).reshape(3, -1)[:, 1:]
    matrix = np.zeros((39, 39))
    for n, row in enumerate(rows):
        matrix[13 * n : 13 * n + 13, 13 * n : 13 * n + 13] = row[:169].reshape(13, 13)
    moved = Transforms.single(model.mixtures, matrix, rows[:, 169:182].ravel()).apply(model.mixtures)
    stats = profile.statistics
    return (auxiliary(stats, moved) - auxiliary(stats, model.mixtures)) / stats.frames


def adaptation(scratch: Path) -> Iterator[Row]:
    model = fa.load_model("en-us")
    said = next(iter(ocean("children_enrol").by_speaker().values()))
    for count, target in ((1, 15), (10, 8)):
        folder = scratch / f"adapt{count}"
        texts = [u.text for u in said[:count]]
        files = sphinxtrain.prepare_adaptation(folder, model, said[:count])
        command = [
            *FASTADAPT,
            "adapt",
            *map(str, files),
            "-o",
            str(folder / "profile"),
            *(f"--text={text}" for text in texts),
        ]
        warm, whole, theirs = medians(
            lambda files=files, texts=texts: fa.adapt(model, files, texts),
            lambda command=command: subprocess.run(command, capture_output=True, check=True),
            lambda folder=folder: sphinxtrain.run(sphinxtrain.ADAPT, folder),
            runs=21,
        )
        profile = fa.load_profile(folder / "profile")
        assert profile.report.gain > 0 and _their_gain(model, folder / "mllr", profile) > 0
        memory = _memory(measured(command)[1], measured(["sh", "-c", sphinxtrain.ADAPT], folder)[1])
        work = f"adapting en-us from {count} utterance{'s' * (count > 1)}"
        yield Row(f"{work}, warm", "SphinxTrain", warm, theirs, target, f"{profile.report.seconds:.1f} s of speech")
        yield Row(f"{work}, whole process", "SphinxTrain", whole, theirs, 1 if count == 1 else None, memory)


def own_models(_: Path) -> Iterator[Row]:
    said = [child[0] for child in ocean("children_enrol").by_speaker().values()]
    clips = [(utterance.load(16000) / 32768, 16000) for utterance in said]
    men = task("men-to-children").model()
    everyone = task("all-to-all").model(sat="exact", bank=True)
    recognizer = fa.Recognizer(everyone, lm=BIGRAM)
    seconds = sum(len(samples) for samples, _ in clips) / 16000
    auto, gpaa, bank, decoding = medians(
        *(
            lambda m=m: [fa.adapt(men, c, u.text, method=m) for c, u in zip(clips, said, strict=True)]
            for m in ("auto", "gpaa")
        ),
        lambda: [fa.adapt(everyone, clip, method="bank") for clip in clips],
        lambda: [recognizer.decode(clip) for clip in clips],
        runs=3,
    )
    for name, ours in (("auto", auto), ("gpaa", gpaa)):
        yield Row(
            f"`{name}` on the men's model from 1 utterance", "its duration", ours / len(clips), seconds / len(clips), 50
        )
    yield Row("`bank` from 1 utterance", "decoding it", bank / len(clips), decoding / len(clips), 1)


def _scored_often(workers: parallel.Map, model: fa.Model, frames: np.ndarray) -> None:
    list(workers(lambda mixtures, x: len(mixtures.score(x)), model.mixtures, [frames] * 32))


def training(scratch: Path) -> Iterator[Row]:
    an4 = task("an4")
    model = an4.model(front_end=FrontEnd(delta_style="difference"))  # the deltas that bw computes
    front = FrontEnd(delta_style="difference")
    options = TrainingOptions()
    with parallel.threads(1) as one, parallel.threads(2) as two:
        runs = [Run(an4.training, model.lexicon, front, options, workers) for workers in (one, two)]
        said = [u for speaker in an4.training.by_speaker().values() for u in speaker]
        sphinxtrain.prepare_pass(scratch / "pass", model, said, [cepstra(front, u.load(front.rate)) for u in said])
        logs = []
        found = []
        passes = [lambda run=run: found.append(reestimated(run, model).info["log_likelihood"]) for run in runs]
        ours, theirs = medians(
            passes[0], lambda: logs.append(sphinxtrain.run(sphinxtrain.PASS, scratch / "pass")), runs=3
        )
        frames = np.concatenate(runs[0].shards[0][0].features())
        scoring = [partial(_scored_often, workers, model, frames) for workers in (one, two)]
        single, double, alone, together = medians(*passes, *scoring)
    overall = float(re.search(r"overall>\s+stats\s+\d+\s+\(-\d+\)\s+(\S+)", logs[0])[1])
    # bw is given one pronunciation a word and no optional pauses, so it fits a little worse.
    assert abs(overall / found[0] - 1) < 0.02 and len(set(found)) == 1, (overall, found)
    peer = measured(["sh", "-c", sphinxtrain.PASS], scratch / "pass")[1]
    note = f"log-likelihood {found[0]:.2f} against {overall:.2f} a frame; bw's peak memory {peer:.0f} MB"
    yield Row("one Baum-Welch pass over AN4", "SphinxTrain's bw", ours, theirs, 5, note)
    note = f"scoring alone, which shares nothing, gains {alone / together:.2f} in the same run"
    yield Row("the same pass on two cores", "ourselves on one", double, single, 1.8, note)
    command = [*FASTADAPT, "train", OCEAN / "train_men", "--lexicon", OCEAN / "lexicon.txt", "-o", scratch / "men"]
    (single, small, _), (double, large, said) = _typical(
        *(
            lambda jobs=jobs: ["env", f"FASTADAPT_CACHE={tempfile.mkdtemp(dir=scratch)}", *command, "--jobs", jobs]
            for jobs in (1, 2)
        )
    )
    seconds = int(re.search(r"from ([0-9]+) s", said)[1])
    note = f"1/{seconds / double:.0f} of the audio's duration; {_memory(large, small)}"
    yield Row("training `train_men` on two cores, whole process", "ourselves on one", double, single, 1.8, note)


def decoding(_: Path) -> Iterator[Row]:
    utterances = ocean("children_test").utterances
    command = [*FASTADAPT, "decode", OCEAN / "children_test", "--lm", BIGRAM, "--lexicon", SPHINX_DICT, "--jobs"]
    single, double = _typical(lambda: [*command, 1], lambda: [*command, 2])
    peer = measured(sphinx_command(utterances))
    ours = scored(utterances, [line.partition("\t")[2] for line in single[2].splitlines()]).rate
    theirs = scored(utterances, peer[2].splitlines()).rate
    assert ours <= theirs and single[2] == double[2]
    note = f"WER {ours:.1f} against {theirs:.1f}; {_memory(single[1], peer[1])}"
    yield Row("decoding `children_test` with en-us, whole process", "PocketSphinx", single[0], peer[0], 3, note)
    yield Row("the same on two cores", "ourselves on one", double[0], single[0], 1.8, _memory(double[1], single[1]))


def importing(_: Path) -> Iterator[Row]:
    def python(code: str) -> object:
        return lambda: subprocess.run(shlex.join([sys.executable, "-c", code]), shell=True, check=True)

    bare, used, numpy = medians(
        python("import fastadapt"), python("from fastadapt import adapt, Recognizer"), python("import numpy")
    )
    yield Row("`import fastadapt`", "`import numpy`", bare, numpy, round(1 / 1.5, 2), "names load on first use")
    yield Row("the same, with `adapt` and `Recognizer` loaded", "`import numpy`", used, numpy)


PARTS = {part.__name__: part for part in (adaptation, own_models, training, decoding, importing)}


def rows(name: str) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return list(PARTS[name](Path(scratch)))
