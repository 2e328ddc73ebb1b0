"""Whole jobs beside SphinxTrain, PocketSphinx and ourselves on one core, with each side's peak memory."""

import json
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import fastadapt as fa
from bench import decoding, sphinxtrain
from bench.exports import scored, sphinx_command
from bench.tasks import BIGRAM, CORPORA, OCEAN, SPHINX_DICT, ocean, task
from bench.timing import Row, medians
from fastadapt.api.loading import as_corpus
from fastadapt.corpus.corpus import Utterance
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
    for count in 1, 10:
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
        whole, theirs = medians(
            lambda command=command: subprocess.run(command, capture_output=True, check=True),
            lambda folder=folder: sphinxtrain.run(sphinxtrain.ADAPT, folder),
            runs=21,
        )
        profile = fa.load_profile(folder / "profile")
        assert profile.report.gain > 0 and _their_gain(model, folder / "mllr", profile) > 0
        memory = _memory(measured(command)[1], measured(["sh", "-c", sphinxtrain.ADAPT], folder)[1])
        work = f"adapting en-us from {count} utterance{'s' * (count > 1)}"
        yield Row(f"{work}, whole process", "SphinxTrain's chain", whole, theirs, 1.5 if count == 1 else None, memory)


def _clips(utterances: Sequence[Utterance]) -> tuple[list[tuple[np.ndarray, int]], float]:
    clips = [(utterance.load(16000) / 32768, 16000) for utterance in utterances]
    return clips, sum(len(samples) for samples, _ in clips) / 16000


def warm_adaptation(scratch: Path) -> Iterator[Row]:
    model = fa.load_model("en-us")
    said = [child[0] for child in ocean("children_enrol").by_speaker().values()]
    clips, seconds = _clips(said)

    def each() -> list[fa.Profile]:
        return [fa.adapt(model, clip, utterance.text) for clip, utterance in zip(clips, said, strict=True)]

    sizes = []
    for profile in each():
        profile.save(scratch / "profile")
        sizes.append((scratch / "profile").stat().st_size / 1000)
    (ours,) = medians(each, runs=5, clock=time.process_time)
    note = f"the mean of 30 children; profiles of {np.median(sizes):.0f} KB, at most {max(sizes):.0f} (target 150)"
    work = "adapting en-us from 1 utterance, warm"
    yield Row(work, "its duration", ours / len(said), seconds / len(said), 120, note, holds=max(sizes) <= 150)

    speakers = [_clips(own) for own in as_corpus(CORPORA / "timit-sample").by_speaker().values()]
    for name, groups in (("each child's first utterance", [_clips([u]) for u in said]), ("the native task", speakers)):
        fa.adapt(model, groups[-1][0][0])
        began = time.process_time()
        for clips, _ in groups:
            fa.adapt(model, clips)
        work = f"adapting en-us with no transcript and the general language model, on {name}"
        yield Row(work, "its duration", time.process_time() - began, sum(seconds for _, seconds in groups), 20)


def own_models(_: Path) -> Iterator[Row]:
    said = [child[0] for child in ocean("children_enrol").by_speaker().values()]
    clips, seconds = _clips(said)
    men = task("men-to-children").model()
    everyone = task("all-to-all").model(sat="exact", bank=True)
    recognizer = fa.Recognizer(everyone, lm=BIGRAM)
    auto, gpaa, bank, decoded = medians(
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
    yield Row("`bank` from 1 utterance", "decoding it", bank / len(clips), decoded / len(clips), 1)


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
    target = round(min(1.8, 0.95 * alone / together), 2)
    yield Row("the same pass on two cores", "ourselves on one", double, single, target, note)
    command = [*FASTADAPT, "train", OCEAN / "train_men", "--lexicon", OCEAN / "lexicon.txt", "-o", scratch / "men"]
    (single, small, _), (double, large, said) = _typical(
        *(
            lambda jobs=jobs: ["env", f"FASTADAPT_CACHE={tempfile.mkdtemp(dir=scratch)}", *command, "--jobs", jobs]
            for jobs in (1, 2)
        )
    )
    seconds = int(re.search(r"from ([0-9]+) s", said)[1])
    note = f"1/{seconds / double:.0f} of the audio's duration; {_memory(large, small)}"
    yield Row("training `train_men` on two cores, whole process", "ourselves on one", double, single, target, note)


def decoding_processes(_: Path) -> Iterator[Row]:
    utterances = ocean("children_test").utterances
    command = [*FASTADAPT, "decode", OCEAN / "children_test", "--lm", BIGRAM, "--lexicon", SPHINX_DICT, "--jobs"]
    single, double = _typical(lambda: [*command, 1], lambda: [*command, 2])
    peer = measured(sphinx_command(utterances, **decoding.ONE_PASS, **decoding.TUNED))
    ours = scored(utterances, [line.partition("\t")[2] for line in single[2].splitlines()]).rate
    theirs = scored(utterances, peer[2].splitlines()).rate
    assert ours <= theirs and single[2] == double[2]
    note = f"WER {ours:.1f} against {theirs:.1f}; {_memory(single[1], peer[1])}"
    name = "one-pass PocketSphinx, `lw` 13, `wip` 0.01"
    yield Row("decoding `children_test` on the bigram, whole process", name, single[0], peer[0], None, note)
    yield Row("the same on two cores", "ourselves on one", double[0], single[0], 1.8, _memory(double[1], single[1]))

    native = as_corpus(CORPORA / "timit-sample").utterances
    files = [str(utterance.audio) for utterance in native]
    measured([*FASTADAPT, "decode", files[0]])  # the first run fills the cache
    seconds, memory, _ = measured([*FASTADAPT, "decode", *files, "--jobs", 1])
    peer = measured([*sphinx_command([])[:2], json.dumps(decoding.ONE_PASS), *files])
    note = f"{_memory(memory, peer[1])} (target 130)"
    yield Row(
        "decoding the native task, whole process", "one-pass PocketSphinx", seconds, peer[0], 1, note, memory <= 130
    )


def importing(_: Path) -> Iterator[Row]:
    def python(code: str) -> object:
        return lambda: subprocess.run(shlex.join([sys.executable, "-c", code]), shell=True, check=True)

    bare, used, numpy = medians(
        python("import fastadapt"), python("from fastadapt import adapt, Recognizer"), python("import numpy")
    )
    yield Row("`import fastadapt`", "`import numpy`", bare, numpy, round(1 / 1.5, 2), "names load on first use")
    yield Row("the same, with `adapt` and `Recognizer` loaded", "`import numpy`", used, numpy)


PARTS = {"decoding": decoding.rows} | {
    part.__name__: part for part in (decoding_processes, warm_adaptation, adaptation, own_models, training, importing)
}


def rows(name: str) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return list(PARTS[name](Path(scratch)))
