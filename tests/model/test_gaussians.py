import pickle
from dataclasses import replace

import numpy as np
import pytest
from oracles import gaussians as oracle

from fastadapt.model.mixtures import LARGEST, VARIANCE_FLOOR, Mixtures
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.support.errors import InputError

pytestmark = pytest.mark.kernel

# Senones, codebooks, densities, streams. The odd sizes leave a remainder in every unrolled loop.
LAYOUTS = {
    "single": (5, 5, 1, (1,)),
    "continuous": (9, 9, 7, (39,)),
    "tied": (70, 3, 16, (17,)),
    "tied in streams": (90, 3, 37, (13, 13, 13)),
    "semi-continuous": (21, 1, 64, (12, 24, 3, 12)),
}
WILD = [np.nan, np.inf, -np.inf, 3e38, -1e20, 1e-42]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[(name, ragged) for name in LAYOUTS for ragged in (False, True)], ids=str)
def mixtures(request, rng, simd):
    name, ragged = request.param
    return oracle.random_mixtures(rng, *LAYOUTS[name], ragged=ragged)


@pytest.fixture
def x(mixtures, rng):
    return rng.normal(size=(75, sum(mixtures.streams))).astype(np.float32)


def random_posteriors(rng, mixtures, frames, count):
    return Posteriors(
        rng.integers(frames, size=count, dtype=np.int32),
        rng.integers(len(mixtures.codebook), size=count, dtype=np.int32),
        rng.uniform(0.01, 1, count).astype(np.float32),
    )


def test_scores_match_the_oracle(mixtures, x, rng):
    expected = oracle.score(mixtures, x)
    np.testing.assert_allclose(mixtures.score(x), expected, rtol=1e-6, atol=3e-5)
    chosen = rng.integers(len(mixtures.codebook), size=30, dtype=np.int32)
    np.testing.assert_array_equal(mixtures.score(x, chosen), mixtures.score(x)[:, chosen])


@pytest.mark.parametrize("count", [0, 1, 40, 700])
def test_the_scores_of_visits_match_the_oracle(mixtures, x, rng, count):
    posteriors = random_posteriors(rng, mixtures, len(x), count)
    expected = oracle.score(mixtures, x)[posteriors.frames, posteriors.senones]
    np.testing.assert_allclose(posteriors.scores(mixtures, x), expected, rtol=1e-6, atol=3e-5)
    x[::2] = np.resize(WILD, x[::2].shape)
    assert np.isfinite(posteriors.scores(mixtures, x)).all()


@pytest.mark.parametrize(("frame", "senone"), [(-1, 0), (75, 0), (0, -1), (0, 1000)])
def test_a_visit_out_of_range_is_not_scored(mixtures, x, frame, senone):
    with pytest.raises(ValueError, match="out of range"):
        mixtures.scorer.score_each(x, np.int32([frame]), np.int32([senone]))


@pytest.mark.parametrize("top", [1, 4, 8])
def test_top_scores_match_the_oracle_and_keep_their_bounds(mixtures, x, top):
    found = mixtures.score_top(x, top)
    exact = oracle.score(mixtures, x)
    expected = oracle.score(mixtures, x, top)
    # A density's index replaces the low bits of its score, which may swap two that all but tie.
    rounding = 2 * mixtures.means.shape[1] * 2.0**-23 * np.abs(exact) + 3e-5
    rounding += len(mixtures.streams) * 2.0**-8  # the weights have 8 significant bits
    assert np.mean(np.abs(found - expected) > rounding) < 0.002
    # What is left out is no denser than the best Gaussian, which is kept with at least the least weight.
    loss = -np.log(np.where(mixtures.weights > 0, mixtures.weights, 1).min(2)).sum(1)
    assert (found <= exact + rounding).all() and (found >= exact - loss - rounding).all()


def test_chosen_senones_score_as_they_do_among_all(mixtures, x, rng):
    every = mixtures.score_top(x, 4)
    for count in 1, 15, 16, 17, 33, 200:
        chosen = rng.integers(every.shape[1], size=count, dtype=np.int32)
        for senones in chosen, chosen[np.argsort(mixtures.codebook[chosen])]:
            rounding = len(mixtures.streams) * 2.0**-7
            np.testing.assert_allclose(mixtures.score_top(x, 4, senones), every[:, senones], atol=rounding, rtol=1e-6)
    with pytest.raises(ValueError, match="no such senone"):
        mixtures.score_top(x, 4, np.int32([every.shape[1]]))


def test_a_frame_scores_the_same_in_any_block(mixtures, x):
    for score in mixtures.score, lambda block: mixtures.score_top(block, 4):
        for size in 1, 2, 5, 8, 17, 33:
            parts = [score(x[start : start + size]) for start in range(0, len(x), size)]
            np.testing.assert_array_equal(np.vstack(parts), score(x))


