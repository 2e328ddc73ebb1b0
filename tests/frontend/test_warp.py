import numpy as np
import pytest

from fastadapt.audio.synthesis import FORMANTS, Voice, vowel
from fastadapt.formats.sphinx.settings import from_sphinx
from fastadapt.frontend.features import cepstra, features, finish, warped_cepstra
from fastadapt.frontend.peaks import spectrogram
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import envelope, piecewise_warp, taylor_warp_matrix, warp_matrices, warp_matrix
from fastadapt.support.errors import InputError

FRONTS = [
    FrontEnd(),
    FrontEnd.default(8000),
    FrontEnd.kaldi(),
    from_sphinx({}),
    from_sphinx({"feat": "s2_4x", "transform": "dct", "lifter": "22", "nfilt": "25"}),
]
GRID = np.arange(0.7, 1.46, 0.01)


def talk(front, warp):
    return 32768 * np.concatenate([vowel(Voice(warp), phone, 0.1, rate=front.rate) for phone in FORMANTS])


@pytest.mark.parametrize("front", FRONTS)
def test_no_warp_is_exactly_the_identity(front):
    for matrix in (
        warp_matrix(front, 1.0),
        warp_matrix(front, 1.0, nearest=True),
        warp_matrix(front, lambda hz: hz),
        taylor_warp_matrix(front, 1.0),
    ):
        np.testing.assert_array_equal(matrix, np.eye(front.dims))


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("warp", [0.85, 1.15, 1.35])
def test_matrices_recover_a_known_warp(front, warp):
    model = features(front, talk(front, 1.0))
    mapped = model @ warp_matrices(front, GRID).transpose(0, 2, 1)
    errors = (((mapped - features(front, talk(front, warp))) / model.std(0)) ** 2).mean((1, 2))
    assert GRID[errors.argmin()] == pytest.approx(warp, abs=0.03)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("warp", [0.85, 1.15, 1.35])
def test_warped_filters_recover_a_known_warp(front, warp):
    model = features(front, talk(front, 1.0))
    undone = np.array([finish(front, static) for static in warped_cepstra(front, talk(front, warp), GRID)])
    found = GRID[(((undone - model) / model.std(0)) ** 2).mean((1, 2)).argmin()]
    if (front.rate > 8000 and front.high_hz < 7500) or warp < 1:
        assert found == pytest.approx(warp, abs=0.03)
    else:  # the bank already reaches Nyquist, and what a higher voice has beyond it was never recorded
        assert 1 + 0.4 * (warp - 1) < found < warp + 0.03


@pytest.mark.parametrize("front", FRONTS)
def test_matrices_keep_to_blocks(front):
    block = np.repeat(np.arange(len(front.blocks)), front.blocks)
    assert not warp_matrix(front, 1.2)[block[:, None] != block].any()


def test_log_energy_is_not_warped():
    matrix = warp_matrix(FrontEnd.kaldi(), 1.3)
    np.testing.assert_array_equal(matrix[::13], np.eye(39)[::13])
    np.testing.assert_array_equal(matrix.T[::13], np.eye(39)[::13])


def test_the_forms_of_a_warp_agree():
    front = FrontEnd()
    exact = warp_matrix(front, 1.2)
    np.testing.assert_allclose(warp_matrix(front, piecewise_warp([500, 2500], [600, 3000])), exact, atol=1e-12)
    np.testing.assert_allclose(warp_matrices(front, [0.9, 1.2])[1], exact, atol=1e-12)
    nearest = warp_matrix(front, 1.2, nearest=True)
    assert 0 < np.linalg.norm(nearest - exact) < 0.4 * np.linalg.norm(exact - np.eye(39))
    above, below = warp_matrices(front, [1.02, 0.98])  # interpolation has a kink at no warp, so use both sides
    np.testing.assert_allclose(taylor_warp_matrix(front, 1.02), np.eye(39) + (above - below) / 2, atol=0.01)


def test_piecewise_warp_joins_the_peaks_and_runs_on():
    warp = piecewise_warp([500, 2500], [700, 3200])
    np.testing.assert_allclose(warp(np.array([0, 350, 700, 3200, 5700])), [0, 250, 500, 2500, 4500])


def test_bad_warps_are_refused():
    for warp in 0, np.nan, lambda hz: hz * np.nan, lambda hz: hz[1:]:
        with pytest.raises(InputError, match="warp"):
            warp_matrix(FrontEnd(), warp)
    for speaker in [600], [600, 600], [600, np.inf], [0, 600]:
        with pytest.raises(InputError, match="ascending"):
            piecewise_warp([500, 2500], speaker)


@pytest.mark.parametrize("front", FRONTS)
def test_envelope_follows_the_spectrum(front):
    white = np.fft.rfft(np.random.default_rng(0).normal(0, 100, 64000))
    bump = 1 + 5 * np.exp(-(((np.fft.rfftfreq(64000, 1 / front.rate) - 1500) / 500) ** 2))
    samples = np.fft.irfft(white * bump)
    bins = np.arange(front.fft // 16, front.fft // 3)
    found = envelope(front, cepstra(front, samples).mean(0)[None], bins * front.rate / front.fft)[0]
    ratio = found / np.sqrt((spectrogram(front, samples) ** 2).mean(0))[bins]
    np.testing.assert_allclose(ratio, ratio.mean() if front.energy == "log" else 1, rtol=0.25)
