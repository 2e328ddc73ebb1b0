import csv
import html
import json
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from conftest import need

from fastadapt.alignment.results import Alignment
from fastadapt.alignment.segments import AlignedSegment as Word
from fastadapt.alignment.segments import Source
from fastadapt.formats.alignments import FORMATS
from fastadapt.support.errors import InputError
from fastadapt.support.saving import kind_of
from fastadapt.text.tiers import Tier
from fastadapt.text.transcript_files import read_transcript

WORDS = (Word('"Café,"', 0.1, 0.1 + 0.2, 0.9), Word("unread", 0.3, 0.3, 0.0, "missing"), Word("it's\x1b", 0.3, 0.75))
PHONES = (Word("ʃ", 0.1, 0.3), Word("S", 0.9, 1.01))
FOUND = Alignment(WORDS, PHONES, 1.0, 0.0, (Word("", 0.8, 0.9),))


def formatted(alignment, format, name):
    return FORMATS[format].text_of(replace(alignment, source=Source(name)))


def spaced(text, seconds=0.3, **facts):
    words = [Word(word, n * seconds, (n + 1) * seconds, **facts) for n, word in enumerate(text.split())]
    return Alignment(tuple(words), (), len(words) * seconds, 0.0)


def praat_tiers(path):
    parselmouth = pytest.importorskip("parselmouth")
    grid = parselmouth.read(str(path))
    call = parselmouth.praat.call
    return {
        call(grid, "Get tier name", tier): [
            (call(grid, "Get start time of interval", tier, n), call(grid, "Get label of interval", tier, n))
            for n in range(1, call(grid, "Get number of intervals", tier) + 1)
        ]
        for tier in range(1, call(grid, "Get number of tiers") + 1)
    }


def test_praat_reads_the_textgrid(tmp_path):
    FOUND.save(tmp_path / "a.textgrid")
    assert praat_tiers(tmp_path / "a.textgrid") == {
        "words": [(0, ""), (0.1, '"Café,"'), (0.3, "it's\\x1b"), (0.75, "")],
        "phones": [(0, ""), (0.1, "ʃ"), (0.3, ""), (0.9, "S")],
        "check": [(0, ""), (0.3, "missing: unread"), (0.35, ""), (0.8, "extra"), (0.9, "")],
    }


def test_speakers_get_their_own_tiers_which_read_back_as_a_transcript(tmp_path):
    words = spaced("go on", speaker='A "1"').words + spaced("no", speaker="B").words
    Alignment(words, (), 1.0, 0.0).save(path := tmp_path / "a.TextGrid")
    names = ['A "1" - words', 'A "1" - phones', "B - words", "B - phones", 'A "1" - check', "B - check"]
    assert list(praat_tiers(path)) == names
    assert [(turn.speaker, turn.text) for turn in read_transcript(path).turns] == [('A "1"', "go on"), ("B", "no")]


def test_the_check_tier_loses_no_mark(tmp_path):
    words = (
        Word("Zorp's", 0.0, 0.4, spoken="Zorp's"),
        *(Word(text, 0.4, 0.4, 0.0, "missing") for text in ("big", "red")),
        Word("dog", 0.4, 0.7, status="doubtful"),
        Word("ran", 1.0, 1.0, 0.0, "missing"),
    )
    found = Alignment(words, (), 1.0, 0.0, (Word("dog", 0.7, 0.9),), {"zorp's": "Z AO R P S"})
    found.save(path := tmp_path / "a.TextGrid")
    assert praat_tiers(path)["check"] == [
        (0, "guessed: zorp's = Z AO R P S"),
        (0.4, "missing: big red; doubtful: dog"),
        (0.7, "extra: dog"),
        (0.9, ""),
        (0.95, "missing: ran"),
    ]
    again = read_transcript(path)
    assert [turn.text for turn in again.turns] == ["Zorp's dog"] and not again.others


def test_other_tiers_are_copied_as_they_were(tmp_path):
    tiers = (Tier("notes", ((0.1, 0.5, 'a "door"\nslams'),)), Tier("tones", ((0.25, 0.25, "H*"),), points=True))
    replace(spaced("go on"), source=Source(tiers=tiers)).save(path := tmp_path / "a.TextGrid")
    pytest.importorskip("parselmouth").read(str(path)).save(str(path))
    assert tuple(read_transcript(path).others) == tiers


