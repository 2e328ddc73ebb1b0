"""The public functions, as a program would call them."""

import json
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
import soundfile
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import LEXICON
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.noise import Noise
from fastadapt.formats.loading import as_model


def test_every_public_name_loads_and_none_loads_early():
    assert all(getattr(fa, name).__name__ == name for name in fa.__all__)
    code = "import sys, fastadapt as fa; fa.adapt, fa.Recognizer, fa.load_model; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "fastadapt.api.adapting" in loaded and not {"numba", "scipy", "matplotlib", "rich"} & set(loaded)


def test_adapting_from_a_plain_transcript_loads_nothing_that_it_does_not_use(model_file, child, tmp_path):
    soundfile.write(wav := tmp_path / "kid.wav", child[0][0][0], RATE)
    code = "import sys, fastadapt as fa; fa.adapt(*sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, model_file, wav, child[0][1]]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "fastadapt.adaptation.auto" in loaded
    assert not {"html", "fastadapt.search.decoder", "scipy", "numba"} & loaded


def test_paths_serve_for_objects(model, model_file, child, tmp_path):
    soundfile.write(wav := tmp_path / "kid é.WAV", soxr.resample(child[0][0][0], RATE, 44100), 44100, format="WAV")
    fa.adapt(model_file, wav, text=child[0][1].title() + "!").save(tmp_path / "kid.profile")
    result = fa.Recognizer(str(model_file), profile=tmp_path / "kid.profile").decode(wav)
    assert result.text == child[0][1] != fa.Recognizer(model).decode(wav).text


def test_untidy_audio_gives_the_same_words_and_warp(model, child):
    (samples, _), text = child[1]
    clean = fa.adapt(model, (samples, RATE), text)
    recognizer = fa.Recognizer(model, profile=clean)
    zeros = np.zeros(3 * RATE)
    for untidy in (
        samples + 0.2,
        samples * 0.01,
        np.stack([0 * samples, samples]),
        (samples * 32767).astype(np.int16),
        np.concatenate([zeros, samples, zeros]),
        clipped := samples.clip(-0.15, 0.15),
    ):
        assert recognizer.decode((untidy, RATE)).text == text
        allowed = 0.03 if untidy is clipped else 0.01  # only clipping changes the spectrum
        assert fa.adapt(model, (untidy, RATE), text).warp == pytest.approx(clean.warp, abs=allowed)


def test_telephone_audio_gets_a_warning_if_the_profile_does_not_follow_the_room(model, child):
    profile = fa.adapt(model, *child[0], method="gpaa")
    with pytest.warns(fa.FastAdaptWarning, match="telephone-band"):
        fa.Recognizer(model, profile=profile).decode((soxr.resample(child[0][0][0], RATE, 8000), 8000))


@pytest.mark.parametrize("soft", [False, True])
def test_alignment_finds_the_words(model, soft):
    (one, _), (two, _) = (audio for audio, _ in synthetic.said(1.0, 120, 2))
    first, second = (text.split() for _, text in synthetic.said(1.0, 120, 2))
    found = fa.align(model, (np.concatenate([one, two]), RATE), " ".join(first + second), soft=soft)
    assert [word.text for word in found.words] == first + second
    assert [phone.text for phone in found.phones] == [phone for word in first + second for phone in LEXICON[word]]
    assert [found.words[0].start, found.words[len(first)].start] == pytest.approx(
        [0.25, len(one) / RATE + 0.25], abs=0.09
    )
    assert all(a.start < a.end <= b.start for a, b in zip(found.phones, found.phones[1:], strict=False))
    assert min(word.confidence for word in found.words) > 0.5


def test_a_long_recording_is_aligned_in_a_band(model):
    pairs = synthetic.said(1.0, 120, 8) * 12
    found = fa.align(
        model, (np.concatenate([audio[0] for audio, _ in pairs]), RATE), " ".join(text for _, text in pairs)
    )
    firsts = np.cumsum([0, *(len(text.split()) for _, text in pairs[:-1])])
    starts = np.cumsum([0, *(len(audio[0]) / RATE for audio, _ in pairs[:-1])])
    np.testing.assert_allclose([found.words[n].start for n in firsts], starts + 0.25, atol=0.12)


