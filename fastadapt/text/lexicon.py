"""Words and their pronunciations, in flat arrays that load from a memory map."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt.support import limits
from fastadapt.support.arrays import Array, freeze, require, within
from fastadapt.support.errors import InputError, listing, warn

PUNCTUATION = ".,;:!?\"'()“”«»"  # These marks may stand at the edges of a word without being part of it.

# The soft hyphen, spaces of zero width and marks of direction are not part of a word.
_INVISIBLE = str.maketrans("", "", "\xad\u200b\u200e\u200f\u2060\ufeff")
_PLAIN = _INVISIBLE | str.maketrans("’‘ʼ´′＇", "''''''")
_STRESS = re.compile(r"(?i)^(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]$|[ˈˌ]")
_SHARP_S = "ß".encode()
_LACKING = -1  # In a map onto other phones, this stands for a phone that they lack.
_DROPPED = -2  # In a map onto other phones, this stands for a bare stress mark, which is not said.


def plain(text: str) -> str:
    """Text in NFC, with one kind of apostrophe and no invisible characters."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PLAIN))


def visible(text: str) -> str:
    """Text without its invisible characters."""
    return text if text.isascii() else text.translate(_INVISIBLE)


def word_key(word: str) -> bytes:
    """The form in which words are compared: case-folded, except that ß is not ss."""
    if word.isascii():
        return word.lower().encode()
    pieces = plain(word).replace("ẞ", "ß").split("ß")
    return plain("ß".join(piece.casefold() for piece in pieces)).encode(errors="replace")


def key_array(words: Iterable[str]) -> Array:
    """The keys of words as an 'S' array, whose width is that of the longest."""
    keys = [word_key(word) for word in words]
    if len(longest := max(keys, key=len, default=b"")) > limits.MAX_WORD_BYTES:
        start = longest[:30].decode(errors="ignore")
        raise InputError(f"the word {start!r}... is longer than the limit of {limits.MAX_WORD_BYTES} bytes")
    return np.array(keys, dtype="S")


