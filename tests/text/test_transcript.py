import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt.support.errors import InputError
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.markup import running_text
from fastadapt.text.transcript import normalize, tokenize, unknown_message, unknown_words


def lexicon_of(words):
    return Lexicon.from_entries((word, ["A"], 1.0) for word in words.split())


LEXICON = lexicon_of("IT'S A WELL KNOWN X-RAY EMAIL 'EM EM DOGS DOGS' A.M. MR MP3 B TWELVE AND CAFÉ NOISE 7")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("It’s a well-known “x-ray”!", "IT'S A WELL KNOWN X-RAY"),
        ("<s> a [noise] <unk> ++UM++ {door slams} !SIL b(2) </s> (an1-x)", "A B"),
        ("\ufeffa,b...\r\n\r\n(well)—known -- e-mail", "A B WELL KNOWN EMAIL"),
        ("'em, ‘em’ dogs', 'dogs' a.m., Mr.", "'EM EM DOGS' DOGS A.M. MR"),
        ("mp3, B12 12 7. a & b", "MP3 B TWELVE TWELVE 7 A AND B"),
        ("cafe\u0301 do\xadgs", "CAFÉ DOGS"),
        ("Zoë's well-Zorp नमस्ते।", "Zoë's WELL Zorp नमस्ते"),
        ("... <sil>", ""),
    ],
)
def test_spoken_words(text, words):
    assert normalize(text, LEXICON) == words.split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 21, 101.", "zero twenty one one hundred one"),
        ("1,200 -3.14", "one thousand two hundred minus three point one four"),
        ("2nd 1984 1990s", "second nineteen eighty four nineteen nineties"),
        ("$1 £2.50 5%", "one dollar two pounds fifty pence five percent"),
        ("3:05 9:00 007", "three oh five nine o'clock zero zero seven"),
        ("10-year-old 2-3 R&D", "ten year old two three R and D"),
        ("5551234 w1", "five five five one two three four w1"),
    ],
)
def test_digits_are_spelled_out(text, words):
    assert normalize(text) == words.split()
    assert normalize(text, lexicon_of(words)) == words.split()


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("$2 million", ["two million dollars"]),
        ("5¢", ["five cents"]),
        ("1/2", ["one half", "a half", "half"]),
        ("½", ["one half", "a half"]),
        ("2½", ["two and a half"]),
        ("12 km", ["twelve kilometers", "twelve kilometer"]),
        ("1990s", ["nineteen nineties"]),
        ("1500", ["fifteen hundred", "one thousand five hundred"]),
        ("café", ["cafe"]),
    ],
)
def test_the_audio_gets_each_usual_reading_to_choose_from(en_us, text, readings):
    tokens = tokenize(text, en_us.lexicon)
    found = [" ".join(sum(choice, ())) for choice in itertools.product(*(token.readings for token in tokens))]
    assert [token.text for token in tokens] == text.split()
    assert found[0] == readings[0] and set(readings) <= set(found)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("(https://www.bbc.co.uk/food).", "h t t p s colon slash slash w w w dot b b c dot co dot u k slash food"),
        ("https://www.garden.com/", "garden dot com"),
        ("ann_lee@mail.net,", "ann underscore lee at mail dot net"),
        ("zorpix.org/top-10", "zorpix dot org slash top dash ten"),
        ("3.10.0", "three point ten point oh"),
        ("v1.2.3", "v one two three"),
        ("192.168.1.1", "one ninety two dot one sixty eight dot one dot one"),
        ("home.Then", "home Then"),
    ],
)
def test_addresses_and_dotted_numbers_are_read_in_parts(en_us, text, reading):
    (token,) = tokenize(text, en_us.lexicon)
    assert reading.lower() in [" ".join(words) for words in token.readings]


@pytest.mark.parametrize(
    ("text", "said"),
    [("100", "一百"), ("15", "十五"), ("10010", "一万零一十"), ("2024年", "二零二四年"), ("3.5%", "百分之三点五")],
)
def test_digits_in_chinese_are_not_read_as_japanese(text, said):
    teens = " ".join(f"十{digit}" for digit in "一二三四五六七八九")
    lexicon = lexicon_of(" ".join("零一二三四五六七八九十百千万两点分之年") + f" {teens}")
    assert "".join(normalize(text, lexicon)) == said
    assert ("两", "百") in tokenize("200", lexicon)[0].readings
    assert normalize("100", lexicon_of(" ".join("一二三四五六七八九十百の"))) == ["百"]


