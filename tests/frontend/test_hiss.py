"""The noise floor, alone and under what devices do to made-up speech."""

import numpy as np
import pytest
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.frontend.cmn import PLAIN, Normalizer
from fastadapt.frontend.features import features
from fastadapt.frontend.hiss import DEPTH_DB, LEAST_DEVIATION, with_hiss
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Utterance

SAID = synthetic.said(1.0, 120, 7)[1:]


def gated(samples):
    power = np.convolve(samples**2, np.ones(RATE // 10), "same")
    return np.pad(samples * (power > 1e-3 * power.max()), RATE // 2)


def faint(samples):
    return np.rint(gated(samples) * 300 / np.abs(samples).max()) / 32768


def test_the_hiss_follows_the_speech_down_to_the_rounding_of_16_bits():
    zeros = np.zeros(40000, np.float32)
    assert 20 * np.log10(with_hiss(zeros, RATE, 3000.0**2, None).std() / 3000) == pytest.approx(-DEPTH_DB, abs=0.1)
    assert with_hiss(zeros, RATE, 0, None).std() == pytest.approx(LEAST_DEVIATION, rel=0.01)


def test_a_missing_band_stays_empty():
    hiss = with_hiss(np.zeros(RATE, np.float32), RATE, 1e6, (300, 3400))
    power = np.abs(np.fft.rfft(hiss * np.hanning(RATE))) ** 2
    assert power[3500:].mean() < 1e-6 * power[:3300].mean()


def test_pieces_get_the_hiss_of_the_whole():
    zeros = np.zeros(40000, np.float32)
    pieces = [with_hiss(zeros[start:stop], RATE, 1e6, None, start) for start, stop in ((0, 0), (0, 900), (900, 40000))]
    np.testing.assert_array_equal(np.concatenate(pieces), with_hiss(zeros, RATE, 1e6, None), strict=True)


@pytest.mark.parametrize("silence", ["fill", "skip", "keep"])
def test_digital_silence_varies_as_a_quiet_room_does_but_not_with_the_plain_mean(silence):
    front = FrontEnd(silence=silence)
    utterance = Utterance(32768 * gated(SAID[0][0][0]), RATE)
    heard = utterance.normalized(front, 1.0, Normalizer())[1]
    assert heard[5:40].std(axis=0).min() > 0.01
    plain = utterance.normalized(front, 1.0, Normalizer(PLAIN))[1]
    np.testing.assert_allclose(plain, features(front, utterance.samples), atol=1e-3)


@pytest.mark.parametrize("device", [gated, faint])
def test_a_device_changes_no_command_in_a_file_or_a_stream(model, device):
    recognizer = fa.Recognizer(model, grammar=[text for _, text in SAID])
    for (samples, _), text in SAID:
        stream = recognizer.stream()
        live = [result for result in stream.feed(device(samples)) + stream.flush() if result.final]
        assert [result.text.lower() for result in (recognizer.decode((device(samples), RATE)), *live)] == [
            text.lower()
        ] * 2
