"""Every method, from synthetic audio to fewer errors; and auto on speech that is unfit."""

import warnings
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
import synthetic
from synthetic import RATE, adapt, wer

import fastadapt as fa
from fastadapt.adaptation.methods import METHODS, method_for

TAUGHT = ("select", "bank")
PLAIN = [name for name in METHODS if name not in (*TAUGHT, "none", "vts")]
WARPING = [name for name in PLAIN if name not in ("mllr", "fmllr", "basis-fmllr", "map")]
TONE = 0.3 * np.sin(2 * np.pi * 220 * np.arange(2 * RATE) / RATE)
UNFIT = {"zeros": np.zeros(2 * RATE), "noise": synthetic.noise(2), "tone": TONE, "click": synthetic.noise(0.01)}


@pytest.mark.parametrize("name", PLAIN)
def test_a_transcript_cuts_errors(model, child, name, tmp_path):
    profile = adapt(model, child[:6], method=name)
    profile.save(tmp_path / "a")
    loaded = fa.load_profile(tmp_path / "a")
    assert loaded.report == profile.report and profile.report.gain > 0 and profile.report.utterances == 6
    assert np.array_equal(loaded.apply(model).mixtures.means, profile.apply(model).mixtures.means)
    assert wer(model, child[6:], loaded) < (33 if name in WARPING and name != "la-vtln" else 63)


@pytest.mark.parametrize("name", [name for name in WARPING if name != "la-vtln"])
def test_one_sentence_with_no_transcript_cuts_errors(model, child, name):
    profile = adapt(model, child[:1], supervised=False, method=name)
    assert not profile.report.supervised and profile.warp == pytest.approx(1.25, abs=0.07)
    assert wer(model, child[6:], profile) < 40


@pytest.mark.parametrize("warp", [0.85, 0.95, 1.05, 1.15, 1.25, 1.35])
def test_the_warp_is_found_within_three_hundredths(model, warp):
    pairs = synthetic.said(warp, 120 * max(warp, 0.9) ** 2.5, 2)
    found = {name: adapt(model, pairs, method=name).warp for name in ("g-pa", "gpaa", "auto")}
    found["estimate"] = fa.estimate_warp(model, [audio for audio, _ in pairs])
    assert found == pytest.approx(dict.fromkeys(found, warp), abs=0.03)
    assert adapt(model, pairs, method="vtln").warp == pytest.approx(warp, abs=0.04)  # its grid has steps of 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"reference": "likelihood"},
        {"reference": "median"},
        {"peaks": 3, "nearest": True},
        {"tree": "phones", "bias_prior": 0, "scale_prior": 0, "class_frames": 100},
    ],
)
def test_the_published_forms_are_within_reach(model, child, options):
    profile = adapt(model, child[:3], method="gpaa", **options)
    default = adapt(model, child[:3], method="gpaa")
    assert not np.array_equal(profile.apply(model).mixtures.means, default.apply(model).mixtures.means)
    assert wer(model, child[6:], profile) < 47


@pytest.mark.parametrize("name", [*PLAIN, *TAUGHT])
def test_a_saved_profile_can_be_continued(model, taught, child, name, tmp_path):
    model = taught if name in (*TAUGHT, "auto", "mllr", "fmllr", "basis-fmllr") else model
    adapt(model, child[:2], method=name).save(tmp_path / "a")
    continued = adapt(model, child[2:4], profile=tmp_path / "a")
    whole = adapt(model, child[:4], method=name)
    assert continued.report.method == name
    assert continued.report.seconds == pytest.approx(whole.report.seconds, rel=0.01)
    assert continued.warp == pytest.approx(whole.warp, abs=0.05)
    if whole.statistics:
        shares = [one.statistics.frames / one.report.frames for one in (continued, whole)]  # the tempo sets the frames
        assert shares[0] == pytest.approx(shares[1], rel=1e-3)


@pytest.mark.parametrize("name", TAUGHT)
@pytest.mark.parametrize("warp", [0.9, 1.3])
def test_the_closest_training_speakers_are_chosen(taught, name, warp):
    profile = adapt(taught, synthetic.said(warp, 170 * warp**2 - 40, 1), supervised=False, method=name)
    names = [profile.selected_speaker] if name == "select" else np.array(taught.bank.names)[profile.pool[:9] > 0]
    assert np.mean([synthetic.CROWD[one] for one in names]) == pytest.approx(warp, abs=0.06)
    assert profile.report.gain > 0


@pytest.mark.parametrize("clustering", ["minimax", "k-means"])
def test_the_bank_can_choose_clusters_and_weigh_them(taught, child, clustering):
    shares = adapt(taught, child[:1], method="bank", speakers=4, clustering=clustering, weighting=0.1).pool[:9]
    chosen = np.flatnonzero(shares)
    assert len(chosen) >= 4 and chosen.min() >= 3 and shares[chosen].mean() == pytest.approx(1)
    assert 1 < len(np.unique(shares[chosen])) < len(chosen)


def test_the_bank_weighs_speakers_by_their_likelihood_a_frame(taught, child):
    profile = adapt(taught, child[:1], method="bank", speakers=9, weighting=0.5)
    *scores, frames = profile.evidence.speaker_scores
    weights = np.exp(0.5 * (scores - np.max(scores)) / frames)
    np.testing.assert_allclose(profile.pool[:9], weights / weights.mean(), rtol=1e-4)


