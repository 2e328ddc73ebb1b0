"""Finding the room, and keeping it apart from the voice."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from oracles.vts import distorted
from synthetic import RATE, adapt, wer

import fastadapt as fa
from fastadapt.adaptation.speech import Speech
from fastadapt.api.inputs import as_corpus, speech_in
from fastadapt.evaluation.noise import Noise, room_response
from fastadapt.frontend.filters import DECIBEL
from fastadapt.frontend.reverberation import CLEAR_DB, find_clarity
from fastadapt.frontend.settings import FrontEnd
from fastadapt.live.frames import RoomTracker
from fastadapt.model.ubm import Ubm
from fastadapt.room.estimate import DistortionFitter, Prior
from fastadapt.room.vts import SHARPNESS, Distortion

pytestmark = pytest.mark.filterwarnings("ignore:.*telephone-band")

PINK = Noise("pink", 10, RATE)
LINE = Noise("pink", None, RATE, telephone=True)


def speech_of(model, samples):
    return Speech.of(model.front_end, np.float32(32768 * samples))


def through(noise, pairs):
    return [((noise.added(32768 * audio[0], text) / 32768, RATE), text) for audio, text in pairs]


@pytest.fixture(scope="module")
def man():
    return synthetic.said(1.0, 120, 12)


@pytest.fixture(scope="module")
def compensating(model):
    return replace(model, compensates=True)


def test_em_recovers_a_planted_noise_and_channel(model):
    states = DistortionFitter(Ubm.of(model))
    layout = states.layout
    rng = np.random.default_rng(0)
    flat = layout.C.sum(axis=1)
    truth = Distortion(layout.C @ np.linspace(-1, 1, 26), -0.5 * flat, np.full((3, 13), 2.0))
    means, variances, _ = truth.gaussians(layout, states.means, states.variances)
    drawn = rng.choice(len(means), 199, p=states.weights / states.weights.sum())
    frames = np.float32(rng.normal(means[drawn], np.sqrt(variances[drawn])))
    start = Distortion(np.zeros(13), truth.noise + 0.7 * flat, 3 * truth.variances)
    found = states.fit(frames, Prior(start, 1, 1, passes=12))
    assert np.abs(layout.C_inv @ (found.noise - truth.noise)).mean() < 1 * DECIBEL
    assert np.abs(layout.C_inv @ (found.channel - truth.channel)).mean() < 1 * DECIBEL
    assert np.median(found.variances) == pytest.approx(2, rel=0.3)
    assert np.allclose(
        distorted(layout.C, layout.C_inv, SHARPNESS, states.means[:, :13], truth.channel, truth.noise),
        means[:, :13],
        atol=0.01,
    )


@pytest.mark.parametrize("noise", [PINK, Noise("hum", 10, RATE), LINE], ids=lambda noise: noise.name)
def test_vts_removes_most_of_the_errors_that_a_room_adds(model, man, noise):
    spoiled = through(noise, man)
    profile = adapt(model, spoiled[:1], supervised=False, method="vts")
    assert wer(model, spoiled[1:], profile) < 8


def test_no_leading_silence_is_needed(model, man):
    def trimmed(samples):
        loud = np.flatnonzero(np.abs(samples) > 0.1 * np.abs(samples).max())
        return samples[loud[0] : loud[-1]], RATE

    spoiled = through(PINK, [(trimmed(audio[0]), text) for audio, text in man])
    assert wer(model, spoiled, adapt(model, man[:1], method="vts")) < 30


def test_clean_speech_is_left_alone(model, compensating, child):
    assert all(speech_of(model, audio[0]).in_room(compensating).room is None for audio, _ in child)
    means = [adapt(model, child[:2], room=room).apply(model).mixtures.means for room in (True, False)]
    assert np.array_equal(*means)


def test_a_long_pause_is_not_taken_for_noise(compensating, man):
    (samples, _), _ = man[0]
    padded = np.concatenate([synthetic.noise(20, samples[:1000].std()), samples])
    assert speech_of(compensating, padded).in_room(compensating).room is None


def test_voice_and_room_stay_apart(model, child):
    noisy = through(PINK, child)
    in_noise, in_quiet = adapt(model, noisy[:3]), adapt(model, child[:3])
    assert in_noise.warp == pytest.approx(in_quiet.warp, abs=0.05)
    assert wer(model, child[3:], in_noise) < 15
    assert wer(model, noisy[3:], in_quiet) < 10
    quiet = in_quiet.apply(model).mixtures.means
    drift, blind = (
        np.abs(p.apply(model).mixtures.means - quiet).mean() for p in (in_noise, adapt(model, noisy[:3], room=False))
    )
    assert drift < 0.7 * blind


@pytest.mark.parametrize("snr", [5, 10, 20])
def test_the_report_gives_the_ratio(model, man, snr):
    report = adapt(model, through(Noise("pink", snr, RATE), man[:3])).report
    assert report.snr == pytest.approx(snr, abs=2) and report.band is None
    assert f"SNR {report.snr:.0f} dB" in str(report)


def test_the_room_is_stored_and_can_be_built_in(model, man, tmp_path):
    spoiled = through(Noise("pink", 10, RATE, telephone=True), man)
    profile = adapt(model, spoiled[:2], method="vts")
    profile.save(tmp_path / "a")
    loaded = fa.load_profile(tmp_path / "a")
    assert loaded.report == profile.report and loaded.report.band == pytest.approx((300, 3400), abs=300)
    fixed = loaded.with_room(model)
    assert not fixed.compensates and fixed.feature_transform is None
    assert max(wer(fixed, spoiled[2:]), wer(model, spoiled[2:], loaded)) < 15


def test_the_telephone_warning_is_for_a_wide_model_that_does_not_compensate(model, compensating, man):
    audio = through(LINE, man[:1])[0][0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        speech_in(compensating, audio)
        speech_in(replace(model, front_end=replace(model.front_end, high_hz=3500)), audio)
        with pytest.raises(fa.FastAdaptWarning, match="auto or vts compensates"):
            speech_in(model, audio)
        fa.adapt(model, audio, man[0][1])
        fa.align(model, audio, man[0][1])
        with pytest.raises(fa.FastAdaptWarning, match="auto or vts compensates"):
            fa.adapt(model, audio, man[0][1], method="mllr")
        with pytest.raises(fa.FastAdaptWarning, match="auto or vts compensates"):
            fa.align(model, audio, man[0][1], adapt=False)


def test_a_trimmed_command_reports_the_ratio_of_its_whole_utterance(model, man):
    (samples, _), text = man[0]
    stream = fa.Recognizer(model, grammar=[text]).stream(adapt=True)
    stream.feed(samples)
    stream.flush()
    assert stream.profile.report.snr == pytest.approx(adapt(model, man[:1]).report.snr, abs=5)


@pytest.mark.parametrize("method", ["vts", "auto"])
def test_silence_noise_and_clipping_give_a_note_and_a_finite_model(model, man, method):
    speech, text = through(PINK, man[:1])[0]
    cases = [
        (np.zeros(2 * RATE), "too little voiced speech"),
        (synthetic.noise(2), "too little voiced speech"),
        (np.clip(30 * speech[0], -1, 1), "clipped"),
    ]
    for samples, note in cases:
        with pytest.warns(fa.FastAdaptWarning, match=note):
            profile = fa.adapt(model, (samples, RATE), text, method=method)
        gap = np.concatenate([samples[:RATE], np.zeros(RATE), samples[RATE:]])
        for heard in (samples, gap, samples[:3000], samples[:10]):
            found, features = speech_of(model, heard).in_room(profile.apply(model)).compensate(profile.apply(model))
            assert np.isfinite(found.mixtures.score(features)).all()


def test_real_trimmed_words_are_not_taken_for_noise(corpora, en_us):
    compensating = replace(en_us, compensates=True)
    words = as_corpus(corpora / "digits" / "enrol").utterances
    rooms = [speech_of(compensating, word.load(RATE) / 32768).in_room(compensating).room for word in words]
    assert all(room.band and not room.distortion for room in rooms)


def test_a_word_leans_on_a_mean_from_another_band(model, man):
    words = [(audio, text) for audio, text in man for text in text.split()[:1]]
    words = [((fa.audio.synthesis.speak(synthetic.Voice(1.0, 120), text, rate=RATE), RATE), text) for _, text in words]
    assert wer(model, words, adapt(model, through(LINE, man[:3]))) <= wer(model, words, adapt(model, man[:3])) + 10


def test_a_profile_from_quiet_goes_on_in_other_rooms(model, child):
    first = adapt(model, child[:2])
    later = adapt(model, [*through(PINK, child[2:3]), *through(LINE, child[3:4]), child[4]], profile=first)
    assert later.statistics.frames == pytest.approx(adapt(model, child[:5]).statistics.frames, rel=0.1)


@pytest.fixture(scope="module")
def sentences(corpora):
    return [(one.load(RATE), one.text) for one in as_corpus(corpora / "timit-sample").utterances[3::8]]


def across(rt60, samples):
    return Noise("pink", None, RATE, reverb=rt60).added(samples, "") / 32768


def clarities(front, recordings):
    heard = [Speech.of(front, samples) for samples in recordings]
    return [find_clarity(front, one.cepstra(), one.mean().values, np.flatnonzero(one.activity)) for one in heard]


@pytest.mark.parametrize("rt60", [0.3, 0.7])
def test_the_clarity_of_a_planted_room_is_recovered(sentences, rt60):
    early, late = np.split(room_response(rt60, RATE) ** 2, [RATE // 20])
    found = clarities(FrontEnd(), [32768 * across(rt60, samples) for samples, _ in sentences])
    assert np.mean(found) == pytest.approx(10 * np.log10(early.sum() / late.sum()), abs=3)


@pytest.mark.parametrize("options", [{"cepstra": 9, "transform": "legacy"}, {"cepstra": 20, "energy": "log"}])
def test_other_front_ends_tell_a_room_from_none(sentences, options):
    front = FrontEnd(**options)
    wet = clarities(front, [32768 * across(0.5, samples) for samples, _ in sentences])
    assert max(wet) < CLEAR_DB < min(clarities(front, [samples for samples, _ in sentences]))


def test_reverberant_features_move_towards_the_dry_ones_which_are_left_alone(en_us, sentences):
    model = replace(en_us, compensates=True)
    before = after = 0
    for samples, _ in sentences:
        dry, wet = (speech_of(model, each).following(model) for each in (samples / 32768, across(0.5, samples)))
        assert np.array_equal(dry.in_room(model).compensate(model)[1], dry.features())
        assert np.array_equal(wet.in_room(en_us).compensate(en_us)[1], wet.features())
        before += np.mean((wet.features() - dry.features())[:, :4] ** 2)
        after += np.mean((wet.in_room(model).compensate(model)[1] - dry.features())[:, :4] ** 2)
    assert after < 0.7 * before


def test_a_model_of_reverberant_speech_is_left_to_hear_it(en_us, sentences):
    mixtures = en_us.mixtures
    slower = np.repeat(np.float32([1, 0.55, 0.55]), 13)
    used_to_it = replace(en_us, mixtures=mixtures.moved(mixtures.means * slower, mixtures.variances * slower**2))
    for model, expected in ((en_us, True), (used_to_it, False)):
        model = replace(model, compensates=True)
        rooms = [speech_of(model, across(0.5, samples)).in_room(model).room for samples, _ in sentences[:4]]
        assert [bool(room and room.clarity) for room in rooms] == [expected] * 4


def test_a_model_that_was_trained_with_echoes_always_hears_them(model, task):
    def echoing(one):
        return replace(one, audio=(across(0.6, 32768 * one.audio[0]), RATE))

    trained = fa.train(
        replace(task.training, utterances=tuple(map(echoing, task.training.utterances[::3]))), task.lexicon, gaussians=1
    )
    assert trained.reverberant and not model.reverberant
    heard = replace(trained, compensates=True)
    rooms = [
        speech_of(heard, across(0.9, 32768 * audio[0])).in_room(heard).room for audio, _ in synthetic.said(1.0, 120, 6)
    ]
    assert not any(room and room.clarity for room in rooms)


def test_a_stream_dereverberates_as_a_file_does(en_us, sentences):
    model = replace(en_us, compensates=True)
    wet = speech_of(model, across(0.5, np.concatenate([samples for samples, _ in sentences[:2]])))
    tracker = RoomTracker(model)
    tracker.update(wet.samples, wet.cepstra(), wet.activity)
    tracker.fit(model)
    live = np.concatenate([tracker.normalized(block) for block in np.array_split(wet.cepstra(), wet.frames // 8)])
    whole = wet.in_room(model).compensate(model)[1][:, :13]
    assert np.mean((live - whole) ** 2) < 0.2 * np.mean((wet.features()[:, :13] - whole) ** 2)


def test_a_profile_keeps_the_clarity_of_its_room_but_does_not_impose_it(en_us, sentences, tmp_path):
    samples, text = sentences[0]
    fa.adapt(en_us, (across(0.5, samples), RATE), text).save(tmp_path / "a")
    loaded = fa.load_profile(tmp_path / "a")
    assert 0 < loaded.room.clarity < 12
    assert (
        speech_of(en_us, samples / 32768).in_room(loaded.apply(en_us)).compensate(loaded.apply(en_us))[0].clarity
        is None
    )


@pytest.mark.parametrize("silence", ["skip", "fill", "keep"])
def test_dereverberation_takes_any_length_and_digital_silence(silence):
    front = FrontEnd(silence=silence)
    samples = np.concatenate([np.zeros(RATE), 32768 * synthetic.noise(21), np.zeros(RATE)])
    for length in (0, front.window, 2 * RATE, None):
        speech = Speech.of(front, samples[:length])
        dry = speech.features(clarity=5.0)
        assert dry.shape == speech.features().shape and dry.dtype == np.float32 and np.abs(dry).max(initial=0) < 1e3


def test_a_words_mean_depends_little_on_the_word(model):
    own, refitted = [], []
    for text in sorted(synthetic.LEXICON)[:12]:
        word = speech_of(model, fa.audio.synthesis.speak(synthetic.Voice(1.0, 120), text, rate=RATE))
        own.append(word.mean().values)
        refitted.append(own[-1] + (word.features() - word.compensate(model)[1])[0, :13])
    assert np.var(refitted, axis=0).sum() < 0.5 * np.var(own, axis=0).sum()


def test_enough_speech_or_a_known_speaker_keeps_the_mean(model, man):
    sentences = speech_of(model, np.concatenate([samples for (samples, _), _ in man[:3]]))
    word = speech_of(model, fa.audio.synthesis.speak(synthetic.Voice(1.0, 120), man[0][1].split()[0], rate=RATE))
    for each, speech in ((model, sentences), (adapt(model, man[:3]).apply(model), word)):
        np.testing.assert_array_equal(speech.compensate(each)[1], speech.features_for(each))
