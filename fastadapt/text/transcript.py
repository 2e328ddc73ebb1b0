"""From text as people write it to the words that were spoken, and messages about the words that a lexicon lacks.

Text is split into tokens, and each gets its readings in the lexicon's words. A script without spaces is cut by the
lexicon, and the audio later chooses among the cuts.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fastadapt.support.errors import InputError, counted, listing, warn
from fastadapt.text.guessing import guessed_phones, unaccented
from fastadapt.text.lexicon import PUNCTUATION, Lexicon, plain, unknown_words
from fastadapt.text.markup import (
    CUE_BREAK,
    LINE_BREAK,
    SOFT_HYPHEN,
    StretchKind,
    optional_spans,
    running_text,
    stretches,
)
from fastadapt.text.numerals import MAX_READINGS, address_readings, number_readings, roman_readings

# Words part after a dash or an ellipsis. An en dash between digits is a range, and parts nothing.
_WORD_BREAK = r"(?:(?<=[—―…])|(?<=[^0-9]–)|(?<=--)|(?<=\.\.\.))(?=[\"“‘(¿¡]?\w)"
_COMPARISONS = {">": ("greater than", "is greater than", "more than"), "<": ("less than", "is less than")}
_OPENING_MARKS = "([«“‘¿¡"

# Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han are written without spaces.
# The class is slow to compile, so it stays a string until its first use.
_UNSPACED_SCRIPTS = (
    "\u0e01-\u0e4e\u0e81-\u0ecf\u0f40-\u0fbc\u1000-\u103f\u1780-\u17d3\u3005-\u3007\u3041-\u30fa\u30fc-\u30ff"
    "\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U0003ffff"
)
_MAX_CUT_WORD_LETTERS = 20  # No longer word is sought in unspaced text. A letter counts once with its marks.
_UNKNOWN_LETTER_COST = 1000  # In cutting unspaced text, a word costs 1, and a letter in no word costs this.

_Cut = tuple[str, ...]  # A cut is one way to divide unspaced text into words.


@dataclass(frozen=True)
class Token:
    """A word as the user wrote it.

    Attributes:
        readings: the ways to say it, the most usual first. Each is words in the lexicon's spelling if it has them.
        caption: `text` with any punctuation that stands apart beside it.
        aside: 0 for a word that should be said. Text that may be a label or a remark is optional: its tokens are
            neighbours that share a number above 0, and the audio decides whether all of them were said, or none.
        note: the filler model stands for it, as it names a sound such as [laughter], or is not to be guessed.
        cuts: in a script without spaces, the pieces of `text` that the words of each reading are.
        joined: no space parts it from the token before.
        place: how many cues end before it in the text, and how many lines within cues.
    """

    text: str
    readings: tuple[tuple[str, ...], ...]
    caption: str
    aside: int = 0
    note: bool = False
    cuts: tuple[tuple[str, ...], ...] = ()
    joined: bool = False
    place: tuple[int, int] = field(default=(0, 0), compare=False)


def tokenize(text: str, lexicon: Lexicon | None = None, *, notes: bool = False, guess: bool = True) -> list[Token]:
    """The words of a transcript that can be said, with the optional ones.

    With `notes`, what stands in brackets other than round ones is a sound. Without `guess`, so is an unknown word.
    """
    tokens: list[Token] = []
    asides = itertools.count(1)
    place = 0, 0
    kept = (stretch for stretch in stretches(text) if notes or stretch[0] is not StretchKind.NOTE)
    for kind, parts in itertools.groupby(kept, lambda stretch: stretch[0]):
        if kind is StretchKind.TEXT:
            said = " ".join(part for _, part in parts)
            tokens += _tokens(said, lexicon, asides, place)
            place = _after(place, said)
            continue
        for aside, (_, part) in zip(asides, parts, strict=False):
            if notes:
                name = " ".join((part if kind is StretchKind.NOTE else f"[{part}]").split())
                tokens.append(Token(name, ((name,),), name, aside, note=True, place=place))
            else:
                tokens += [replace(token, aside=aside) for token in _tokens(part, lexicon, None, place)]
            place = _after(place, part)
    if not guess and lexicon is not None:
        for at, token in enumerate(tokens):
            if not _looked_up(list(token.readings[0]), lexicon):
                tokens[at] = replace(token, readings=(("_".join(token.readings[0]),),), note=True, cuts=())
    return tokens


def normalize(text: str, lexicon: Lexicon | None = None) -> list[str]:
    """A transcript's likeliest words: in the lexicon's spelling if it has them, else as written."""
    said = " ".join(part for kind, part in stretches(text) if kind is StretchKind.TEXT)
    return [word for token in _tokens(said, lexicon, None) for word in token.readings[0]]


def spoken_words(text: str, lexicon: Lexicon, name: str) -> tuple[str, ...]:
    """The words of the transcript of the recording `name`, which must have some."""
    if not (words := tuple(normalize(running_text(text), lexicon))):
        raise InputError(f"{name}: its transcript has no words; give what was said")
    return words


def without_variant(word: str) -> str:
    """A word without Sphinx's number of its pronunciation: WORD for WORD(2)."""
    return re.sub(r"(?<=.)\([0-9]+\)$", "", word) if word.endswith(")") else word


