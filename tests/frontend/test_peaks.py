import numpy as np
import pytest
import soundfile
from oracles import frontend as oracle

from fastadapt._ext.peaks import levinson
from fastadapt.audio.synthesis import FORMANTS, Voice, sentence, speak, vowel
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.peaks import cepstral_peaks, find_peaks, fit_peaks, spectrogram
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import voicing
from fastadapt.support.errors import InputError

pytestmark = pytest.mark.kernel

FRONT = FrontEnd()


def voiced_peaks(samples, front=FRONT, **options):
    return find_peaks(front, samples, np.flatnonzero(voicing(front, samples)), **options)


def implied_peaks(samples, **options):
    return cepstral_peaks(FRONT, cepstra(FRONT, samples)[voicing(FRONT, samples)], **options)


def talk(voice):
    rng = np.random.default_rng(0)
    return 32768 * np.concatenate([speak(voice, sentence(rng), seed=seed) for seed in range(4)])


def recordings(corpora, group):
    """One utterance from each of 15 speakers."""
    if group in ("m", "f"):
        paths = [min(folder.iterdir()) for folder in sorted(corpora.glob(f"an4/wav/an4_clstk/{group}*"))]
    else:
        folder = corpora / "speechocean762" / group
        paths = [folder / line.split()[1] for line in (folder / "wav.scp").read_text().splitlines()[::20]]
    return [32768 * soundfile.read(path, dtype="float32")[0] for path in paths[:15]]


@pytest.mark.parametrize("count", [1, 3, 4, 6])
@pytest.mark.parametrize("even", [False, True])
def test_em_matches_the_oracle(count, even, simd):
    magnitudes = np.random.default_rng(0).random((37, 129), np.float32) ** 4
    expected = oracle.fit_peaks(magnitudes, 31.25, count, even=even)
    np.testing.assert_allclose(fit_peaks(magnitudes, 31.25, count, even=even), expected, atol=0.5)


def test_the_published_peaks_are_of_the_magnitudes_from_an_even_start():
    samples = 32768 * vowel(Voice(), "AA", 0.3)
    expected = oracle.fit_peaks(oracle.power(FRONT, samples)[5:9, :129] ** 0.5, 31.25, 4, even=True)
    np.testing.assert_allclose(find_peaks(FRONT, samples, range(5, 9), spectrum="magnitude"), expected, atol=2)


def test_em_recovers_known_means():
    rng = np.random.default_rng(0)
    means = np.array([500, 1500, 2500, 3500]) + rng.uniform(-200, 200, (50, 4))
    bumps = np.exp(-0.5 * ((np.arange(129) * 31.25 - means[:, :, None]) / 80) ** 2)
    np.testing.assert_allclose(fit_peaks((bumps * rng.uniform(0.3, 1, (50, 4, 1))).sum(1), 31.25, 4), means, atol=2)


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 1e-40, 3e38])
def test_any_input_gives_peaks_in_the_band(value, simd):
    magnitudes = np.zeros((2, 129), np.float32)
    magnitudes[0] = magnitudes[1, 128] = value
    for peaks in fit_peaks(magnitudes, 31.25, 4), find_peaks(FRONT, np.full(800, value), [0, 2]):
        assert ((peaks >= -0.01) & (peaks <= 4000.01)).all()


def test_bad_requests_are_refused():
    assert find_peaks(FRONT, np.zeros(10), []).shape == (0, 4)
    for frames in [3], [-1], [True, False, True]:
        with pytest.raises(InputError, match="indices below 3"):
            find_peaks(FRONT, np.zeros(800), frames)
    with pytest.raises(InputError, match="band"):
        find_peaks(FRONT, np.zeros(800), [0], band=np.nan)
    with pytest.raises(InputError, match="1 to 8 peaks"):
        find_peaks(FRONT, np.zeros(800), [0], count=9)


def test_spectrogram_matches_the_oracle(simd):
    samples = 32768 * vowel(Voice(), "AA", 0.3)
    np.testing.assert_allclose(spectrogram(FRONT, samples), oracle.power(FRONT, samples) ** 0.5, atol=0.1)


