"""`published=true` gives each paper's equations, where the default leaves them."""

import numpy as np
import pytest
import synthetic
from synthetic import adapt, wer

import fastadapt as fa
from fastadapt.adaptation.bank import cluster_gmms
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.api.inputs import decoder_for
from fastadapt.evaluation.experiment import Experiment
from fastadapt.frontend.warp import warp_matrix
from fastadapt.model.mixtures import Mixtures

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")


def test_a_given_option_outranks_the_published_one():
    method = method_for("pa:published=true:nearest=false", None)
    assert (method.nearest, method.spectrum, method.classes, method.peak_prior) == (False, "magnitude", 20, 0)


@pytest.mark.parametrize("name", ["g-pa", "pa"])
def test_the_warp_is_the_ratio_of_peaks_in_the_magnitudes(model, child, name):
    speech = [Speech.of(model.front_end, np.float32(32768 * samples)) for (samples, _), _ in child[:3]]
    found = [one.peaks(3, 4000.0, "magnitude") for one in speech]
    reference = model.references["likelihood"].magnitude
    profile = adapt(model, child[:3], method=name, published=True, peaks=3)
    if name == "g-pa":
        assert profile.warp == pytest.approx(np.median(np.concatenate(found)[:, 2]) / reference.overall[1], abs=0.01)
        wanted = warp_matrix(model.front_end, profile.warp, nearest=True)
        np.testing.assert_allclose(profile.transforms.matrices[0], wanted, atol=1e-5)
        return
    cuts = (np.flatnonzero(np.diff(one.voiced) > 1) + 1 for one in speech)
    segments = [part for peaks, at in zip(found, cuts, strict=True) for part in np.split(peaks, at)]
    wanted = np.mean([np.median(part, axis=0) for part in segments], axis=0)[[0, 2]] / reference.segments
    assert list(profile.report.class_warps.values()) == pytest.approx(wanted.clip(0.7, 1.45), abs=0.015)


def test_psat_leaves_each_gaussian_with_the_moments_of_its_frames(model, child):
    profile = adapt(model, child[:4], method="psat-gpaa", published=True)
    stats = profile.statistics
    seen = stats.counts[:, 0] > 10
    counts = stats.counts[:, 0][seen][:, None]
    mixtures = profile.apply(model).mixtures
    means = stats.sums[seen] / counts
    assert seen.sum() > 3
    np.testing.assert_allclose(mixtures.means[stats.codebooks][seen], means, atol=1e-3)
    assert np.median(mixtures.variances[stats.codebooks][seen] / (stats.squares[seen] / counts - means**2)) == (
        pytest.approx(1, abs=1e-3)
    )


def test_the_tree_grows_past_32_classes_and_says_where_it_stops(model, child):
    options = {"method": "mpaa", "published": True, "class_frames": 5}
    assert (
        adapt(model, child, classes=32, **options).report.classes <= 32 < adapt(model, child, **options).report.classes
    )
    assert any("not 500" in note for note in adapt(model, child[:1], method="gpaa", classes=500).report.notes)


def test_the_jacobian_and_the_papers_grid_hold_a_warp_back(model):
    small = synthetic.said(1.35, 254, 2)
    assert adapt(model, small, method="vtln", published=True).warp <= 1.25 < adapt(model, small, method="vtln").warp
    assert adapt(model, small, method="vtln", jacobian=3).warp < adapt(model, small, method="vtln", jacobian=0).warp


def test_the_warp_is_found_again_on_the_test_speech(model, child):
    """Enrolled on a man, only a method that searches again can recognise a child."""
    man, test = (
        [Speech.of(model.front_end, np.float32(32768 * audio[0]), words=tuple(text.split())) for audio, text in pairs]
        for pairs in (synthetic.said(1.0, 120, 1), child[:3])
    )
    experiment = Experiment(model, decoder_for(model, None), [], [1], False, None)
    again, once = (
        sum(errors.total for errors in experiment.trial(method_for(name, None), 1, man, test, []).errors)
        for name in ("vtln+map:test_warp=true", "vtln+map")
    )
    assert again < once / 2


def test_a_published_hypothesis_counts_in_full(model, child):
    plain, raw = (adapt(model, child[:1], supervised=False, method="map", published=form) for form in (False, True))
    assert plain.statistics.frames < 0.6 * raw.statistics.frames == pytest.approx(0.6 * raw.report.frames, rel=0.01)


def test_a_clusters_gmm_has_its_members_moments():
    gmms = Mixtures(
        np.array([0.0, 4.0, 9.0]).reshape(3, 1, 1), np.ones((3, 1, 1)), np.ones((3, 1, 1)), np.arange(3), (1,)
    )
    merged = cluster_gmms(gmms, np.array([0, 0, 1]))
    np.testing.assert_allclose([merged.means.ravel(), merged.variances.ravel()], [[2, 9], [5, 1]], rtol=1e-5)


def test_the_published_bank_pools_under_one_template(task, child):
    model = fa.train(synthetic.crowd(), task.lexicon, gaussians=1, bank=True, published=True)
    bank = model.bank
    profile = adapt(model, child[:1], method="bank", published=True, speakers=3)
    shares = profile.pool[bank.entries_under(bank.group[7])]
    np.testing.assert_allclose(shares, [0] * 6 + [1] * 3 + [0.015])
    assert profile.pool.sum() == pytest.approx(shares.sum())
    pooled = bank.pooled(model.mixtures, profile.pool)
    counts = pooled.counts[:, 0, :, None]
    means = profile.apply(model).mixtures.means
    seen = counts[..., 0] > 50
    assert np.abs((means - pooled.sums / counts.clip(1)) / np.sqrt(model.mixtures.variances))[seen].max() < 0.05
    assert wer(model, child[8:], profile) < 10


def test_select_can_keep_its_first_choice_and_go_on_with_mllr(taught, child):
    first = adapt(taught, synthetic.said(0.9, 98, 1), method="select")
    kept, free = (adapt(taught, child[:4], profile=first, method="select", once=once) for once in (True, False))
    assert first.selected_speaker == kept.selected_speaker != free.selected_speaker
    more = adapt(taught, child[:4], method="select", mllr=True)
    alone = adapt(taught, child[:4], method="select")
    assert synthetic.fit(taught, child[8:], more) > synthetic.fit(taught, child[8:], alone) + 0.3


def test_an_ordinary_bank_says_that_it_is_not_the_papers(taught, child):
    assert "--published" in adapt(taught, child[:1], method="bank", published=True).report.notes[0]