def check_words(transcripts: Sequence[tuple[str, Sequence[str]]], lexicon: Lexicon) -> None:
    """Warn of all the guessed and unknown words of some named transcripts at once. No usable word is an error."""
    words = [word for _, said in transcripts for word in said]
    if not (lacking := unknown_words(words, lexicon)):
        return
    names = listing({name: 0 for name, said in transcripts if unknown_words(said, lexicon)})
    if guessed := guessed_phones(lexicon, lacking):
        warn(guesses_message(guessed, names))
    if unknown := [word for word in lacking if word not in guessed]:
        require_usable(words, lexicon, names)
        warn(f"{unknown_message(unknown, names)}. The speech around them is still used")


def require_usable(words: Sequence[str], lexicon: Lexicon, name: str) -> None:
    """Some word of the transcript or corpus `name` must be in the lexicon, or have a guess."""
    if not any(word in lexicon for word in words) and not guessed_phones(lexicon, words):
        raise InputError(unknown_message(unknown_words(words, lexicon), name))


def unknown_message(unknown: Sequence[str], name: str) -> str:
    """List the unknown words of the transcript or corpus `name`, and say how to add them."""
    count = "1 word is" if len(unknown) == 1 else f"{len(unknown)} words are"
    digits = any(character.isdigit() for word in unknown for character in word)
    return (
        f"{name}: {count} not in the lexicon: {listing(unknown, len(unknown))}. "
        + "Write digits out as words. " * digits
        + 'To add words, put a line "WORD PHONE PHONE ..." for each in a file, '
        "and give it as --lexicon (lexicon= in Python)"
    )


def guesses_message(guessed: Mapping[str, str], name: str) -> str:
    """List the guessed pronunciations in the transcript or corpus `name`, and say how to correct them."""
    lines = listing((f"{word} {phones}" for word, phones in guessed.items()), 40)
    return (
        f"{name}: guessed how to say {counted(len(guessed), 'word')} that the lexicon lacks: {lines}. "
        "To correct one, put its line in a file, and give that as --lexicon (lexicon= in Python)"
    )


def _after(place: tuple[int, int], text: str) -> tuple[int, int]:
    return place[0] + text.count("\n") + text.count(CUE_BREAK), place[1] + text.count(LINE_BREAK)


