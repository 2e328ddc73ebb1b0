import json
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import soundfile
import synthetic
from conftest import need
from synthetic import RATE

import fastadapt as fa
from fastadapt.api.aligning_corpora import align_corpus
from fastadapt.audio import reading
from fastadapt.cli import main
from fastadapt.corpus.layouts import read_corpus


@pytest.fixture(scope="module")
def timit(corpora):
    """Each sentence's samples, words and labelled times, without the two that every speaker reads."""
    need((corpora / "timit-sample").is_dir(), "the TIMIT sample")
    found = []
    for path in sorted(corpora.glob("timit-sample/*/*-s[ix]*.flac")):
        rows = np.loadtxt(path.with_suffix(".wrd"), str)
        found.append((soundfile.read(path, dtype="int16")[0], rows[:, 2].tolist(), rows[:, :2].astype(int) / RATE))
    return found


def together(sentences):
    return np.concatenate([samples for samples, _, _ in sentences]), RATE


def text_of(sentences):
    return " ".join(word for _, words, _ in sentences for word in words)


def times(words):
    return np.array([(word.start, word.end) for word in words])


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fa.FastAdaptWarning)
        return fa.align(*arguments, **options)


def test_boundaries_lie_near_the_labelled_ones(en_us, timit):
    found = [fa.align(en_us, together([one]), text_of([one])) for one in timit[::2]]
    errors = np.concatenate(
        [times(one.words) - labelled for one, (*_, labelled) in zip(found, timit[::2], strict=True)]
    )
    assert abs(errors).mean() < 0.02 and abs(errors.mean()) < 0.004
    assert np.mean([word.status != "ok" for one in found for word in one.words]) < 0.03


def test_times_are_the_recordings_under_a_stretched_hop(model):
    pairs = synthetic.drawled(1.5, 1.0, 120, 4)
    profile = synthetic.adapt(model, pairs)
    assert profile.report.tempo > 1.3
    plain, stretched = (
        times(fa.align(model, *pairs[0], profile=one, adapt=False, exact=True).words) for one in (None, profile)
    )
    assert abs(plain - stretched).mean() < 0.02


@pytest.mark.parametrize(("count", "unread", "untranscribed"), [(6, [2], [4]), (30, [14, 15, 16, 27], range(6))])
def test_unread_text_and_untranscribed_speech(en_us, timit, count, unread, untranscribed):
    spoken, written = ([n for n in range(count) if n not in lacking] for lacking in (unread, untranscribed))
    with pytest.warns(fa.FastAdaptWarning, match="missing.*speech not in the transcript"):
        found = fa.align(en_us, together([timit[n] for n in spoken]), text_of([timit[n] for n in written]), adapt=True)
    assert " ".join(word.text for word in found.words) == text_of([timit[n] for n in written])
    assert (np.diff(times(found.words).ravel()) >= 0).all() and not found.mismatched
    starts = dict(zip(spoken, np.cumsum([0, *(len(timit[n][0]) / RATE for n in spoken)]), strict=False))
    truth = np.concatenate([timit[n][2] + starts.get(n, np.nan) for n in written])
    said = ~np.isnan(truth[:, 0])
    assert np.mean(abs(times(found.words) - truth)[said] < 0.15) > 0.97
    assert np.mean([word.status == "missing" for word in found.words] != said) > 0.97
    for n in untranscribed:
        assert any(one.start < starts[n] + timit[n][2].mean() < one.end for one in found.extra)


