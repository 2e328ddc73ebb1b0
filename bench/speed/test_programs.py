"""Whole processes beside SphinxTrain's and PocketSphinx's, with their peak memory, and passes of training."""

import json
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fastadapt as fa
from bench import sphinxtrain
from bench.tasks import ocean
from fastadapt.api.inputs import as_corpus
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.transforms import Transforms
from fastadapt.support import parallel
from fastadapt.training.recipe import reestimated
from fastadapt.training.run import Run, TrainingOptions
from tests.oracles.gaussians import auxiliary

FASTADAPT = [sys.executable, "-m", "fastadapt"]


@pytest.fixture
def process(timed, benchmark, need):
    """Times a command as `timed` does a work. GNU time gives its peak memory without ours."""
    need(shutil.which("time"), "GNU time: bench/run --install")

    def run(row, side, command, folder=None, **options):
        arguments = ["time", "-f", "%M", *map(str, command)]
        work = partial(subprocess.run, arguments, cwd=folder, capture_output=True, text=True, check=True)
        done = timed(row, side, work, **options)
        benchmark.extra_info["memory_mb"] = int(done.stderr.split()[-1]) / 1000
        return done.stdout

    return run


@pytest.fixture
def with_sphinxtrain(need):
    need((sphinxtrain.PROGRAMS / "bw").exists() and shutil.which("sphinx_fe"), "SphinxTrain: bench/run --install")


def gain_of_mllr(path: Path, model: fa.Model, profile: fa.Profile) -> float:
    """Nats a frame that SphinxTrain's transform gains on our statistics, which shows that both did the same work."""
    rows = np.array(path.read_text().split()[2:], float).reshape(3, -1)[:, 1:]
    matrix = np.zeros((39, 39))
    for n, row in enumerate(rows):
        matrix[13 * n : 13 * n + 13, 13 * n : 13 * n + 13] = row[:169].reshape(13, 13)
    moved = Transforms.single(model.mixtures, matrix, rows[:, 169:182].ravel()).apply(model.mixtures)
    stats = profile.statistics
    return (auxiliary(stats, moved) - auxiliary(stats, model.mixtures)) / stats.frames


@pytest.mark.parametrize("side", ["fastadapt", "SphinxTrain"])
@pytest.mark.parametrize("count", [1, 10])
def test_adapt(process, corpora, with_sphinxtrain, tmp_path, count, side):
    model = fa.load_model("en-us")
    said = next(iter(ocean("children_enrol").by_speaker().values()))[:count]
    files = sphinxtrain.prepare_adaptation(tmp_path, model, said)
    texts = [utterance.text for utterance in said]
    ours = [*FASTADAPT, "adapt", *files, "-o", "profile", *(f"--text={text}" for text in texts)]
    command = ours if side == "fastadapt" else ["sh", "-c", sphinxtrain.ADAPT]
    process(f"adapting en-us from {count} utterance{'s' * (count > 1)}", side, command, tmp_path, rounds=5, warm=True)
    if side == "fastadapt":
        assert fa.load_profile(tmp_path / "profile").report.gain > 0
    else:
        assert gain_of_mllr(tmp_path / "mllr", model, fa.adapt(model, files, texts)) > 0


@pytest.mark.parametrize("side", ["fastadapt", "PocketSphinx"])
def test_decode(process, corpora, sample, side):
    files = [utterance.audio for utterance in sample(as_corpus(corpora / "timit-sample").utterances)]
    one_pass = json.dumps({"fwdflat": False, "bestpath": False})
    command = [sys.executable, Path(__file__).parents[1] / "sphinx_decode.py", one_pass, *files]
    if side == "fastadapt":
        fa.Recognizer("en-us")  # fills the cache
        command = [*FASTADAPT, "decode", *files, "--jobs", 1]
    assert len(process(f"decoding {len(files)} sentences of native", side, command, rounds=1).splitlines()) == len(
        files
    )


def test_first_decode(process, corpora, monkeypatch, tmp_path):
    """With an empty cache, the model, its dictionary and its general language model are converted first."""
    monkeypatch.setenv("FASTADAPT_CACHE", str(tmp_path))
    file = as_corpus(corpora / "timit-sample").utterances[0].audio
    assert process("the first decode, with an empty cache", "fastadapt", [*FASTADAPT, "decode", file], rounds=1)
    assert list(tmp_path.glob("*.languagemodel"))


@pytest.mark.parametrize("listening", ["the general language model", "a grammar"])
def test_many_people(process, corpora, sample, tmp_path, listening):
    """Each of the 51 enrols with one sentence, and then says another."""
    speakers = ocean("children_enrol", "adults_enrol").by_speaker() | as_corpus(corpora / "timit-sample").by_speaker()
    people = sample(list(speakers.values())[:51])
    for number, (first, *_) in enumerate(people):
        fa.adapt("en-us", first.audio, first.text).save(tmp_path / f"{number}.profile")
    fa.Recognizer("en-us")  # fills the cache
    options = "grammar=['yes', 'no']" * ("grammar" in listening)
    code = f"import sys, fastadapt as fa; [*map(fa.Recognizer(profiles='.', {options}).decode, sys.argv[1:])]"
    command = [sys.executable, "-c", code, *(said[-1].audio for said in people)]
    process(f"{len(people)} people's profiles, and {listening}", "fastadapt", command, tmp_path, rounds=1)


@pytest.mark.parametrize("code", ["import fastadapt", "from fastadapt import adapt, Recognizer", "import numpy"])
def test_import(process, code):
    process("starting Python", f"`{code}`", [sys.executable, "-c", code], rounds=5, warm=True)


TWO_THREADS = pytest.param("two threads, by the wall clock", marks=pytest.mark.benchmark(timer=time.monotonic))


@pytest.mark.parametrize("side", ["fastadapt", TWO_THREADS, "SphinxTrain"])
def test_a_training_pass(timed, task, with_sphinxtrain, tmp_path, side):
    an4 = task("an4")
    front = FrontEnd(delta_style="difference")  # the deltas that bw computes
    model = an4.model(front_end=front)
    row = "a Baum-Welch pass over AN4"
    with parallel.threads(2 if "two" in side else 1) as workers:
        ours = partial(reestimated, Run(an4.training, model.lexicon, front, TrainingOptions(), workers), model)
        if side != "SphinxTrain":
            timed(row, side, ours, rounds=3, warm=True)
            return
        likelihood = ours().info["log_likelihood"]
    said = [utterance for speaker in an4.training.by_speaker().values() for utterance in speaker]
    sphinxtrain.prepare_pass(tmp_path, model, said, [cepstra(front, utterance.load(front.rate)) for utterance in said])
    log = timed(row, side, partial(sphinxtrain.run, sphinxtrain.PASS, tmp_path), rounds=1)
    # bw is given one pronunciation a word and no optional pauses, so it fits a little worse.
    assert float(re.search(r"overall>\s+stats\s+\d+\s+\(-\d+\)\s+(\S+)", log)[1]) == pytest.approx(likelihood, rel=0.02)
