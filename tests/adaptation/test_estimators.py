"""Each estimator recovers a planted transform, and the maximum-likelihood ones never lower their objective."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
from oracles.gaussians import auxiliary

from fastadapt.adaptation import fmllr, peak_alignment
from fastadapt.adaptation.equations import NormalEquations, from_rows, to_rows
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Profile, Report
from fastadapt.adaptation.references import expected_G
from fastadapt.frontend.warp import piecewise_warp, taylor_warp_matrix, warp_matrix
from fastadapt.model import peaks
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.model.topology import VOWEL
from fastadapt.model.transforms import Transforms


def expected(model, speaker, frames=1e6):
    """The statistics that `frames` frames from the Gaussians `speaker` would give."""
    counts = frames * model.mixtures.shares(model.occupancy).astype(float)
    spread = speaker.per_dimension(counts)
    means = speaker.means.astype(float)
    rows = np.arange(len(means))
    return Statistics(rows, counts, rows, counts, spread * means, spread * (speaker.variances + means**2))


def sampled(mixtures, frames, rng):
    senones = rng.integers(len(mixtures.codebook), size=frames).astype(np.int32)
    picks = (mixtures.weights[senones, 0].cumsum(axis=1) < 0.999 * rng.random((frames, 1))).sum(axis=1)
    x = rng.normal(mixtures.means[senones, picks], np.sqrt(mixtures.variances[senones, picks])).astype(np.float32)
    return x, Posteriors(np.arange(frames, dtype=np.int32), senones, np.ones(frames, np.float32))


def estimated(model, name, stats, warp=1.0, **options):
    start = Profile(model.fingerprint, Report(name, warp=warp), statistics=stats)
    return method_for(name, None, **options).estimate(model, start, stats)


def distance(mixtures, truth):
    """The RMS error of the means in use, in standard deviations."""
    return np.sqrt(np.mean(((mixtures.means - truth.means) ** 2 / truth.variances)[truth.usage[:, 0] > 0]))


def planted(model, rng, blocks, size=0.05):
    """A random map near the identity, scaled to the features."""
    scale = model.mixtures.means.std(axis=(0, 1))
    change = from_rows(to_rows(size * rng.normal(size=(39, 39)), blocks), blocks)[0]
    return np.eye(39) + scale[:, None] * change / scale, 0.2 * scale * rng.normal(size=39)


@pytest.mark.parametrize("least_squares", [False, True])
@pytest.mark.parametrize(("shape", "blocks"), [("full", (39,)), ("block", (13,) * 3), ("diagonal", (1,) * 39)])
def test_mllr_recovers_a_transform(model, shape, blocks, least_squares):
    matrix, bias = planted(model, np.random.default_rng(1), blocks)
    truth = replace(Transforms.single(model.mixtures, matrix, bias), scales=np.full((1, 39), 1.3)).apply(model.mixtures)
    profile = estimated(
        model, "mllr", expected(model, truth), shape=shape, least_squares=least_squares, class_frames=np.inf
    )
    np.testing.assert_allclose(profile.transforms.matrices[0], matrix, atol=0.02)
    np.testing.assert_allclose(profile.transforms.scales, 1.3, atol=0.01)
    assert distance(profile.apply(model).mixtures, truth) < 0.01 < 0.3 < distance(model.mixtures, truth)


@pytest.mark.parametrize("name", ["mllr", "maplr", "auto", "map", "psat-gpaa", "vtln+mllr", "vtln+map"])
def test_two_classes_are_told_apart(model, name):
    rng = np.random.default_rng(2)
    tree = model.trees["gaussians"]
    maps = [planted(model, rng, (13,) * 3) for _ in range(2)]
    truth = Transforms(tree.covers[3][tree.leaf], *map(np.array, zip(*maps, strict=True)), np.ones((2, 39))).apply(
        model.mixtures
    )
    assert distance(estimated(model, name, expected(model, truth, 1e7)).apply(model).mixtures, truth) < 0.05


def test_gpaa_recovers_biases_and_scales(model):
    rng = np.random.default_rng(3)
    tree = model.trees["gaussians"]
    matrices = np.tile(warp_matrix(model.front_end, 1.2), (2, 1, 1))
    truth = Transforms(
        tree.covers[3][tree.leaf], matrices, rng.normal(size=(2, 39)), rng.uniform(0.6, 1.6, (2, 39))
    ).apply(model.mixtures)
    found = estimated(model, "gpaa", expected(model, truth), 1.2, bias_prior=0, scale_prior=0).apply(model).mixtures
    assert distance(found, truth) < 1e-3
    used = truth.usage[:, 0] > 0
    np.testing.assert_allclose(found.variances[used], truth.variances[used], rtol=0.01)


@pytest.mark.parametrize(("name", "matrix"), [("maplr", warp_matrix), ("la-vtln", taylor_warp_matrix)])
@pytest.mark.parametrize("warp", [0.88, 1.17])
def test_likelihood_recovers_a_warp(model, name, matrix, warp):
    truth = Transforms.single(model.mixtures, matrix(model.front_end, warp)).apply(model.mixtures)
    assert estimated(model, name, expected(model, truth), warp * 1.06).warp == pytest.approx(warp, abs=0.01)


def shifted_peaks(model, first, third):
    """Tallies of a speaker whose peaks are the reference's times these factors, which may be by phone."""
    own = model.references["all"].histograms
    centres = peaks.medians(np.eye(peaks.BINS)[:, None].repeat(2, axis=1))
    histograms = []
    for peak, factor in enumerate((first, third)):
        phone, state, place = np.nonzero(own[:, :, peak])
        hz = centres[place, peak] * np.broadcast_to(factor, len(own))[phone]
        weights = 100 * own[phone, state, peak, place]
        histograms.append(peaks.histogram(np.column_stack([hz] * 3), phone, state, weights, own.shape)[:, :, peak])
    return np.stack(histograms, axis=2)