def test_voices_that_share_a_microphone_and_an_accent_are_told_apart(en_us, timit):
    sentences = timit[:32]
    speakers = np.repeat(np.arange(32) // 8, [len(words) for _, words, _ in sentences])
    voices = np.array(
        [word.voice for word in quietly(en_us, together(sentences), text_of(sentences), adapt=False).words]
    )
    assert sum(np.bincount(speakers[voices == voice]).max() for voice in set(voices)) > 0.85 * len(voices)
    assert voices[0] == 0 and voices.max() < 6


def test_a_repeat_is_extra(en_us, timit):
    samples, words, labelled = timit[1]
    again = samples[: int(labelled[2, 1] * RATE)]
    found = fa.align(en_us, (np.concatenate([again, samples]), RATE), " ".join(words))
    assert {word.status for word in found.words} == {"ok"}
    assert sum(one.end - one.start for one in found.extra) == pytest.approx(labelled[2, 1] - labelled[0, 0], abs=0.3)


def test_a_swapped_word_is_doubtful_and_a_skipped_one_missing(en_us, timit):
    _, words, labelled = one = timit[1]
    at = int(np.diff(labelled).argmax())
    swapped = fa.align(en_us, together([one]), " ".join([*words[:at], "mushroom", *words[at + 1 :]])).words
    assert [word.text for word in swapped if word.status != "ok"] == ["mushroom"] and swapped[at].status == "doubtful"
    assert labelled[at, 0] < times(swapped)[at].mean() < labelled[at, 1]
    text = " ".join([*words[:at], "mushroom", *words[at:]])
    skipped = fa.align(en_us, together([one]), text).words
    assert (skipped[at].status, skipped[at].start, skipped[at].end) == ("missing", *[skipped[at - 1].end] * 2)
    assert (np.diff(times(fa.align(en_us, together([one]), text, exact=True).words)) > 0).all()


@pytest.mark.parametrize("count", [1, 14])
def test_another_recordings_transcript_is_named(en_us, timit, count):
    with pytest.warns(fa.FastAdaptWarning, match="does not match"):
        found = fa.align(en_us, together(timit[:count]), text_of(timit[-count:]), adapt=True)
    assert found.mismatched and "ok" not in {word.status for word in found.words}


@pytest.fixture(scope="module")
def learners(corpora):
    """Each adult learner's test sentences, as `timit` has them but without times."""
    speakers = read_corpus(corpora / "speechocean762" / "adults_test").by_speaker().values()
    return [[(one.load(RATE).astype(np.int16), one.text.split(), None) for one in said] for said in speakers]


def test_a_strong_accent_is_not_taken_for_a_wrong_transcript(en_us, learners):
    right = []
    for n in range(0, len(learners), 6):
        said = learners[n]
        found = quietly(en_us, together(said), text_of(said))
        sentences = np.repeat(np.arange(len(said)), [len(words) for _, words, _ in said])
        ends = np.cumsum([len(samples) / RATE for samples, _, _ in said])
        placed = np.array([word.status != "missing" for word in found.words])
        right += list(placed & (ends.searchsorted(times(found.words).mean(axis=1)) == sentences))
        assert not found.mismatched
        assert quietly(en_us, together(said), text_of(learners[n - 1])).mismatched
    assert np.mean(right) > 0.9


def test_a_childs_chance_matches_do_not_excuse_a_wrong_transcript(en_us, corpora):
    children = list(read_corpus(corpora / "speechocean762" / "children_test").by_speaker().values())
    for n in range(4, len(children), 8):
        audio = np.concatenate([one.load(RATE) for one in children[n]]).astype(np.int16), RATE
        assert quietly(en_us, audio, " ".join(one.text for one in children[n - 2])).mismatched


def test_words_keep_their_spelling_and_the_audio_chooses_a_reading(en_us, corpora):
    path = next((corpora / "digits" / "enrol").glob("**/*.flac")).parent
    said = {lab.read_text().strip().lower(): lab.with_suffix(".flac") for lab in path.glob("*.[lt][ax][bt]")}
    audio = np.concatenate([soundfile.read(said[word])[0] for word in ("one", "four", "seven")]), 8000
    (word,) = quietly(en_us, audio, "“147,”").words
    assert (word.text, word.spoken) == ("“147,”", "one four seven")


@pytest.mark.parametrize("order", [1, -1])
def test_each_speaker_is_found_on_their_own_channel(en_us, timit, tmp_path, order):
    sentences = timit[0], timit[40]
    stereo = np.column_stack([np.pad(samples, (RATE, 7 * RATE - len(samples))) for samples, _, _ in sentences])
    soundfile.write(tmp_path / "a.wav", stereo[:, ::order], RATE)
    tiers = [f'"IntervalTier" "{n}" 0 8 1 1 6 "{text_of([one])}"' for n, one in zip("AB", sentences, strict=True)]
    (tmp_path / "a.TextGrid").write_text("\n".join(['"ooTextFile" "TextGrid" 0 8 <exists> 2', *tiers]))
    found = fa.align(en_us, tmp_path / "a.wav", transcript=tmp_path / "a.TextGrid", adapt=True)
    assert list({word.speaker: word.channel for word in found.words}.items()) == [
        *zip("AB", [0, 1][::order], strict=True)
    ]
    assert not found.extra  # in the digital silence
    assert abs(times(found.words) - 1 - np.concatenate([one[2] for one in sentences])).mean() < 0.04


@pytest.mark.parametrize(
    "samples", [np.zeros(RATE), synthetic.noise(1), np.zeros(40 * RATE)], ids=["0", "noise", "long"]
)
def test_no_speech_matches_nothing(en_us, samples):
    found = quietly(en_us, (samples, RATE), "nothing was said here", adapt=True)
    assert found.mismatched and np.isfinite([found.log_likelihood, *times(found.words).ravel()]).all()


def test_a_file_that_cannot_be_read_in_parts_is_converted_once(tmp_path, child, monkeypatch):
    need(shutil.which("ffmpeg"), "ffmpeg")
    soundfile.write(tmp_path / "a.wav", *child[0][0])
    subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", "-c:a", "alac", "a.m4a"], cwd=tmp_path, check=True)
    monkeypatch.setattr(reading, "_SMALL_BYTES", 0)
    plain, converted = (reading.Recording(tmp_path / name, RATE) for name in ("a.wav", "a.m4a"))
    (tmp_path / "a.m4a").unlink()
    np.testing.assert_array_equal(converted.read(0.5, 1.0), plain.read(0.5, 1.0))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, child, model_file):
    monkeypatch.chdir(tmp_path)
    synthetic.write_folder(tmp_path / "c", {"kid": child[:3], "man": synthetic.said(1.0, 120, 2)})

    def run(arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["align", *arguments.split(), "--model", str(model_file)])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return run


