import html
import json
import re
import shutil
import subprocess

import pytest
from conftest import need

from fastadapt.formats.alignments import formatted, write_alignment
from fastadapt.search.alignment import AlignedSegment as Word
from fastadapt.search.alignment import Alignment
from fastadapt.support.errors import InputError
from fastadapt.text.transcript_files import read_transcript

WORDS = (Word('"Café,"', 0.1, 0.1 + 0.2, 0.9), Word("unread", 0.3, 0.3, 0.0, "missing"), Word("it's\x1b", 0.3, 0.75))
PHONES = (Word("ʃ", 0.1, 0.3), Word("S", 0.9, 1.01))
FOUND = Alignment(WORDS, PHONES, 1.0, 0.0, (Word("", 0.8, 0.9),))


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
    write_alignment(tmp_path / "a.textgrid", FOUND, "a")
    assert praat_tiers(tmp_path / "a.textgrid") == {
        "words": [(0, ""), (0.1, '"Café,"'), (0.3, "it's\\x1b"), (0.75, "")],
        "phones": [(0, ""), (0.1, "ʃ"), (0.3, ""), (0.9, "S")],
    }


def test_speakers_get_their_own_tiers_which_read_back_as_a_transcript(tmp_path):
    words = spaced("go on", speaker='A "1"').words + spaced("no", speaker="B").words
    write_alignment(path := tmp_path / "a.TextGrid", Alignment(words, (), 1.0, 0.0), "a")
    assert list(praat_tiers(path)) == ['A "1" - words', 'A "1" - phones', "B - words", "B - phones"]
    assert [(turn.speaker, turn.text) for turn in read_transcript(path)] == [('A "1"', "go on"), ("B", "no")]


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
    write_alignment(tmp_path / "a.ctm", spaced("go on"), "a")
    (tmp_path / "a.stm").write_text("a 1 s 0 1 go in\n")
    command = "sctk sclite -r a.stm stm -h a.ctm ctm -o pralign stdout"
    assert "(#C #S #D #I) 1 1 0 0" in subprocess.check_output(command.split(), cwd=tmp_path, text=True)


@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_ffmpeg_reads_subtitles_as_text(tmp_path, kind):
    need(shutil.which("ffmpeg"), "ffmpeg")
    text = "R&D <i>x</i> a-->b &amp; été. Next one."
    write_alignment(path := tmp_path / f"a.{kind}", spaced(text), "a")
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
        write_alignment(tmp_path / "a.doc", FOUND, "a")
