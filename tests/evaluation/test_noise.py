"""The noises and the line that `evaluate` adds, and the measures of them."""

import numpy as np
import pytest
from front_ends import bursts

from fastadapt.audio.band import narrow_band
from fastadapt.audio.reading import load_audio
from fastadapt.corpus.corpus import Utterance
from fastadapt.evaluation.noise import Noise, over_telephone
from fastadapt.support.errors import InputError

RATE = 16000


def tone(hz):
    return 0.1 * np.sin(2 * np.pi * hz * np.arange(RATE) / RATE)


TALKERS = [Utterance(f"u{hz}", f"s{hz}", (tone(hz), RATE), "") for hz in (500, 1000, 2000)]


@pytest.mark.parametrize("kind", ["white", "pink", "hum", "babble"])
def test_noise_is_added_at_the_ratio(kind):
    added = Noise(kind, 12, RATE, utterances=TALKERS).added(bursts(), "u500") - bursts()
    assert 20 * np.log10(bursts().std() / added.std()) == pytest.approx(12, abs=0.01)


def test_babble_is_of_the_other_speakers():
    samples = bursts(RATE)
    levels = np.abs(np.fft.rfft(Noise("babble", 0, RATE, utterances=TALKERS).added(samples, "u500") - samples))
    assert levels[500] < 1e-3 * min(levels[1000], levels[2000])
    with pytest.raises(InputError, match="only one"):
        Noise("babble", 0, RATE, utterances=TALKERS[:1])


def test_the_line_passes_its_band():
    gains = [over_telephone(1e5 * tone(hz), RATE)[2000:-2000].std() / 7071 for hz in (100, 300, 1000, 3400, 4500)]
    assert gains == pytest.approx([0, 0.71, 1, 0.71, 0], abs=0.02)


@pytest.mark.parametrize("rate", [8000, 11025])
def test_the_band_of_resampled_audio_is_found(rate):
    assert narrow_band(load_audio((bursts() / 32768, rate), RATE), RATE)[1] == pytest.approx(rate / 2, rel=0.06)
    assert narrow_band(bursts(), RATE) is narrow_band(np.zeros(RATE), RATE) is narrow_band(bursts(9), RATE) is None
