"""Tempo is recovered, and applies wherever a profile does."""

from pathlib import Path

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.adaptation.supervision import TEMPO_RANGE, likeliest_tempo
from fastadapt.audio.synthesis import Voice, speak


@pytest.fixture(scope="module")
def slow():
    return synthetic.drawled(1.4, 1.0, 120, 4)


@pytest.mark.parametrize("supervised", [True, False])
@pytest.mark.parametrize("tempo", [0.8, 1.0, 1.4])
def test_a_known_tempo_is_recovered(model, tempo, supervised):
    profile = synthetic.adapt(model, synthetic.drawled(tempo, 1.0, 120, 4), supervised=supervised)
    assert profile.report.tempo == pytest.approx(tempo, abs=0.11)


def test_thin_evidence_is_shrunk_toward_one():
    tempos = [likeliest_tempo(frames * np.array([1.5, 1])) for frames in (0, 10, 1000)]
    assert tempos[0] == 1 < tempos[1] < tempos[2] == 1.5
    assert likeliest_tempo(np.array([1e6, 1])) == TEMPO_RANGE[1]


@pytest.mark.parametrize("method", ["auto:tempo=false", "maplr", "mllr", "vtln"])
def test_other_methods_leave_the_hop_alone(model, slow, method):
    profile = synthetic.adapt(model, slow, method=method)
    assert profile.report.tempo == 1
    assert profile.apply(model).front_end == model.front_end


def test_times_stay_in_seconds_of_the_recording(model, slow):
    profile = synthetic.adapt(model, slow[1:])
    assert profile.apply(model).front_end.hop > 1.25 * model.front_end.hop
    audio, text = slow[0]
    plain = fa.Recognizer(model).decode(audio)
    recognizer = fa.Recognizer(model, profile=profile)
    stream = recognizer.stream()
    (streamed,) = [result for result in (*stream.feed(audio[0]), *stream.flush()) if result.final]
    for found in (recognizer.decode(audio), fa.align(model, audio, text, profile=profile), streamed):
        assert [word.text for word in found.words] == text.split()
        np.testing.assert_allclose([w.end for w in found.words], [w.end for w in plain.words], atol=0.08)


def test_a_stream_changes_its_hop_and_keeps_its_clock(model, slow):
    gap = synthetic.noise(1, 1e-4)
    samples = np.concatenate([part for audio, _ in slow for part in (audio[0], gap)])
    stream = fa.Recognizer(model).stream(adapt=True)
    last = [result for result in (*stream.feed(samples), *stream.flush()) if result.final][-1]
    audio, text = slow[-1]
    began = (len(samples) - len(gap) - len(audio[0])) / synthetic.RATE
    assert stream.profile.report.tempo == pytest.approx(1.4, abs=0.16)
    assert last.text == text
    assert last.words[-1].end == pytest.approx(began + fa.Recognizer(model).decode(audio).words[-1].end, abs=0.08)


def test_continuing_gives_the_tempo_of_all_the_speech(model, slow):
    continued = synthetic.adapt(model, slow[2:], profile=synthetic.adapt(model, slow[:2]))
    assert continued.report.tempo == pytest.approx(synthetic.adapt(model, slow).report.tempo, abs=0.051)


def test_a_version_1_profile_keeps_its_hop_and_can_be_continued():
    folder = Path(__file__).parents[1] / "formats"
    model = fa.load_model(folder / "v1.model")
    old = fa.load_profile(folder / "v1-auto.profile")
    assert old.apply(model).front_end == model.front_end
    assert old.apply(model).speaker_mean is None
    text = "sat sit sit sat sit sat"
    with synthetic.at_tempo(1.6):
        new = fa.adapt(model, (speak(Voice(1.2, 240), text), 16000), text, profile=old)
    assert new.report.utterances == old.report.utterances + 1
    assert 1 < new.report.tempo < 1.6


def test_a_sphinx_export_carries_the_frame_rate(en_us, sphinx_data, tmp_path):
    audio = np.fromfile(sphinx_data / "goforward.raw", np.int16)
    pieces = audio[: len(audio) // 480 * 480].reshape(-1, 480)
    slower = pieces[np.arange(0, len(pieces), 0.7).astype(int)].ravel()
    profile = fa.adapt(en_us, (slower, 16000), "go forward ten meters")
    fa.export(en_us, profile, tmp_path / "model", format="sphinx-model")
    assert profile.report.tempo > 1.2
    assert f"-frate {round(100 / profile.report.tempo)}\n" in (tmp_path / "model" / "feat.params").read_text()
