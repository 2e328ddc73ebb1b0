"""From text as people write it to the words that were spoken."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fastadapt.support.errors import InputError, warn
from fastadapt.support.messages import counted, listing
from fastadapt.text import unspaced
from fastadapt.text.asides import Kind, doubtful_spans, stretches
from fastadapt.text.guessing import guessed_phones
from fastadapt.text.lexicon import Lexicon, plain, word_key
from fastadapt.text.markup import SOFT_HYPHEN, require_string, running_text
from fastadapt.text.numerals import MOST_READINGS
from fastadapt.text.readings import PUNCTUATION, looked_up, readings_of, spoken_as

# After a dash or an ellipsis between words. A short dash between digits is a range.
_BREAK = r"(?:(?<=[—―…])|(?<=[^0-9]–)|(?<=--)|(?<=\.\.\.))(?=[\"“‘(¿¡]?\w)"
_COMPARISONS = {">": ("greater than", "is greater than", "more than"), "<": ("less than", "is less than")}
_OPENING = "([«“‘¿¡"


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
    """

    text: str
    readings: tuple[tuple[str, ...], ...]
    caption: str
    aside: int = 0
    note: bool = False
    cuts: tuple[tuple[str, ...], ...] = ()
    joined: bool = False


def without_variant(word: str) -> str:
    """WORD for Sphinx's WORD(2)."""
    return re.sub(r"(?<=.)\([0-9]+\)$", "", word) if word.endswith(")") else word


def tokenize(text: str, lexicon: Lexicon | None = None, *, notes: bool = False, guess: bool = True) -> list[Token]:
    """The words of a transcript that can be said, with the optional ones.

    With `notes`, what stands in brackets other than round ones is a sound. Without `guess`, so is an unknown word.
    """
    require_string(text)
    tokens: list[Token] = []
    asides = itertools.count(1)
    for kind, parts in itertools.groupby(_kept(text, notes), lambda stretch: stretch[0]):
        if kind is Kind.TEXT:
            tokens += _tokens(" ".join(part for _, part in parts), lexicon, asides)
            continue
        for aside, (_, part) in zip(asides, parts, strict=False):
            if notes:
                name = " ".join((part if kind is Kind.NOTE else f"[{part}]").split())
                tokens.append(Token(name, ((name,),), name, aside, note=True))
            else:
                tokens += [replace(token, aside=aside) for token in _tokens(part, lexicon, None)]
    if guess or lexicon is None:
        return tokens
    return [token if looked_up(list(token.readings[0]), lexicon) else _as_sound(token) for token in tokens]


def normalize(text: str, lexicon: Lexicon | None = None) -> list[str]:
    """A transcript's likeliest words: in the lexicon's spelling if it has them, else as written."""
    require_string(text)
    said = " ".join(part for kind, part in stretches(text) if kind is Kind.TEXT)
    return [word for token in _tokens(said, lexicon, None) for word in token.readings[0]]


def _kept(text: str, notes: bool) -> Iterator[tuple[Kind, str]]:
    return (stretch for stretch in stretches(text) if notes or stretch[0] is not Kind.NOTE)


def _as_sound(token: Token) -> Token:
    return replace(token, readings=(("_".join(token.readings[0]),),), note=True, cuts=())


def _tokens(text: str, lexicon: Lexicon | None, asides: Iterator[int] | None) -> list[Token]:
    """The tokens of text without tags. Given `asides` to number them by, some are optional."""
    spaced = [_unbroken(word, lexicon) if SOFT_HYPHEN in word else word for word in text.split()]
    pieces = [(piece, at > 0) for word in spaced for at, piece in enumerate(_parted(word, lexicon))]
    written = [piece for piece, _ in pieces]
    spans = zip(doubtful_spans(written), asides, strict=False) if asides else ()
    aside_of = {at: aside for span, aside in spans for at in span}
    forms = ["", *(without_variant(plain(word)) for word in written), ""]
    is_cut = lexicon is not None and _is_already_cut(written, lexicon)
    tokens: list[Token] = []
    waiting = ""
    for at, (word, joined) in enumerate(pieces):
        before, form, after = forms[at : at + 3]
        aside = aside_of.get(at, 0)
        if lexicon is not None and unspaced.is_unspaced(form) and form.strip(PUNCTUATION) not in lexicon:
            found = list(_unspaced_tokens(word, lexicon))
            found = [_as_one(word, found)] if is_cut and found else found
        elif asides and form in _COMPARISONS and before[-1:].isalnum() and after[:1].isalnum():
            readings = tuple(tuple(said) for way in _COMPARISONS[form] if (said := looked_up(way.split(), lexicon)))
            found = [Token(word, readings, word, next(asides))] if readings else []
        else:
            found = [Token(word, readings, word)] if (readings := readings_of(form, before, after, lexicon)) else []
        if found:
            if waiting or joined:
                found[0] = replace(found[0], caption=waiting + found[0].caption, joined=joined and not waiting)
            tokens += [replace(token, aside=aside) for token in found] if aside else found
            waiting = ""
        elif tokens and not waiting and word[0] not in _OPENING:
            tokens[-1] = replace(tokens[-1], caption=f"{tokens[-1].caption} {word}")
        else:
            waiting += f"{word} "
    return tokens


