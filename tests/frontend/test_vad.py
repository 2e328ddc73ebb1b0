"""The voice activity detector: its kernel, and what it calls speech."""

import numpy as np
import pytest
import soxr
import synthetic
from oracles import vad as oracle
from synthetic import RATE

from fastadapt._ext.vad import run
from fastadapt.audio.reading import load_audio
from fastadapt.frontend.utterance import Utterance
from fastadapt.frontend.vad import MARGIN_SECONDS, UNITS, Detector, widened

pytestmark = pytest.mark.kernel
TIME = np.arange(4 * RATE) / RATE
NOT_SPEECH = {
    "zeros": 0 * TIME,
    "hiss": synthetic.noise(4),
    "bursts": synthetic.noise(4) * (np.sin(9 * TIME) > 0.3),
    "hum": sum(0.05 / k * np.sin(2 * np.pi * 50 * k * TIME) for k in range(1, 12)),
    "knocks": 5 * synthetic.noise(4) * np.exp(-60 * (TIME % 0.37)),
    "tune": synthetic.tune(4),
}


def sentence():
    return 32768 * synthetic.said(1.0, 120, 1)[0][0][0]


def weights(random, inputs):
    shapes = (inputs + 1, UNITS), (UNITS + 1, 3 * UNITS), (UNITS + 1, 3 * UNITS), (UNITS + 1,)
    return [np.float32(random.normal(0, 0.2, shape)) for shape in shapes]


@pytest.mark.parametrize("count", [0, 1, 37])
def test_the_kernel_matches_the_oracle(count, simd):
    random = np.random.default_rng(count)
    network = weights(random, 7)
    frames, state = np.float32(random.normal(0, 3, (count, 7))), np.float32(random.uniform(-1, 1, UNITS))
    wanted = oracle.run(frames, state.copy(), *network)
    np.testing.assert_allclose(run(frames, state, *network), wanted[0], atol=1e-3)
    np.testing.assert_allclose(state, wanted[1], atol=1e-3)


def test_the_kernel_refuses_wrong_shapes_and_survives_wild_values(simd):
    network = weights(np.random.default_rng(0), 2)
    state = np.zeros(UNITS, np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        run(np.zeros((4, 3), np.float32), state, *network)
    assert np.isfinite(run(np.float32([[np.nan, 1], [1e30, -1e30], [0, 0]]), state, *network)).all()


@pytest.mark.parametrize("name", NOT_SPEECH)
def test_other_sounds_are_not_speech(name):
    assert not Utterance(32768 * NOT_SPEECH[name], RATE).activity.has_speech


@pytest.mark.parametrize(("rate", "gain"), [(8000, 1), (16000, 0.02), (16000, 3), (44100, 1)])
def test_speech_is_found_where_it_is_at_any_rate_and_level(rate, gain):
    said = sentence()
    samples = np.pad(said, 2 * RATE) + 32768 * synthetic.noise(4 + len(said) / RATE + 1, 3e-4)[: 4 * RATE + len(said)]
    times = np.flatnonzero(Utterance(gain * soxr.resample(samples, RATE, rate), rate).activity.log_odds > 0) / 50
    assert (times[0], times[-1]) == pytest.approx((2.25, 1.75 + len(said) / RATE), abs=0.15)


def test_the_causal_form_does_not_depend_on_the_pieces():
    samples = np.float32(sentence())
    pieces = np.split(samples, np.sort(np.random.default_rng(0).integers(len(samples), size=60)))
    detector = Detector(RATE)
    np.testing.assert_array_equal(np.concatenate([*map(detector.feed, pieces)]), Detector(RATE).feed(samples))


def test_flags_are_widened_on_both_sides():
    flags = np.random.default_rng(0).random(50) < 0.1
    assert np.array_equal(widened(flags, 3), np.convolve(flags, np.ones(7), "same") > 0)


def test_trimming_shortens_long_pauses_and_knows_the_way_back():
    said = sentence()
    pause = 32768 * synthetic.noise(5, 3e-4)
    whole = Utterance(np.concatenate([pause, said, pause, said, pause]), RATE)
    trimmed = whole.trimmed()
    assert 2 * len(said) < len(trimmed.samples) < 2 * len(said) + 4 * MARGIN_SECONDS * RATE
    kept = np.arange(7, len(trimmed.samples), 101)
    origins = np.rint(trimmed.original_time(kept / RATE) * RATE).astype(int)
    assert np.array_equal(whole.samples[origins], trimmed.samples[kept])


def test_real_speech_from_the_field_is_speech_and_a_kitchen_is_not(corpora):
    found = [Utterance(load_audio(path, 8000), 8000).activity for path in sorted(corpora.glob("griko/*/*.ogg"))[::4]]
    assert np.mean([one.has_speech for one in found]) > 0.98
    assert not Utterance(load_audio(corpora / "coffee/kitchen.flac", 8000, end=40), 8000).activity.has_speech
