"""What a release returns and prints keeps its meaning: spellings, fields, columns, units, streams and exit codes.

Additions are free: new fields anywhere, and new tiers and table columns after the released ones. The speech is a
synthetic voice like those that the model was trained on, so nothing here measures accuracy.
"""

import json
import re
import shutil
from pathlib import Path
from types import NoneType

import numpy as np
import pytest
import soundfile
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import LEXICON, Voice, speak
from fastadapt.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")

TEXT = "lack moon men lock"
TYPED = "Lack, “MOON” men-lock."
OTHER_TEXT = "shut sheet soot set"
WITH_UNREAD = "lack moon shirt suit men lock"
GRAMMAR = "#JSGF V1.0; grammar g; public <first> = lack {a} <rest>; <rest> = moon men {b} lock; public <second> = seat;"
FILE_RATE = 22050  # not the model's, so that a time counted at the wrong rate shows

NUMBER = (int, float)
SEGMENT = {"text": str, "start": NUMBER, "end": NUMBER, "confidence": NUMBER}
RESULT = {"text": str, "rejected": bool, "confidence": (*NUMBER, NoneType), "rule": (str, NoneType), "tags": list}
MODEL = {
    **dict.fromkeys(["fingerprint", "context", "tying"], str),
    **dict.fromkeys(["rate", "dimensions", "streams", "phones", "senones", "gaussians", "words"], int),
    **dict.fromkeys(["bank_speakers", "training_speakers", "floored_variances"], int),
    **dict.fromkeys(["training_seconds", "log_likelihood"], NUMBER),
    "language_model": bool,
    "reference_speakers": dict,
    "sat": (str, NoneType),
}
PROFILE = {
    **dict.fromkeys(["method", "model_fingerprint"], str),
    **dict.fromkeys(["utterances", "frames", "classes"], int),
    **dict.fromkeys(["warp", "tempo", "seconds", "gain", "elapsed"], NUMBER),
    "class_warps": dict,
    "supervised": bool,
    "notes": list,
    "snr": (*NUMBER, NoneType),
    "band": (list, NoneType),
}
COUNTS = dict.fromkeys(["words", "substitutions", "deletions", "insertions"], int)
ROW = {
    **COUNTS,
    **dict.fromkeys(["seconds", "wer", "cut", "p_value", "adaptation_ms", "active"], NUMBER),
    "method": str,
    "utterances": (int, str),
    "interval": list,
    "speakers": dict,
    "errors": list,
}


def assert_fields(found, kinds):
    """Each field is there with its exact type, so that a bool does not pass for a number."""
    for name, kind in kinds.items():
        assert type(found[name]) in (kind if isinstance(kind, tuple) else (kind,)), name


def texts(segments):
    return [segment.text for segment in segments]


def times(segments):
    return np.array([(segment.start, segment.end) for segment in segments])


def tiers_of(textgrid):
    """Each tier's (start, end, text) intervals by its name, from Praat's long form."""
    intervals = re.compile(r'intervals \[\d+\]:\s+xmin = (\S+)\s+xmax = (\S+)\s+text = "(.*)"')
    return {
        tier.partition('"')[0]: [(float(start), float(end), text) for start, end, text in intervals.findall(tier)]
        for tier in textgrid.split('name = "')[1:]
    }


def spoken(text, warp=1.0, pitch=120):
    return soxr.resample(speak(Voice(warp, pitch), text, seed=5), RATE, FILE_RATE), FILE_RATE


@pytest.fixture(scope="module")
def audio():
    return spoken(TEXT)


@pytest.fixture(scope="module")
def duration(audio):
    return len(audio[0]) / FILE_RATE


