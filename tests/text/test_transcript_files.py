import json
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt import align
from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.errors import InputError, MissingExtraError
from fastadapt.text.markup import running_text
from fastadapt.text.transcript import normalize, tokenize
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
    (turn,) = read_transcript(tmp_path / name).turns
    assert (
        " ".join(token.text for token in tokenize(turn.text) if not token.aside) == "Hello, there. No! It was 1984 42"
    )


def read(tmp_path, name, text, *tiers):
    (tmp_path / name).write_text(text, "utf-8")
    return read_transcript(tmp_path / name, tiers)


def cues(*texts):
    return "WEBVTT\n\n" + "".join(f"00:{n:02}.000 --> 00:{n + 1:02}.000\n{text}\n\n" for n, text in enumerate(texts))


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        (["a<00:00.500><c> b</c>", "a b\n ", "a b\nc d", "c d", "c d\nc d", "c d", "c d\ne"], "a b c d c d e"),
        (["a\nb\nc", "b\nc\nd", "c\nd\ne"], "a b c d e"),
        (["a", "a b", "a b c", "d"], "a b c d"),
        (["<u>a</u> b", "a b", "a <u>b</u>", "<u>a</u> b", "a <u>b</u>", "<u>c</u>", "<u>c</u>"], "a b a b c c"),
        (['[SPEAKER_00]: <font color="red">a</font> b', "a b", '[SPEAKER_00]: <font color="red">a b</font>'], "a b"),
        ([" a", " pump", "kin", " pie", "."], "a pumpkin pie."),
        (["no", "no", "no"], "no no no"),
        (["go", "go on", "stop", "now", "please"], "go go on stop now please"),
    ],
)
def test_lines_that_rolling_captions_carry_over_count_once(texts, said):
    assert running_text(cues(*texts)).split() == said.split()


def test_a_recognisers_json_is_a_transcript(tmp_path):
    parts = [{"text": " Hello there.", "start": 0.0, "end": 9.0}, {"text": " Bye."}]
    for document in ({"text": " Hello there. Bye."}, {"text": "", "segments": parts}, {"transcription": parts}, parts):
        for name in ("a.json", "a.txt"):
            assert read(tmp_path, name, json.dumps(document)).turns[0].text.split() == ["Hello", "there.", "Bye."]


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ([b"", b" pump", b"kin", b" caf\xc3", b"\xa9", b"."], "pumpkin café."),
        ([b"\xe4\xbd", b"\xa0", "好".encode()], "你好"),
        ([b"no", b"spaces"], "no spaces"),
        ([b" I was-", b" going\ton"], "I was- going on"),
    ],
)
def test_whisper_cpps_tokens_are_rejoined(tmp_path, parts, said):
    (tmp_path / "a.json").write_bytes(b'{"transcription": [%s]}' % b",".join(b'{"text": "%s"}' % one for one in parts))
    assert read_transcript(tmp_path / "a.json").turns[0].text.split() == said.split()


def test_whisper_cpps_json_with_zero_bytes_is_damaged(tmp_path):
    (tmp_path / "a.json").write_bytes(b'{"transcription": [{"text": " caf\xc3"}, {"text": "\xa9 no\0r"}]}')
    with pytest.raises(InputError, match=r"a\.json: the transcript is damaged"):
        read_transcript(tmp_path / "a.json")


@pytest.mark.parametrize("text", ['{"segments": []}', '{"text": "", "segments": []}', '{"transcription": []}'])
def test_a_recognisers_json_without_segments_is_empty(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=r"a\.json: the transcript is empty"):
        align("en-us", "a.wav", transcript=tmp_path / "a.json")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('<?xml version="1.0"?>\n<html xmlns="x"><p>Hello</p></html>', "XHTML"),
        ("<p>Hello</p>", "HTML"),
        ('<?xml version="1.0"?><tt><p>Hello</p></tt>', "XML"),
        ('{"rate": 16000, "speaker": "anna"}', "JSON is no transcript"),
        ('["hello", "there"]', "JSON is no transcript"),
        ('{"text": "hel', "JSON is truncated"),
        ("{\\rtf1 Hello}", "RTF"),
        ("start\tend\ttext\n0\t900\tHello\n", "a table"),
    ],
)
def test_markup_that_is_not_read_is_refused_by_name(tmp_path, text, name):
    with pytest.raises(InputError, match=rf"a\.txt.*{name}"):
        read(tmp_path, "a.txt", text)


def textgrid(tiers):
    """The short form, from {name: [(start, end, label), ...]}."""
    rows = [f'"ooTextFile" "TextGrid" 0 9 <exists> {len(tiers)}']
    for name, labels in tiers.items():
        rows += [f'"IntervalTier" "{name}" 0 9 {len(labels)}', *(f'{a} {b} "{label}"' for a, b, label in labels)]
    return "\n".join(rows)


