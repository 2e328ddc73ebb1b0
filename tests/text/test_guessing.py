import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt._ext.graphones import align_letters
from fastadapt.text.guessing import guess, guessed_phones, with_guesses
from fastadapt.text.lexicon import Lexicon

pytestmark = pytest.mark.kernel
# A spelling with a digraph, a silent letter, a letter of two phones, and one that depends on the next.
SYLLABLES = {
    "ка": "K A",
    "це": "S E",
    "цо": "K O",
    "схи": "SH I",
    "ксу": "K S U",
    "мь": "M",
    "ѯа": "K S A",
    "ту": "T U",
}
SIGNS = {"山": "SH A N", "川": "CH U A N", "大": "D A", "人": "R E N", "安": "A N", "光": "G U A NG"}


def made_up(parts, count):
    draws = np.random.default_rng(0).choice(list(parts), (count, 4))
    return {"".join(row): " ".join(parts[part] for part in row) for row in draws}


def lexicon_of(words):
    return Lexicon.from_entries((word, phones.split(), 1.0) for word, phones in words)


@pytest.mark.parametrize("parts", [SYLLABLES, SIGNS])
def test_a_planted_spelling_is_recovered(parts):
    words = list(made_up(parts, 400).items())
    assert guessed_phones(lexicon_of(words[30:]), dict(words[:30])) == dict(words[:30])


def test_held_out_english_words(en_us):
    whole = en_us.lexicon
    kept = np.arange(len(whole)) % 900 != 7
    entries = (
        (word, [whole.phones[phone] for phone in whole.pronunciations(word)[0][0]], 1.0)
        for word in map(whole.spelling, np.flatnonzero(kept)[::2].tolist())
    )
    half = Lexicon.from_entries(entries).for_phones(whole.phones, name="half")
    held = map(whole.spelling, np.flatnonzero(~kept).tolist())
    assert np.mean([guess(half, word)[0][0] in dict(whole.pronunciations(word)) for word in held]) > 0.6


def test_guesses_join_the_lexicon(en_us):
    lexicon, guessed = with_guesses(en_us.lexicon, ["the", "Zorb's", "zorb's", "café", "日本", "x12", "--"])
    assert guessed == {"Zorb's": "Z AO R B Z", "café": "K AH F EY"}
    assert len(lexicon) == len(en_us.lexicon) + 2
    assert lexicon.pronunciations("café") == lexicon.pronunciations("cafe")
    assert with_guesses(lexicon, ["ZORB'S"]) == (lexicon, {})


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.dictionaries(st.text("abé'\u0301", min_size=1), st.text("XY", min_size=1).map(" ".join)), st.text("abé1 -"))
def test_any_lexicon_gives_usable_guesses(words, word):
    lexicon = lexicon_of(words.items())
    for phones, weight in guess(lexicon, word):
        assert phones and max(phones) < len(lexicon.phones) and -3 < weight <= 0


def test_the_kernel_refuses_a_word_outside_its_arrays():
    with pytest.raises(ValueError, match="outside"):
        align_letters(np.ones(2, np.int32), np.array([[0, 3]]), np.ones(2, np.int16), np.array([[0, 2]]), 2, 1, 1)
