"""What noise, a channel and a missing band do to Gaussians."""

import numpy as np
import pytest
from front_ends import FRONTS, bursts
from oracles import vts as oracle

from fastadapt.evaluation.noise import over_telephone
from fastadapt.frontend.features import features
from fastadapt.frontend.settings import FrontEnd, Projection
from fastadapt.model.mixtures import VARIANCE_FLOOR
from fastadapt.room.vts import SHARPNESS, Distortion, Room, band_filter, missing_filters, spectra
from fastadapt.support.errors import InputError

pytestmark = pytest.mark.kernel

LDA = FrontEnd(deltas=0, splice=(3, 3), projection=Projection(np.random.default_rng(0).normal(size=(40, 91)) / 10))
KINDS = [*FRONTS, LDA]


def planted(front, level=0.0, count=37):
    """Gaussians in plain form, and a distortion whose noise is `level` nats above them."""
    layout = spectra(front)
    rng = np.random.default_rng(1)
    size = (count, layout.orders * front.cepstra)
    noise = layout.C @ (level + rng.normal(size=front.filters))
    distortion = Distortion(rng.normal(size=front.cepstra), noise, rng.uniform(1, 2, (layout.orders, front.cepstra)))
    return np.float32(rng.normal(0, 4, size)), np.float32(rng.uniform(1, 9, size)), distortion


@pytest.mark.parametrize("front", KINDS)
def test_the_kernel_matches_its_oracle(front, simd):
    layout = spectra(front)
    means, variances, room = planted(front)
    parts = (means, variances, room.channel, room.noise, room.variances)
    expected = oracle.compensate(layout.C, layout.C_inv, SHARPNESS, *parts)
    np.testing.assert_allclose(room.gaussians(layout, means, variances)[:2], expected, rtol=2e-3, atol=2e-3)


def test_loud_noise_takes_the_place_of_speech():
    means, variances, room = planted(FrontEnd(), 60)
    found = room.gaussians(spectra(FrontEnd()), means, variances)
    assert np.allclose(found[0], np.append(room.noise, np.zeros(26)), atol=0.01)
    assert np.allclose(found[1], room.variances.ravel(), atol=0.01)


@pytest.mark.parametrize("front", KINDS)
def test_a_channel_without_noise_moves_the_means_as_it_moves_the_features(front):
    _, _, room = planted(front, -80)
    plain = FrontEnd(**vars(front) | {"subtract_mean": False, "remove_noise": False})
    soft, loud = (features(plain, gain * bursts())[5:-5] for gain in (1, 4))
    gain = Distortion(spectra(plain).C.sum(axis=1) * np.log(16), room.noise, room.variances)
    means, variances = Room(gain).noisy(plain, soft, np.ones_like(soft))
    assert np.allclose(means, loud, atol=0.05) and np.allclose(variances, 1, atol=0.01)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 3e38, -1e20])
def test_wild_gaussians_come_out_finite(wild, simd):
    means, variances, room = planted(FrontEnd())
    means[::2, ::5] = variances[::3, ::4] = wild
    found = room.gaussians(spectra(FrontEnd()), means, variances)
    assert np.isfinite(found[0]).all() and np.isfinite(found[1]).all() and found[1].min() >= np.float32(VARIANCE_FLOOR)


def test_wrong_shapes_and_values_are_refused():
    means, variances, room = planted(FrontEnd())
    with pytest.raises(ValueError, match="Gaussians have the wrong shape"):
        room.gaussians(spectra(FrontEnd()), means, variances[1:])
    with pytest.raises(ValueError, match="room has the wrong shape"):
        Distortion(room.channel[1:], room.noise, room.variances).gaussians(spectra(FrontEnd()), means, variances)
    with pytest.raises(InputError, match="wrong shape"):
        Room(room).check(FrontEnd(deltas=1))
    with pytest.raises(InputError, match="not finite"):
        Distortion(room.channel * np.nan, room.noise, room.variances)


@pytest.mark.parametrize("front", [FRONTS[0], FRONTS[-1], LDA])
def test_the_band_filter_makes_telephone_and_wide_band_features_agree(front):
    wide, narrow = (features(front, samples) for samples in (bursts(), over_telephone(bursts(), 16000)))
    matrix = band_filter(spectra(front), missing_filters(front, 1.0, (300, 3500)), wide.var(axis=0))
    before, after = (np.mean(gap**2 / wide.var(axis=0)) for gap in (wide - narrow, (wide - narrow) @ matrix.T))
    assert after < 0.5 * before


def test_missing_filters_follow_the_filter_bank():
    line = (300, 3500)
    assert 0 < missing_filters(FrontEnd(), 1.0, line) < missing_filters(FrontEnd(), 1.2, line)
    assert missing_filters(FrontEnd(high_hz=3500), 1.0, line) == missing_filters(FrontEnd(), 1.0, None) == 0
