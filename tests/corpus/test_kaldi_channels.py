"""Channels and commands in a data directory, as Kaldi treats them."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.errors import InputError

STEREO = np.random.default_rng(0).normal(0, 3000, (16000, 2)).astype(np.int16)


@pytest.fixture(params=["file", "command"])
def folder(request, tmp_path):
    soundfile.write(tmp_path / "a.wav", STEREO, 16000)
    audio, runs = (shlex.quote(str(tmp_path / name)) for name in ("a.wav", "runs"))
    entry = "a.wav" if request.param == "file" else f"echo >> {runs}; cat {audio} |"
    (tmp_path / "wav.scp").write_text(f"a {entry}\nb {entry}\n")
    return tmp_path


def utterances(folder):
    return read_corpus(folder, run_commands=True).utterances


def test_the_first_channel_is_taken_unless_a_segment_names_one(folder):
    assert np.array_equal(utterances(folder)[0].load(16000), STEREO[:, 0])
    (folder / "segments").write_text("u a 0 0.5\nv a 0 0.5 1\nw a 0 0.5 2\nx a 0 0.5 B\n")
    plain, second, third = utterances(folder)
    assert np.array_equal(plain.load(16000), STEREO[:8000, 0]) and np.array_equal(second.load(16000), STEREO[:8000, 1])
    assert plain.signature() != second.signature()
    with pytest.raises(InputError, match="no channel 2"):
        third.load(16000)


@pytest.mark.parametrize("folder", ["command"], indirect=True)
def test_a_command_runs_once_for_all_its_segments(folder, monkeypatch):
    (folder / "segments").write_text("".join(f"u{n} {'ab'[n % 2]} 0.{n} 0.{n + 1}\n" for n in range(8)))
    segments = utterances(folder)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda utterance: utterance.load(16000), segments))
    assert np.array_equal(np.concatenate(parts), STEREO[:12800, 0])
    assert (folder / "runs").read_text().count("\n") == 2
    monkeypatch.setattr("fastadapt.corpus.corpus.MAX_KEPT_BYTES", 0)
    for n in (0, 1, 0):  # output that had to make room is made again
        assert np.array_equal(segments[n].load(16000), parts[n])
    assert (folder / "runs").read_text().count("\n") == 4