def test_unknown_words_are_listed_at_once_and_the_rest_is_used(model, child):
    texts = [" ".join([f"zorp{'ab'[n]}", *child[n][1].split()[1:]]) for n in range(2)]
    with pytest.warns(fa.FastAdaptWarning, match="zorpa, zorpb.*--lexicon"):
        profile = fa.adapt(model, [audio for audio, _ in child[:2]], texts)
    assert 0.6 < profile.statistics.frames / profile.report.frames < 0.97
    with pytest.warns(fa.FastAdaptWarning, match="zorpa"):
        words = fa.align(model, child[0][0], texts[0], profile=profile).words
    assert words[0].confidence == 0 < words[-1].confidence


def test_a_lexicon_and_a_list_of_sentences_add_words(model, tmp_path):
    audio, text = synthetic.said(1.0, 120, 1)[0]
    old, *rest = text.split()
    (lexicon := tmp_path / "more.dict").write_text(f"Novel {' '.join(LEXICON[old])}\n")
    sentence = " ".join(["Novel", *rest])
    assert fa.Recognizer(model, lm=[sentence, "sit"], lexicon=lexicon).decode(audio).text == sentence
    with pytest.warns(fa.FastAdaptWarning, match="novel.*cannot be recognised"):
        fa.Recognizer(model, lm=[sentence])


def test_a_changed_language_model_is_read_again(model, tmp_path):
    audio = synthetic.said(1.0, 120, 1)[0][0]
    path = tmp_path / "sentences.txt"
    for word in ("sit", "sat"):
        path.write_text(word)
        assert set(fa.Recognizer(model, lm=path).decode(audio).text.split()) == {word}


def test_bad_input_is_named(model, taught, child, tmp_path):
    audio, text = child[0]
    (tmp_path / "empty.wav").touch()
    soundfile.write(tmp_path / "short.wav", audio[0][4000:8000], RATE)
    fa.adapt(taught, audio, text).save(tmp_path / "other.profile")
    for call, message in (
        (lambda: fa.adapt(model, tmp_path / "gone.wav"), "gone.wav"),
        (lambda: fa.adapt(model, tmp_path / "empty.wav"), "empty.wav.*empty"),
        (lambda: fa.adapt(model, tmp_path / "short.wav", text * 1 + " sit" * 9, method="gpaa"), "short.wav.*too short"),
        (lambda: fa.align(model, tmp_path / "short.wav", "sit " * 9), "short.wav.*too short"),
        (lambda: fa.adapt(model, audio, "zorp"), "zorp"),
        (lambda: fa.adapt(model, audio, " ... "), "no words"),
        (lambda: fa.adapt(model, [audio, audio], text), "2 recordings and 1 transcript"),
        (lambda: fa.adapt(model, []), "no audio"),
        (lambda: fa.adapt(model, audio[0]), r"\(samples, rate\)"),
        (lambda: fa.adapt(model, audio, text, method="map", profile=fa.adapt(model, audio, text)), "made by auto"),
        (lambda: fa.Recognizer(model, profile=tmp_path / "other.profile"), "other.profile.*another model"),
        (lambda: fa.Recognizer(model, lm=tmp_path / "gone.arpa"), "gone.arpa"),
        (lambda: fa.Recognizer(replace(model, language=None)), "--lm"),
        (lambda: fa.Recognizer(model, beam=float("nan")), "beam"),
        (lambda: fa.Recognizer(model, width=3), "no search option width"),
        (lambda: fa.Recognizer(model, language="en"), "no search option language"),
        (lambda: fa.load_model(tmp_path / "other.profile"), "other.profile.*'profile' file"),
        (lambda: fa.load_model(tmp_path), "not a model folder"),
        (lambda: fa.estimate_warp(model, (synthetic.noise(2), RATE)), "too little voiced"),
    ):
        with pytest.raises(fa.FastAdaptError, match=message):
            call()


