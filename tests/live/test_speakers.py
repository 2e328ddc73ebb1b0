"""Several people at one recogniser: who is named, who teaches what, and what is saved."""

import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.adaptation.profile import Evidence
from fastadapt.cli import main
from fastadapt.evaluation.scoring import count_errors

GAP = synthetic.noise(1.5, 3e-4)
VOICES = {"man": (0.92, 100), "woman": (1.08, 190), "child": (1.3, 290)}


def said(name):
    return synthetic.said(*VOICES[name], 7)


def talk(*turns):
    """Each turn is a name and the number of one of their sentences."""
    return np.concatenate([part for name, n in turns for part in (said(name)[n][0][0], GAP)])


def finals(stream, samples):
    return [result for result in stream.feed(samples) + stream.flush() if result.final]


def utterances(profiles):
    return {name: profile.report.utterances for name, profile in profiles.items()}


@pytest.fixture(scope="module")
def family(model):
    return {name: synthetic.adapt(model, said(name)[:4]) for name in ("man", "child")}


@pytest.fixture
def folder(family, tmp_path):
    for name, profile in family.items():
        profile.save(tmp_path / "family" / f"{name}.profile")
    return tmp_path / "family"


def test_a_recording_is_heard_with_its_speakers_profile_and_a_guests_with_none(model, family, folder):
    recognizer = fa.Recognizer(model, profiles=folder)
    for name in VOICES:
        audio = said(name)[4][0]
        alone = fa.Recognizer(model, profile=folder / f"{name}.profile" if name in family else None)
        for adapt in (False, True):
            wanted = replace(alone.decode(audio, adapt=adapt), speaker=name if name in family else None)
            assert recognizer.decode(audio, adapt=adapt) == wanted
    assert recognizer.decode((synthetic.noise(1), RATE)).speaker is None


@pytest.mark.parametrize("method", ["auto", "fmllr", "vtln"])
def test_profiles_from_before_voiceprints_are_told_apart(model, method):
    profiles = {name: synthetic.adapt(model, said(name)[:4], method=method) for name in ("man", "child")}
    older = {
        name: replace(profile, evidence=Evidence(warp_scores=profile.evidence.warp_scores))
        for name, profile in profiles.items()
    }
    recognizer = fa.Recognizer(model, profiles=older)
    man, child = (recognizer.decode(said(name)[5][0]).speaker for name in older)
    assert man in ("man", None) and child == "child"  # a model of men leaves little in a man's Gaussians


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_released_profiles_can_be_a_familys(version):
    files = Path(__file__).parents[1] / "formats"
    profiles = {method: files / f"{version}-{method}.profile" for method in ("auto", "fmllr", "mpaa")}
    stream = fa.Recognizer(files / f"{version}.model", profiles=profiles).stream(adapt=True, rate=RATE)
    stream.enrol("auto")
    assert finals(stream, talk(("child", 0)))[0].speaker == "auto"
    assert stream.profiles["auto"].report.utterances == fa.load_profile(profiles["auto"]).report.utterances + 1


@pytest.mark.parametrize("adapt", [False, True])
def test_each_utterance_teaches_only_its_speaker(model, family, adapt):
    stream = fa.Recognizer(model, profiles=family).stream(adapt=adapt)
    turns = [("child", 4), ("woman", 4), ("man", 4), ("child", 5)]
    results = finals(stream, talk(*turns))
    assert [result.speaker for result in results] == ["child", None, "man", "child"]
    words = " ".join(said(name)[n][1] for name, n in turns).split()
    assert count_errors(words, [word.text for result in results for word in result.words]).rate < 15
    assert utterances(stream.profiles) == {"man": 4 + adapt, "child": 4 + 2 * adapt}
    assert stream.profile.report.utterances == adapt


def test_a_guest_is_enrolled_while_the_stream_runs(model, family):
    stream = fa.Recognizer(model, profiles=family).stream(adapt=True)
    stream.enrol("woman")
    assert stream.profiles == family
    finals(stream, talk(*(("woman", n) for n in range(3))))
    stream.enrol(None)
    assert [result.speaker for result in finals(stream, talk(("man", 4), ("woman", 4)))] == ["man", "woman"]
    assert stream.profiles["child"] is family["child"] and not stream.unnamed


