"""What was learned or read is kept: with two listeners, at any ending, and when an output fails."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import synthetic

import fastadapt as fa
from fastadapt.adaptation.merging import merged
from fastadapt.cli import main
from fastadapt.support import saving


def talk(pairs):
    parts = [part for (samples, _), _ in pairs for part in (samples, synthetic.noise(1.5, 3e-4))]
    return (np.concatenate(parts) * 32767).astype("<i2")


def started(pairs, *arguments, lines=None):
    """A command that has heard these sentences on a pipe that stays open, and has printed so many lines."""
    command = [sys.executable, "-m", "fastadapt", *map(str, arguments)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdin.write(talk(pairs).tobytes())
    process.stdin.flush()
    assert all(process.stdout.readline() for _ in range(lines or len(pairs)))
    return process


def failure(capsys, *arguments):
    with pytest.raises(SystemExit, match="1"):
        main([str(argument) for argument in arguments])
    return capsys.readouterr()


@pytest.fixture
def reading(child, model_file, tmp_path, monkeypatch):
    """The arguments of `follow`, but for the audio, which is in read.wav."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.txt").write_text(" ".join(text for _, text in child[:3]))
    soundfile.write("read.wav", talk(child[:3]), synthetic.RATE)
    return "follow", "--model", model_file, "--save", "kid.profile", "-o", "out/read.ctm", "page.txt"


@pytest.mark.parametrize("half_life", [None, 5.0])
def test_merging_counts_the_start_once_and_each_lesson_whole(model, child, half_life):
    def taught(start, pairs):
        return fa.Adapter(model, profile=start, half_life=half_life).add(*zip(*pairs, strict=True))

    start = synthetic.adapt(model, child[:4])
    theirs, ours = taught(start, child[4:6]), taught(start, child[6:7])
    both = merged(model, theirs, ours, start)
    kept = 0.5 ** ((ours.report.seconds - start.report.seconds) / (half_life or np.inf))
    lesson = ours.statistics.frames - kept * start.statistics.frames
    assert both.statistics.frames == pytest.approx(theirs.statistics.frames + lesson, rel=0.01)
    assert both.report.utterances == 7 and both.statistics.counts.min() >= 0
    assert synthetic.fit(model, child[6:7], both) > synthetic.fit(model, child[6:7], theirs)


def test_two_listeners_add_up_what_they_learn(model, model_file, child, tmp_path):
    synthetic.adapt(model, child[:4]).save(tmp_path / "kid.profile")
    arguments = "listen", "-", "--model", model_file, "--profiles", tmp_path
    rooms = [started(pairs, *arguments) for pairs in (child[4:6], child[6:9])]
    for room in rooms:
        room.stdin.close()
    assert [room.wait(60) for room in rooms] == [0, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["kid.profile"]
    assert fa.load_profile(tmp_path / "kid.profile").report.utterances == 9


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_listen_saves_at_any_signal(child, model_file, tmp_path, ending):
    with started(child[:3], "listen", "-", "--model", model_file, "--save", tmp_path / "p") as process:
        process.send_signal(getattr(signal, ending))
        assert process.wait(60) == 0 and b"Traceback" not in process.stderr.read()
    assert fa.load_profile(tmp_path / "p").report.utterances == 3


@pytest.mark.parametrize("hangs_up", [False, True])
def test_follow_saves_when_nobody_reads_its_output(child, reading, tmp_path, hangs_up):
    process = started(child[:2], *reading, "-", "--json", lines=14)
    process.stdout.close()
    process.stderr.close()
    process.send_signal(signal.SIGHUP) if hangs_up else process.stdin.close()
    process.wait(60)
    assert (
        fa.load_profile("kid.profile").report.frames
        and child[0][1].split()[0] in (tmp_path / "out/read.ctm").read_text()
    )


def test_a_result_that_cannot_be_written_goes_elsewhere(reading, capsys, monkeypatch, tmp_path):
    def finish_and_spoil(follower, finish=fa.Follower.finish):
        (tmp_path / "out").write_text("a file has taken the folder's place")
        return finish(follower)

    monkeypatch.setattr(fa.Follower, "finish", finish_and_spoil)
    spare = failure(capsys, *reading, "read.wav").err.split("saved as ")[1].split(";")[0]
    assert saving.kind_of(spare) == saving.CTM and saving.kind_of("kid.profile") == saving.PROFILE


def test_outputs_are_checked_before_the_work(reading, model_file, capsys, tmp_path):
    (tmp_path / "out").mkdir(0o555)
    given = "read.wav", "--model", model_file
    for arguments in [
        (*reading, "read.wav"),
        ("listen", *given, "--save", "out/p"),
        ("adapt", *given, "-o", "out/p"),
        ("align", *given, "--text", "moon", "-o", "out/a.ctm"),
        ("align", ".", "--model", model_file, "-o", "out"),
        ("inspect", "read.wav", "--plot", "out/a.png"),
        ("export", "--model", model_file, "--format", "kaldi", "-o", "out/m"),
    ]:
        out, err = failure(capsys, *arguments)
        assert not out and ("read-only" in err or "cannot write in" in err), arguments
    (tmp_path / "out").chmod(0o755)
    (tmp_path / "out/read.ctm").write_text("my notes")
    out, err = failure(capsys, *reading, "read.wav")
    assert not out and "would be lost" in err


def test_a_read_only_profile_stays_as_it_is(model, model_file, child, reading, capsys, tmp_path):
    (tmp_path / "people").mkdir()
    (profile := synthetic.adapt(model, child[4:8])).save(path := tmp_path / "people/kid.profile")
    path.chmod(0o444)
    before = path.read_bytes()
    with pytest.raises(fa.InputError, match="read-only"):
        profile.save(path)
    with pytest.raises(SystemExit, match="0"):
        main(["listen", "read.wav", "--model", str(model_file), "--profiles", "people"])
    out, err = capsys.readouterr()
    assert out.startswith("kid\t") and "read-only" in err and path.read_bytes() == before
