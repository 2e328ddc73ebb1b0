"""Pronunciations for words that a lexicon lacks: from its own words by a joint n-gram model, or letter by letter.

A graphone is one letter with the phones that it stands for. The lexicon becomes one long string of graphones, and
Kneser-Ney probabilities are counted from it only for the histories that a guess meets, so little is done ahead.

A language without a lexicon is spelled in graphemes: a letter with its accents, or a digraph such as "sh". A grapheme
that is frequent enough to train becomes a phone, and a rarer one falls back on its plain letters.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache
from itertools import islice, product
from weakref import WeakKeyDictionary

import numpy as np

from fastadapt.support import limits
from fastadapt.support.arrays import Array
from fastadapt.text.lexicon import Lexicon, plain, unknown_words, word_key

Pronunciation = tuple[tuple[int, ...], float]  # It holds phone indices, and a natural log probability.

_HISTORY_GRAPHONES = 6  # A graphone is predicted from this many before it.
_DISCOUNTS = np.array([0, 0.8, 1.3, 1.7])  # Kneser-Ney takes these from counts of 0, 1, 2, and 3 or more.
_BEAM_NATS = 6.0  # A hypothesis that falls this far behind the best is dropped.
_MAX_HYPOTHESES = 12
_MAX_VARIANTS = 3
_VARIANT_BEAM_NATS = 2.5  # A variant that is this much less likely than the best is dropped.
_TRAINING_WORDS = 8000  # A sample of about this size shows which letters make which sounds.
_WORD_EDGE = 0  # This graphone stands between words.
_SAYABLE = r"(s?[^aeiouy][hlrw]?|s[^aeiouy])?[aeiouy].*"  # A word begins with a vowel or a usual onset before one.
_LIGATURES = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"})

MIN_GRAPHEME_USES = 20  # A grapheme this frequent gets about 40 frames a state, enough for one Gaussian.
MAX_LETTERS = 127  # A model with triphones can have this many phones beside silence.
_SAMPLED_WORDS = 50  # About this many words are checked to tell whether a lexicon's phones are letters.
# These signs stand for whole syllables, and are too many to train. Their romanisation is spelled instead.
_SYLLABIC = re.compile("CJK|HIRAGANA|KATAKANA|HANGUL|CHEROKEE|SYLLAB")
_IDEOGRAPH = re.compile(
    "([\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff][ぁぃぅぇぉゃゅょァィゥェォャュョー]*)"
)
_BEFORE_H = "bcdgkpstwz"  # Followed by h, these letters write one sound in most Latin spellings.
_GLOTTAL = "ʻʾʿˀ"  # Unicode calls these signs modifiers, but they write a consonant.


_guessers: WeakKeyDictionary[Lexicon, "_Guesser"] = WeakKeyDictionary()
_is_spelled_by_lexicon: WeakKeyDictionary[Lexicon, bool] = WeakKeyDictionary()


def guess(lexicon: Lexicon, word: str) -> list[Pronunciation]:
    """Likely pronunciations of a word, best first; none if it has digits, or letters that the lexicon never uses."""
    if not len(lexicon) or not any(map(str.isalpha, word)):
        return []
    if lexicon not in _is_spelled_by_lexicon:
        _is_spelled_by_lexicon[lexicon] = is_spelled(lexicon)
    if _is_spelled_by_lexicon[lexicon]:
        letters = tuple(map(lexicon.phones.index, spelled(word, lexicon.phones)))
        fits = len(word_key(word)) <= limits.MAX_WORD_BYTES and 0 < len(letters) <= limits.MAX_WORD_PHONES
        return [(letters, 0.0)] if fits else []
    if borrowed := lexicon.pronunciations(unaccented(word)):
        return borrowed
    if lexicon not in _guessers:
        _guessers[lexicon] = _Guesser(lexicon)
    guessed = _guessers[lexicon].guess(word)
    stem = plain(word).rpartition("'")[0]
    if guessed and stem in lexicon:  # Zorb's follows Zorb, which the user may have corrected.
        whole = guessed[0][0]
        for phones, _ in _guessers[lexicon].guess(stem):
            if whole[: len(phones)] == phones:
                return [(known + whole[len(phones) :], weight) for known, weight in lexicon.pronunciations(stem)]
    return guessed


def guessed_phones(lexicon: Lexicon, words: Iterable[str]) -> dict[str, str]:
    """The best guess, as "PHONE PHONE ...", for each of the words that the lexicon lacks and that has one."""
    return {
        word: " ".join(lexicon.phones[phone] for phone in found[0][0])
        for word in unknown_words(words, lexicon)
        if (found := guess(lexicon, word))
    }


def with_guesses(lexicon: Lexicon, words: Iterable[str]) -> tuple[Lexicon, dict[str, str]]:
    """The lexicon with guesses for the words that it lacks, and `guessed_phones` to show the user."""
    guessed = guessed_phones(lexicon, words)
    return _with_entries(lexicon, [(word, *way) for word in guessed for way in guess(lexicon, word)]), guessed


def with_initialisms(lexicon: Lexicon, texts: Iterable[str], words: Iterable[str]) -> Lexicon:
    """The lexicon in which some of the `words` can also be said by their letters, if it has those.

    They are the short ones that the `texts` have in capitals, and the unknown ones that cannot be said as words.
    """
    capitals = {word.lower() for text in texts for word in re.findall(r"(?<![^\W\d])[A-Z]{2,6}(?![^\W\d])", text)}
    entries = []
    for word in dict.fromkeys(word for word in words if re.fullmatch("[A-Za-z]{2,6}", word)):
        can_be_word = word in lexicon or re.fullmatch(_SAYABLE, word.lower())
        # CMUdict tells the letter "a." from the article.
        letters = [lexicon.pronunciations(f"{letter}.") or lexicon.pronunciations(letter) for letter in word]
        if all(letters) and (word.lower() in capitals or not can_be_word):
            ways = lexicon.pronunciations(word) or (guess(lexicon, word) if can_be_word else [])
            ways += [(sum((phones for phones, _ in way), ()), 0.0) for way in islice(product(*letters), _MAX_VARIANTS)]
            spelling = lexicon.spelling(lexicon.index(word)) if word in lexicon else word
            entries += [(spelling, phones, weight) for phones, weight in ways]
    return _with_entries(lexicon, entries)


def _with_entries(lexicon: Lexicon, entries: Sequence[tuple[str, Sequence[int], float]]) -> Lexicon:
    """Each entry has a word, the numbers of its phones, and a log probability."""
    if not entries:
        return lexicon
    named = ((word, [lexicon.phones[at] for at in phones], math.exp(weight)) for word, phones, weight in entries)
    return lexicon.updated(Lexicon.from_entries(named).for_phones(lexicon.phones, name="the guesses"))


def unaccented(word: str) -> str:
    """The word in lower case, without accents or ligatures."""
    letters = unicodedata.normalize("NFKD", word.casefold().translate(_LIGATURES))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class _Guesser:
    """A lexicon's joint n-gram model.

    It reads words from their end, which in most languages settles more of the sound than the start does.
    """

    def __init__(self, lexicon: Lexicon) -> None:
        from fastadapt._ext.graphones import MOST_PHONES, PHONE_BITS, align_letters

        text = unicodedata.normalize("NFD", b"\n".join([b"", *lexicon.keys.tolist(), b""]).decode(errors="replace"))
        points = np.frombuffer(text.encode("utf-32-le"), np.int32)
        present = np.bincount(points) > 0
        letters = (np.cumsum(present, dtype=np.int32))[points]
        edges = np.flatnonzero(points == ord("\n"))
        written = np.column_stack([edges[:-1] + 1, edges[1:]])[: len(lexicon)]
        # Only each word's first pronunciation is learned from.
        spoken = lexicon.offsets[lexicon.first[:-1, None] + np.arange(2)].astype(np.int64)
        # A letter of an alphabet makes two phones at most, and a sign for a syllable more.
        width = 2 if np.diff(spoken).sum() < 1.3 * len(points) - 1.3 * len(edges) else MOST_PHONES
        codes = align_letters(letters, written, lexicon.symbols, spoken, width, 5, 1 + len(lexicon) // _TRAINING_WORDS)
        kinds = np.unique(codes)
        self._string = kinds.searchsorted(codes[::-1]).astype(np.int32)
        fields = kinds[:, None] >> PHONE_BITS * np.arange(MOST_PHONES) & (1 << PHONE_BITS) - 1
        self._phones = [tuple(phone - 1 for phone in row if phone) for row in fields.tolist()]
        self._graphones: dict[str, list[int]] = {}
        alphabet = np.flatnonzero(present)
        for graphone, letter in enumerate((kinds[1:] >> PHONE_BITS * MOST_PHONES).tolist(), 1):
            self._graphones.setdefault(chr(alphabet[letter - 1]), []).append(graphone)
        self._after = lru_cache(max(64, 2_000_000 // len(kinds)))(self._count)
        self.guess = lru_cache(100_000)(self._search)

    def _count(self, history: tuple[int, ...]) -> tuple[Array, Array]:
        """The places that follow a history in the string, and the probability of each graphone there."""
        string = self._string
        size = len(self._phones)
        if not history:
            counts = np.sqrt(np.bincount(string))  # The root of a count stands in for its number of contexts.
            return np.zeros(0, np.int32), counts / counts.sum()
        places, lower = self._after(history[1:])
        if len(history) == 1:
            places = np.flatnonzero(string[:-1] == history[0]).astype(np.int32) + 1
        else:
            places = places[string[places - len(history)] == history[0]]
        if not len(places):
            return places, lower
        following = string[places]
        if history[0] != _WORD_EDGE and len(history) < _HISTORY_GRAPHONES:
            following = np.unique(string[places - len(history) - 1].astype(np.int64) * size + following) % size
        counts = np.bincount(following, minlength=size)
        taken = _DISCOUNTS[np.minimum(counts, 3)]
        return places, (counts - taken + taken.sum() * lower) / len(following)

    def _letters(self, word: str) -> str:
        """The word in letters that the lexicon has; empty if it has others that cannot be left out."""
        letters = ""
        for letter in unicodedata.normalize("NFD", word_key(word).decode()):
            letters += letter if letter in self._graphones else unaccented(letter)
        strange = any(letter.isalnum() and letter not in self._graphones for letter in letters)
        if strange or any(map(str.isdigit, letters)):
            return ""
        return "".join(letter for letter in letters if letter in self._graphones)

    def _search(self, word: str) -> list[Pronunciation]:
        """The likeliest pronunciations by a beam search, with log probabilities relative to the best."""
        if len(word_key(word)) > limits.MAX_WORD_BYTES:
            return []
        beam: list[tuple[float, tuple[int, ...]]] = [(0.0, (_WORD_EDGE,))]
        for options in [*(self._graphones[letter] for letter in reversed(self._letters(word))), [_WORD_EDGE]]:
            chances = np.array([self._after(path[-_HISTORY_GRAPHONES:])[1] for _, path in beam])[:, options]
            scores = (np.log(chances) + np.array([score for score, _ in beam])[:, None]).ravel()
            beam = [
                (float(scores[at]), (*beam[at // len(options)][1], options[at % len(options)]))
                for at in np.argsort(-scores, kind="stable")[:_MAX_HYPOTHESES].tolist()
                if scores[at] > scores.max() - _BEAM_NATS
            ]
        found: dict[tuple[int, ...], float] = {}
        for score, path in beam:
            phones = tuple(phone for graphone in reversed(path) for phone in self._phones[graphone])
            if 0 < len(phones) <= limits.MAX_WORD_PHONES:
                found[phones] = found.get(phones, 0) + math.exp(score - beam[0][0])
        ranked = sorted(found, key=found.__getitem__, reverse=True)[:_MAX_VARIANTS]
        weighed = [(phones, math.log(found[phones] / found[ranked[0]])) for phones in ranked]
        return [(phones, weight) for phones, weight in weighed if weight > -_VARIANT_BEAM_NATS]


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """A lexicon that spells each word of a running text. Chinese and Japanese get an entry for each sign."""
    uses = Counter(piece for word in words for piece in _IDEOGRAPH.split(word) if piece)
    counts: Counter[str] = Counter()
    for word, count in uses.items():
        for grapheme in _graphemes(word):
            counts[grapheme] += count
    compounds = [one for one, count in counts.most_common() if len(one) > 1 and count >= MIN_GRAPHEME_USES]
    room = MAX_LETTERS - len({letter for one in counts for letter in _plain_letters(one)})
    own = set(compounds[: max(room, 0)])
    phones = {unicodedata.normalize("NFC", one) for one in own}
    phones |= {letter for one in counts.keys() - own for letter in _plain_letters(one)}
    entries = ((word, spelled(word, phones), 1.0) for word in uses if len(word_key(word)) <= limits.MAX_WORD_BYTES)
    return Lexicon.from_entries(entry for entry in entries if 0 < len(entry[1]) <= limits.MAX_WORD_PHONES)


def is_spelled(lexicon: Lexicon) -> bool:
    """Whether a lexicon's phones are letters, so that any other word can be spelled in them too."""
    sample = [lexicon.spelling(id) for id in range(0, len(lexicon), len(lexicon) // _SAMPLED_WORDS + 1)]
    first = ([lexicon.phones[phone] for phone in lexicon.pronunciations(word)[0][0]] for word in sample)
    matches = sum(spelled(word, lexicon.phones) == said for word, said in zip(sample, first, strict=True))
    return matches > 0.8 * len(sample)  # Not all need match, as a user may have corrected some words.


def spelled(word: str, phones: Container[str]) -> list[str]:
    """The word in these phones. A letter that they lack is romanised if that helps, and otherwise left out."""
    result = []
    for grapheme in _graphemes(word):
        if (whole := unicodedata.normalize("NFC", grapheme)) in phones:
            result.append(whole)
            continue
        for letter in _plain_letters(grapheme):
            result += [letter] if letter in phones else [one for one in romanised(letter) if one in phones]
    return result


def romanised(text: str) -> str:
    """The text in lower-case ASCII."""
    if text.isascii():
        return text.lower()
    from anyascii import anyascii  # It is slow to import, and English never needs it.

    return anyascii(text).lower()


def _graphemes(word: str) -> list[str]:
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


def _modifies(sign: str) -> bool:
    """Whether a sign changes the letter before it. The vowel signs of Indic and Semitic scripts are letters."""
    category = unicodedata.category(sign)
    return (category[0] == "M" and not romanised(sign).isalpha()) or (category == "Lm" and sign not in _GLOTTAL)
