"""What each step of the learner does, seen in the profile that it gives."""

from dataclasses import dataclass, field

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt import kernels
from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.supervision import HYPOTHESIS_WEIGHT, with_hypothesis


def speech_of(model, pairs):
    return [
        Speech.of(model.front_end, np.float32(32768 * samples), f"take {n}", text and tuple(text.split()))
        for n, ((samples, _), text) in enumerate(pairs)
    ]


def learned(model, pairs, method="auto", profile=None, half_life=None):
    return Learner(model, method_for(method, None), profile=profile, half_life=half_life).add(speech_of(model, pairs))


@dataclass(frozen=True, kw_only=True)
class Spy(fa.Method):
    """Keeps what the learner hands to a method."""

    name = "spy"
    seen: list = field(default_factory=list)

    def initialize(self, model, profile, speech):
        return profile.with_transform(model, kernels.warp_matrix(model.front_end, 1.25), warp=1.25)

    def accumulate(self, base, current, profile, aligned):
        self.seen.append((current, profile, aligned))
        return super().accumulate(base, current, profile, aligned)


def test_noise_is_left_out_and_named(model, child):
    report = learned(model, [((synthetic.noise(2), 16000), None), child[0]]).report
    assert report.utterances == 1
    assert report.notes[0].startswith("take 0: too little")


def test_old_speech_counts_half_after_a_half_life(model, child):
    first = learned(model, child[:1], "maplr")
    seconds = speech_of(model, child[1:2])[0].trimmed().seconds
    kept, faded = (learned(model, child[1:2], "maplr", first, half_life) for half_life in (None, seconds))
    assert kept.statistics.frames - faded.statistics.frames == pytest.approx(first.statistics.frames / 2, rel=1e-3)
    lost = kept.evidence.warp_scores - faded.evidence.warp_scores
    np.testing.assert_allclose(lost, first.evidence.warp_scores / 2, atol=1e-6)


def test_the_warp_is_found_without_words_and_makes_the_first_model(model, child):
    learner = Learner(model, method_for("maplr", None))
    profile, adapted, _ = learner.preview(speech_of(model, child[:2]))
    assert profile.warp == pytest.approx(1.25, abs=0.04)
    assert np.array_equal(adapted.means, profile.apply(model).means)
    assert learner.profile.warp == 1


@pytest.mark.parametrize(("half_life", "utterances"), [(None, 6), (60, 3)])
def test_a_new_speaker_starts_a_profile_afresh_only_if_it_forgets(model, child, half_life, utterances):
    man = synthetic.adapt(model, synthetic.said(0.9, 100, 3))
    assert learned(model, child[:3], profile=man, half_life=half_life).report.utterances == utterances


def test_a_speaker_who_goes_on_keeps_the_profile(model, child):
    profile = synthetic.adapt(model, child[:3])
    assert learned(model, child[3:4], profile=profile, half_life=60).report.utterances == 4


def test_what_has_no_transcript_is_recognised_and_counts_for_less(model, child):
    spy = Spy(passes=1)
    fa.adapt(model, [child[1][0], child[0][0]], [None, child[0][1]], method=spy)
    ((current, profile, aligned),) = spy.seen
    given, found = aligned.speech
    assert (" ".join(given.words), given.confidence) == (child[0][1], None)
    assert " ".join(found.words) == child[1][1]
    assert found.confidence.max() == HYPOTHESIS_WEIGHT
    assert np.array_equal(current.means, profile.apply(model).means)


def test_without_words_or_a_decoder_only_the_voice_is_used(model, child):
    profile = learned(model, [(child[0][0], None)])
    assert (profile.statistics, profile.report.supervised) == (None, False)
    assert "no language model" in profile.report.notes[0]


def test_each_utterance_is_aligned_to_its_own_words_and_each_frame_is_shared_out_once(model, child):
    spy = Spy(passes=1)
    learned(model, [child[0], child[1], child[0]], spy)
    ((*_, aligned),) = spy.seen
    posteriors, lengths = aligned.posteriors, [one.frames for one in aligned.speech]
    np.testing.assert_allclose(np.bincount(posteriors.frames, posteriors.weights), np.ones(sum(lengths)), atol=0.02)
    utterance = np.searchsorted(np.cumsum(lengths), posteriors.frames, "right")
    for number, one in enumerate(aligned.speech):
        phones = {phone for word in one.words for phone in model.lexicon.pronunciations(word)[0][0]}
        assert set(model.senone_states[0][posteriors.senones[utterance == number]]) == phones | {model.topology.silence}


def test_too_many_words_are_refused_unless_the_method_screens(model, child):
    pairs = [(child[0][0], "sit " * 200)]
    assert "too short" in learned(model, pairs).report.notes[0]
    with pytest.raises(fa.AlignmentError):
        learned(model, pairs, "mllr")


def test_a_wrong_transcript_is_left_out(model, child):
    profile = learned(model, [(child[0][0], "lurk shirt moon lock leak"), child[1]], "auto:tempo=false")
    assert [note.split(":")[0] for note in profile.report.notes] == ["take 0"]
    assert profile.statistics.frames == pytest.approx(speech_of(model, child[1:2])[0].trimmed().frames, rel=0.01)


@pytest.mark.parametrize("passes", [1, 3])
def test_a_frame_counts_once_however_many_passes_there_are(model, child, passes):
    profile = learned(model, child[:2], f"mllr:passes={passes}")
    report = profile.report
    assert report.frames == sum(one.trimmed().frames for one in speech_of(model, child[:2]))
    assert profile.statistics.frames == pytest.approx(report.frames, rel=0.01)
    assert (report.utterances, report.supervised) == (2, True)


def test_the_reported_gain_is_the_rise_in_likelihood(model, child):
    spy = Spy(passes=1)
    profile = learned(model, child[:3], spy)
    aligned = spy.seen[0][2]
    old, new = (aligned.posteriors.scores(each.mixtures, aligned.features()) for each in (model, profile.apply(model)))
    assert profile.report.gain == pytest.approx(np.average(new - old, weights=aligned.posteriors.weights), rel=0.15)
    assert learned(model, child[:3], "mllr:passes=1").report.gain > 1


def test_only_the_last_step_changes_the_profile(model, child):
    learner = Learner(model, method_for("auto", None))
    blank = learner.profile
    assert all(learner.profile is blank for _ in learner.steps(speech_of(model, child[:1])))
    assert learner.profile.report.utterances == 1


@pytest.mark.parametrize("step", ["initialize", "accumulate", "estimate"])
def test_a_method_of_ones_own_must_return_a_profile(model, child, step):
    forgetful = type("Forgetful", (Spy,), {step: lambda *_: None})
    with pytest.raises(fa.InputError, match="spy must return a profile"):
        learned(model, child[:1], forgetful())


def test_words_that_a_stream_heard_serve_every_pass(model, child):
    (speech,) = speech_of(model, [(child[0][0], None)])
    heard = fa.Recognizer(model, profile=learned(model, child[:3])).decode(child[0][0])
    spy = Spy(passes=3)
    Learner(model, spy).add([with_hypothesis(speech, heard)])
    assert [" ".join(aligned.speech[0].words) for *_, aligned in spy.seen] == [child[0][1]] * 3
