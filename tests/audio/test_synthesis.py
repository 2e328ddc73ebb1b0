import numpy as np
import pytest

from fastadapt.audio.synthesis import FORMANTS, LEXICON, Voice, sentence, speak, vowel
from fastadapt.support.errors import InputError


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
@pytest.mark.parametrize("voice", [Voice(0.8, 80), Voice(1.4, 300)])
def test_every_word_is_spoken_between_quiet_ends(voice, rate):
    samples = speak(voice, LEXICON, rate=rate)
    assert samples.dtype == np.float32 and 0.1 < np.abs(samples).max() < 1
    assert 0.25 < len(samples) / rate / len(LEXICON) < 0.5
    for end in samples[: rate // 10], samples[-rate // 10 :]:
        assert 0 < end.std() < samples.std() / 50


def test_the_seed_decides_the_delivery():
    words = sentence(np.random.default_rng(1))
    assert 4 <= len(words) <= 6
    np.testing.assert_array_equal(speak(Voice(), words, seed=3), speak(Voice(), " ".join(words), seed=3))
    assert not np.array_equal(speak(Voice(), words, seed=3), speak(Voice(), words, seed=4))


@pytest.mark.parametrize("warp", [0.85, 1.3])
def test_the_spectrum_peaks_at_the_warped_formants(warp):
    samples = vowel(Voice(warp, 60), "AE", 4)
    assert len(samples) == 64000
    power = (np.abs(np.fft.rfft(samples.reshape(-1, 200) * np.hanning(200), 1600)) ** 2).mean(0)
    for formant in np.array(FORMANTS["AE"]) * warp:
        near = np.flatnonzero(np.abs(np.arange(len(power)) * 10 - formant) < 250)
        assert 10 * near[power[near].argmax()] == pytest.approx(formant, rel=0.03)


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="zebra"):
        speak(Voice(), ["seat", "zebra"])
    with pytest.raises(InputError, match="'S'"):
        vowel(Voice(), "S", 1)
    with pytest.raises(InputError, match="pitch"):
        Voice(pitch=0)
