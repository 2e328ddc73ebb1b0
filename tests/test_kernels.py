"""The public kernels, and a method that is built from them."""

import doctest
import itertools
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import synthetic
from scipy.special import logsumexp
from scipy.stats import norm

import fastadapt as fa
from fastadapt import kernels

PeakAlignment = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "peak_alignment.py"))["PeakAlignment"]
UNIT = np.zeros((2, 1, 3)), np.ones((2, 1, 3)), np.ones((2, 1))
TONE = np.sin(np.arange(4000) / 9) / 2


def test_each_kernel_has_an_example_that_runs(en_us):
    assert all(">>>" in getattr(kernels, name).__doc__ for name in kernels.__all__)
    assert not doctest.testmod(kernels).failed


def test_samples_of_any_scale_give_the_same(model, child):
    whole = (child[0][0][0] * 32768).astype(np.int16)
    calls = (kernels.mfcc, kernels.pitch, kernels.peaks, lambda samples, _: model.features(samples))
    for call, other in itertools.product(calls, (whole / 32768, whole.astype(float), np.column_stack([whole, whole]))):
        np.testing.assert_array_equal(call(other, model.front_end), call(whole, model.front_end))


def test_scores_and_statistics_are_those_of_the_mixtures():
    rng = np.random.default_rng(0)
    gaussians = means, variances, weights = (
        rng.normal(size=(4, 3, 5)),
        rng.uniform(1, 2, (4, 3, 5)),
        rng.dirichlet([9] * 3, 4),
    )
    x = rng.normal(size=(30, 5))
    joint = norm.logpdf(x[:, None, None], means, np.sqrt(variances)).sum(axis=3) + np.log(weights)
    np.testing.assert_allclose(kernels.score(x, gaussians), logsumexp(joint, axis=2), rtol=1e-4)
    np.testing.assert_allclose(
        kernels.score(x, gaussians, senones=[3, 0]), logsumexp(joint, axis=2)[:, [3, 0]], rtol=1e-4
    )
    posteriors = rng.dirichlet([1] * 4, 30)
    shares = posteriors[..., None] * np.exp(joint - logsumexp(joint, axis=2, keepdims=True))
    stats = kernels.accumulate(x, gaussians, posteriors)
    np.testing.assert_allclose(stats.counts[:, 0], shares.sum(axis=0), atol=0.01)
    np.testing.assert_allclose(stats.squares, np.einsum("tsk,td->skd", shares, x * x), atol=0.05)


def test_a_models_arrays_are_what_it_scores_with(model, child):
    x = model.features(child[0][0][0])
    arrays = model.means[model.codebook], model.variances[model.codebook], model.weights[:, 0]
    np.testing.assert_allclose(kernels.score(x, arrays), kernels.score(x, model), rtol=1e-5)
    assert not model.means.flags.writeable


@pytest.mark.parametrize(("states", "width"), [(1, 1), (3, 2), (4, 3), (5, 6)])
def test_alignments_agree_with_every_path_tried(states, width):
    rng = np.random.default_rng(states)
    scores = rng.normal(size=(5, states))
    moves = rng.dirichlet([3] * width, states)
    paths = np.array([(0, *middle, states - 1) for middle in itertools.product(range(states), repeat=3)])
    paths = paths[((np.diff(paths) >= 0) & (np.diff(paths) < width)).all(axis=1)]
    totals = scores[np.arange(5), paths].sum(axis=1) + np.log(moves[paths[:, :-1], np.diff(paths)]).sum(axis=1)
    path, best = kernels.viterbi(scores, moves)
    assert path.tolist() == paths[totals.argmax()].tolist() and best == pytest.approx(totals.max(), abs=1e-4)
    posteriors, total = kernels.forward_backward(scores, moves)
    wanted = np.einsum("p,pts->ts", np.exp(totals - logsumexp(totals)), np.eye(states)[paths])
    np.testing.assert_allclose(posteriors, wanted, atol=3e-3)
    assert total == pytest.approx(logsumexp(totals), abs=1e-3)


def test_an_impossible_state_is_avoided_and_no_path_is_an_error():
    scores = np.zeros((4, 2))
    scores[1:, 0] = -np.inf
    assert kernels.viterbi(scores)[0].tolist() == [0, 1, 1, 1]
    for hopeless in (np.zeros((2, 3)), scores[:, ::-1], np.full((3, 2), -np.inf)):
        for call in (kernels.viterbi, kernels.forward_backward):
            with pytest.raises(fa.AlignmentError, match="no path"):
                call(hopeless)