def test_pa_recovers_both_peaks(model):
    stats = replace(expected(model, model.mixtures), peaks=shifted_peaks(model, 1.35, 1.1))
    profile = estimated(model, "pa", stats, 1.1)
    assert profile.report.class_warps["first peak"] == pytest.approx(1.35, abs=0.03)
    hz = model.references["all"].overall
    wanted = warp_matrix(model.front_end, piecewise_warp(hz, hz * list(profile.report.class_warps.values())))
    np.testing.assert_allclose(profile.transforms.matrices[0], wanted, atol=1e-5)


@pytest.mark.parametrize(("name", "kind"), [("ppaa", "phones"), ("mpaa", "gaussians")])
def test_classes_recover_their_own_warps(model, name, kind):
    vowel = model.phone_classes == VOWEL
    stats = replace(expected(model, model.mixtures), peaks=shifted_peaks(model, 1, np.where(vowel, 1.25, 1.05)))
    profile = estimated(model, name, stats, 1.15)
    found = profile.report.class_warps
    wanted = [warp_matrix(model.front_end, warp) for warp in found.values()]
    np.testing.assert_allclose(profile.transforms.matrices, wanted, atol=1e-4)
    shares = peak_alignment.membership(model, kind).reshape(-1, len(vowel), 3) * stats.peaks[:, :, 1].sum(axis=-1)
    pure = {True: [], False: []}
    for label, warp in found.items():
        by_phone = shares[int(label.partition(":")[0])].sum(axis=1)
        for is_vowel in (True, False):
            if by_phone[vowel == is_vowel].sum() > max(0.99 * by_phone.sum(), 5000):
                pure[is_vowel].append(warp)
    assert pure[True] and pure[False]
    np.testing.assert_allclose(pure[True], 1.25, atol=0.03)
    np.testing.assert_allclose(pure[False], 1.05, atol=0.03)


def test_a_thin_class_takes_its_parents_values(model):
    x, posteriors = sampled(model.mixtures, 3000, np.random.default_rng(4))
    stats = Statistics.accumulate(model.mixtures, x + 1, posteriors)
    counts = [len(estimated(model, "gpaa", stats * share).transforms.biases) for share in (0.001, 0.05, 1)]
    assert counts[0] == 1 < counts[1] < counts[2]


@pytest.mark.parametrize(("shape", "blocks"), [("block", (13,) * 3), ("diagonal", (1,) * 39)])
def test_fmllr_recovers_a_transform(model, shape, blocks):
    rng = np.random.default_rng(5)
    x, posteriors = sampled(model.mixtures, 8000, rng)
    matrix, bias = planted(model, rng, blocks)
    observed = np.linalg.solve(matrix, (x - bias).T).T.astype(np.float32, order="C")
    stats = Statistics.accumulate(model.mixtures, x, posteriors, observed=observed, moments=True)
    restored = estimated(model, "fmllr", stats, shape=shape, prior=0).apply(model).transformed(observed)
    assert np.std((restored - x) / x.std(axis=0)) < 0.15 * np.std((observed - x) / x.std(axis=0))
    values = [
        fmllr.objective(stats.moments, stats.frames, fmllr.solve(stats.moments, stats.frames, blocks, sweeps=n))
        for n in range(5)
    ]
    assert values[1] > values[0] and (np.diff(values) > -1e-6).all()