def test_narrow_gaussians_far_from_zero_keep_their_precision(rng, simd):
    means = rng.normal(60, 1, (1, 4, 13))
    mixtures = Mixtures(means, np.full_like(means, VARIANCE_FLOOR), np.full((1, 1, 4), 0.25), [0], (13,))
    x = (means[0] + rng.normal(0, 0.01, (4, 13))).astype(np.float32)
    np.testing.assert_allclose(mixtures.score(x), oracle.score(mixtures, x), atol=0.005)


def test_scores_have_floors(simd):
    """A mixture is at least 1e-9 of its codebook's best Gaussian, and a log density at least -1e6."""
    mixtures = Mixtures([[[0], [100]]], np.ones((1, 2, 1)), [[[1, 0]], [[0, 1]]], [0, 0], (1,))
    x = np.array([[0], [1e5]], np.float32)
    peak = -np.log(2 * np.pi) / 2
    for found, rounding in (mixtures.score(x), 0), (mixtures.score_top(x, 2), 2.0**-8):
        np.testing.assert_allclose(found, [[peak, peak + np.log(1e-9)], [-1e6, -1e6]], rtol=1e-5, atol=rounding)


def test_statistics_match_the_oracle(mixtures, x, rng):
    posteriors = random_posteriors(rng, mixtures, len(x), 200)
    observed = rng.normal(size=x.shape).astype(np.float32)
    found = Statistics.accumulate(mixtures, x, posteriors, observed=observed, moments=True)
    weights, *by_book = oracle.accumulate(mixtures, x, posteriors, observed)
    np.testing.assert_array_equal(found.senones, np.unique(posteriors.senones))
    np.testing.assert_array_equal(found.codebooks, np.unique(mixtures.codebook[posteriors.senones]))
    np.testing.assert_allclose(found.weights, weights[found.senones], rtol=1e-4, atol=1e-4)
    for values, expected in zip((found.counts, found.sums, found.squares), by_book, strict=True):
        np.testing.assert_allclose(values, expected[found.codebooks], rtol=1e-4, atol=5e-4)
    np.testing.assert_allclose(found.moments, oracle.moments(mixtures, x, posteriors, observed), rtol=1e-4, atol=2e-3)
    np.testing.assert_allclose(found.counts.sum((0, 2)), posteriors.weights.sum(dtype=float), rtol=1e-6)


def test_only_posteriors_below_the_threshold_are_dropped(rng, simd):
    mixtures = oracle.random_mixtures(rng, 40, 40, 32, (13,), spread=2)
    x = rng.normal(size=(40, 13)).astype(np.float32)
    each = np.arange(40, dtype=np.int32)
    posteriors = Posteriors(each, each, np.ones(40, np.float32))
    found = Statistics.accumulate(mixtures, x, posteriors).weights
    expected = oracle.gaussian_posteriors(mixtures, x, posteriors)
    assert 0.5e-5 < expected[found == 0].max() < 1.001e-5
    np.testing.assert_allclose(found[found > 0], expected[found > 0], rtol=32e-5)


def test_sums_are_double_precision(rng, simd):
    mixtures = oracle.random_mixtures(rng, 1, 1, 1, (3,))
    x = rng.normal(1000, 0.01, (5000, 3)).astype(np.float32)
    posteriors = Posteriors(np.arange(5000, dtype=np.int32), np.zeros(5000, np.int32), np.ones(5000, np.float32))
    found = Statistics.accumulate(mixtures, x, posteriors)
    variances = found.squares / found.frames - (found.sums / found.frames) ** 2
    np.testing.assert_allclose(variances[0, 0], x.var(0, dtype=float), rtol=1e-3)


def test_wild_frames_give_finite_results_and_spare_their_neighbours(mixtures, x, rng):
    wild = x.copy()
    wild[:6] = np.array(WILD)[:, None]
    wild[6:12, 0] = WILD
    for score in mixtures.score, lambda block: mixtures.score_top(block, 4):
        assert np.isfinite(score(wild)).all()
        np.testing.assert_array_equal(score(wild)[12:], score(x)[12:])
    Statistics.accumulate(mixtures, np.clip(wild, -1e6, 1e6), random_posteriors(rng, mixtures, 12, 50)).check(mixtures)
    assert np.isfinite(Statistics.accumulate(mixtures, wild, random_posteriors(rng, mixtures, 12, 50)).squares).all()


