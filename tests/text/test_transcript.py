import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt.support.errors import InputError
from fastadapt.text.lexicon import Lexicon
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
