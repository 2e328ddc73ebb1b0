"""Cutting text in scripts that have no spaces into the words of a lexicon."""

import itertools
import re
import unicodedata
from collections.abc import Iterator

from fastadapt.text.lexicon import Lexicon
from fastadapt.text.numerals import MOST_READINGS

# Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han. Compiling the class is slow, so that waits for its first use.
_SCRIPTS = (
    "\u0e01-\u0e4e\u0e81-\u0ecf\u0f40-\u0fbc\u1000-\u103f\u1780-\u17d3\u3005-\u3007\u3041-\u30fa\u30fc-\u30ff"
    "\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U0003ffff"
)
_LONGEST_WORD = 20  # letters with their marks
_UNKNOWN_COST = 1000  # of a letter in no word, where a word costs 1

Cut = tuple[str, ...]


def is_unspaced(text: str) -> bool:
    return not text.isascii() and max(text) >= "\u0e01" and bool(re.search(f"[{_SCRIPTS}]", text))


def runs(word: str) -> Iterator[tuple[str, str, str]]:
    """The runs of such scripts, and of others between them, each with the punctuation before and after it."""
    other = rf"[^\W_{_SCRIPTS}]"
    done = 0
    found = list(re.finditer(rf"[{_SCRIPTS}]+|{other}+(?:[-'’.,:]{other}+)*%?", word))
    for run, following in zip(found, [*(run.start() for run in found[1:]), None], strict=True):
        after = word[run.end() : following]
        while following and after and unicodedata.category(after[-1]) in ("Ps", "Pi"):  # it opens the next run
            after = after[:-1]
        yield word[done : run.start()], run[0], after
        done = run.end() + len(after)


def cuts(run: str, lexicon: Lexicon) -> list[list[Cut]]:
    """A run in stretches, each with the cuts that the audio could tell apart, fewest words first.

    A stretch ends wherever all the cuts agree that have at most one word more than the best.
    """
    edges = [at for at, letter in enumerate(run) if not at or unicodedata.category(letter)[0] != "M"] + [len(run)]
    count = len(edges) - 1
    arcs = [
        (first, last, 1 if known else _UNKNOWN_COST)
        for first in range(count)
        for last in range(first + 1, min(first + _LONGEST_WORD, count) + 1)
        if (known := run[edges[first] : edges[last]] in lexicon) or last == first + 1
    ]
    before = [0, *[_UNKNOWN_COST * (count + 1)] * count]
    after = before[::-1]
    for first, last, cost in arcs:
        before[last] = min(before[last], before[first] + cost)
    for first, last, cost in reversed(arcs):
        after[first] = min(after[first], after[last] + cost)
    stretches: list[list[Cut]] = []
    reaching: dict[int, list[Cut]] = {0: [()]}
    good = (arc for arc in arcs if before[arc[0]] + arc[2] + after[arc[1]] <= before[count] + 1)
    for first, leaving in itertools.groupby(good, lambda arc: arc[0]):
        so_far = _distinct(reaching.pop(first), lexicon)
        if first and not reaching:
            stretches.append(so_far)
            so_far = [()]
        for _, last, _ in leaving:
            reaching.setdefault(last, []).extend((*cut, run[edges[first] : edges[last]]) for cut in so_far)
    return _unknown_joined([*stretches, _distinct(reaching[count], lexicon)], lexicon)


def _distinct(options: list[Cut], lexicon: Lexicon) -> list[Cut]:
    by_sound: dict[tuple[object, ...], Cut] = {}
    for cut in sorted(options, key=len):
        spoken = (found[0][0] if (found := lexicon.pronunciations(word)) else (word,) for word in cut)
        by_sound.setdefault(tuple(phone for phones in spoken for phone in phones), cut)
    return list(by_sound.values())[:MOST_READINGS]


def _unknown_joined(stretches: list[list[Cut]], lexicon: Lexicon) -> list[list[Cut]]:
    """Neighbouring letters that are in no word make one unknown word."""

    def is_unknown(stretch: list[Cut]) -> bool:
        return len(stretch[0]) == 1 and stretch[0][0] not in lexicon

    joined: list[list[Cut]] = []
    for unknown, group in itertools.groupby(stretches, is_unknown):
        alike = list(group)
        joined += [[("".join(stretch[0][0] for stretch in alike),)]] if unknown else alike
    return joined