@pytest.mark.parametrize("variance", [VARIANCE_FLOOR, LARGEST])
def test_extreme_models_give_finite_results(variance, rng, simd):
    means = rng.choice([-LARGEST, 0, LARGEST], (2, 3, 39))
    weights = [[[0, 0, 0]], [[1, 1e-42, 0]], [[0, 0, 1]]]
    mixtures = Mixtures(means, np.full_like(means, variance), weights, [0, 1, 1], (39,))
    x = rng.normal(size=(5, 39)).astype(np.float32)
    assert np.isfinite(mixtures.score(x)).all() and np.isfinite(mixtures.score_top(x, 8)).all()
    Statistics.accumulate(mixtures, x, random_posteriors(rng, mixtures, 5, 20), moments=True).check(mixtures)


def test_empty_input(mixtures, x, rng):
    assert mixtures.score(x[:0]).shape == mixtures.score_top(x[:0], 4).shape == (0, len(mixtures.codebook))
    assert mixtures.score(x, np.zeros(0, np.int32)).shape == (len(x), 0)
    assert Statistics.accumulate(mixtures, x[:0], random_posteriors(rng, mixtures, 1, 0), moments=True).frames == 0


def test_bad_requests_are_refused(rng):
    mixtures = oracle.random_mixtures(rng, 4, 2, 3, (5,))
    x = np.zeros((2, 5), np.float32)
    with pytest.raises(ValueError, match="4 dimensions"):
        mixtures.score(np.zeros((2, 4), np.float32))
    with pytest.raises(ValueError, match="no such senone"):
        mixtures.score(x, np.array([4], np.int32))
    with pytest.raises(ValueError, match="top must be"):
        mixtures.score_top(x, 9)
    for frame, senone, weight in (2, 0, 1), (0, -1, 1), (0, 0, np.nan), (0, 0, -1):
        with pytest.raises(ValueError, match="out of range"):
            Statistics.accumulate(mixtures, x, Posteriors(np.int32([frame]), np.int32([senone]), np.float32([weight])))
    for weight in np.nan, -0.1, 1.1:
        with pytest.raises(InputError, match="not a probability"):
            replace(mixtures, weights=np.full((4, 1, 3), weight))
    with pytest.raises(InputError, match="not a finite number"):
        mixtures.moved(mixtures.means * np.nan)
    with pytest.raises(InputError, match="variance is out of range"):
        mixtures.moved(mixtures.means, mixtures.variances * np.inf)
    with pytest.raises(InputError, match="another shape"):
        mixtures.moved(mixtures.means[:1], mixtures.variances[:1])


def test_moved_mixtures_score_as_new_ones(mixtures, x):
    mixtures.score_top(x, 4)  # fills the caches, of which only some may carry over
    moved = mixtures.moved(mixtures.means + 1, mixtures.variances * 2)
    fresh = replace(mixtures, means=mixtures.means + 1, variances=mixtures.variances * 2)
    np.testing.assert_array_equal(moved.score_top(x, 4), fresh.score_top(x, 4))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(moved)).score(x), fresh.score(x))


def test_changed_codebooks_and_weights_score_as_new_mixtures(mixtures, x, rng):
    before = mixtures.score_top(x, 4)
    books, senones = np.array([len(mixtures.means) - 1]), np.array([0, 3])
    means, variances, weights = (array.copy() for array in (mixtures.means, mixtures.variances, mixtures.weights))
    means[books] += 1
    variances[books] *= 2
    weights[senones] = rng.dirichlet(np.ones(weights.shape[2]), weights[senones].shape[:2])
    changed = mixtures.with_books(books, means[books], variances[books])
    for found, fresh in (
        (changed, replace(mixtures, means=means, variances=variances)),
        (changed.reweighted(senones, weights[senones]), replace(changed, weights=weights)),
    ):
        np.testing.assert_array_equal(found.score(x), fresh.score(x))
        np.testing.assert_array_equal(found.score_top(x, 4), fresh.score_top(x, 4))
    np.testing.assert_array_equal(mixtures.score_top(x, 4), before)
    with pytest.raises(InputError, match="not a finite number"):
        mixtures.with_books(books, means[books] * np.nan, variances[books])
    with pytest.raises(InputError, match="not a probability"):
        mixtures.reweighted(senones, -weights[senones])


def test_a_collapsed_senone_has_the_moments_of_its_mixture(mixtures, rng):
    senones = rng.integers(len(mixtures.codebook), size=7)
    weights = mixtures.per_dimension(mixtures.weights[senones]).astype(float)
    means, variances = (values[mixtures.codebook[senones]] for values in (mixtures.means, mixtures.variances))
    mean = (weights * means).sum(axis=1)
    expected = mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
    np.testing.assert_allclose(mixtures.collapsed(senones), expected, rtol=1e-4, atol=1e-5)


def test_mapping_changes_every_gaussian_that_has_weight(mixtures, x):
    mapped = mixtures.mapped(lambda means, variances: (means + 1, variances * 2))
    np.testing.assert_array_equal(mapped.score(x), mixtures.moved(mixtures.means + 1, mixtures.variances * 2).score(x))
