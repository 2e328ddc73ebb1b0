"""Recordings as they come: pauses and background change neither the words nor the voice."""

import numpy as np
import pytest
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.features import features

BACKGROUNDS = {
    "hiss": lambda seconds: synthetic.noise(seconds, 1e-3),
    "zeros": lambda seconds: np.zeros(seconds * RATE),
    "tune": lambda seconds: 0.1 * synthetic.tune(seconds),
}


def amid(pair, background, seconds=6):
    (samples, _), text = pair
    pause = BACKGROUNDS[background](seconds)
    return (np.concatenate([pause, samples, pause]), RATE), text


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_long_pauses_change_neither_the_words_nor_their_times(model, background):
    recognizer = fa.Recognizer(model)
    for pair in synthetic.said(1.0, 120, 3):
        tidy, found = (recognizer.decode(audio) for audio, _ in (pair, amid(pair, background)))
        assert found.text == tidy.text
        times = [[(word.start, word.end) for word in result.words] for result in (tidy, found)]
        np.testing.assert_allclose(times[1], np.add(times[0], 6), atol=0.06)


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_a_pause_never_teaches_the_voice(model, child, background):
    short, long = (synthetic.adapt(model, [amid(pair, background, n) for pair in child[:2]]) for n in (2, 20))
    assert long.statistics.frames == pytest.approx(short.statistics.frames, rel=0.1)
    assert long.warp == pytest.approx(synthetic.adapt(model, child[:2]).warp, abs=0.02)


def test_a_tune_gives_no_words_and_is_not_learned(model, child):
    tune = synthetic.tune(8), RATE
    assert not fa.Recognizer(model).decode(tune).words
    assert fa.Recognizer(model, grammar=["sit"]).decode(tune).rejected
    enrolled = synthetic.adapt(model, child[:1])
    with pytest.warns(fa.FastAdaptWarning, match="no voice"):
        assert fa.adapt(model, tune, profile=enrolled).statistics is enrolled.statistics
    stream = fa.Recognizer(model, profile=enrolled).stream(adapt=True)
    assert not any(result.words for result in stream.feed(tune[0]) + stream.flush() if result.final)
    assert stream.profile.statistics is enrolled.statistics


def test_silence_learns_the_background_and_speech_does_not(model):
    (samples, _), _ = amid(synthetic.said(1.0, 120, 1)[0], "tune", 2)
    learned, frames = Speech.of(model.front_end, np.float32(32768 * samples)).in_room(model).compensate(model)
    silent = model.senone_states[0] == model.topology.silence
    gains = learned.mixtures.score(frames[:150]) - model.mixtures.score(frames[:150])
    assert gains[:, silent].mean() > 5 and np.abs(gains[:, ~silent]).max() < 1e-3


@pytest.mark.parametrize("method", ["auto:tempo=false:filter_share=0", "fmllr"])
def test_an_export_fits_the_plain_mean_that_other_decoders_take(model, child, method):
    padded = [amid(pair, "hiss", 2) for pair in child[:4]]
    adapted = synthetic.adapt(model, padded[:3], method=method).apply(model)
    samples = np.float32(32768 * padded[3][0][0])
    spoken = Speech.of(model.front_end, samples).activity
    plain = features(model.front_end, samples)

    def fit(each, frames):
        return each.mixtures.score(frames[spoken]).max(axis=1).mean()

    ours = fit(adapted, adapted.features(samples))
    exported, unshifted = (fit(each, each.transformed(plain)) for each in (adapted.for_plain_mean(), adapted))
    assert ours - exported < 0.3 * (ours - unshifted)


def test_a_published_method_keeps_the_plain_mean(model, child):
    (samples, _), text = amid(child[0], "hiss", 2)
    profile = fa.adapt(model, (samples, RATE), text, method="gpaa:published=true")
    samples = np.float32(32768 * samples)
    np.testing.assert_allclose(profile.apply(model).features(samples), features(model.front_end, samples), atol=1e-3)
    assert profile.report.seconds == pytest.approx(len(samples) / RATE, abs=0.05)
    assert not np.allclose(model.features(samples), features(model.front_end, samples), atol=1)


@pytest.mark.parametrize("notes", [(440,), (1000,), (2500,), (880, 1320)])
@pytest.mark.parametrize("fade", [0, 12])
def test_a_beep_on_either_side_is_cut_and_the_words_keep_their_times(model, notes, fade):
    time = np.arange(RATE // 4) / RATE
    recognizer = fa.Recognizer(model)
    for (samples, _), _ in synthetic.said(1.0, 120, 3):
        tone = np.concatenate(
            [2 * samples.std() * np.sin(2 * np.pi * hz * time) * np.exp(-fade * time) for hz in notes]
        )
        quiet = synthetic.noise(0.1, 1e-4)
        beeped, tidy = (np.concatenate([quiet, beep, quiet, samples, quiet, beep, quiet]) for beep in (tone, 0 * tone))
        kept, speech = (Speech.of(model.front_end, 32768 * each).trimmed().samples for each in (beeped, tidy))
        assert kept @ kept == pytest.approx(speech @ speech, rel=0.02)
        found, expected = (recognizer.decode((each, RATE)).words for each in (beeped, tidy))
        assert [word.text for word in found] == [word.text for word in expected]
        np.testing.assert_allclose([word.start for word in found], [word.start for word in expected], atol=0.06)