def _tokens(
    text: str, lexicon: Lexicon | None, asides: Iterator[int] | None, place: tuple[int, int] = (0, 0)
) -> list[Token]:
    """The tokens of text without tags, which starts at `place`. Given `asides` to number them by, some are optional."""
    pieces = []
    for line in text.splitlines(keepends=True):
        spaced = [_unbroken(word, lexicon) if SOFT_HYPHEN in word else word for word in line.split()]
        pieces += [(piece, at > 0, place) for word in spaced for at, piece in enumerate(_parted(word, lexicon))]
        place = _after(place, line)
    written = [piece for piece, *_ in pieces]
    spans = zip(optional_spans(written), asides, strict=False) if asides else ()
    aside_of = {at: aside for span, aside in spans for at in span}
    forms = ["", *(without_variant(plain(word)) for word in written), ""]
    is_cut = lexicon is not None and _is_already_cut(written, lexicon)
    tokens: list[Token] = []
    waiting = ""
    for at, (word, joined, place) in enumerate(pieces):
        before, form, after = forms[at : at + 3]
        aside = aside_of.get(at, 0)
        # A speaker's dash or a song's note that starts a line belongs to the word after it.
        starts_line = word in ("-", "–", "—", ">>", "♪") and place != pieces[at - 1][2]
        if lexicon is not None and _is_unspaced(form) and form.strip(PUNCTUATION) not in lexicon:
            found = list(_unspaced_tokens(word, lexicon))
            found = [_as_one(word, found)] if is_cut and found else found
        elif asides and form in _COMPARISONS and before[-1:].isalnum() and after[:1].isalnum():
            readings = tuple(tuple(said) for way in _COMPARISONS[form] if (said := _looked_up(way.split(), lexicon)))
            found = [Token(word, readings, word, next(asides))] if readings else []
        else:
            found = [Token(word, readings, word)] if (readings := _readings_of(form, before, after, lexicon)) else []
        if found:
            if waiting or joined:
                found[0] = replace(found[0], caption=waiting + found[0].caption, joined=joined and not waiting)
            tokens += [replace(token, aside=aside, place=place) for token in found] if aside or any(place) else found
            waiting = ""
        elif tokens and not waiting and word[0] not in _OPENING_MARKS and not starts_line:
            tokens[-1] = replace(tokens[-1], caption=f"{tokens[-1].caption} {word}")
        else:
            waiting += f"{word} "
    return tokens


def _unbroken(word: str, lexicon: Lexicon | None) -> str:
    """A word that was broken at a line's end is one, unless the lexicon knows it only as two, like well-known."""
    whole = word.replace(SOFT_HYPHEN, "")
    hyphened = word.replace(SOFT_HYPHEN, "-")
    is_compound = _is_known(plain(hyphened), lexicon) and not _is_known(plain(whole), lexicon)
    return hyphened if is_compound else whole or word


def _parted(word: str, lexicon: Lexicon | None) -> list[str]:
    """Dashes and ellipses part words, and stay with the word before."""
    if word.isalnum() or (lexicon is not None and word in lexicon):
        return [word]
    pieces = re.split(_WORD_BREAK, word)
    if len(pieces) > 1 and not any(map(str.isalnum, pieces[0])):
        pieces[:2] = [pieces[0] + pieces[1]]
    return pieces


def _readings_of(token: str, before: str, after: str, lexicon: Lexicon | None) -> tuple[tuple[str, ...], ...]:
    """The ways to say a token between its neighbours, the most usual first."""
    if addresses := address_readings(token, lexicon):
        readings = [_looked_up([token.strip(PUNCTUATION)], lexicon)]
        readings += [[word for part in said.split() for word in _spoken_as(part, lexicon)] for said in addresses]
    elif not (numbers := number_readings(token, before, after, lexicon)):
        readings = [_spoken_as(token, lexicon)]
        letters = token.strip(PUNCTUATION)
        if lexicon is not None:
            if letters.isupper() and 1 < len(letters) <= 5 and letters not in lexicon:
                readings.append(_looked_up(list(letters), lexicon))  # It may be an abbreviation, said by its letters.
            numerals, likely = roman_readings(token, before, lexicon)
            said = [_looked_up(_pieces(reading), lexicon) for reading in numerals]
            readings = said + readings if likely else readings + said
    elif lexicon is None:
        named = re.match(r"\W*[^\W\d_].*[0-9]", token)  # A name such as B12 may be a word of some lexicon.
        readings = [_spoken_as(token, None) if named else _pieces(numbers[0])]
    else:
        listed = _looked_up([token], lexicon) or _looked_up([token.strip(PUNCTUATION)], lexicon)
        said = [_looked_up(_pieces(reading), lexicon) or _compounds(reading, lexicon) for reading in numbers]
        is_unit = not re.search(r"[0-9&]", token)
        readings = [*said, listed] if is_unit else [listed, *said]
        if not any(readings):
            # A name with a number in it is said in parts. A number that the lexicon cannot say is reported whole.
            words = [word for piece in _pieces(numbers[0]) for word in _spoken_as(piece, lexicon)]
            is_name = all(word in lexicon or word in token for word in words)
            readings = [words if is_name else _spoken_as(token, lexicon)]
    return tuple(dict.fromkeys(tuple(reading) for reading in readings if reading))