@dataclass(frozen=True, eq=False)
class Lexicon:
    """W words with N pronunciations in all. A word's id is its place among the sorted keys."""

    phones: tuple[str, ...]
    keys: Array  # (W,) bytes, sorted: word_key of each word
    spellings: Array  # (W,) bytes: each word as first written, in UTF-8
    first: Array  # (W + 1,) int32: each word's range of pronunciations
    offsets: Array  # (N + 1,) int32: each pronunciation's range of symbols
    symbols: Array  # int16 indices into phones
    log_probs: Array  # (N,) float32

    def __post_init__(self) -> None:
        object.__setattr__(self, "phones", tuple(self.phones))
        freeze(self, keys="S", spellings="S", first=np.int32, offsets=np.int32)
        freeze(self, symbols=np.int16, log_probs=np.float32)
        require(
            self.keys.ndim == self.symbols.ndim == self.log_probs.ndim == 1
            and self.spellings.shape == self.keys.shape
            and _is_ranges(self.first, len(self.keys), len(self.log_probs))
            and _is_ranges(self.offsets, len(self.log_probs), len(self.symbols)),
            "the lexicon's tables do not fit together",
        )
        require((self.keys[:-1] < self.keys[1:]).all(), "the lexicon's words are not sorted")
        require(within(self.symbols, 0, len(self.phones) - 1), "the lexicon uses a phone that it lacks")
        require(within(self.log_probs, -1e4, 0), "the lexicon's probabilities are out of range")

    @classmethod
    def from_entries(cls, entries: Iterable[tuple[str, Sequence[str], float]]) -> "Lexicon":
        """Build from (word, phones, probability). Duplicates merge and keep their highest probability."""
        words = []
        lengths = []
        probabilities = []
        spoken: list[str] = []
        for word, phones, probability in entries:
            if not (word and 0 < len(phones) <= limits.MAX_WORD_PHONES and 0 < probability <= 1):
                raise InputError(
                    f"the word {word[:40]!r} needs 1 to {limits.MAX_WORD_PHONES} phones "
                    "and a probability above 0 and at most 1"
                )
            words.append(plain(word))
            lengths.append(len(phones))
            probabilities.append(probability)
            spoken += map(sys.intern, phones)  # Otherwise every use of a phone keeps a string of its own.
        # Composed and decomposed letters are one phone, which keeps its first spelling.
        composed = {phone: unicodedata.normalize("NFC", phone) for phone in dict.fromkeys(spoken)}
        spelled = {form: phone for phone, form in reversed(composed.items())}
        numbers = {form: number for number, form in enumerate(sorted(spelled))}
        index = {phone: numbers[form] for phone, form in composed.items()}
        require(
            len(numbers) <= limits.MAX_PHONES,
            f"{len(numbers)} different phones exceed the limit of {limits.MAX_PHONES}; "
            "put spaces between the phones of a word",
        )
        return _assemble(
            tuple(spelled[form] for form in numbers),
            key_array(words),
            np.array([word.encode(errors="replace") for word in words], dtype="S"),
            np.array(lengths, np.int32),
            np.fromiter(map(index.__getitem__, spoken), np.int16, len(spoken)),
            np.log(probabilities),
        )

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, word: str) -> bool:
        return self.index(word) >= 0

    def index(self, word: str) -> int:
        """The id of a word in any letter case, or -1."""
        key = word_key(word)
        found = self._exactly(key)
        return found if found >= 0 else self._loosely(key)

    def _loosely(self, key: bytes) -> int:
        """The id of a key with ß and ss taken as equal, as capitals and Swiss German have them, or -1."""
        folded = key.replace(_SHARP_S, b"ss")
        if b"ss" not in folded:
            return -1
        found = self._exactly(folded)
        return found if found >= 0 else self._with_sharp_s.get(folded, -1)

    @cached_property
    def _with_sharp_s(self) -> dict[bytes, int]:
        ids = np.flatnonzero(np.strings.find(self.keys, _SHARP_S) >= 0).tolist()
        return {bytes(self.keys[id]).replace(_SHARP_S, b"ss"): id for id in ids}

    def _exactly(self, key: bytes) -> int:
        if len(key) > self.keys.itemsize:
            return -1
        at = int(self.keys.searchsorted(key))
        return at if at < self.keys.size and self.keys[at] == key else -1

    def find(self, keys: Array) -> Array:
        """The int32 id of each key in an 'S' array, or -1."""
        keys = np.asarray(keys, "S")
        ids = self._find_exactly(keys)
        missing = np.flatnonzero(ids < 0)
        doubtful = (np.strings.find(keys[missing], b"ss") >= 0) | (np.strings.find(keys[missing], _SHARP_S) >= 0)
        for at in missing[doubtful].tolist():
            ids[at] = self._loosely(bytes(keys[at]))
        return ids

    def _find_exactly(self, keys: Array) -> Array:
        if not len(self):
            return np.full(np.shape(keys), -1, np.int32)
        at = np.minimum(self.keys.searchsorted(np.asarray(keys, self.keys.dtype)), len(self) - 1)
        return np.where(self.keys[at] == np.asarray(keys, "S"), at, -1).astype(np.int32)

    def spelling(self, id: int) -> str:
        return self.spellings[id].decode(errors="replace")

    def pronunciations(self, word: str) -> list[tuple[tuple[int, ...], float]]:
        """Each (phone indices, natural log probability) of a word; none if it is unknown."""
        if (id := self.index(word)) < 0:
            return []
        return [
            (tuple(self.symbols[self.offsets[n] : self.offsets[n + 1]].tolist()), float(self.log_probs[n]))
            for n in range(self.first[id], self.first[id + 1])
        ]

    def fewest_phones(self, word: str) -> int:
        return min(len(phones) for phones, _ in self.pronunciations(word))

    def without_stress(self) -> "Lexicon":
        """Drop ARPAbet stress digits and IPA stress marks."""
        bare = [_unstressed(phone) for phone in self.phones]
        phones = tuple(sorted(set(bare) - {""}))
        return self._mapped(phones, [phones.index(phone) if phone else _DROPPED for phone in bare])

    def for_phones(self, phones: Sequence[str], *, name: str) -> "Lexicon":
        """Re-index onto a model's phones. `name` is this lexicon's, for messages."""
        if tuple(phones) == self.phones:
            return self
        plain_phones = [plain(phone) for phone in phones]
        mapping = [
            phones.index(phone) if phone in phones else self._nearest(plain(phone), plain_phones)
            for phone in self.phones
        ]
        result = self._mapped(tuple(phones), mapping)
        if lacking := [self.phones[n] for n in np.unique(self.symbols) if mapping[n] == _LACKING]:
            problem = f"{name}: the model lacks the phones {listing(lacking, 40)}"
            remedy = f"its phones are {listing(phones, 100)}"
            require(len(result), f"{problem}, so no word is usable; {remedy}")
            hit = np.logical_or.reduceat(np.equal(mapping, _LACKING)[self.symbols], self.offsets[self.first[:-1]])
            words = listing(map(self.spelling, np.flatnonzero(hit).tolist()))
            warn(f"{problem}, so pronunciations of {words} were dropped; {remedy}")
        return result

    def updated(self, other: "Lexicon") -> "Lexicon":
        """Add the words of a lexicon with the same phones. Theirs replace our pronunciations."""
        require(other.phones == self.phones, "the two lexicons have different phones")
        # Both are sorted, so theirs are slotted in. Sorting afresh would take several times the tables' memory.
        kept = np.ones(len(self), bool)
        same = self._find_exactly(other.keys)
        kept[same[same >= 0]] = False
        words = _Splice(self.keys.searchsorted(other.keys), kept)
        counts = (np.diff(self.first), np.diff(other.first))
        lengths = (np.diff(self.offsets), np.diff(other.offsets))
        spoken = words.below(self.first, *counts)
        return Lexicon(
            self.phones,
            words.merged(self.keys, other.keys),
            words.merged(self.spellings, other.spellings),
            _starts(words.merged(*counts)),
            _starts(spoken.merged(*lengths)),
            spoken.below(self.offsets, *lengths).merged(self.symbols, other.symbols),
            spoken.merged(self.log_probs, other.log_probs),
        )

    def _nearest(self, phone: str, phones: Sequence[str]) -> int:
        """The index in `phones` of the phone that differs from ours at most in stress or letter case."""
        if phone in phones:
            return phones.index(phone)
        if not (bare := _unstressed(phone)):
            return _DROPPED
        # Primary stress is the clearest form of a vowel, so it stands in for an unmarked one.
        for form in (phone, bare, bare + "1", "ˈ" + bare, bare + "0", bare + "2", "ˌ" + bare):
            if form in phones:
                return phones.index(form)
            for other in (form.upper(), form.lower()):
                if other in phones and other not in self.phones:  # In SAMPA, S and s are two phones.
                    return phones.index(other)
        return _LACKING

    def _mapped(self, phones: tuple[str, ...], mapping: list[int]) -> "Lexicon":
        """The lexicon on other phones. `mapping` gives each of ours an index into them, _LACKING or _DROPPED."""
        keys, spellings = (names.repeat(np.diff(self.first)) for names in (self.keys, self.spellings))
        symbols = np.array(mapping, np.int16)[self.symbols]
        row = np.repeat(np.arange(len(keys)), np.diff(self.offsets))
        spoken = (symbols >= 0) & (np.bincount(row[symbols == _LACKING], minlength=len(keys)) == 0)[row]
        lengths = np.bincount(row[spoken], minlength=len(keys))
        kept = lengths > 0
        return _assemble(phones, keys[kept], spellings[kept], lengths[kept], symbols[spoken], self.log_probs[kept])


