"""Letters as phones, for a language that has no lexicon.

A word is cut into graphemes: a letter with its accents, or a digraph such as "sh". A grapheme that is frequent
enough to train becomes a phone, and a rarer one falls back on its plain letters.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable

from fastadapt.support import limits
from fastadapt.text.lexicon import Lexicon, word_key

LEAST_USES = 20  # of a grapheme of its own: its states then get about 40 frames each, enough for one Gaussian
MOST_PHONES = 127  # that triphones allow, beside silence
_SAMPLED_WORDS = 50
# These signs stand for whole syllables, and are too many to train. Their romanisation is spelled instead.
_SYLLABIC = re.compile("CJK|HIRAGANA|KATAKANA|HANGUL|CHEROKEE|SYLLAB")
_IDEOGRAPH = re.compile(
    "([\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff][ぁぃぅぇぉゃゅょァィゥェォャュョー]*)"
)
_BEFORE_H = "bcdgkpstwz"  # with an h, these write one sound in most Latin spellings
_GLOTTAL = "ʻʾʿˀ"  # Unicode calls them modifiers, but they write a consonant


def romanised(text: str) -> str:
    """The text in lower-case ASCII."""
    if text.isascii():
        return text.lower()
    from anyascii import anyascii  # it is slow to import, and English never needs it

    return anyascii(text).lower()


def _modifies(sign: str) -> bool:
    """Whether a sign changes the letter before it. The vowel signs of Indic and Semitic scripts are letters."""
    category = unicodedata.category(sign)
    return (category[0] == "M" and not romanised(sign).isalpha()) or (category == "Lm" and sign not in _GLOTTAL)


def graphemes(word: str) -> list[str]:
    """A word's graphemes in NFD, a doubled one once. Punctuation and tone digits are silent; a number has none."""
    text = word_key(word).decode()
    if text[:1].isdigit():
        return []
    text = "".join(romanised(sign) if _SYLLABIC.search(unicodedata.name(sign, "")) else sign for sign in text)
    found: list[str] = []
    for sign in unicodedata.normalize("NFD", text):
        if found and (_modifies(sign) or (sign == "h" and found[-1] in _BEFORE_H)):
            found[-1] += sign
        elif unicodedata.category(sign)[0] in "LM":
            found.append(sign)
    return [one for one, before in zip(found, ["", *found], strict=False) if one != before]


def _plain_letters(grapheme: str) -> list[str]:
    return [grapheme[0], *(sign for sign in grapheme[1:] if not _modifies(sign))]


def spelled(word: str, phones: Container[str]) -> list[str]:
    """The word in these phones. A letter that they lack is romanised if that helps, and otherwise left out."""
    result = []
    for grapheme in graphemes(word):
        if (whole := unicodedata.normalize("NFC", grapheme)) in phones:
            result.append(whole)
            continue
        for letter in _plain_letters(grapheme):
            result += [letter] if letter in phones else [one for one in romanised(letter) if one in phones]
    return result


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """A lexicon that spells each word of a running text. Chinese and Japanese get an entry for each sign."""
    uses = Counter(piece for word in words for piece in _IDEOGRAPH.split(word) if piece)
    counts: Counter[str] = Counter()
    for word, count in uses.items():
        for grapheme in graphemes(word):
            counts[grapheme] += count
    compounds = [one for one, count in counts.most_common() if len(one) > 1 and count >= LEAST_USES]
    room = MOST_PHONES - len({letter for one in counts for letter in _plain_letters(one)})
    own = set(compounds[: max(room, 0)])
    phones = {unicodedata.normalize("NFC", one) for one in own}
    phones |= {letter for one in counts.keys() - own for letter in _plain_letters(one)}
    entries = ((word, spelled(word, phones), 1.0) for word in uses if len(word_key(word)) <= limits.MAX_WORD_BYTES)
    return Lexicon.from_entries(entry for entry in entries if 0 < len(entry[1]) <= limits.MAX_WORD_PHONES)


def is_spelled(lexicon: Lexicon) -> bool:
    """Whether a lexicon's phones are letters, so that any other word can be spelled in them too."""
    sample = [lexicon.spelling(id) for id in range(0, len(lexicon), len(lexicon) // _SAMPLED_WORDS + 1)]
    first = ([lexicon.phones[phone] for phone in lexicon.pronunciations(word)[0][0]] for word in sample)
    # A user may have corrected some words.
    return sum(spelled(word, lexicon.phones) == said for word, said in zip(sample, first, strict=True)) > 0.8 * len(
        sample
    )