def test_a_voice_that_returns_gets_its_profile_back(model, family):
    stream = fa.Recognizer(model, profile=family["man"]).stream(adapt=True)
    finals(stream, talk(("child", 4), ("child", 5)))
    assert stream.unnamed == [family["man"], stream.profile]
    finals(stream, talk(("man", 4)))
    assert [profile.report.utterances for profile in stream.unnamed] == [5, 2] and stream.profile is stream.unnamed[0]


@pytest.mark.parametrize("listen_for", ["keywords", "grammar"])
def test_a_childs_profile_locks_nobody_out(model, family, listen_for):
    phrases = [" ".join(said("man")[4][1].split()[: 3 if listen_for == "keywords" else None])]
    for whose in ({"profile": family["child"]}, {"profiles": {"child": family["child"]}}):
        stream = fa.Recognizer(model, **{listen_for: phrases}, **whose).stream(adapt=True)
        (result,) = finals(stream, talk(("man", 4)))
        assert (result.text.lower(), result.speaker) == (phrases[0].lower(), None)


def test_what_is_given_as_profiles_is_checked(model, family, folder):
    man = family["man"]
    damaged = replace(man, evidence=replace(man.evidence, ubm_sums=np.ones((2, 2))))
    for options, cause in (
        ({"profiles": family, "profile": man}, "not both"),
        ({"profiles": folder / "man.profile"}, "not a folder"),
        ({"profiles": [man]}, "mapping"),
        ({"profiles": {None: man}}, "some text"),
        ({"profiles": {"ben": replace(man, fingerprint="other")}}, "ben.*another model"),
        ({"profiles": {"ben": fa.Adapter(model).profile}}, "ben.*no speech"),
        ({"profiles": {"ben": damaged}}, "damaged"),
    ):
        with pytest.raises(fa.InputError, match=cause):
            fa.Recognizer(model, **options)
    with pytest.raises(fa.InputError, match="adapt=True"):
        fa.Recognizer(model).stream().enrol("ben")


@pytest.fixture
def listen(model_file, tmp_path, capsys):
    def run(samples, *options):
        soundfile.write(tmp_path / "talk.wav", samples, RATE)
        with pytest.raises(SystemExit) as stopped:
            main(["listen", str(tmp_path / "talk.wav"), "--model", str(model_file), *map(str, options)])
        return stopped.value.code, *capsys.readouterr()

    return run


def saved(folder):
    return utterances({path.stem: fa.load_profile(path) for path in folder.iterdir()})


def test_listen_names_the_speakers_and_keeps_their_profiles(listen, folder):
    samples = talk(("child", 4), ("woman", 4))
    _, out, _ = listen(samples, "--profiles", folder, "--no-adapt", "--pause", 0.6)
    assert [line.split("\t")[0] for line in out.splitlines()] == ["child", ""]
    assert saved(folder) == {"man": 4, "child": 4}
    _, out, _ = listen(samples, "--profiles", folder, "--json", "--save", folder / "woman.profile")
    assert [(line["speaker"], line["slots"]) for line in map(json.loads, out.splitlines())] == [
        ("child", {}),
        (None, {}),
    ]
    assert saved(folder) == {"man": 4, "child": 5, "woman": 1}


@pytest.mark.parametrize("goes_on", [False, True])
def test_listen_saves_another_voice_beside_a_profile(listen, folder, goes_on):
    path = folder / "man.profile"
    options = ["--save", path, *["--profile", path] * goes_on]
    _, _, err = listen(talk(("child", 4), ("child", 5)), *options)
    assert saved(folder) == {"man": 4, "child": 4, "man-2": 2} and "man-2.profile" in err
    listen(talk(("child", 6), ("man", 4), ("man", 5)), *options)
    assert saved(folder) == {"man": 6 if goes_on else 2, "child": 4, "man-2": 2, "man-3": 1}