@pytest.mark.parametrize("phone", FORMANTS)
@pytest.mark.parametrize(
    ("voice", "rate"),
    [(Voice(), 16000), (Voice(), 8000), (Voice(0.85, 90), 16000), (Voice(1.2, 200), 16000), (Voice(), 44100)],
)
def test_peaks_are_the_formants_of_synthetic_vowels(phone, voice, rate):
    samples = 32768 * vowel(voice, phone, 0.6, rate=rate)
    found = np.median(voiced_peaks(samples, FrontEnd.default(rate), band=4000 * voice.warp), 0)
    np.testing.assert_allclose(found[:3] / voice.warp, FORMANTS[phone], rtol=0.05)


@pytest.mark.parametrize(("warp", "pitch"), [(0.85, 100), (1.0, 140), (1.1, 170), (1.2, 210), (1.35, 270)])
def test_third_peaks_give_the_warp(warp, pitch):
    reference = np.median(voiced_peaks(talk(Voice()))[:, 2])
    samples = talk(Voice(warp, pitch))
    for error in 0.95, 1.0, 1.05:
        third = np.median(voiced_peaks(samples, band=4000 * warp * error)[:, 2])
        assert third / reference == pytest.approx(warp, abs=0.03)


@pytest.mark.parametrize(
    ("men", "others", "rough", "low", "high"),
    [("m", "f", 1.17, 1.1, 1.22), ("train_men", "children_enrol", 1.3, 1.2, 1.35)],
)
@pytest.mark.parametrize("find", [voiced_peaks, implied_peaks])
def test_third_peaks_of_real_speakers(corpora, find, men, others, rough, low, high):
    def third(group, band):
        return np.median([np.median(find(x, band=band)[:, 2]) for x in recordings(corpora, group)])

    assert 2300 < third(men, 4000) < 2700
    assert low < third(others, 4000 * rough) / third(men, 4000) < high


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("voice", [Voice(0.9, 80), Voice(), Voice(1.3, 350)])
def test_voicing_finds_the_vowel(voice, rate):
    front = FrontEnd.default(rate)
    rng = np.random.default_rng(0)
    speech = 32768 * vowel(voice, "EH", 0.5, rate=rate)
    samples = np.concatenate([np.zeros(rate // 2), speech, rng.normal(0, 1000, rate // 2)])
    voiced = voicing(front, samples)
    assert len(voiced) == len(cepstra(front, samples))
    assert voiced[52:96].all() and not voiced[:46].any() and not voiced[102:].any()


@pytest.mark.parametrize("slope", [1, 0, -0.5, -1, -2])
def test_noise_is_not_voiced(slope):
    white = np.fft.rfft(np.random.default_rng(0).normal(size=480000))
    noise = np.fft.irfft(white * np.arange(30.0, len(white) + 30) ** slope)
    assert not voicing(FRONT, 1000 * noise / noise.std()).any()


@pytest.mark.parametrize("value", [0, 1000, np.nan, np.inf])
def test_silence_is_not_voiced(value):
    for count in 0, 399, 400, 560, 16000:
        assert voicing(FRONT, np.full(count, value)).tolist() == [False] * FRONT.frames(count)


@pytest.mark.parametrize("group", ["m", "f", "train_men", "children_enrol"])
def test_real_speech_is_partly_voiced(corpora, group):
    shares = [voicing(FRONT, samples).mean() for samples in recordings(corpora, group)]
    assert min(shares) > 0.05 and 0.2 < np.mean(shares) < 0.7


@pytest.mark.parametrize("order", [1, 2, 7, 14])
def test_prediction_filters_solve_their_normal_equations(order):
    signals = np.random.default_rng(order).normal(size=(5, 200)).cumsum(axis=1)
    lags = np.arange(order)
    correlations = np.array([np.correlate(s, s, "full")[199 : 200 + order] for s in signals])
    for r, found in zip(correlations, levinson(correlations), strict=True):
        matrix = r[np.abs(lags[:, None] - lags)] + 1e-4 * r[0] * np.eye(order)
        np.testing.assert_allclose(found, [1, *np.linalg.solve(matrix, -r[1:])], atol=1e-9)
    np.testing.assert_array_equal(levinson(np.zeros((1, order + 1))), np.eye(1, order + 1))
