"""Letters as phones, in many scripts."""

import unicodedata

import pytest

from fastadapt.text.guessing import MAX_LETTERS, MIN_GRAPHEME_USES, guessed_phones, is_spelled, letter_lexicon
from fastadapt.text.lexicon import Lexicon


def spelling(lexicon, word):
    return " ".join(lexicon.phones[phone] for phone in lexicon.pronunciations(word)[0][0])


@pytest.mark.parametrize(
    ("word", "frequent", "rare"),
    [
        ("Shell's", "sh e l s", "s h e l s"),
        ("màna", "m à n a", "m a n a"),
        (unicodedata.normalize("NFD", "việt"), "v i ệ t", "v i e t"),
        ("tʰaːk", "tʰ aː k", "t a k"),
        ("hawaiʻi", "h a w a i ʻ i", "h a w a i ʻ i"),
        ("ni3hao3", "n i h a o", "n i h a o"),
        ("Мой", "м о й", "м о и"),
        ("नमस्ते", "न म स् त े", "न म स त े"),
        ("한국", "h a n g u g", "h a n g u g"),
        ("好", "h a o", "h a o"),
    ],
)
def test_a_frequent_grapheme_is_a_phone_and_a_rare_one_is_its_letters(word, frequent, rare):
    assert [spelling(letter_lexicon([word] * uses), word) for uses in (MIN_GRAPHEME_USES, 1)] == [frequent, rare]


def test_numbers_and_endless_words_are_left_out_and_ideographs_stand_alone():
    lexicon = letter_lexicon(["12", "1st", "ab" * 200, "你好", "きょう", "a"])
    assert {lexicon.spelling(id) for id in range(len(lexicon))} == {"你", "好", "きょ", "う", "a"}


def test_many_accented_letters_leave_room_for_triphones():
    words = [letter + chr(accent) for letter in "aeioubcdfg" for accent in range(0x300, 0x320)]
    assert len(letter_lexicon(words * MIN_GRAPHEME_USES).phones) <= MAX_LETTERS


def test_new_words_are_spelled_as_the_old_ones_were():
    lexicon = letter_lexicon(["shà", "tokke", "hus"] * MIN_GRAPHEME_USES)
    assert guessed_phones(lexicon, ["Kàshü", "тост", "7", "ww"]) == {"Kàshü": "k à sh u", "тост": "t o s t"}
    assert not is_spelled(Lexicon.from_entries([("the", ["DH", "AH"], 1.0), ("cat", ["k", "a", "t"], 1.0)]))