def shown(text, lexicon=None, **options):
    """The tokens, with ? after optional ones and ~ before those that follow without a space."""
    tokens = tokenize(running_text(text), lexicon, **options)
    return " ".join("~" * token.joined + token.text + "?" * bool(token.aside) for token in tokens)


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("yes—no--maybe…so...on 1990–95 —well", "yes— ~no-- ~maybe… ~so... ~on 1990–95 —well"),
        ("a car-\npet, self-\n  taught, Anglo-\nSaxon", "a carpet, self-taught, Anglo- Saxon"),
        ("Remember: go (if you can), now", "Remember:? go (if? you? can),? now"),
        ("Big Idea: go\nWARNING: stop", "Big? Idea:? go WARNING:? stop"),
        ("Ann: a\nBob: b\n" * 3 + "Speaker 3: c", "a b a b a b c"),
        ("so [he said] <as ever> [laughs] (coughs) <unk> on", "so he? said? as? ever? on"),
        ("if 3 <4 or 5 > 4", "if 3 <4 or 5 >? 4"),
        ("1\n00:00:01,000 --> 00:00:02,000\nit is (not) late", "it is not? late"),
    ],
)
def test_no_word_goes_in_silence(en_us, text, tokens):
    assert shown(text, en_us.lexicon) == tokens


def test_notes_and_unknown_words_can_be_sounds():
    tokens = tokenize(running_text("a (laughs) [door  slams] Zorp b"), LEXICON, notes=True, guess=False)
    assert [(token.text, token.note) for token in tokens] == [
        *[("a", False), ("[laughs]", True), ("[door slams]", True), ("Zorp", True), ("b", False)]
    ]
    assert [token.aside > 0 for token in tokens] == [False, True, True, False, False]


@pytest.mark.parametrize(
    ("text", "first", "other"),
    [
        ("Chapter XIV.", "fourteen", "the fourteenth"),
        ("Henry VIII", "eight", "the eighth"),
        ("Act V", "five", "v"),
        ("page xxiv", "twenty four", "twenty fourth"),
        ("in Ⅻ", "twelve", "twelfth"),
        ("part I", "i", "one"),
        ("THE MIX", "mix", "mix"),
        ("a CD", "cd", "cd"),
    ],
)
def test_roman_numerals_get_their_readings(en_us, text, first, other):
    readings = [" ".join(reading) for reading in tokenize(text, en_us.lexicon)[-1].readings]
    assert readings[0] == first and other in readings


def test_a_script_without_spaces_is_cut_by_the_lexicon():
    sounds = {
        "长": "A",
        "长大": "B D",
        "大": "D",
        "大人": "D R",
        "人": "R",
        "我们": "W M",
        "我": "W",
        "们": "M",
        "ok": "O",
    }
    sounds |= {"น้ำ": "N", "น": "X", "ดี": "D"}
    lexicon = Lexicon.from_entries((word, phones.split(), 1.0) for word, phones in sounds.items())
    tokens = tokenize("「我们长大人」，甲乙ok我。 น้ำดี", lexicon)
    assert [(token.text, token.joined) for token in tokens] == [
        *[
            ("「我们", False),
            ("长大人」，", True),
            ("甲乙", True),
            ("ok", True),
            ("我。", True),
            ("น้ำ", False),
            ("ดี", True),
        ]
    ]
    assert tokens[0].readings == (("我们",),)  # the other cut sounds the same
    assert set(tokens[1].cuts) == {("长大", "人」，"), ("长", "大人」，")}
    assert shown("我们 长大 人人", lexicon) == "我们 长大 人人"


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.text("我们长大x1，「 \u0e49", max_size=25))
def test_cutting_loses_no_letter(text):
    words = ["我", "我们", "们长", "长大", "们长大", "x", "one"]
    lexicon = Lexicon.from_entries((word, [f"P{n}"], 1.0) for n, word in enumerate(words))
    tokens = tokenize(text, lexicon)
    assert [c for token in tokens for c in token.text if c.isalpha()] == [c for c in text if c.isalpha()]
    assert all("".join(cut) == token.text for token in tokens for cut in token.cuts)


def test_a_french_lexicon_gets_french_words():
    french = lexicon_of("d' un deux trois quatre cinq six vingt et aujourd'hui virgule twenty one")
    assert " ".join(normalize("D’un 21, aujourd'hui 3,5", french)) == "d' un vingt et un aujourd'hui trois virgule cinq"


def test_unknown_words_are_listed_once_with_the_remedy():
    german = lexicon_of("ich habe")
    unknown = unknown_words(normalize("Ich habe 3,5 Äpfel, äpfel und 21.", german), german)
    assert unknown == ["3,5", "Äpfel", "und", "21"]
    message = unknown_message(unknown, "a.txt")
    assert all(part in message for part in ("a.txt", *unknown, "digits", "--lexicon", "lexicon="))
    assert "digits" not in unknown_message(["und"], "a.txt")


def test_a_transcript_is_a_string():
    with pytest.raises(InputError, match="string"):
        normalize(["a"])


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text() | st.text("0129,.:$%&-'_ as<>[]²\u200d"), st.sampled_from([None, LEXICON]))
def test_any_text_gives_words(text, lexicon):
    words = normalize(text, lexicon)
    assert " ".join(words).split() == words


def test_terminal_colours_are_not_words():
    assert normalize("\x1b[1;32mhello\x1b[0m [noise] world") == ["hello", "world"]
