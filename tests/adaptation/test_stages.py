"""Each stage of the learner, alone."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.adaptation.learner import EACH_PASS, WITHOUT_WORDS, Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.alignment import align, build_graphs, verify
from fastadapt.adaptation.stages.estimation import accumulate, apply_estimate, apply_initial, estimate, initialize
from fastadapt.adaptation.stages.forgetting import forget
from fastadapt.adaptation.stages.screening import screen
from fastadapt.adaptation.stages.summary import summarize
from fastadapt.adaptation.stages.supervision import HYPOTHESIS_WEIGHT, supervise
from fastadapt.adaptation.stages.update import Setup, Update
from fastadapt.adaptation.stages.warping import score_warps
from fastadapt.adaptation.warp import likeliest_warp
from fastadapt.api.loading import decoder_for

ORDER = (*WITHOUT_WORDS, *EACH_PASS, summarize)


def speech_of(model, pairs):
    return tuple(
        Speech(f"take {n}", model.front_end, np.float32(32768 * samples), text and tuple(text.split()))
        for n, ((samples, _), text) in enumerate(pairs)
    )


def before(stage, model, pairs, method="auto", profile=None, half_life=None, decoder=True):
    """The update as it reaches a stage."""
    setup = Setup(model, method_for(method, None), lambda: decoder_for(model, None) if decoder else None, half_life)
    profile = profile or setup.blank
    update = Update.of(setup, speech_of(model, pairs), profile, setup.applied(profile))
    for earlier in ORDER[: ORDER.index(stage)] if stage in ORDER else ():
        update = earlier(update)
    return update


def test_screen_drops_noise_and_names_it(model, child):
    update = screen(before(screen, model, [((synthetic.noise(2), 16000), None), child[0]]))
    assert [one.name for one in update.speech] == ["take 1"]
    assert update.notes[0].startswith("take 0: too little")


def test_forget_halves_the_sums_in_a_half_life(model, child):
    profile = synthetic.adapt(model, child[:1])
    seconds = speech_of(model, child[1:2])[0].frames / 100
    faded = forget(before(forget, model, child[1:2], profile=profile, half_life=seconds)).initial
    assert faded.statistics.frames == pytest.approx(profile.statistics.frames / 2)
    np.testing.assert_allclose(faded.evidence.warp_scores, profile.evidence.warp_scores / 2)


def test_score_warps_finds_the_warp(model, child):
    evidence = score_warps(before(score_warps, model, child[:2])).initial.evidence
    assert likeliest_warp(evidence.warp_scores) == pytest.approx(1.25, abs=0.04)


@pytest.mark.parametrize("half_life", [None, 60])
def test_score_warps_starts_afresh_for_a_new_speaker_only_if_it_forgets(model, child, half_life):
    man = synthetic.adapt(model, synthetic.said(0.9, 100, 3))
    update = score_warps(before(score_warps, model, child[:3], profile=man, half_life=half_life))
    assert (update.initial.statistics is None) == bool(half_life)


def test_score_warps_keeps_the_profile_of_a_speaker_who_goes_on(model, child):
    profile = synthetic.adapt(model, child[:3])
    update = score_warps(before(score_warps, model, child[3:4], profile=profile, half_life=60))
    assert update.initial.transforms is profile.transforms


def test_initialize_warps_and_apply_initial_makes_that_model(model, child):
    update = initialize(before(initialize, model, child[:1], "maplr"))
    assert update.profile.warp == pytest.approx(1.25, abs=0.05)
    assert np.array_equal(update.adapted.mixtures.means, model.mixtures.means)
    assert np.array_equal(apply_initial(update).adapted.mixtures.means, update.profile.apply(model).mixtures.means)


def test_supervise_recognises_what_has_no_transcript(model, child):
    given, found = supervise(before(supervise, model, [(child[1][0], None), child[0]])).supervision
    assert (given.name, given.confidence) == ("take 1", None)
    assert " ".join(found.words) == child[1][1]
    assert found.confidence.max() == HYPOTHESIS_WEIGHT


def test_supervise_says_when_it_cannot(model, child):
    update = supervise(before(supervise, model, [(child[0][0], None)], decoder=False))
    assert not update.supervision
    assert "no language model" in update.notes[0]


def test_build_graphs_makes_one_for_each_word_sequence(model, child):
    update = build_graphs(before(build_graphs, model, [child[0], child[1], child[0]]))
    assert {words: graph.nodes[:, 1].max() + 1 for words, graph in update.graphs.items()} == {
        tuple(text.split()): len(text.split()) for _, text in child[:2]
    }


def test_align_shares_out_each_frame_once(model, child):
    ((speech, posteriors),) = align(before(align, model, child[:1])).alignments
    np.testing.assert_allclose(np.bincount(posteriors.frames, posteriors.weights), np.ones(speech.frames), atol=0.02)


def test_align_refuses_too_many_words_unless_the_method_screens(model, child):
    pairs = [(child[0][0], "sit " * 200)]
    assert "too short" in align(before(align, model, pairs)).notes[0]
    with pytest.raises(fa.AlignmentError):
        align(before(align, model, pairs, "mllr"))


def test_verify_drops_a_wrong_transcript(model, child):
    update = verify(before(verify, model, [(child[0][0], "lurk shirt moon lock leak"), child[1]]))
    assert [one.name for one, _ in update.alignments] == ["take 1"]


def test_accumulate_counts_a_frame_once_however_many_passes_there_are(model, child):
    update = accumulate(accumulate(before(accumulate, model, child[:2])))
    assert update.profile.statistics.frames == pytest.approx(sum(one.frames for one in update.speech), rel=0.01)


def test_estimate_and_apply_estimate_raise_the_likelihood(model, child):
    update = before(estimate, model, child[:3], "mllr")
    aligned = update.aligned
    old, new = (
        aligned.posteriors.scores(each.adapted.mixtures, aligned.features()).mean()
        for each in (update, apply_estimate(estimate(update)))
    )
    assert new > old + 1


def test_summarize_counts_the_speech(model, child):
    update = before(summarize, model, child[:2])
    report = summarize(update).profile.report
    assert (report.utterances, report.supervised) == (2, True)
    assert report.frames == sum(one.frames for one in update.speech)
    assert not summarize(replace(update, alignments=())).profile.report.supervised


def test_only_the_last_step_changes_the_profile(model, child):
    learner = Learner(model, method_for("auto", None))
    blank = learner.profile
    assert all(learner.profile is blank for _ in learner.steps(speech_of(model, child[:1])))
    assert learner.profile.report.utterances == 1
