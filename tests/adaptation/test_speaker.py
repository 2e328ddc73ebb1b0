"""The steady warp, single words, adapting on the audio itself, and groups."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.adaptation import group
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import SLOPES, steady_warp, voice_sums
from fastadapt.audio.synthesis import LEXICON, Voice, speak
from fastadapt.corpus.corpus import Corpus, CorpusEntry

CHILDREN = {"ann": (1.3, 1.15, 200), "bob": (1.4, 1.25, 250), "cy": (1.5, 1.35, 290)}  # tempo, warp, pitch


def sums_for(model, warp, seconds):
    """Of a voice whose pitch and third peak both suggest `warp`."""
    logs = np.log([model.voice.pitch, model.voice.third_peak]) + np.log(warp) / SLOPES
    return seconds * np.append(logs, 1)


def test_a_voice_is_measured(model, child):
    speech = [Speech.of(model.front_end, np.float32(32768 * audio[0])) for audio, _ in child[:3]]
    pitch, peak, seconds = voice_sums(speech)
    assert model.voice.pitch == pytest.approx(119, rel=0.05)
    assert np.exp(pitch / seconds) == pytest.approx(250, rel=0.05)
    assert np.exp(peak / seconds) / model.voice.third_peak == pytest.approx(1.25, rel=0.07)


def test_the_voice_counts_for_less_as_speech_grows(model):
    short, long = (steady_warp(model, 1.1, sums_for(model, 1.2, seconds)) for seconds in (0.5, 50))
    assert 1.1 < long < short < 1.2


def test_a_falsetto_or_an_unmeasured_model_leaves_the_warp_to_the_likelihood(model):
    assert steady_warp(model, 1.0, sums_for(model, 1.7, 2)) == pytest.approx(1, abs=0.02)
    assert steady_warp(replace(model, voice=None), 1.1, sums_for(model, 1.2, 2)) == 1.1


def words(seed):
    """Single words, trimmed close."""
    return [((speak(Voice(1.25, 250), word, seed=seed)[3400:-2600], 16000), word) for word in list(LEXICON)[:6]]


def test_a_word_leans_on_the_speakers_mean_and_a_sentence_does_not(model, child):
    adapted = synthetic.adapt(model, child[:3]).apply(model)
    for (audio, _), leans in ((words(0)[0], True), (child[3], False)):
        samples = np.float32(32768 * audio[0])
        own = replace(adapted, speaker_mean=None).features(samples)
        assert np.allclose(adapted.features(samples), own) != leans
        np.testing.assert_allclose(adapted.features(samples / 4), adapted.features(samples), atol=0.3)


def test_enrolled_words_are_all_used_and_do_no_harm_to_others(model):
    profile = synthetic.adapt(model, words(0)[:3])
    assert profile.report.utterances == 3
    assert profile.report.tempo == 1
    assert synthetic.wer(model, words(1)[:3], profile) == 0
    assert synthetic.wer(model, words(1)[3:], profile) <= synthetic.wer(model, words(1)[3:])


def test_pauses_around_enrolled_words_change_little(model):
    def paused(seconds):
        hiss = synthetic.noise(seconds, 3e-4)
        return [((np.concatenate([hiss, audio[0], hiss]), 16000), word) for audio, word in words(0)]

    short, long = (synthetic.adapt(model, paused(seconds)) for seconds in (0.7, 3))
    assert long.report.seconds == pytest.approx(short.report.seconds, rel=0.25)
    assert long.warp == pytest.approx(short.warp, abs=0.02)


def test_a_recognizer_adapts_on_the_audio_itself(model):
    said = synthetic.said(1.3, 260, 4)
    plain = fa.Recognizer(model)
    adapted = plain.adapted_to([audio for audio, _ in said])
    assert plain.profile is None
    assert adapted.profile.warp == pytest.approx(1.3, abs=0.05)
    assert not adapted.profile.report.supervised
    assert [adapted.decode(audio).text for audio, _ in said] == [text for _, text in said]
    assert [plain.decode(audio, adapt=True).text for audio, _ in said] == [text for _, text in said]
    assert plain.decode(said[0][0], adapt=True).score != plain.decode(said[0][0]).score


def children(count, copies=1):
    return Corpus(
        "children",
        tuple(
            CorpusEntry(f"{name}-{copy}-{n}", name, audio, text)
            for seed, (name, voice) in enumerate(CHILDREN.items())
            for n, (audio, text) in enumerate(synthetic.drawled(*voice, count, seed))
            for copy in range(copies)
        ),
    )


def test_a_group_model_is_centred_on_its_typical_speaker(model, tmp_path):
    steps = []
    fa.adapt_group(model, children(4), progress=lambda *step: steps.append(step)).save(tmp_path / "children.model")
    made = fa.load_model(tmp_path / "children.model")
    assert [done for _, done, _ in steps] == list(range(steps[0][2] + 1))
    assert made.describe()["group_warp"] == pytest.approx(1.25, abs=0.04)
    assert model.front_end.frame_rate / made.front_end.frame_rate == pytest.approx(1.4, abs=0.11)
    stranger = synthetic.drawled(1.4, 1.25, 250, 4)
    profile = synthetic.adapt(made, stranger[:2])
    assert profile.warp == pytest.approx(1, abs=0.04)
    assert profile.report.tempo == pytest.approx(1, abs=0.11)
    assert synthetic.wer(made, stranger) == 0


def test_a_groups_memory_does_not_grow_with_the_corpus(model, monkeypatch):
    monkeypatch.setattr(group, "BATCH_FRAMES", 400)
    monkeypatch.setattr(group, "PASSES", 1)
    peaks = []
    for corpus in (children(2), children(2), children(2, copies=6)):  # the first builds the model's tables
        tracemalloc.start()
        fa.adapt_group(model, corpus)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_group_goes_on_past_bad_speakers_and_refuses_to_learn_from_nothing(model):
    bad = (CorpusEntry("a", "gone", "missing.wav", "one"), CorpusEntry("b", "fan", (synthetic.noise(2), 16000), None))
    with pytest.warns(fa.FastAdaptWarning) as caught:
        made = fa.adapt_group(model, Corpus("mixed", (*children(2).utterances, *bad)))
    assert made.describe()["group_speakers"] == 3
    assert {"left out gone", "left out fan"} <= {str(one.message).split(":")[0] for one in caught}
    with pytest.warns(fa.FastAdaptWarning), pytest.raises(fa.InputError, match="bad: no speaker has speech"):
        fa.adapt_group(model, Corpus("bad", bad))
    with pytest.raises(fa.InputError, match="adapted with auto"):
        fa.adapt_group(model, children(2), method="mllr")


def test_the_ramp_widens_a_high_voices_last_cepstra(model, child):
    plain, ramped = (synthetic.adapt(model, child[:1], ramp=ramp).transforms.scales for ramp in (False, True))
    assert (ramped[:, 12] > 1.05 * plain[:, 12]).all() and (ramped[:, 0] < plain[:, 0]).all()
