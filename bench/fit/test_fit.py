"""The fits are repeatable, and their command says what it lacks. The tests that need PyTorch skip without it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench.fit import __main__ as command
from bench.fit import vad_sounds
from bench.tasks import ROOT

# This prints a digest of an array, which must be made without the shipped networks.
DIGEST = """
import hashlib, numpy as np
import fastadapt.frontend.reverberation, fastadapt.frontend.vad
fastadapt.frontend.reverberation.WEIGHTS = fastadapt.frontend.vad.WEIGHTS = "absent.npy"
from bench.fit import reverberation, vad
made = {}
assert made.size and np.isfinite(made).all()
print(hashlib.sha256(made.tobytes()).hexdigest())
"""


def is_repeatable(expression):
    def digest(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        program = [sys.executable, "-c", DIGEST.format(expression)]
        return subprocess.run(program, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE).stdout

    return digest("1") == digest("2")


def test_examples_are_repeatable_and_need_no_shipped_network(corpora):
    assert is_repeatable("np.concatenate(list(reverberation.takes(np.random.default_rng(0), every=200)))")


@pytest.mark.parametrize(("name", "steps"), [("vad", "forward_steps=6"), ("reverberation", "steps=50")])
def test_two_short_fits_give_the_same_bytes(name, steps, need):
    lacking = list(command.FITS[name].lacking())
    need(not lacking, "; ".join(lacking), optional=True)
    assert is_repeatable(f"{name}.fitted({steps}, every=40)")


def test_an_order_is_labelled_in_one_of_its_wordings(corpora):
    order = vad_sounds.tuning_orders()[0]
    words = vad_sounds.word_times(order)
    fewest, most = (sum(pick(len(text.split()) for text in part) for part in order.parts) for pick in (min, max))
    assert fewest <= len(words) <= most
    assert np.all(np.diff(words.ravel()) >= 0) and np.ptp(words, axis=1).max() < 1


@pytest.fixture
def started(monkeypatch):
    """The commands that would have run, each with its work folder."""
    commands = []

    def note(program, *, cwd, env):
        commands.append((" ".join(program[2:]), Path(env["FASTADAPT_BENCH"])))
        assert not any(commands[-1][1].iterdir())
        return subprocess.CompletedProcess(program, 0)

    monkeypatch.setattr(command.subprocess, "run", note)
    return commands


def test_every_script_runs_in_order_with_its_own_work_folder(started, monkeypatch):
    monkeypatch.setattr(command.Fit, "lacking", lambda fit: ())
    command.main([])
    programs, folders = zip(*started, strict=True)
    scripts = {path.stem for path in Path(__file__).parent.glob("*.py") if "__name__ ==" in path.read_text()}
    assert {program.split()[0] for program in programs} == {
        f"bench.fit.{name}" for name in scripts - {"__main__", "test_fit"}
    }
    assert len(set(folders)) == len(folders)
    command.main(["pronunciation", "vad"])
    assert [program for program, _ in started[len(programs) :]] == [programs[0], programs[-1]]


def test_a_missing_program_is_named_before_anything_runs(started, monkeypatch):
    monkeypatch.setattr(command.shutil, "which", lambda name: None)
    with pytest.raises(SystemExit, match=r"apt-get install espeak-ng\n.*apt-get install flite"):
        command.main(["reverberation", "vad"])
    assert not started