def test_an_adapter_grows_and_survives_a_refusal(model, child, tmp_path):
    adapter = fa.Adapter(model)
    with pytest.warns(fa.FastAdaptWarning, match="only the voice"):
        assert adapter.add(child[0][0]).report.classes == 1
    classes = [adapter.add(*pair).report.classes for pair in child[1:6]]
    kept = adapter.profile
    with pytest.raises(fa.InputError):
        adapter.add([child[6][0], tmp_path / "gone.wav"])
    assert adapter.profile is kept and 1 < classes[0] < classes[-1] and synthetic.wer(model, child[6:], kept) < 10


def test_evaluate_agrees_with_adapting_and_decoding_by_hand(model, task, tmp_path):
    test = Corpus("test", task.test.utterances[:6])
    found = fa.evaluate(model, task.enrol, test, methods=["gpaa", "mllr:shape=diagonal"], utterances=[1, "all"])
    pairs = [(u.audio, u.text) for u in test.utterances]
    first = task.enrol.utterances[0]
    assert found.row("none").wer == synthetic.wer(model, pairs)
    row = found.row("gpaa", 1)
    assert (
        row.wer
        == synthetic.wer(model, pairs, fa.adapt(model, first.audio, first.text, method="gpaa"))
        == row.speakers["child"]["wer"]
    )
    assert (
        row.cut == pytest.approx(100 - 100 * row.wer / found.row("none").wer)
        and row.p_value == found.p_value("none", "gpaa", 1) < 0.05
    )
    assert row.interval[0] <= row.wer <= row.interval[1] and len(str(found).splitlines()) == 6
    found.save(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["rows"][1]["wer"] == row.wer
    assert fa.evaluate(model, task.enrol, test, methods=["gpaa"], utterances=[1], snr=0).row("gpaa").wer > row.wer


@pytest.mark.parametrize("source", ["white", "pink", "file"])
def test_noise_is_added_at_the_stated_ratio(source, child, tmp_path):
    soundfile.write(tmp_path / "hum.wav", synthetic.noise(0.5), RATE)
    clean = child[0][0][0] * 32768
    added = Noise(tmp_path / "hum.wav" if source == "file" else source, 15, RATE).added(clean, "a") - clean
    assert 20 * np.log10(clean.std() / added.std()) == pytest.approx(15, abs=0.01)


def test_a_named_model_is_loaded_once_and_again_when_its_file_changes(model, taught, child, tmp_path):
    bases = []

    @dataclass(frozen=True)
    class Spy(fa.Method):
        name = "spy"

        def check(self, model):
            bases.append(model)

    for each in (model, taught):
        each.save(tmp_path / "a.model")
        for _ in range(2):
            assert fa.adapt(tmp_path / "a.model", *child[0], method=Spy(passes=1)).fingerprint == each.fingerprint
    assert bases[0] is bases[1] is not bases[2] is bases[3]


def test_en_us_is_loaded_once(en_us):
    assert as_model("en-us") is as_model("en-us")


def test_a_call_holds_blas_to_one_thread_and_gives_the_callers_setting_back(model_file, child, tmp_path):
    soundfile.write(wav := tmp_path / "kid.wav", child[0][0][0], RATE)
    code = """if True:
        import sys, numpy, threadpoolctl, fastadapt as fa
        show = lambda: print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
        class Spy(fa.Method):
            name = "spy"
            def estimate(self, base, profile, stats):
                show()
                return profile
        threadpoolctl.threadpool_limits(3)
        fa.adapt(*sys.argv[1:], method=Spy(passes=1))
        show()
        try:
            fa.Recognizer(sys.argv[1]).decode("missing.wav")
        except fa.InputError:
            show()
    """
    command = [sys.executable, "-c", code, model_file, wav, child[0][1]]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == ["1", "3", "3"]