def _compounds(reading: str, lexicon: Lexicon) -> list[str]:
    """The words of a number's reading with their hyphens kept, for a lexicon that lists quatre-vingts whole."""
    return _looked_up([word for piece in reading.split() if (word := piece.strip(PUNCTUATION))], lexicon)


def _spoken_as(token: str, lexicon: Lexicon | None) -> list[str]:
    """The words in a token, without its punctuation."""
    if known := _looked_up([token], lexicon):
        return known
    inside = [at for at, letter in enumerate(token) if _is_letter(letter)]
    if not inside:
        return []
    low = inside[0]
    high = inside[-1] + 1
    core = token[low:high]
    # An apostrophe or a full stop at the edge may belong to the word: 'em, dogs', a.m.
    before = "'" if token[:low].endswith("'") else ""
    after = token[high : high + 1] if token[high : high + 1] in ("'", ".") else ""
    quoted = before and "'" in token[high:]
    for form in (core, before + core) if quoted else (before + core + after, before + core, core):
        if known := _looked_up([form], lexicon):
            return known
    pieces = _pieces(core)
    if len(pieces) == 1:
        head, apostrophe, rest = core.partition("'")
        # An elided word, as in d'un, is a word of its own.
        if len(rest) > 1 and len(core) < 100 and (elided := _looked_up([head + apostrophe], lexicon)):
            return elided + _spoken_as(rest, lexicon)
        return _looked_up([unaccented(core)], lexicon) or pieces
    if not any(map(str.isalpha, pieces)) and re.search("[0-9]", core):
        return [core]
    return (
        _looked_up(pieces, lexicon)
        or _looked_up(["".join(pieces)], lexicon)  # The lexicon may have e-mail as email.
        or [word for piece in pieces for word in _spoken_as(piece, lexicon)]
    )


def _is_known(token: str, lexicon: Lexicon | None) -> bool:
    return bool(_looked_up(_spoken_as(token, lexicon), lexicon))


def _looked_up(words: list[str], lexicon: Lexicon | None) -> list[str]:
    """The lexicon's spellings if it has all of the words, else nothing."""
    if lexicon is None or -1 in (ids := [lexicon.index(word) for word in words]):
        return []
    return [lexicon.spelling(id) for id in ids]


def _pieces(token: str) -> list[str]:
    """Split at punctuation, except inside words such as it's and new_york."""
    spaced = "".join(c if _is_letter(c) or c in "'_\u200c\u200d" else " " for c in token)
    return [word for piece in spaced.split() if (word := piece.strip("'_"))]


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"  # Combining marks are the vowels of many scripts.


def _is_unspaced(text: str) -> bool:
    return not text.isascii() and max(text) >= "\u0e01" and bool(re.search(f"[{_UNSPACED_SCRIPTS}]", text))


def _is_already_cut(written: list[str], lexicon: Lexicon) -> bool:
    """Whether the writer put spaces between the words of a script that has none. Those words then stay whole."""
    known = [_is_known(word, lexicon) for word in written if _is_unspaced(word)]
    return len(known) > 1 and 2 * sum(known) > len(known)


def _unspaced_tokens(word: str, lexicon: Lexicon) -> Iterator[Token]:
    """The tokens of text in a script without spaces: one for each section that is cut on its own."""
    joined = False
    for before, run, after in _script_runs(word):
        if not _is_unspaced(run):
            if readings := _readings_of(plain(run), "", "", lexicon):
                yield Token(before + run + after, readings, before + run + after, joined=joined)
            joined = True
            continue
        parts = _word_cuts(run, lexicon)
        for at, cuts in enumerate(parts, 1):
            readings = tuple(tuple((_looked_up([word], lexicon) or [word])[0] for word in cut) for cut in cuts)
            typed = tuple(_punctuated(cut, before * (at == 1), after * (at == len(parts))) for cut in cuts)
            text = "".join(typed[0])
            yield Token(text, readings, text, cuts=typed, joined=joined)
            joined = True