def test_a_corpus_is_mirrored_past_its_bad_files(run, tmp_path, child):
    (tmp_path / "c/kid/kid-01.wav").write_text("not audio")
    (tmp_path / "c/kid/kid-02.txt").write_text(f"{child[2][1]} sheetsheet")
    shutil.copytree(tmp_path / "c/man", tmp_path / "c/man/day.2")
    (tmp_path / "c/man/man-01.txt").unlink()
    out, err = run("c -o out --format json --jobs 2", 1)
    written = sorted(str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.json"))
    names = "kid/kid-00", "kid/kid-02", "man/day.2/man-00", "man/day.2/man-01", "man/man-00"
    assert written == [f"{name}.json" for name in names]
    assert out.startswith("5 files aligned, 1 to check, 2 failed; 1 guessed word")
    assert "kid/kid-02: 1 of" in out and "sheetsheet SH IY T SH IY T" in out
    assert "kid-01.wav: not" in err and "man-01.wav: it has no transcript" in err
    words = json.loads((tmp_path / "out/kid/kid-00.json").read_text())["words"]
    assert [(word["text"], word["status"]) for word in words] == [(word, "ok") for word in child[0][1].split()]


def test_threads_do_not_change_the_files(run, model, tmp_path):
    one, three = (align_corpus(model, "c", f"out{jobs}", jobs=jobs).files for jobs in (1, 3))
    assert len(one) == 5 and all(one[name].read_bytes() == three[name].read_bytes() for name in one)


def test_a_kaldi_recording_gets_one_file_for_all_its_segments(run, model, tmp_path, child):
    (tmp_path / "k").mkdir()
    first, second = child[0][0][0], child[1][0][0]
    soundfile.write("k/talk.wav", np.column_stack([np.r_[first, second[::-1]], np.r_[first[::-1], second]]), RATE)
    middle = len(child[0][0][0]) / RATE
    tables = {"wav.scp": "r talk.wav", "segments": f"a r 0 {middle}\nb r {middle} -1 1", "utt2spk": "a s\nb s"}
    for name, text in (tables | {"text": f"a {child[0][1]}\nb {child[1][1]}"}).items():
        (tmp_path / "k" / name).write_text(text)
    run("k -o out --format ctm")
    rows = [line.split() for line in (tmp_path / "out/talk.ctm").read_text().splitlines()]
    assert " ".join(row[4] for row in rows if float(row[2]) > middle and row[1] == "2") == child[1][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("c -o c --format srt", "transcript of the corpus"),
        ("c -o link --format srt", "transcript of the corpus"),
        ("c/kid/kid-00.wav --transcript c/kid/kid-00.srt -o link/kid/kid-00.srt", "also an input"),
        ("c/kid/kid-00.wav --text a.lab", "--transcript"),
        ("c/kid/kid-00.wav", "--text"),
        ("c/kid/kid-00.wav --text sit -o a.srt --format json", r".json"),
        ("c", "-o"),
    ],
)
def test_a_refusal_loses_nothing(run, tmp_path, arguments, message):
    (tmp_path / "c/kid/kid-00.txt").rename(tmp_path / "c/kid/kid-00.srt")
    (tmp_path / "link").symlink_to("c")
    before = {path: path.read_bytes() for path in tmp_path.glob("c/*/*")}
    assert message in run(arguments, 1)[1]
    assert {path: path.read_bytes() for path in tmp_path.glob("c/*/*")} == before