def unknown_words(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """The words that the lexicon lacks, once each, in order of appearance."""
    unknown: dict[bytes, str] = {}
    for word in dict.fromkeys(words):
        if word not in lexicon:
            unknown.setdefault(word_key(word), word)
    return list(unknown.values())


def _assemble(
    phones: tuple[str, ...], keys: Array, spellings: Array, lengths: Array, symbols: Array, log_probs: Array
) -> Lexicon:
    """Sort pronunciations by word, keeping their order within a word, and merge duplicates."""
    unique, earliest, word = np.unique(keys, return_index=True, return_inverse=True)
    padded = np.full((len(keys), lengths.max(initial=0)), -1, np.int16)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = symbols
    labelled = np.hstack([word.astype(">i4").view(np.int16).reshape(-1, 2), padded])
    whole = labelled.view(f"V{2 * labelled.shape[1]}").ravel()
    _, kept, same = np.unique(whole, return_index=True, return_inverse=True)
    best = np.full(len(kept), -np.inf)
    np.maximum.at(best, same, log_probs.astype(float))
    order = np.lexsort((kept, word[kept]))
    kept = kept[order]
    padded = padded[kept]
    first = _starts(np.bincount(word[kept], minlength=len(unique)))
    return Lexicon(phones, unique, spellings[earliest], first, _starts(lengths[kept]), padded[padded >= 0], best[order])


@dataclass(frozen=True)
class _Splice:
    """Where each new row goes among the old ones, and which of the old ones stay."""

    places: Array
    kept: Array

    def merged(self, old: Array, new: Array) -> Array:
        places = self.places - np.flatnonzero(~self.kept).searchsorted(self.places)
        return np.insert(old[self.kept].astype(np.promote_types(old.dtype, new.dtype), copy=False), places, new)

    def below(self, starts: Array, old_sizes: Array, new_sizes: Array) -> "_Splice":
        """The splice of the table that these rows cut into ranges, given the starts and sizes of the ranges."""
        return _Splice(starts[self.places].repeat(new_sizes), self.kept.repeat(old_sizes))


def _unstressed(phone: str) -> str:
    return _STRESS.sub(r"\1", phone)


def _starts(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)])


def _is_ranges(starts: Array, count: int, total: int) -> bool:
    """Whether `starts` cuts `total` items into `count` ranges, none empty."""
    return (
        starts.shape == (count + 1,)
        and (starts[0], starts[-1]) == (0, total)
        and bool((starts[:-1] < starts[1:]).all())
    )
