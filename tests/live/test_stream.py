"""Live recognition and adaptation, on synthetic voices."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.evaluation.scoring import count_errors

GAP = synthetic.noise(1.2, 3e-4)


def joined(pairs):
    return np.concatenate([part for (samples, _), _ in pairs for part in (samples, GAP)])


def play(stream, samples, size=320):
    return [
        r for start in range(0, len(samples), size) for r in stream.feed(samples[start : start + size])
    ] + stream.flush()


def wer(results, pairs):
    return count_errors(
        " ".join(text for _, text in pairs).split(), [w.text for r in results if r.final for w in r.words]
    ).rate


def same(one, other):
    return one.warp == other.warp and np.array_equal(one.statistics.sums, other.statistics.sums)


@pytest.fixture(scope="module")
def recognizer(model):
    return fa.Recognizer(model)


@pytest.fixture(scope="module")
def man():
    return synthetic.said(1.0, 120, 8)


def test_partial_and_final_results_have_times(recognizer, man):
    results = play(recognizer.stream(), joined(man))
    finals = [result for result in results if result.final]
    assert len(finals) == len(man) < len(results) - len(finals) and wer(results, man) < 10
    start = 0
    for result, (audio, _) in zip(finals, man, strict=True):
        assert result.words[0].start == pytest.approx(start + recognizer.decode(audio).words[0].start, abs=0.1)
        assert all(0 < word.confidence <= 1 and word.start < word.end for word in result.words)
        start += (len(audio[0]) + len(GAP)) / RATE


@pytest.mark.parametrize("rate", [16000, 44100])
def test_results_do_not_depend_on_the_chunks(recognizer, child, rate):
    whole = (soxr.resample(joined(child[:3]), RATE, rate) * 32767).astype(np.int16)
    reference = recognizer.stream(adapt=True, rate=rate)
    wanted = play(reference, whole, len(whole))
    assert wer(wanted, child[:3]) < 40
    for form in (whole, whole / 32768, whole.tobytes(), np.column_stack([whole, whole])):
        stream = recognizer.stream(adapt=True, rate=rate)
        cuts = np.sort(np.random.default_rng(rate).integers(len(form), size=300))
        found = [r for a, b in zip([0, *cuts], [*cuts, len(form)], strict=True) for r in stream.feed(form[a:b])]
        assert found + stream.flush() == wanted and same(stream.profile, reference.profile)


def test_it_learns_the_voice_and_leaves_the_model_alone(model, recognizer, child):
    before = model.mixtures.means.copy()
    stream = recognizer.stream(adapt=True)
    assert wer(play(stream, joined(child)), child) < 20
    assert stream.profile.warp == pytest.approx(1.25, abs=0.05) and stream.profile.report.classes > 1
    assert np.array_equal(model.mixtures.means, before) and recognizer.stream(adapt=True).profile.warp == 1


def test_the_warp_applies_before_the_first_utterance_ends(recognizer, child):
    stream = recognizer.stream(adapt=True)
    assert not any(result.final for result in stream.feed(child[0][0][0][: int(1.6 * RATE)]))
    assert stream.profile.warp == pytest.approx(1.25, abs=0.07)


@pytest.mark.parametrize("method", [None, "select", "bank", "fmllr", "mpaa"])
def test_what_training_taught_joins_in(taught, child, method):
    stream = fa.Recognizer(taught).stream(adapt=True, method=method)
    assert wer(play(stream, joined(child[:4])), child[:4]) < 25
    assert stream.profile.report.utterances == 4 and (stream.profile.canonical or stream.profile.pool is not None)


def test_a_stream_starts_from_the_bank_where_there_is_no_sat(taught, child):
    stream = fa.Recognizer(replace(taught, canonical=None)).stream(adapt=True)
    assert wer(play(stream, joined(child[:4])), child[:4]) < 25 and stream.profile.pool is not None


def test_a_profile_is_resumed(model, recognizer, child, tmp_path):
    first = recognizer.stream(adapt=True)
    play(first, joined(child[:4]))
    first.profile.save(tmp_path / "a")
    for profile in (tmp_path / "a", synthetic.adapt(model, child[:4])):
        second = fa.Recognizer(model, profile=profile).stream(adapt=True)
        assert wer(play(second, joined(child[4:8])), child[4:8]) < 15 and second.profile.report.utterances == 8
        assert wer(play(fa.Recognizer(model, profile=profile).stream(), joined(child[4:8])), child[4:8]) < 15


def test_a_prompt_and_a_correction_teach_the_same(recognizer, child):
    guessed, prompted, corrected = (recognizer.stream(adapt=True, pause=5) for _ in range(3))
    prompted.prompt(child[0][1].upper())
    for stream in (guessed, prompted, corrected):
        play(stream, joined(child[:1]))
    corrected.correct(child[0][1])
    assert same(prompted.profile, corrected.profile) and corrected.profile.report.utterances == 1
    assert prompted.profile.report.supervised and not guessed.profile.report.supervised
    assert prompted.profile.statistics.frames > 1.9 * guessed.profile.statistics.frames


def test_a_new_speaker_takes_over(recognizer, man, child):
    stream = recognizer.stream(adapt=True)
    play(stream, joined(man))
    play(stream, joined(child[:3]))
    assert stream.profile.warp == pytest.approx(1.25, abs=0.05)
    assert wer(play(stream, joined(child[3:8])), child[3:8]) < 15


def test_old_speech_is_forgotten_at_the_set_rate(model, man):
    adapter = fa.Adapter(model, half_life=3, tempo=False)
    seconds = model.front_end.frames(len(man[1][0][0])) / 100
    first = adapter.add(*man[0]).statistics.frames
    assert adapter.add(*man[1]).statistics.frames == pytest.approx(
        first * 0.5 ** (seconds / 3) + 100 * seconds, rel=1e-3
    )


def test_noise_and_silence_leave_the_profile_alone(recognizer, child):
    stream = recognizer.stream(adapt=True)
    play(stream, joined(child[:3]))
    before = stream.profile
    bursts = synthetic.noise(30) * (np.sin(np.arange(30 * RATE) / 4000) > 0.3)
    play(stream, np.concatenate([synthetic.noise(20), np.zeros(20 * RATE), bursts, GAP, GAP, GAP]), 4000)
    assert same(stream.profile, before)
    assert wer(play(stream, joined(child[3:6])), child[3:6]) < 20


def test_what_a_stream_holds_is_bounded(recognizer, man):
    stream = recognizer.stream(adapt=True)
    held = []
    babble = np.concatenate([samples[4000:-4000] for (samples, _), _ in man * 3])
    for chunk in np.array_split(np.concatenate([synthetic.noise(60, 3e-4), babble]), 200):
        stream.feed(chunk)
        held.append(len(stream._frames.samples(0)) / RATE)
        assert len(stream._pending) <= 2
    assert max(held[:100]) < 1 and 5 < max(held) < 16


def test_streams_on_threads_agree_with_streams_alone(recognizer, man, child):
    def run(pairs):
        return play(recognizer.stream(adapt=True), joined(pairs), 1000)

    work = [man[:3], child[:3]] * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, work)) == [run(pairs) for pairs in work[:2]] * 2


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (np.full(9, np.nan), "NaN"),
        (np.full(9, 900.0), "32768"),
        (np.zeros((2, 900)), "shape"),
        ("words", "int16"),
        ((np.zeros(9), 8000), "rate"),
    ],
)
def test_a_bad_chunk_is_refused_and_the_stream_goes_on(recognizer, man, chunk, message):
    stream = recognizer.stream()
    samples = joined(man[:1])
    results = stream.feed(samples[:9999])
    with pytest.raises(fa.InputError, match=message):
        stream.feed(chunk)
    assert results + play(stream, samples[9999:]) == play(recognizer.stream(), samples)


def test_an_empty_stream_gives_nothing(recognizer):
    stream = recognizer.stream(adapt=True, rate=8000)
    assert stream.flush() == stream.feed(b"") == stream.feed(b"\0") == stream.flush() == []


def test_an_applied_profile_is_kept(model, child):
    applied = synthetic.adapt(model, child[:3]).apply(model)
    assert (
        applied.filter_warp > 1.05 and wer(play(fa.Recognizer(applied).stream(), joined(child[3:6])), child[3:6]) < 15
    )
    assert synthetic.wer(applied, child[4:], synthetic.adapt(applied, child[3:4])) < 15