def test_the_basis_is_orthonormal_under_the_objectives_curvature(model):
    moments = fmllr.model_moments(model)
    directions = model.fmllr_basis[:4].astype(float)
    identity = np.eye(39, 40)
    for mix in np.random.default_rng(8).normal(size=(3, 4)):
        step = 0.01 * np.tensordot(mix, directions, 1)
        low, none, high = fmllr.objective(moments, 1, identity + np.multiply.outer([-1, 0, 1], step))
        assert 2 * none - low - high == pytest.approx(1e-4 * mix @ mix, rel=0.01)


def test_the_basis_begins_with_how_the_training_voices_differ(taught, child):
    plain = replace(taught, canonical=None, speakers=None, bank=None)
    first, last = (
        synthetic.adapt(replace(plain, fmllr_basis=part), child[:2], method="basis-fmllr").report.gain
        for part in (taught.fmllr_basis[:8], taught.fmllr_basis[-8:])
    )
    assert first > 3 * last > 0


def test_basis_fmllr_recovers_a_transform_with_as_many_terms_as_speech_allows(model):
    rng = np.random.default_rng(9)
    x, posteriors = sampled(model.mixtures, 8000, rng)
    directions = model.fmllr_basis.reshape(len(model.fmllr_basis), -1)
    weights = rng.normal(size=6)
    truth = np.eye(39, 40) + 0.5 * (weights @ directions[:6]).reshape(39, 40)
    observed = np.linalg.solve(truth[:, :-1], (x - truth[:, -1]).T).T.astype(np.float32, order="C")
    stats = Statistics.accumulate(model.mixtures, x, posteriors, observed=observed, moments=True)
    for terms, most in ((6, 0.15), (2, 1)):
        profile = estimated(model, "basis-fmllr", stats, prior=0, terms=(terms + 0.5) / stats.frames)
        change = (profile.feature_transform - np.eye(39, 40)).ravel()
        found = np.linalg.lstsq(directions[:6].T, change)[0]
        assert np.abs(found[terms:]).max(initial=0) < 1e-3
        assert np.linalg.norm(found - 0.5 * weights) < most * np.linalg.norm(0.5 * weights)
    assert "fewer were used" in estimated(model, "basis-fmllr", stats * 0.005, prior=0, terms=9).report.notes[0]


def test_no_step_within_the_basis_improves_its_solution(model):
    rng = np.random.default_rng(10)
    x, posteriors = sampled(model.mixtures, 2000, rng)
    observed = np.float32(x @ warp_matrix(model.front_end, 1.25).T)
    stats = Statistics.accumulate(model.mixtures, x, posteriors, observed=observed, moments=True)
    directions = fmllr.derived_basis(model)[:8]
    found = fmllr.solve_in_basis(stats.moments, stats.frames, directions, steps=100)
    nearby = found + 0.01 * np.concatenate([directions, -directions])
    assert fmllr.objective(stats.moments, stats.frames, nearby).max() < fmllr.objective(
        stats.moments, stats.frames, found
    )


def test_least_squares_is_the_plain_regression_of_the_means(model):
    old = model.mixtures
    moved = old.means + np.random.default_rng(11).normal(size=old.means.shape) * np.sqrt(old.variances)
    stats = expected(model, replace(old, means=moved))
    found = estimated(model, "mllr", stats, shape="diagonal", least_squares=True, class_frames=np.inf).transforms
    slope, bias = np.polyfit(old.means[..., 1].ravel(), moved[..., 1].ravel(), 1, w=np.sqrt(stats.counts.ravel()))
    assert (found.matrices[0, 1, 1], found.biases[0, 1]) == pytest.approx((slope, bias), abs=1e-3)


@pytest.mark.parametrize("name", ["maplr", "psat-gpaa", "psat-mpaa"])
def test_little_speech_leaves_the_warp_in_place(model, name):
    truth = Transforms.single(model.mixtures, warp_matrix(model.front_end, 1.2)).apply(model.mixtures)
    stats = replace(expected(model, truth, 50), peaks=shifted_peaks(model, 1, 1.2))
    assert distance(estimated(model, name, stats, 1.2).apply(model).mixtures, truth) < 0.2 * distance(
        model.mixtures, truth
    )


