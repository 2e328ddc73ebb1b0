"""The commands, as a user types them."""

import json
import re
import signal
import sys
import types
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.cli import COMMANDS, main

PNG = b"\x89PNG"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return run


@pytest.fixture
def kid(child, tmp_path):
    soundfile.write(tmp_path / "kid.wav", *child[0][0])
    soundfile.write(tmp_path / "next.take.flac", *child[1][0])
    return child[0][1], child[1][1]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory, child):
    return synthetic.write_folder(
        tmp_path_factory.mktemp("corpus"), {"kid": child[:3], "man": synthetic.said(1.0, 120, 3)}
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_help(run, command):
    assert f"Usage: fastadapt {command}" in run(command, "--help")[0]


def test_the_demo_says_what_it_is_and_cuts_errors(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pocketsphinx", None)
    out = run("demo")[0]
    before, after = map(float, re.findall(r"([\d.]+)%", out))
    assert "synthetic" in out and after < max(before / 3, 10)


def test_the_english_demo_mends_words_takes_a_command_and_rejects_other_speech(run, en_us):
    out, err = run("demo")
    said, before, after, heard = (
        re.findall(rf"{label}: +(.*?)(?:\.| +\d+ ms)$", out.lower(), re.M)
        for label in ("said", "before", "after", "heard")
    )
    assert "synthetic" in out
    assert all(line.startswith("note: preparing en-us") for line in err.splitlines())  # A cold cache is announced.
    assert after == said[:2] and not set(before) & set(said)
    assert heard == ["turn on the kitchen light", "(rejected)"]


def test_train_adapt_decode_align_inspect(run, task, kid, tmp_path):
    speakers = {name: [(u.audio, u.text) for u in said] for name, said in task.training.by_speaker().items()}
    corpus = synthetic.write_folder(tmp_path / "men", speakers)
    lexicon = synthetic.write_lexicon(tmp_path / "words.dict")
    assert "no problems" in run("check", corpus, "--lexicon", lexicon)[0]
    out, err = run(
        "train", corpus, "--lexicon", lexicon, "--sat", "-o", "m", "--gaussians", 2, "--features", "kaldi", "--jobs", 2
    )
    assert "8 speakers" in out and "monophones" in err
    facts = json.loads(run("inspect", "m", "--json")[0])
    assert (facts["kind"], facts["sat"], facts["words"]) == ("model", "exact", 24)

    out = run("adapt", "kid.wav", "--model", "m", "--text", kid[0], "-o", "p", "--method", "mpaa:peak_prior=50")[0]
    assert re.search(r"warp 1\.2\d.* s of speech.*gain \+.* ms", out)
    assert "method: mpaa" in run("inspect", "p", "--plot", "p.png")[0] and (tmp_path / "p.png").read_bytes().startswith(
        PNG
    )
    lines = [
        line.split("\t")
        for line in run("decode", "next.take.flac", "kid.wav", "--model", "m", "--profile", "p")[0].splitlines()
    ]
    assert [name for name, _ in lines] == ["next.take", "kid"] and lines[1][1] == kid[0]

    arguments = ("align", "kid.wav", "--model", "m", "--profile", "p", "--text", kid[0])
    assert [line.split()[4] for line in run(*arguments)[0].splitlines()] == kid[0].split()
    run(*arguments, "-o", "kid.TextGrid")
    assert f'"{kid[0].split()[0]}"' in (tmp_path / "kid.TextGrid").read_text()
    assert "note:" in run("export", "p", "--model", "m", "--format", "kaldi", "-o", "kid.mat")[1]


def test_inspect_draws_a_recording(run, kid, tmp_path):
    facts = json.loads(run("inspect", "kid.wav", "--json", "--plot", "kid.png")[0])
    assert 0.3 < facts["voiced_seconds"] < facts["seconds"] and facts["median_peaks_hz"][2] == pytest.approx(
        1.25 * 2500, rel=0.08
    )
    assert (tmp_path / "kid.png").read_bytes().startswith(PNG)


def test_a_corpus_takes_the_place_of_audio(run, corpus, model_file, tmp_path):
    run("adapt", corpus, "--model", model_file, "-o", "profiles")
    assert sorted(path.name for path in (tmp_path / "profiles").iterdir()) == ["kid.profile", "man.profile"]
    heard = run("decode", corpus, "--model", model_file, "--profile", "profiles", "--jobs", 2)[0].splitlines()
    assert [line.split("\t")[1] for line in heard] == [path.read_text() for path in sorted(corpus.glob("*/*.txt"))]
    ours = dict(
        line.split() for line in run("warp", corpus, "--model", model_file, "--spk2warp", "spk2warp")[0].splitlines()
    )
    kaldi = dict(line.split() for line in (tmp_path / "spk2warp").read_text().splitlines())
    assert [float(ours["kid"]), 1 / float(kaldi["kid"]), float(ours["man"])] == pytest.approx([1.25, 1.25, 1], abs=0.03)


def test_evaluate(run, corpus, model_file, tmp_path):
    arguments = (
        "--model",
        model_file,
        "--enrol",
        corpus,
        "--test",
        corpus,
        "--methods",
        "none,auto,g-pa",
        "--utterances",
        "1,all",
    )
    out = run("evaluate", *arguments, "--unsupervised", "--by-speaker", "--json", "a.json", "--plot", "a.png")[0]
    rows = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert [row["method"] for row in rows] == ["none", "auto", "auto", "g-pa", "g-pa"] and rows[1]["wer"] < rows[0][
        "wer"
    ]
    assert f"{rows[0]['wer']:.1f}" in out and "\nkid " in out and (tmp_path / "a.png").read_bytes().startswith(PNG)


def test_an_id_cannot_leave_the_folder_or_reach_the_terminal(run, kid, model_file, tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / "wav.scp").write_text(f"u\x1b[2J {tmp_path / 'kid.wav'}\nv touch ran |\n")
    (data / "utt2spk").write_text("u\x1b[2J ../../escaped\nv other\n")
    out, err = run("adapt", data, "--model", model_file, "-o", "deep/out")
    assert len(list((tmp_path / "deep" / "out").iterdir())) == len(list(tmp_path.rglob("*.profile"))) == 1
    assert "--run-commands" in err and not list(tmp_path.rglob("ran"))
    assert "\x1b" not in "".join([out, err, *run("decode", data, "--model", model_file)])


def test_one_bad_file_does_not_cost_the_rest(run, kid, model_file):
    out, err = run("decode", "gone.wav", "kid.wav", "--model", model_file, status=1)
    assert out.startswith("kid\t") and err.startswith("error: gone.wav")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("adapt gone.wav -o p", "gone.wav"),
        ("adapt kid.wav -o kid.wav", "also an input"),
        ("adapt kid.wav -o .", "not a file"),
        ("adapt kid.wav -o kid.wav/p", "cannot write"),
        ("adapt kid.wav -o p --text sit --text sat", "1 recording and 2 transcripts"),
        ("adapt kid.wav -o p --text zorp", "zorp"),
        ("adapt kid.wav -o p --method magic", "choose from"),
        ("decode kid.wav --profile kid.wav", "not a fastadapt profile"),
        ("decode kid.wav --lm gone.arpa", "gone.arpa"),
        ("align kid.wav --text sit -o kid.doc", "TextGrid"),
        ("evaluate --enrol . --test . --plot a.bmp", ".png"),
        ("listen - --rate 3", "rate"),
    ],
)
def test_bad_input_gives_one_plain_line(run, kid, model_file, tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    out, err = run(*arguments.split(), "--model", model_file, status=1)
    assert not out and message in err and err.startswith("error: ") and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def talk(child):
    return (
        np.concatenate([part for (samples, _), _ in child[:3] for part in (samples, synthetic.noise(1.3, 3e-4))])
        * 32767
    ).astype("<i2")


def test_listen_to_a_file(run, child, model_file, tmp_path):
    soundfile.write(tmp_path / "talk.wav", talk(child), RATE)
    out, err = run("listen", "talk.wav", "--model", model_file, "--save", "p")
    assert (
        out.splitlines()[2] == child[2][1]
        and "[warp 1.2" in err
        and fa.load_profile(tmp_path / "p").report.utterances == 3
    )


def test_listen_to_a_mock_microphone(run, child, model_file, tmp_path, monkeypatch):
    @contextmanager
    def microphone(rate, size, *, channels, dtype, callback):
        assert (rate, channels, dtype) == (RATE, 1, "int16")
        for chunk in np.array_split(talk(child), 100):
            callback(memoryview(chunk), len(chunk), None, None)
        yield

    def feed_until_two_utterances(stream, chunk, feed=fa.Stream.feed):
        results = feed(stream, chunk)
        if stream.profile.report.utterances == 2:
            signal.raise_signal(signal.SIGINT)
        return results

    monkeypatch.setitem(
        sys.modules, "sounddevice", types.SimpleNamespace(RawInputStream=microphone, PortAudioError=OSError)
    )
    monkeypatch.setattr(fa.Stream, "feed", feed_until_two_utterances)
    run("listen", "--model", model_file, "--save", "p")
    assert fa.load_profile(tmp_path / "p").warp == pytest.approx(1.25, abs=0.05)