@pytest.fixture(scope="module")
def aligned(model, audio):
    return fa.align(model, audio, TYPED)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, audio, model_file):
    """Run a command line on the synthetic model, beside two recordings and a corpus. Gives stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(model_file, "men.model")
    soundfile.write("take.one.wav", *audio)
    soundfile.write("other.wav", *spoken(OTHER_TEXT))
    Path("g.gram").write_text(GRAMMAR)
    synthetic.write_folder(Path("corpus"), {"al": [(audio, TEXT)], "bo": [(spoken(OTHER_TEXT), OTHER_TEXT)]})

    def command(line, *more, status=0):
        with_model = [] if line.startswith(("inspect", "-")) else ["--model", "men.model"]
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more, *with_model])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed
        return printed

    return command


# Recognising


@pytest.mark.parametrize("options", [{}, {"lm": [TEXT.upper() + "."]}, {"grammar": [TYPED]}], ids=str)
def test_recognised_words_are_lower_case_without_punctuation_or_silences(model, audio, options):
    result = fa.Recognizer(model, **options).decode(audio)
    assert result.text == TEXT and texts(result.words) == TEXT.split()
    assert all(0 <= word.confidence <= 1 for word in result.words)


def test_dictation_has_no_verdict(model, audio):
    result = fa.Recognizer(model).decode(audio)
    assert (result.final, result.rejected, result.confidence, result.rule, result.tags) == (True, False, None, None, ())


@pytest.mark.parametrize(
    ("grammar", "rule", "tags"), [(GRAMMAR, "first", ("a", "b")), (["seat", TYPED], TYPED, ())], ids=["JSGF", "list"]
)
def test_a_command_has_its_public_rule_or_its_line_and_its_tags_in_order(model, audio, grammar, rule, tags):
    result = fa.Recognizer(model, grammar=grammar).decode(audio)
    assert (result.text, result.rule, result.tags, result.rejected) == (TEXT, rule, tags, False)
    assert 0.3 <= result.confidence <= 1


def test_a_rejection_has_a_confidence_and_nothing_else(model):
    result = fa.Recognizer(model, grammar=GRAMMAR).decode(spoken(OTHER_TEXT))
    assert (result.rejected, result.text, result.words, result.rule, result.tags) == (True, "", (), None, ())
    assert 0 <= result.confidence < 0.3


def test_the_threshold_is_the_least_confidence_and_zero_accepts_the_best_sentence(model, audio):
    def decoded(threshold):
        return fa.Recognizer(model, grammar=["lack moon man look"], threshold=threshold).decode(audio)

    best = decoded(0)
    assert best.text == "lack moon man look" and not best.rejected
    assert not decoded(0.99 * best.confidence).rejected
    refused = decoded((1 + best.confidence) / 2)
    assert refused.rejected and refused.confidence == pytest.approx(best.confidence)


def test_a_keyword_is_one_segment_spelled_as_listed(model, audio, aligned):
    result = fa.Recognizer(model, keywords=["Moon Men Lock", "shirt suit"], threshold=0.1).decode(audio)
    (found,) = result.words
    assert found.text == "Moon Men Lock" and 0.1 <= found.confidence <= 1
    assert (found.start, found.end) == pytest.approx((aligned.words[1].start, aligned.words[-1].end), abs=0.15)
    nothing = fa.Recognizer(model, keywords=["shirt suit"]).decode(audio)
    assert not nothing.words and not nothing.rejected


def test_times_are_seconds_of_the_recording(model, audio, aligned, duration):
    loud = np.flatnonzero(abs(audio[0]) > 0.05 * abs(audio[0]).max())[[0, -1]] / FILE_RATE
    with synthetic.at_tempo(1.5):
        slow = fa.adapt(model, spoken(TEXT), TEXT)
    assert slow.report.tempo > 1.1  # so its frames are longer than the model's
    heard = [fa.Recognizer(model, profile=profile).decode(audio).words for profile in (None, slow)]
    for segments in (*heard, aligned.words, aligned.phones, fa.align(model, audio, TEXT, profile=slow).words):
        assert (segments[0].start, segments[-1].end) == pytest.approx(loud, abs=0.15)
    assert aligned.duration == pytest.approx(duration, abs=0.001)


def test_a_stream_gives_partial_results_then_a_final_one_timed_from_its_start(model, audio, duration):
    stream = fa.Recognizer(model).stream(rate=FILE_RATE)
    takes = [
        [result for chunk in np.array_split(audio[0], 20) for result in stream.feed(chunk)] + stream.flush()
        for _ in range(2)
    ]
    for *partial, last in takes:
        assert partial and not any(result.final for result in partial)
        assert last.final and last.text == TEXT
    np.testing.assert_allclose(times(takes[1][-1].words) - times(takes[0][-1].words), duration, atol=0.15)
    assert stream.profile.report.frames == 0  # it learns only when asked to


def test_decode_prints_a_name_a_tab_and_the_words(run):
    assert run("decode take.one.wav other.wav") == (f"take.one\t{TEXT}\nother\t{OTHER_TEXT}\n", "")
    assert run("decode take.one.wav other.wav --grammar g.gram").out == f"take.one\t{TEXT}\nother\t\n"
    assert run("decode corpus").out == f"al-00\t{TEXT}\nbo-00\t{OTHER_TEXT}\n"


def test_listen_prints_only_final_words_on_stdout(run):
    out, err = run("listen take.one.wav --save a.profile")
    assert out == f"{TEXT}\n" and "[warp " in err and "saved: a.profile\n" in err
    out, err = run("listen other.wav --grammar g.gram")
    assert out == "" and "rejected: " in err


@pytest.mark.parametrize("command", ["decode", "listen"])
def test_json_results_are_one_to_a_line(run, command, duration):
    plain, accepted, rejected = (
        json.loads(line)
        for arguments in ("take.one.wav", "take.one.wav --grammar g.gram", "other.wav --grammar g.gram")
        for line in run(f"{command} {arguments} --json").out.splitlines()
    )
    for result in (plain, accepted, rejected):
        assert_fields(result, RESULT)
        assert result["text"] == " ".join(word["text"] for word in result["words"])
        for word in result["words"]:
            assert_fields(word, SEGMENT)
            assert 0 <= word["start"] < word["end"] <= duration
    assert [plain[name] for name in RESULT] == [TEXT, False, None, None, []]
    assert [accepted[name] for name in RESULT if name != "confidence"] == [TEXT, False, "first", ["a", "b"]]
    assert [rejected[name] for name in RESULT if name != "confidence"] == ["", True, None, []]
    assert 0 <= rejected["confidence"] < accepted["confidence"] <= 1
    assert command == "listen" or plain["name"] == "take.one"


# Aligning


def test_aligned_words_are_spelled_as_typed_and_phones_as_in_the_lexicon(model, audio, aligned):
    assert texts(aligned.words) == TYPED.split()
    assert [word.spoken for word in aligned.words] == ["lack", "moon", "men lock"]
    assert {(word.status, word.speaker, word.channel) for word in aligned.words} == {("ok", "", None)}
    assert texts(aligned.phones) == [phone for word in TEXT.split() for phone in LEXICON[word]]
    assert (aligned.extra, dict(aligned.guessed), aligned.mismatched) == ((), {}, False)
    assert texts(fa.align(model, audio, f"[noise] {TEXT}").words) == TEXT.split()


def test_an_unread_word_is_missing_at_the_moment_when_it_was_due(model, audio):
    words = fa.align(model, audio, WITH_UNREAD).words
    assert texts(words) == WITH_UNREAD.split()
    assert [word.status for word in words] == ["ok", "ok", "missing", "missing", "ok", "ok"]
    assert words[1].end <= words[2].start == words[2].end <= words[4].start
    exact = fa.align(model, audio, "lack moon shirt men lock", exact=True)
    assert all(word.start < word.end for word in exact.words) and not exact.extra


def test_a_word_said_otherwise_is_doubtful_and_has_the_times_of_what_was_said(model, audio, aligned):
    words = fa.align(model, audio, "lack shirt men lock").words
    assert [word.status for word in words] == ["ok", "doubtful", "ok", "ok"]
    assert aligned.words[1].start < times(words)[1].mean() < aligned.words[1].end


def test_json_alignments(run, aligned):
    found = json.loads(run("align take.one.wav --format json --text", TYPED).out)
    assert_fields(found, {"extra": list, "guessed": dict, "mismatched": bool, "duration": NUMBER})
    for tier, kinds in (("words", SEGMENT | {"status": str, "spoken": str}), ("phones", SEGMENT)):
        for row, segment in zip(found[tier], getattr(aligned, tier), strict=True):
            assert_fields(row, kinds)
            assert (row["text"], row["start"]) == (segment.text, pytest.approx(segment.start, abs=0.02))
    unread = json.loads(run("align take.one.wav --format json --text", WITH_UNREAD).out)["words"][2]
    assert [unread[name] for name in ("text", "status", "start", "end")] == ["shirt", "missing", None, None]
    short = json.loads(run("align take.one.wav --format json --text", "lack moon").out)
    assert short["extra"][0]["start"] < times(aligned.words)[-1].mean() < short["extra"][-1]["end"]


def test_align_prints_ctm_of_the_words_that_were_said(run, aligned):
    rows = [line.split(" ") for line in run("align take.one.wav --text", TYPED).out.splitlines()]
    for (name, channel, start, length, text, confidence), word in zip(rows, aligned.words, strict=True):
        assert (name, channel, text) == ("take.one", "1", word.text) and 0 <= float(confidence) <= 1
        assert (float(start), float(length)) == pytest.approx((word.start, word.end - word.start), abs=0.02)
    out, err = run("align take.one.wav --text", WITH_UNREAD)
    assert [line.split()[4] for line in out.splitlines()] == TEXT.split() and "missing" in err


def test_a_textgrid_begins_with_words_and_phones_and_its_pauses_are_empty(run, aligned, duration):
    assert run("align take.one.wav -o a.TextGrid --text", TYPED).out == ""
    tiers = tiers_of(Path("a.TextGrid").read_text("utf-8"))
    assert list(tiers)[:2] == ["words", "phones"]
    for name in ("words", "phones"):
        starts, ends, labels = zip(*tiers[name], strict=True)
        assert [label for label in labels if label] == texts(getattr(aligned, name))
        assert starts == (0, *ends[:-1]) and ends[-1] == pytest.approx(duration, abs=0.001)


def test_several_speakers_have_their_own_tiers_and_name_their_words(run, audio, duration):
    soundfile.write("two.wav", np.tile(audio[0], 2), FILE_RATE)
    end = 2 * duration
    spans = {"Al": f"0 {duration}", "Bo": f"{duration} {end}"}
    turns = " ".join(f'"IntervalTier" "{name}" 0 {end} 1 {span} "{TEXT}"' for name, span in spans.items())
    Path("two.TextGrid").write_text(f'"ooTextFile" "TextGrid" 0 {end} <exists> 2 {turns}')
    line = "align two.wav --transcript two.TextGrid --no-adapt --format"
    assert list(tiers_of(run(line, "textgrid").out))[:4] == ["Al - words", "Al - phones", "Bo - words", "Bo - phones"]
    assert [word["speaker"] for word in json.loads(run(line, "json").out)["words"]] == 4 * ["Al"] + 4 * ["Bo"]


@pytest.mark.parametrize(("kind", "head", "point"), [("srt", "1\n", ","), ("vtt", "WEBVTT\n\n", r"\.")])
def test_subtitles_keep_the_typed_text(run, kind, head, point):
    stamp = rf"00:00:0\d{point}\d{{3}}"
    out = run(f"align take.one.wav --format {kind} --text", TYPED).out
    assert re.fullmatch(rf"{head}{stamp} --> {stamp}\n{re.escape(TYPED)}\n+", out)


def test_a_corpus_is_aligned_into_its_own_folders_past_a_bad_file(run):
    Path("corpus/bo/bo-00.wav").write_text("not audio")
    summary = fa.align_corpus("men.model", "corpus", "out")
    assert summary.files == {"al/al-00": Path("out/al/al-00.TextGrid")} and summary.files["al/al-00"].exists()
    assert list(summary.failed) == ["bo/bo-00"] and isinstance(summary.failed["bo/bo-00"], str)
    assert (summary.to_check, summary.guessed, summary.unknown) == ({}, {}, [])
    out, err = run("align corpus -o out", status=1)
    assert out.startswith("1 file aligned, 0 to check, 1 failed") and re.search("^error: .*bo-00", err, re.M)


# Adapting, describing and evaluating


def test_a_warp_above_one_is_a_shorter_vocal_tract(run, model):
    soundfile.write("kid.wav", *spoken(TEXT, 1.25, 250))
    name, warp = run("warp kid.wav --spk2warp table").out.split("\t")
    profile = fa.adapt(model, "kid.wav", TEXT)
    assert name == "kid" and float(warp) == pytest.approx(fa.estimate_warp(model, "kid.wav"), abs=0.001)
    assert float(warp) > 1.1 and profile.warp == profile.report.warp > 1.1
    assert float(Path("table").read_text().split()[1]) == pytest.approx(1 / float(warp), abs=0.01)  # Kaldi's sense


def test_adapt_prints_its_report_and_names_profiles_after_speakers(run):
    assert run("adapt take.one.wav -o a.profile --text", TEXT).out.startswith("auto: warp ")
    rows = [line.split("\t") for line in run("adapt corpus -o profiles").out.splitlines()]
    assert [(speaker, report[:5]) for speaker, report in rows] == [("al", "auto:"), ("bo", "auto:")]
    assert {"al.profile", "bo.profile"} <= {path.name for path in Path("profiles").iterdir()}


def test_inspect_prints_what_describe_gives(run, model, audio, duration):
    profile = fa.adapt(model, audio, TEXT)
    profile.save("a.profile")
    for path, described, kinds in (("men.model", model, MODEL), ("a.profile", profile, PROFILE)):
        facts = json.loads(run(f"inspect {path} --json").out)
        assert_fields(facts, kinds)
        assert facts["kind"] == path.partition(".")[2]
        assert json.loads(json.dumps(described.describe())).items() <= facts.items()
    assert facts["model_fingerprint"] == model.describe()["fingerprint"]
    assert (facts["method"], facts["utterances"], facts["supervised"]) == ("auto", 1, True)
    assert duration / 2 < facts["seconds"] < duration + 0.05
    assert {"kind: model", "rate: 16000", f"words: {len(LEXICON)}"} <= set(run("inspect men.model").out.splitlines())


def test_inspect_describes_a_recording(run, duration):
    facts = json.loads(run("inspect take.one.wav --json").out)
    assert_fields(facts, {"telephone_band": bool, "median_peaks_hz": list})
    assert facts["kind"] == "audio" and 0 < facts["voiced_seconds"] < facts["seconds"]
    assert facts["seconds"] == pytest.approx(duration, abs=0.001)


def test_an_evaluations_table_and_json_agree_and_give_percentages(run):
    shutil.copytree("corpus", "test")
    Path("test/al/al-00.txt").write_text(f"{TEXT} seat sit")  # two deletions in ten words
    out = run("evaluate --enrol corpus --test test --utterances 1 --by-speaker --json e.json").out
    table, by_speaker = ([re.split(r"  +", line) for line in part.splitlines()] for part in out.split("\n\n"))
    saved = json.loads(Path("e.json").read_text())
    assert_fields(saved["settings"], {"model": str, "enrol": str, "test": str, "unsupervised": bool, "draws": int})
    assert_fields(saved["settings"]["search"], dict.fromkeys(["language_weight", "word_penalty", "beam"], NUMBER))
    header = ",".join(table[0][:12])
    assert header == "method,utterances,speech s,WER %,95% interval,cut %,p,sub,del,ins,adapt ms,active"
    assert [(row["method"], row["utterances"]) for row in saved["rows"]] == [("none", 0), ("auto", 1)]
    for row, cells in zip(saved["rows"], table[1:], strict=True):
        assert_fields(row, ROW)
        assert_fields(row["speakers"]["al"], COUNTS | {"wer": NUMBER, "warp": NUMBER})
        assert (row["words"], row["deletions"], row["errors"], row["wer"]) == (10, 2, [2, 0], 20)
        assert [cells[n] for n in (0, 3, 7, 8, 9)] == [row["method"], "20.0", "0", "2", "0"]
    assert by_speaker == [["speaker", "none/0", "auto/1"], ["al", "33.3", "33.3"], ["bo", "0.0", "0.0"]]


# Failing


@pytest.mark.parametrize(
    "line",
    [
        "decode gone.wav",
        "listen gone.wav",
        "warp gone.wav",
        "adapt gone.wav -o a.profile",
        "align gone.wav --text seat",
        "export gone.profile --format kaldi-model -o kaldi/",
        "evaluate --enrol gone --test corpus",
        "inspect gone.model",
    ],
)
def test_bad_input_is_one_line_on_stderr_and_status_1(run, line):
    out, err = run(line, status=1)
    assert out == "" and re.fullmatch(r"error: .*gone.*\n", err)


@pytest.mark.parametrize("line", ["decode", "decode take.one.wav --no-such-flag", "align take.one.wav --format none"])
def test_bad_usage_is_status_2(run, line):
    out, err = run(line, status=2)
    assert out == "" and "Usage:" in err


def test_help_and_version_go_to_stdout(run):
    assert run("-h").out == run("--help").out != "" and fa.__version__ in run("--version").out


def test_decode_goes_on_past_a_bad_file(run):
    out, err = run("decode gone.wav take.one.wav", status=1)
    assert out == f"take.one\t{TEXT}\n" and err.startswith("error: gone.wav")


def test_check_lists_problems_on_stdout_with_status_1(run):
    synthetic.write_folder(Path("tidy"), {"al": synthetic.said(1.0, 120, 3)})
    assert run("check tidy").out == "tidy: no problems found\n"
    Path("tidy/al/al-00.wav").write_text("not audio")
    assert "al-00" in run("check tidy", status=1).out


BAD_CALLS = {
    "no such model": lambda model, audio: fa.load_model("gone.model"),
    "no such profile": lambda model, audio: fa.load_profile("gone.profile"),
    "no such recording": lambda model, audio: fa.Recognizer(model).decode("gone.wav"),
    "no rate": lambda model, audio: fa.Recognizer(model).decode(audio[0]),
    "NaN samples": lambda model, audio: fa.Recognizer(model).decode((np.full(RATE, np.nan), RATE)),
    "no such method": lambda model, audio: fa.adapt(model, audio, TEXT, method="gone"),
    "no such method option": lambda model, audio: fa.adapt(model, audio, TEXT, gone=1),
    "no such search option": lambda model, audio: fa.Recognizer(model, gone=1),
    "a broken grammar": lambda model, audio: fa.Recognizer(model, grammar=GRAMMAR.replace("seat", "(seat")),
    "a grammar and a language model": lambda model, audio: fa.Recognizer(model, grammar=[TEXT], lm=[TEXT]),
    "a threshold above 1": lambda model, audio: fa.Recognizer(model, grammar=[TEXT], threshold=2),
    "an empty transcript": lambda model, audio: fa.align(model, audio, ""),
}


@pytest.mark.parametrize("fault", BAD_CALLS)
def test_bad_input_raises_input_error(model, audio, fault):
    with pytest.raises(fa.InputError):
        BAD_CALLS[fault](model, audio)


def test_a_transcript_that_cannot_fit_raises_alignment_error(model, audio):
    with pytest.raises(fa.AlignmentError):
        fa.align(model, (audio[0][: FILE_RATE // 10], FILE_RATE), TEXT, exact=True)


def test_going_on_with_part_of_the_input_is_a_warning_and_a_note(model, audio):
    with pytest.warns(fa.FastAdaptWarning):
        report = fa.adapt(model, [audio, (np.zeros(RATE), RATE)], [TEXT, TEXT]).report
    assert report.utterances == 1 and report.notes


# Slots, households, following and one's own methods


def test_slots_hold_the_words_of_each_rule(model, audio):
    assert dict(fa.Recognizer(model, grammar=GRAMMAR).decode(audio).slots)["rest"] == "moon men lock"


def test_a_household_names_the_speaker_and_one_profile_names_nobody(model):
    voices = {"al": (1.0, 120), "bo": (1.25, 250)}
    profiles = {name: synthetic.adapt(model, synthetic.said(*voice, 4)) for name, voice in voices.items()}
    household = fa.Recognizer(model, profiles=profiles)
    assert [household.decode(spoken(TEXT, *voice)).speaker for voice in voices.values()] == ["al", "bo"]
    assert fa.Recognizer(model, profile=profiles["al"]).decode(spoken(TEXT)).speaker is None


def test_a_follower_counts_words_from_zero_and_ends_with_an_alignment(model, audio, aligned):
    follower = fa.follow(model, TEXT, rate=FILE_RATE)
    changes = follower.feed(audio[0]) + follower.flush()
    assert follower.words == tuple(TEXT.split())
    assert {change.index for change in changes} == {0, 1, 2, 3}
    alignment = follower.finish()
    assert (texts(alignment.words), alignment.accuracy) == (TEXT.split(), 1)
    assert alignment.words[0].start == pytest.approx(aligned.words[0].start, abs=0.05)
    seconds = alignment.words[-1].end - alignment.words[0].start
    assert alignment.words_correct_per_minute == pytest.approx(60 * 4 / seconds)


def test_ones_own_method_gets_samples_at_the_models_rate_and_16_bit_scale(model, audio, duration):
    seen = []

    class Own(fa.Method):
        name = "own"

        def initialize(self, model, profile, speech):
            seen.extend(one.samples for one in speech)
            return profile.with_transform(model, np.eye(model.front_end.dims), warp=1.1)

    profile = fa.adapt(model, audio, TEXT, method=Own())
    (samples,) = seen
    assert len(samples) / RATE == pytest.approx(duration, abs=0.01)
    assert samples.max() == pytest.approx(32768 * audio[0].max(), rel=0.05)
    assert (profile.report.method, profile.warp) == ("own", 1.1)