def test_auto_moves_a_single_gaussian_as_no_transform_can(model):
    means = model.mixtures.means.copy()
    place = np.unravel_index(model.mixtures.shares(model.occupancy)[:, 0].argmax(), means.shape[:2])
    means[place] += 2 * np.sqrt(model.mixtures.variances[place])
    stats = expected(model, replace(model.mixtures, means=means), 1e4)
    found = estimated(model, "auto", stats, class_frames=np.inf).apply(model).mixtures
    assert np.abs((found.means - means) / np.sqrt(model.mixtures.variances))[place].max() < 0.2


def test_map_weighs_the_old_values_by_their_priors(model):
    old = model.mixtures
    stats = expected(model, replace(old, means=old.means + 2), 5000)
    counts = old.per_dimension(stats.counts)
    new = estimated(model, "map", stats, mean_prior=7).apply(model).mixtures
    np.testing.assert_allclose(new.means - old.means, 2 * counts / (counts + 7) + 0 * old.means, atol=1e-3)
    stats = expected(model, replace(old, variances=3 * old.variances), 5000)
    new = estimated(model, "map", stats, variance_prior=20).apply(model).mixtures
    np.testing.assert_allclose(new.variances, old.variances * (3 * counts + 20) / (counts + 20), rtol=1e-3)


def test_select_finds_the_training_speaker(taught):
    base = replace(taught, mixtures=taught.canonical)
    for index in (0, 4, 8):
        own = taught.speakers.transforms[index]
        truth = Transforms.single(base.mixtures, own[:, :-1], own[:, -1]).apply(base.mixtures)
        assert estimated(base, "select", expected(base, truth, 300)).selected_speaker == taught.speakers.names[index]
    shifts = np.tile(np.eye(39, 40), (9, 1, 1))
    shifts[:, 1, -1] = np.arange(9)
    shifted = replace(base, speakers=replace(base.speakers, transforms=shifts))
    truth = Transforms.single(base.mixtures, np.eye(39), shifts[5, :, -1]).apply(base.mixtures)
    assert estimated(shifted, "select", expected(base, truth, 300)).selected_speaker == "voice5"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "name",
    [
        "mllr",
        "mllr:shape=full",
        "mllr:shape=diagonal:variances=false",
        "map",
        "gpaa:bias_prior=0:scale_prior=0",
        "psat-gpaa:bias_prior=0",
    ],
)
def test_the_objective_never_falls(model, name, seed):
    rng = np.random.default_rng(seed)
    x, posteriors = sampled(model.mixtures, int(10 ** rng.uniform(0.5, 3.5)), rng)
    stats = Statistics.accumulate(
        model.mixtures, x * np.float32(rng.uniform(0.7, 1.3)) + np.float32(rng.normal()), posteriors
    )
    assert (
        auxiliary(stats, estimated(model, name, stats).apply(model).mixtures) >= auxiliary(stats, model.mixtures) - 1e-3
    )


def test_statistics_add_and_scale(model):
    x, posteriors = sampled(model.mixtures, 400, np.random.default_rng(6))
    whole = Statistics.accumulate(model.mixtures, x, posteriors)
    parts = [
        Statistics.accumulate(model.mixtures, x, posteriors.where(keep))
        for keep in (posteriors.senones < 9, posteriors.senones >= 9)
    ]
    for total in (parts[0] + parts[1], (whole + whole) * 0.5):
        for name in ("senones", "codebooks", "weights", "counts", "sums", "squares"):
            np.testing.assert_allclose(getattr(total, name), getattr(whole, name), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        posteriors.scores(model.mixtures, x), model.mixtures.score(x)[posteriors.frames, posteriors.senones], rtol=1e-6
    )


def test_the_prior_is_worth_its_frames_however_rare_the_gaussians(model):
    rare = replace(model, occupancy=np.where(np.arange(len(model.occupancy)) == 0, 1e9, model.occupancy))
    matrix, bias = planted(rare, np.random.default_rng(7), (13,) * 3)
    truth = Transforms.single(rare.mixtures, matrix, bias).apply(rare.mixtures)
    equations = NormalEquations.of(expected(rare, truth, 1e12), rare.mixtures, rare.trees["gaussians"], (13,) * 3)
    start = to_rows(np.eye(39), equations.blocks)
    weights = np.where(np.arange(len(equations.frames)) == 2, equations.frames[2, 0], np.inf)
    rows = equations.descend(start, expected_G(rare, "gaussians"), weights)[2]
    least, before, after = equations.scatter(np.array([to_rows(matrix, equations.blocks, bias), start, rows]), 2).sum(1)
    assert (after - least) / (before - least) == pytest.approx(0.25, abs=0.01)  # halfway leaves a quarter of the square