SPEECH = [(0, 2, "we go home"), (3, 5, "it is late")]
WORDS = [(0, 0.3, "we"), (0.3, 0.6, "go")]
PHONES = [(0, 0.1, "w"), (0.1, 0.3, "iː"), (0.3, 0.4, "G"), (0.4, 0.55, "OW1")]


@pytest.mark.parametrize(
    ("tiers", "speakers", "others"),
    [
        ({"Anna": SPEECH, "Phone": [(2, 3, "ok"), (5, 6, "no")]}, ["Anna", "Phone"], []),
        ({"Anna": SPEECH, "segs": PHONES}, ["Anna"], ["segs"]),
        (
            {"act": [(0, 2, "claim"), (3, 5, "claim")], "A": SPEECH, "notes": [(6, 7, "a door")]},
            ["A"],
            ["act", "notes"],
        ),
        ({"A": SPEECH, "french": [(0, 2, "nous rentrons à la maison")]}, ["A"], ["french"]),
        ({"A - words": WORDS, "A - phones": PHONES, "A - utterances": SPEECH}, ["A"], ["A - utterances"]),
        ({"utterances": SPEECH}, ["utterances"], []),
        ({"left": [(0, 9, "hello you")], "right": [(0, 9, "hello")]}, ["left", "right"], []),
    ],
)
def test_tiers_without_speech_are_no_speakers(tmp_path, tiers, speakers, others):
    found = read(tmp_path, "a.TextGrid", textgrid(tiers))
    assert list(dict.fromkeys(turn.speaker for turn in found.turns)) == speakers
    assert [tier.name for tier in found.others] == others


def test_tiers_can_be_chosen(tmp_path):
    text = textgrid({"A": SPEECH, "notes": [(6, 7, "a door")]})
    found = read(tmp_path, "a.TextGrid", text, "notes")
    assert found.turns == [Turn("a door", "notes", 6, 7)] and [tier.name for tier in found.others] == ["A"]
    with pytest.raises(InputError, match=r"no tier 'B'.*'A', 'notes'"):
        read(tmp_path, "a.TextGrid", text, "B")


def test_trigraphs_are_read_as_praat_reads_them(grid, tmp_path):
    call = pytest.importorskip("parselmouth").praat.call
    text = "Größe, déjà þŋə ʃɪp żółć"
    call(grid, "Set interval text", 1, 2, text)
    call(grid, "Convert to backslash trigraphs")
    grid.save(str(path := tmp_path / "a.TextGrid"))
    assert "ö" not in path.read_text("utf-16") and read_transcript(path).turns[0].text == text


def test_elan_gives_speakers_and_times(tmp_path):
    document = pytest.importorskip("pympi").Eaf()
    document.add_linguistic_type("gloss", "Symbolic_Association", timealignable=False)
    document.add_tier("tx@1", part="Anna")
    document.add_tier("ft@1", "gloss", "tx@1")
    document.add_tier("Bob")
    document.add_annotation("tx@1", 2000, 3000, "später")
    document.add_annotation("tx@1", 500, 1500, "guten Tag")
    document.add_annotation("Bob", 1400, 2100, "ja & nein")
    document.add_ref_annotation("ft@1", "tx@1", 600, "good day")
    document.to_file(str(path := tmp_path / "a.eaf"))
    found = read_transcript(path)
    assert found.turns == [
        Turn("guten Tag", "Anna", 0.5, 1.5),
        Turn("später", "Anna", 2, 3),
        Turn("ja & nein", "Bob", 1.4, 2.1),
    ]
    assert read_transcript(path, ["ft@1"]).turns == [Turn("good day", "ft@1", 0.5, 1.5)]
    with pytest.raises(InputError, match="ELAN file is damaged"):
        read(tmp_path, "b.eaf", path.read_text("utf-8")[:-99])


def eaf(top, *children, media=""):
    """A tier with one timed label, then tiers that refer to the label of another, as (name, parent, label)."""
    row = '<TIER TIER_ID="{0}" {1}><ANNOTATION><{2} ANNOTATION_ID="{0}" {3}><ANNOTATION_VALUE>{4}'
    row += "</ANNOTATION_VALUE></{2}></ANNOTATION></TIER>"
    timed = "ALIGNABLE_ANNOTATION", 'TIME_SLOT_REF1="s" TIME_SLOT_REF2="e"'
    rows = [
        row.format(name, f'PARENT_REF="{parent}"', "REF_ANNOTATION", f'ANNOTATION_REF="{parent}"', label)
        for name, parent, label in children
    ]
    rows += [row.format("top", 'PARTICIPANT="Ann"', *timed, top), row.format("sub", 'PARENT_REF="top"', *timed, "")]
    slots = '<TIME_SLOT TIME_SLOT_ID="s" TIME_VALUE="1000"/><TIME_SLOT TIME_SLOT_ID="e" TIME_VALUE="2000"/>'
    head = f"<LICENSE>Free</LICENSE><HEADER>{media}</HEADER><TIME_ORDER>{slots}</TIME_ORDER>"
    return f"<ANNOTATION_DOCUMENT>{head}{''.join(rows)}</ANNOTATION_DOCUMENT>"