@pytest.mark.parametrize("name", ["vtln+map", "vtln+mllr"])
def test_what_follows_a_warp_keeps_it(model, child, name):
    first = adapt(model, synthetic.said(1.0, 120, 1), method=name)
    assert adapt(model, child[:2], profile=first).filter_warp == first.filter_warp < 1.05


@pytest.mark.parametrize("name", TAUGHT)
def test_a_plain_model_says_what_it_lacks(model, child, name):
    with pytest.raises(fa.InputError, match=r"trained with --(sat|bank)"):
        adapt(model, child[:1], method=name)


@pytest.mark.parametrize("text", [None, "sit"])
@pytest.mark.parametrize("kind", UNFIT)
def test_auto_learns_nothing_from_no_voice(taught, kind, text):
    with pytest.warns(fa.FastAdaptWarning) as caught:
        profile = fa.adapt(taught, (UNFIT[kind], RATE), text)
    assert "too little voiced speech" in profile.report.notes[0] == str(caught[-1].message)
    assert profile.warp == 1 and np.array_equal(profile.apply(taught).mixtures.means, taught.mixtures.means)


@pytest.mark.parametrize("dropped", [None, "canonical", "bank"])
def test_auto_starts_from_sat_before_the_bank(taught, child, dropped):
    model = replace(taught, **{dropped: None}) if dropped else taught
    same = {"filter_share": 0, "tempo": False}  # features, so that likelihoods compare
    profile = adapt(model, child[1:2], profile=adapt(model, child[:1], **same), **same)
    assert (profile.pool is not None, profile.canonical) == (dropped == "canonical", dropped != "canonical")
    plain = replace(taught, canonical=None, bank=None)
    alone = adapt(plain, child[1:2], profile=adapt(plain, child[:1], **same), **same)
    better, worse = synthetic.fit(model, child[6:9], profile), synthetic.fit(plain, child[6:9], alone)
    assert better > worse + 1


@pytest.mark.parametrize("name", [*PLAIN, *TAUGHT])
def test_no_method_makes_a_bad_model_of_unfit_speech(taught, name):
    for samples in UNFIT.values():
        for text in (None, "sit"):
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("ignore", fa.FastAdaptWarning)
                try:
                    profile = fa.adapt(taught, (samples, RATE), text, method=name)
                except fa.AlignmentError:
                    assert len(samples) < RATE // 10
                    continue
            assert np.isfinite(profile.apply(taught).mixtures.score(np.ones((1, 39), np.float32))).all()


@pytest.mark.parametrize(
    ("text", "note"), [("lurk shirt moon lock leak", "does not seem to match"), ("sit " * 200, "too short")]
)
def test_auto_keeps_only_the_warp_of_a_wrong_transcript(model, child, text, note):
    with pytest.warns(fa.FastAdaptWarning, match=note):
        profile = fa.adapt(model, child[0][0], text)
    assert profile.statistics is None and profile.warp == pytest.approx(1.25, abs=0.05)
    assert wer(model, child[6:], profile) < 33


def test_auto_uses_the_rest_of_the_speech(model, child):
    with pytest.warns(fa.FastAdaptWarning):
        mixed = adapt(model, [((UNFIT["noise"], RATE), "sit"), *child[:2]])
    np.testing.assert_allclose(mixed.apply(model).mixtures.means, adapt(model, child[:2]).apply(model).mixtures.means)


def test_silence_around_speech_changes_little(model, child):
    (samples, _), text = child[0]
    for padding in (np.zeros(10 * RATE), synthetic.noise(10, 3e-4)):
        assert fa.adapt(model, (np.concatenate([padding, samples, padding]), RATE), text).warp == pytest.approx(
            1.25, abs=0.05
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "choose from auto, none"),
        ({"method": "mllr:shape=round"}, "shape must be one of"),
        ({"method": "map", "mean_prior": -1}, "0 or more"),
        ({"method": "map", "mean_prior": float("nan")}, "0 or more"),
        ({"passes": 0}, "whole number"),
        ({"colour": 1}, "no option colour"),
    ],
)
def test_bad_options_are_named(model, child, options, message):
    with pytest.raises(fa.InputError, match=message):
        adapt(model, child[:1], **options)


@pytest.mark.parametrize("name", METHODS)
def test_every_option_of_every_method_is_checked(name):
    method = method_for(name, None)
    for option in fields(method):
        assert not isinstance(option.type, str)  # A postponed annotation would be checked as a number.
        with pytest.raises(fa.InputError, match=f"the option {option.name} must be"):
            replace(method, **{option.name: "unusable"})


@pytest.mark.parametrize("name", [*METHODS, "auto:room=false", "gpaa:published=true"])
@pytest.mark.parametrize("search", ["lm", "grammar", "keywords"])
def test_an_applied_profile_is_heard_as_the_profile_is(model, taught, child, name, search):
    model = taught if name in TAUGHT else model
    profile = _quick_profile(model, name)
    (samples, _), text = child[6]
    noisy = samples + synthetic.noise(5, 0.01)[: len(samples)]
    options = {} if search == "lm" else {search: [text, child[7][1]], "threshold": 0.01}
    given, applied = fa.Recognizer(model, profile=profile, **options), fa.Recognizer(profile.apply(model), **options)
    assert applied.decode((noisy, RATE)) == given.decode((noisy, RATE))
    if name in ("fmllr", "vtln", "auto"):
        heard = [[*(live := each.stream()).feed(noisy), *live.flush()] for each in (given, applied)]
        assert heard[0] == heard[1]


@cache
def _quick_profile(model, name):
    return adapt(model, synthetic.said(1.25, 240, 2), method=name)