def _unbroken(word: str, lexicon: Lexicon | None) -> str:
    """A word that was broken at a line's end is one, unless the lexicon knows it only as two, like well-known."""
    whole = word.replace(SOFT_HYPHEN, "")
    hyphened = word.replace(SOFT_HYPHEN, "-")
    is_compound = looked_up(spoken_as(plain(hyphened), lexicon), lexicon) and not looked_up(
        spoken_as(plain(whole), lexicon), lexicon
    )
    return hyphened if is_compound else whole or word


def _parted(word: str, lexicon: Lexicon | None) -> list[str]:
    """Dashes and ellipses part words, and stay with the word before."""
    if word.isalnum() or (lexicon is not None and word in lexicon):
        return [word]
    pieces = re.split(_BREAK, word)
    if len(pieces) > 1 and not any(map(str.isalnum, pieces[0])):
        pieces[:2] = [pieces[0] + pieces[1]]
    return pieces


def _is_already_cut(written: list[str], lexicon: Lexicon) -> bool:
    """Whether the writer put spaces between the words of a script that has none. Those words then stay whole."""
    known = [bool(looked_up(spoken_as(word, lexicon), lexicon)) for word in written if unspaced.is_unspaced(word)]
    return len(known) > 1 and 2 * sum(known) > len(known)


def _unspaced_tokens(word: str, lexicon: Lexicon) -> Iterator[Token]:
    joined = False
    for before, run, after in unspaced.runs(word):
        if not unspaced.is_unspaced(run):
            if readings := readings_of(plain(run), "", "", lexicon):
                yield Token(before + run + after, readings, before + run + after, joined=joined)
            joined = True
            continue
        parts = unspaced.cuts(run, lexicon)
        for at, cuts in enumerate(parts, 1):
            readings = tuple(tuple((looked_up([word], lexicon) or [word])[0] for word in cut) for cut in cuts)
            typed = tuple(_punctuated(cut, before * (at == 1), after * (at == len(parts))) for cut in cuts)
            text = "".join(typed[0])
            yield Token(text, readings, text, cuts=typed, joined=joined)
            joined = True


def _punctuated(cut: unspaced.Cut, before: str, after: str) -> unspaced.Cut:
    pieces = [before + cut[0], *cut[1:]]
    return (*pieces[:-1], pieces[-1] + after)


def _as_one(word: str, parts: list[Token]) -> Token:
    choices = itertools.islice(itertools.product(*(part.readings for part in parts)), MOST_READINGS)
    return Token(word, tuple(tuple(itertools.chain(*choice)) for choice in choices), word)


def unknown_words(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """The words that the lexicon lacks, once each, in order of appearance."""
    unknown: dict[bytes, str] = {}
    for word in dict.fromkeys(words):
        if word not in lexicon:
            unknown.setdefault(word_key(word), word)
    return list(unknown.values())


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


def spoken_words(text: str, lexicon: Lexicon, name: str) -> tuple[str, ...]:
    """The words of the transcript of the recording `name`, which must have some."""
    if not (words := tuple(normalize(running_text(text), lexicon))):
        raise InputError(f"{name}: its transcript has no words; give what was said")
    return words


def guesses_message(guessed: Mapping[str, str], name: str) -> str:
    """List the guessed pronunciations in the transcript or corpus `name`, and say how to correct them."""
    lines = listing((f"{word} {phones}" for word, phones in guessed.items()), 40)
    return (
        f"{name}: guessed how to say {counted(len(guessed), 'word')} that the lexicon lacks: {lines}. "
        "To correct one, put its line in a file, and give that as --lexicon (lexicon= in Python)"
    )


def require_usable(words: Sequence[str], lexicon: Lexicon, name: str) -> None:
    """Some word of the transcript or corpus `name` must be in the lexicon, or have a guess."""
    if not any(word in lexicon for word in words) and not guessed_phones(lexicon, words):
        raise InputError(unknown_message(unknown_words(words, lexicon), name))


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