def test_a_planted_bias_and_scale_come_back(model):
    rng = np.random.default_rng(0)
    matrix = kernels.warp_matrix(model.front_end, 1.1) + 0.01 * np.eye(39)[::-1]
    bias = rng.normal(size=39)
    counts = 500 * model.weights[:, 0, :, None]
    means = model.means @ matrix.T + bias
    stats = kernels.accumulate(np.zeros((len(means), 39)), model, np.arange(len(means)))
    sums = counts * means, counts * (means**2 + 1.5 * model.variances)
    stats = type(stats)(stats.senones, stats.weights, stats.codebooks, 500 * model.weights, *sums)
    biases, scales, classes = kernels.bias_and_scale(model, stats, matrix, bias_prior=0, scale_prior=0)
    assert len(biases) == classes.max() + 1 > 2
    np.testing.assert_allclose(biases, np.broadcast_to(bias, biases.shape), atol=1e-2)
    np.testing.assert_allclose(scales, 1.5, rtol=1e-2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.mfcc([0.0, np.nan], 16000), "NaN"),
        (lambda: kernels.mfcc(TONE, "16k"), "rate"),
        (lambda: kernels.pitch(TONE, 16000, low=0), "low_hz"),
        (lambda: kernels.peaks(TONE, 16000, count=20), "1 to 8"),
        (lambda: kernels.warp_matrix(16000, 9), "warp"),
        (lambda: kernels.score(np.zeros((5, 4)), UNIT), r"\(frames, 3\), not \(5, 4\)"),
        (lambda: kernels.score(np.full((5, 3), 1e300), UNIT), "not finite"),
        (lambda: kernels.score(np.zeros((5, 3)), UNIT, senones=[2]), "0 to 1"),
        (lambda: kernels.score(np.zeros((5, 3)), (UNIT[0], UNIT[0], UNIT[2])), "variances"),
        (lambda: kernels.score(np.zeros((5, 3)), (*UNIT[:2], UNIT[2] / 2)), "add up to 1"),
        (lambda: kernels.viterbi([[0.0], [np.nan]]), "NaN"),
        (lambda: kernels.viterbi(np.zeros((5, 2)), np.log([0.5, 0.5])), "not their logs"),
        (lambda: kernels.accumulate(np.zeros((5, 3)), UNIT, [0, 1]), "shape"),
        (lambda: kernels.accumulate(np.zeros((2, 3)), UNIT, [0, 2]), "0 to 1"),
    ],
)
def test_bad_arrays_are_refused(call, cause):
    with pytest.raises(fa.InputError, match=cause):
        call()


def test_the_example_agrees_with_gpaa(model, child):
    mine, ours = (synthetic.adapt(model, child[:3], method=method, peaks=3) for method in (PeakAlignment(), "gpaa"))
    assert mine.warp == pytest.approx(ours.warp, rel=0.005) and mine.warp > 1.1
    assert mine.report.classes == pytest.approx(ours.report.classes, abs=1)
    one, other = mine.apply(model), ours.apply(model)
    assert np.abs(one.means - other.means).mean() < 0.05 * np.abs(other.means - model.means).mean()
    assert np.abs(np.log(one.variances / other.variances)).mean() < 0.02


def test_its_profile_is_used_without_it_and_continued_with_it(model, child, tmp_path):
    synthetic.adapt(model, child[:4], method=PeakAlignment(peaks=3)).save(tmp_path / "a.profile")
    recognizer = fa.Recognizer(model, profile=tmp_path / "a.profile")
    (samples, rate), text = child[4]
    stream = recognizer.stream()
    heard = [*stream.feed(samples), *stream.flush()]
    assert recognizer.decode((samples, rate)).text == text == heard[-1].text
    with pytest.raises(fa.InputError, match="peak-alignment, which is not built in"):
        synthetic.adapt(model, child[4:5], profile=tmp_path / "a.profile")
    assert (
        synthetic.adapt(model, child[4:5], profile=tmp_path / "a.profile", method=PeakAlignment()).report.utterances
        == 5
    )


def test_it_works_in_streams_and_evaluations(model, child, tmp_path):
    stream = fa.Recognizer(model).stream(adapt=True, method=PeakAlignment(peaks=3))
    for (samples, _), _ in child[:2]:
        stream.feed(np.concatenate([samples, synthetic.noise(1.3, 3e-4)]))
    stream.flush()
    assert stream.profile.report.method == "peak-alignment" and stream.profile.warp > 1.1
    corpus = synthetic.write_folder(tmp_path / "corpus", {"child": child[:3]})
    rows = fa.evaluate(model, corpus, corpus, methods=[PeakAlignment(), PeakAlignment(peaks=3)], utterances=1).rows
    assert [row.method for row in rows] == ["none", "peak-alignment", "peak-alignment:peaks=3"] and rows[2].wer < 20


def test_a_method_needs_only_a_name_and_an_estimate(model, child):
    @dataclass(frozen=True)
    class Shift(fa.Method):
        name = "shift"
        note: str = "any type of option"

        def estimate(self, base, profile, stats):
            return profile.with_transform(base, np.eye(39), 0.5)

    class Impostor(Shift):
        name = "mllr"

    class Misshapen(Shift):
        def estimate(self, base, profile, stats):
            return profile.with_transform(base, np.eye(13))

    np.testing.assert_allclose(synthetic.adapt(model, child[:1], method=Shift()).apply(model).means, model.means + 0.5)
    for method, cause in (Shift, r"Shift\(\)"), (Impostor(), "needs a name"), (Misshapen(), r"\(R, 39, 39\)"):
        with pytest.raises(fa.InputError, match=cause):
            synthetic.adapt(model, child[:1], method=method)


def test_statistics_of_other_shapes_do_not_add():
    def statistics(densities, dims):
        gaussians = (
            np.zeros((1, densities, dims)),
            np.ones((1, densities, dims)),
            np.full((1, densities), 1 / densities),
        )
        return kernels.accumulate(np.ones((3, dims)), gaussians, np.ones((3, 1)))

    for other in statistics(1, 2), statistics(4, 1):
        with pytest.raises(fa.InputError, match="do not add"):
            statistics(4, 2) + other


def test_scores_have_the_floors_that_the_manual_gives():
    means = np.array([[[0.0], [100.0]]])
    scores = kernels.score([[100.0], [1e5]], (means, np.ones_like(means), np.array([[1.0, 1e-20]])))
    np.testing.assert_allclose(scores[:, 0], [-0.919 - 20.72, -1e6], rtol=1e-3)
