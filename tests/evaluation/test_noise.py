"""The noises and the line that `evaluate` adds, and the measures of them."""

import numpy as np
import pytest
from front_ends import bursts

from fastadapt.audio.reading import load_audio
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.evaluation.noise import Noise, over_telephone, room_response
from fastadapt.frontend.spectrum import Spectrum
from fastadapt.support.errors import InputError

RATE = 16000


def tone(hz):
    return 0.1 * np.sin(2 * np.pi * hz * np.arange(RATE) / RATE)


TALKERS = [CorpusEntry(f"u{hz}", f"s{hz}", (tone(hz), RATE), "") for hz in (500, 1000, 2000)]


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


@pytest.mark.parametrize(("rt60", "rate"), [(0.3, 8000), (0.8, 16000)])
def test_a_room_has_its_reverberation_time_and_critical_distance(rt60, rate):
    energy = room_response(rt60, rate) ** 2
    decay = 10 * np.log10(energy[::-1].cumsum()[::-1])  # Schroeder's backward integral
    assert decay[round(0.1 * rt60 * rate)] - decay[round(0.6 * rt60 * rate)] == pytest.approx(30, abs=1.5)
    critical = 0.057 * np.sqrt(6 * 4 * 2.7 / rt60)  # metres at which the echoes are as loud as the direct sound
    assert 10 * np.log10(energy[0] / energy[1:].sum()) == pytest.approx(20 * np.log10(critical / 2), abs=1.5)


def test_reverberation_keeps_the_length_and_level_and_depends_on_the_key():
    room = Noise("pink", None, RATE, reverb=0.5)
    first, again, other = (room.added(bursts(), key) for key in "aab")
    assert len(first) == len(bursts()) and first.std() == pytest.approx(bursts().std(), rel=0.01)
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert not room.added(np.zeros(100), "a").any() and not len(room.added(np.zeros(0), "a"))


@pytest.mark.parametrize("reverb", [0, 500, np.nan, "0.5"])
def test_an_impossible_reverberation_time_is_refused(reverb):
    with pytest.raises(InputError, match="RT60"):
        Noise("pink", None, RATE, reverb=reverb)


def test_the_line_passes_its_band():
    gains = [over_telephone(1e5 * tone(hz), RATE)[2000:-2000].std() / 7071 for hz in (100, 300, 1000, 3400, 4500)]
    assert gains == pytest.approx([0, 0.71, 1, 0.71, 0], abs=0.02)


@pytest.mark.parametrize("rate", [8000, 11025])
def test_the_band_of_resampled_audio_is_found(rate):
    assert Spectrum.of(load_audio((bursts() / 32768, rate), RATE), RATE).band[1] == pytest.approx(rate / 2, rel=0.06)
    assert all(Spectrum.of(samples, RATE).band is None for samples in (bursts(), np.zeros(RATE), bursts(9)))