def test_the_table_has_a_row_for_each_phone_and_no_formula():
    phones = (Word("@", 0.0, 0.1, word=0, pitch=120.0, formants=(500.0, 1500.0, 2500.0)), Word("t", 0.3, 0.6, word=1))
    found = replace(spaced('=1+1 a,"b"'), phones=phones, source=Source("take", "+anna", measured=True))
    rows = csv.DictReader(FORMATS["csv"].text_of(found).splitlines())
    assert [[row[name] for name in ("file", "speaker", "word", "phone", "end", "status", "f2")] for row in rows] == [
        ["take", "'+anna", "'=1+1", "@", "0.1000", "ok", "1500.0"],
        ["take", "'+anna", 'a,"b"', "t", "0.6000", "ok", ""],
    ]


@pytest.mark.parametrize("format", FORMATS.values(), ids=FORMATS)
def test_each_format_is_known_again_by_its_content(tmp_path, format):
    FOUND.save(path := tmp_path / f"a{format.suffix}")
    assert kind_of(path) == format.kind
    Alignment((), (), 1.0, 0.0).save(path)
    path.write_text('{"text": "a transcript"}')
    with pytest.raises(InputError, match="would be lost"):
        FOUND.save(path)


@pytest.mark.parametrize("format", ["srt", "vtt", "textgrid"])
def test_right_to_left_marks_stay(format):
    word = "\u202bשלום!\u200f\u202c"
    assert word in formatted(spaced(word), format, "a")


def test_json_has_null_times_for_a_missing_word():
    found = json.loads(formatted(FOUND, "json", "a"))
    assert [(w["text"], w["start"], w["end"], w["status"]) for w in found["words"]] == [
        ('"Café,"', 0.1, 0.3, "ok"),
        ("unread", None, None, "missing"),
        ("it's\x1b", 0.3, 0.75, "ok"),
    ]
    assert found["extra"] == [{"start": 0.8, "end": 0.9}] and len(found["phones"]) == 2


def test_ctm_fields_stay_whole():
    assert formatted(FOUND, "ctm", "my take\n").splitlines() == [
        'my_take 1 0.100 0.200 "Café," 0.900',
        "my_take 1 0.300 0.450 it's\\x1b 1.000",
    ]


def test_sclite_reads_the_ctm(tmp_path):
    need(shutil.which("sctk"), "NIST's sctk")
    spaced("go on").save(tmp_path / "a.ctm")
    (tmp_path / "a.stm").write_text("audio 1 s 0 1 go in\n")
    command = "sctk sclite -r a.stm stm -h a.ctm ctm -o pralign stdout"
    assert "(#C #S #D #I) 1 1 0 0" in subprocess.check_output(command.split(), cwd=tmp_path, text=True)


@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_ffmpeg_reads_subtitles_as_text(tmp_path, kind):
    need(shutil.which("ffmpeg"), "ffmpeg")
    text = "R&D <i>x</i> a-->b &amp; été. Next one."
    spaced(text).save(path := tmp_path / f"a.{kind}")
    shown = subprocess.check_output(["ffmpeg", "-v", "error", "-i", path, "-f", "ass", "-"]).decode()
    cues = [line.split(",", 9) for line in shown.replace("\u2060", "").splitlines() if line.startswith("Dialogue")]
    assert [(cue[1], cue[9]) for cue in cues] == [("0:00:00.00", text[:-10]), ("0:00:01.50", "Next one.")]


@pytest.mark.parametrize("seconds", [0.1, 0.9])
def test_cues_are_short_and_lose_nothing(seconds):
    text = "Dr. Lee said, " + "a rather long sentence with no end in sight " * 9 + "at all. Yes!"
    cues = [cue.split("\n") for cue in formatted(spaced(text, seconds), "vtt", "a").strip().split("\n\n")[1:]]
    assert html.unescape(" ".join(line for cue in cues for line in cue[1:])) == text
    assert all(len(cue) <= 3 and max(map(len, cue[1:])) <= 42 for cue in cues)
    times = [60 * int(m) + float(s) for cue in cues for m, s in re.findall(r"00:(\d\d):([\d.]+)", cue[0])]
    assert times == sorted(times) and all(b - a <= 7 for a, b in zip(times[::2], times[1::2], strict=True))
    assert cues[0][1].startswith("Dr. Lee") and cues[-1][1:] == ["Yes!"]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.doc.*\.TextGrid, \.ctm"):
        FOUND.save(tmp_path / "a.doc")