def _punctuated(cut: _Cut, before: str, after: str) -> _Cut:
    pieces = [before + cut[0], *cut[1:]]
    return (*pieces[:-1], pieces[-1] + after)


def _as_one(word: str, parts: list[Token]) -> Token:
    """One token for a word that was cut into `parts`, with their readings combined."""
    choices = itertools.islice(itertools.product(*(part.readings for part in parts)), MAX_READINGS)
    return Token(word, tuple(tuple(itertools.chain(*choice)) for choice in choices), word)


def _script_runs(word: str) -> Iterator[tuple[str, str, str]]:
    """Split a word into runs of unspaced script and of other letters, as (punctuation, run, punctuation)."""
    other = rf"[^\W_{_UNSPACED_SCRIPTS}]"
    done = 0
    found = list(re.finditer(rf"[{_UNSPACED_SCRIPTS}]+|{other}+(?:[-'’.,:]{other}+)*%?", word))
    for run, following in zip(found, [*(run.start() for run in found[1:]), None], strict=True):
        after = word[run.end() : following]
        while following and after and unicodedata.category(after[-1]) in ("Ps", "Pi"):  # An opener goes with the next.
            after = after[:-1]
        yield word[done : run.start()], run[0], after
        done = run.end() + len(after)


def _word_cuts(run: str, lexicon: Lexicon) -> list[list[_Cut]]:
    """Divide a run into sections, each with the cuts that the audio could tell apart, fewest words first.

    A section ends wherever all the cuts agree that have at most one word more than the best.
    """
    edges = [at for at, letter in enumerate(run) if not at or unicodedata.category(letter)[0] != "M"] + [len(run)]
    count = len(edges) - 1
    arcs = [
        (first, last, 1 if known else _UNKNOWN_LETTER_COST)
        for first in range(count)
        for last in range(first + 1, min(first + _MAX_CUT_WORD_LETTERS, count) + 1)
        if (known := run[edges[first] : edges[last]] in lexicon) or last == first + 1
    ]
    before = [0, *[_UNKNOWN_LETTER_COST * (count + 1)] * count]
    after = before[::-1]
    for first, last, cost in arcs:
        before[last] = min(before[last], before[first] + cost)
    for first, last, cost in reversed(arcs):
        after[first] = min(after[first], after[last] + cost)
    sections: list[list[_Cut]] = []
    reaching: dict[int, list[_Cut]] = {0: [()]}
    good = (arc for arc in arcs if before[arc[0]] + arc[2] + after[arc[1]] <= before[count] + 1)
    for first, leaving in itertools.groupby(good, lambda arc: arc[0]):
        so_far = _distinct_cuts(reaching.pop(first), lexicon)
        if first and not reaching:
            sections.append(so_far)
            so_far = [()]
        for _, last, _ in leaving:
            reaching.setdefault(last, []).extend((*cut, run[edges[first] : edges[last]]) for cut in so_far)
    sections.append(_distinct_cuts(reaching[count], lexicon))
    joined: list[list[_Cut]] = []  # Neighbouring letters that are in no word make one unknown word.
    for unknown, group in itertools.groupby(sections, lambda cuts: len(cuts[0]) == 1 and cuts[0][0] not in lexicon):
        alike = list(group)
        joined += [[("".join(cuts[0][0] for cuts in alike),)]] if unknown else alike
    return joined


def _distinct_cuts(options: list[_Cut], lexicon: Lexicon) -> list[_Cut]:
    """Of the cuts that sound alike, keep the one with fewest words."""
    by_sound: dict[tuple[object, ...], _Cut] = {}
    for cut in sorted(options, key=len):
        spoken = (found[0][0] if (found := lexicon.pronunciations(word)) else (word,) for word in cut)
        by_sound.setdefault(tuple(phone for phones in spoken for phone in phones), cut)
    return list(by_sound.values())[:MAX_READINGS]