def test_elans_references_reach_their_times_through_any_tier(tmp_path):
    found = read(tmp_path, "a.eaf", eaf("go home", ("pos", "morph", "V"), ("morph", "sub", "go")))
    assert found.turns == [Turn("go home", "Ann", 1, 2)] and found.others[0].labels == ((1, 2, "V"),)


@pytest.mark.parametrize("top", ["", "tale_014", "7", "tale 002"])
def test_elans_speech_may_hang_on_ids_or_blanks(tmp_path, top):
    found = read(tmp_path, "a.eaf", eaf(top, ("ft@A", "top", "geh heim"), ("tx@A", "top", "go home")))
    assert found.turns == [Turn("go home", "Ann", 1, 2)]
    (tmp_path / "b.eaf").write_text(eaf(top, ("line", "top", "go home now")))
    with pytest.raises(InputError, match=r"b\.eaf.*--tier line"):
        align("en-us", "b.wav", transcript=tmp_path / "b.eaf")


def test_elans_times_are_those_of_the_recording(tmp_path):
    linked = ("film.mp4", "video", 9000), ("left%201.wav", "audio", 500), ("a.wav", "audio", 250)
    media = "".join(
        '<MEDIA_DESCRIPTOR MEDIA_URL="file:///{}" MIME_TYPE="{}/x" TIME_ORIGIN="{}"/>'.format(*one) for one in linked
    )
    assert read(tmp_path, "a.eaf", eaf("go", media=media)).turns[0].start == 1.25
    starts = [read_transcript(tmp_path / "a.eaf", (), name).turns[0].start for name in ("left 1.wav", "film.wav")]
    assert starts == [1.5, 10]
    with pytest.raises(InputError, match="start at different times"):
        read_transcript(tmp_path / "a.eaf", (), "other.wav")


CHAT = """@UTF8
@Begin
@Participants:\tCHI Child, MOT Mother
*CHI:\t<I want> [/] I want &-um doggie@c &=laughs xxx 0is (.) ice+cream [= points] no:: +... \x1510_900\x15
%com:\the points
*MOT:\tone \x151000_1500\x15 two
\tthree ? \x151500_2900\x15
*CHI:\tgoed [: went] .
*CHI:\thome .
*MOT:\tyes . \x154000_4500\x15
@End
"""


def test_chat_gives_what_was_audibly_said(tmp_path):
    pytest.importorskip("pylangacq")
    found = read(tmp_path, "a.cha", CHAT)
    assert [(" ".join(normalize(turn.text)), turn.speaker, turn.start, turn.end) for turn in found.turns] == [
        ("I want I want um doggie ice cream no", "CHI", 0.01, 0.9),
        ("goed home", "CHI", 1.0, 4.5),
        ("one two three", "MOT", 1.0, 2.9),
        ("yes", "MOT", 4.0, 4.5),
    ]
    assert [(tier.name, tier.labels) for tier in found.others] == [("%com@CHI", ((0.01, 0.9, "he points"),))]
    assert read(tmp_path, "b.cha", CHAT.replace(":\t", ": ").replace("\n\t", "\n  ")).turns == found.turns
    with pytest.raises(InputError, match="line 7 is not CHAT"):
        read(tmp_path, "c.cha", CHAT.replace("\n\t", "\n"))


@pytest.mark.parametrize(
    "line",
    [
        "&{n=door:opens we &*MOT:uh_huh go &}n=door:opens home",
        "we ⌊2 go ⌋2 ho⌈3me⌉3",
        "∙hh °we° g↑o$v ho:me",
    ],
)
def test_chats_codes_are_no_words(tmp_path, line):
    pytest.importorskip("pylangacq")
    (turn,) = read(tmp_path, "a.cha", f"@Begin\n*CHI:\t{line} .\n@End\n").turns
    assert normalize(turn.text) == ["we", "go", "home"]


def test_chat_without_times_keeps_its_order_and_speakers(tmp_path):
    pytest.importorskip("pylangacq")
    text = "@Begin\n*CHI:\tone .\n*MOT:\ttwo .\n*CHI:\t0 .\n*CHI:\tthree .\n@End\n"
    (turn,) = read(tmp_path, "a.cha", text).turns
    said = [(turn.speakers[token.place[0]], token.text) for token in tokenize(turn.text)]
    assert said == [("CHI", "one"), ("MOT", "two"), ("CHI", "three")]
    assert read(tmp_path, "a.cha", text, "MOT").turns == [Turn("two .", "MOT")]


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylangacq", None)
    with pytest.raises(MissingExtraError, match=r"fastadapt\[formats]"):
        read(tmp_path, "a.cha", CHAT)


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
    turns = [Turn('She said "x = 2"!\nÉté.', "Zoë", 1.25, 9), Turn("[laughs] no", "Bob", 4e-5, 9)]
    assert read_transcript(path).turns == turns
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