def test_listen_keeps_a_profile_from_a_tune_and_refuses_other_files_at_once(listen, folder, tmp_path):
    path = folder / "man.profile"
    before = path.read_bytes()
    hz = np.repeat([262, 330, 392, 523, 392, 330], RATE // 2)
    tune = sum(0.1 / n * np.sin(2 * np.pi * n * hz.cumsum() / RATE) for n in (1, 2, 3))
    for options in (["--profile", path], []):
        listen(tune, "--save", path, *options)
        assert path.read_bytes() == before
    (tmp_path / "notes.txt").write_text("milk")
    code, out, err = listen(talk(("man", 4)), "--save", tmp_path / "notes.txt")
    assert code and not out and "text file" in err


def test_the_kitchen_gadget_knows_the_family_after_a_restart(en_us, corpora, tmp_path, monkeypatch, capsys):
    words = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]

    def spoken(who, text, take):
        paths = (sorted((corpora / "digits/test" / who).glob(f"*-{words.index(w)}.flac"))[take] for w in text.split())
        return [*(soundfile.read(path)[0] for path in paths), synthetic.noise(1, 3e-4)]

    def gadget(parts, *options):
        soundfile.write(tmp_path / "talk.wav", np.concatenate([synthetic.noise(0.2, 3e-4), *parts]), 8000)
        grammar = "#JSGF V1.0; grammar k; public <oven> = <shelf> <heat>; <shelf> = one | two; <heat> = four | nine;"
        arguments = [
            tmp_path / "family",
            "--wake",
            "seven zero",
            "--grammar",
            grammar,
            "--audio",
            tmp_path / "talk.wav",
        ]
        monkeypatch.setattr(sys, "argv", list(map(str, ["gadget", *arguments, *options])))
        runpy.run_path(str(Path(__file__).parents[2] / "examples/voice_commands.py"), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    sentences = ["seven zero", "one four", "two nine", "one nine"]
    enrolment = [part for who in ("o1", "o2") for n, text in enumerate(sentences) for part in spoken(who, text, n)]
    asked = gadget(enrolment, "--enrol=anna", "--enrol=ben", *(f"--say={text}" for text in sentences))
    assert asked == [f"{name}, say: {text}" for name in ("anna", "ben") for text in sentences]
    turns = [("o2", "one four"), ("o2", "seven zero"), ("o2", "two four"), ("o1", "seven zero"), ("o1", "one nine")]
    assert gadget([part for who, text in turns for part in spoken(who, text, 5)]) == [
        "ben: oven (shelf: two, heat: four)",
        "anna: oven (shelf: one, heat: nine)",
    ]


def test_a_guest_in_another_band_is_explained(en_us, corpora):
    files = sorted(next((corpora / "librispeech").glob("*/")).rglob("*.ogg"))
    recognizer = fa.Recognizer(en_us, grammar=["yes"], profiles={"ann": fa.adapt(en_us, files[:2], method="vts")})
    other = sorted((corpora / "librispeech").rglob("*.ogg"))[-1]
    narrow = soxr.resample(soundfile.read(other)[0], RATE, 8000)
    with pytest.warns(fa.FastAdaptWarning, match="telephone-band audio.*ann enrolled with wide-band"):
        assert recognizer.decode((narrow, 8000)).speaker is None
    with pytest.warns(fa.FastAdaptWarning, match="ann enrolled with wide-band"):
        finals(recognizer.stream(rate=8000), narrow)


def test_more_people_than_are_kept_ready_are_heard_as_they_would_be_alone(model):
    voices = {
        f"{warp}": synthetic.said(warp, pitch, 5)
        for warp, pitch in zip(np.arange(5) / 10 + 0.9, range(90, 340, 50), strict=True)
    }
    profiles = {name: synthetic.adapt(model, pairs[:4]) for name, pairs in voices.items()}
    recognizer = fa.Recognizer(model, profiles=profiles)
    stream = recognizer.stream()
    for name, pairs in [*voices.items()] * 2:
        audio, text = pairs[4]
        assert recognizer.decode(audio) == replace(
            fa.Recognizer(model, profile=profiles[name]).decode(audio), speaker=name
        )
        assert [(one.speaker, one.text) for one in finals(stream, np.append(audio[0], GAP))] == [(name, text)]
