import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.errors import InputError
from fastadapt.text.markup import running_text
from fastadapt.text.transcript_files import Turn, read_transcript

SRT = """1
00:00:01,000 --> 00:00:02,500 X1:40
ANNA: <i>Hello,</i> there.
- Bob: [laughs] {\\an8}No!

2
00:00:03,000 --> 00:00:04,000
(sighs) It was
1984

3
00:00:05,000 --> 00:00:06,000
42
"""
VTT = """WEBVTT - a title
Kind: captions

NOTE not speech

intro
00:01.000 --> 00:02.500 align:start
<v Anna Lee>Hello, <00:01.500><c.loud>there.</c> No!

NOTE nor this

00:03.000 --> 00:04.000
It&nbsp;was 1984 42
"""
PLAIN = "[00:01] ANNA: Hello, there. BOB: No! (laughs)\r\nSpeaker 2: It was 1984 [door slams] 42"


@pytest.mark.parametrize(("name", "text"), [("a.srt", SRT), ("a.vtt", VTT), ("a.txt", PLAIN), ("a.lab", SRT)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_only_speech_is_read(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding)
    (turn,) = read_transcript(tmp_path / name)
    assert " ".join(turn.text.split()) == "Hello, there. No! It was 1984 42"


@pytest.mark.parametrize("text", ["He said: go (and stay) at 10:30.", "Note: it is late", "WE NEED THIS: A CAT"])
def test_speech_is_not_taken_for_markup(text):
    assert running_text(text) == text


@pytest.fixture
def grid():
    parselmouth = pytest.importorskip("parselmouth")
    call = parselmouth.praat.call
    grid = call("Create TextGrid", 0, 9, "Zoë bell Bob", "bell")
    call(grid, "Insert point", 2, 1.5, "ding")
    for tier, time, label in (1, 1.25, 'She said "x = 2"!\nÉté.'), (3, 4e-5, "[laughs] no"):
        call(grid, "Insert boundary", tier, time)
        call(grid, "Set interval text", tier, 2, label)
    return grid


@pytest.mark.parametrize("form", ["TEXT", "SHORT_TEXT"])
def test_praats_own_textgrids(grid, tmp_path, form):
    grid.save(str(path := tmp_path / "a.TextGrid"), form)
    assert path.read_bytes()[:2] == b"\xfe\xff"
    turns = [Turn('She said "x = 2"!\nÉté.', "Zoë", 1.25, 9), Turn("  no", "Bob", 4e-5, 9)]
    assert read_transcript(path) == turns
    (tmp_path / "a.wav").touch()
    found = [(u.id, u.speaker, u.start) for u in read_corpus(tmp_path).utterances]
    assert found == [("a-1", "Zoë", 1.25), ("a-2", "Bob", 4e-5)]


def test_a_damaged_textgrid_is_refused(grid, tmp_path):
    grid.save(str(path := tmp_path / "a.TextGrid"), "SHORT_TEXT")
    text = path.read_text("utf-16").rstrip()
    for length in range(1, len(text), 7):
        path.write_text(text[:length], "utf-8")
        with pytest.raises(InputError, match=r"a\.TextGrid.*TextGrid"):
            read_transcript(path)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from([*SRT.split(" "), *VTT.split("\n"), "\n", "[", "<", ":"])).map("".join))
def test_no_time_of_a_cue_is_ever_speech(text):
    assert "59:58" not in running_text(f"{text}\n\n7\n00:59:58,000 --> 00:59:59,000\nyes")