def test_a_picture_shows_the_words(run, tmp_path, child):
    pytest.importorskip("matplotlib")
    run("c/kid/kid-00.wav --transcript c/kid/kid-00.txt --plot a.svg")
    assert all(f"<!-- {word} -->" in (tmp_path / "a.svg").read_text() for word in child[0][1].split())


@pytest.mark.parametrize(
    ("model", "lexicon"),
    [("mono_model.zip", "test_basic.txt"), ("acoustic_g2p_output_model.zip", "english_us_mfa_reduced.dict")],
)
def test_a_model_that_is_too_weak_to_judge_still_places_the_words(corpora, model, lexicon):
    folder = corpora.parent / "peer-files" / "mfa"
    need(folder.is_dir(), "the Montreal Forced Aligner's test files")
    given = {"transcript": folder / "acoustic_corpus.lab", "lexicon": folder / lexicon, "adapt": True}
    words = quietly(folder / model, folder / "acoustic_corpus.wav", **given).words
    assert np.mean([word.status == "missing" for word in words]) < 0.1
    assert len(words) == 59 and (np.diff(times(words).ravel()) >= 0).all()


@pytest.mark.parametrize("name", ["a.txt", "a.srt", "a.json"])
def test_subtitles_can_keep_the_transcripts_cues(en_us, timit, tmp_path, name):
    words = text_of(timit[:1]).split()
    cues = [" ".join(words[:2]), " ".join(words[2:])]
    if name == "a.srt":
        cues[1] = f"- {words[2]}\n- {' '.join(words[3:])}"
    texts = {
        "a.txt": "[music]\n" + "\n\n".join(cues),
        "a.srt": "".join(f"1\n00:09:00,000 --> 00:09:01,000\n{cue}\n\n" for cue in cues),
        "a.json": json.dumps({"segments": [{"text": cue} for cue in cues]}),
    }
    (tmp_path / name).write_text(texts[name])
    found = fa.align(en_us, together(timit[:1]), transcript=tmp_path / name, adapt=False)
    found.save(tmp_path / "b.srt", cues="keep")
    assert [cue.split("\n", 2)[2] for cue in (tmp_path / "b.srt").read_text().strip().split("\n\n")] == cues
    with pytest.raises(fa.InputError, match="no cues to keep"):
        found.save(tmp_path / "b.ctm", cues="keep")


def test_a_dialogue_without_times_keeps_its_speakers(en_us, timit, tmp_path):
    pytest.importorskip("pylangacq")
    turns = list(zip(("CHI", "MOT", "CHI"), timit[:3], strict=True))
    (tmp_path / "a.cha").write_text("".join(f"*{name}:\t{text_of([one])} .\n" for name, one in turns))
    found = fa.align(en_us, together(timit[:3]), transcript=tmp_path / "a.cha", adapt=False)
    assert [word.speaker for word in found.words] == [name for name, one in turns for _ in text_of([one]).split()]
    assert all(phone.speaker == found.words[phone.word].speaker for phone in found.phones)
