"""The parts of a transcript that may not have been said: tags, notes and remarks in brackets."""

import re
from collections.abc import Iterator
from enum import Enum

NOISES = r"laugh|chuckl|giggl|applau|cheer|music|inaudible|unintelligible|indistinct|crosstalk|cough|sigh|pause|silence"
# Sentence marks (with the id that Sphinx puts after them), silence, and a terminal's colour codes.
_MARKS = r"(?i)</s>\s*\([^()]*\)\s*\Z|</?s>|<sil>|(?<!\S)!sil\b|\x1b\[[0-9;]*m"
_BRACKETED = r"(<[^<>\s0-9=][^<>\n]{0,60}>|\[[^][]{0,300}]|\{[^{}\n]{0,60}}|\+\+[^+\s]{1,60}\+\+)"
_SOUND = (
    rf"(?i)[<{{+]\S*|\W*(?:\w+[ _-])?(?:{NOISES}|noise|breath|speech|smack|unk|spn|sil|xxx)(?:s|e|es|ing|ter|se)?\W*"
)


class Kind(Enum):
    TEXT = "text"
    REMARK = "remark"  # words in brackets, which are seldom read aloud
    NOTE = "note"  # the name of a sound


def stretches(text: str) -> Iterator[tuple[Kind, str]]:
    """A transcript in order. A remark comes without its brackets, and a note with them."""
    if not re.search(r"[<\[{+!]", text):
        yield Kind.TEXT, text
        return
    for at, part in enumerate(re.split(_BRACKETED, re.sub(_MARKS, " ", text))):
        if at % 2 == 0:
            yield Kind.TEXT, part
        elif re.fullmatch(_SOUND, part):
            yield Kind.NOTE, part
        else:
            yield Kind.REMARK, part[1:-1]


def doubtful_spans(words: list[str]) -> Iterator[range]:
    """Words of plain text that are usually said, but need not be: those in round brackets, and a lone heading."""
    opened = None
    for at, word in enumerate(words):
        if word.startswith("("):
            opened = at
        if opened is not None and re.search(r"\)\W*$", word):
            yield range(opened, at + 1)
            opened = None
        elif opened is None and word.endswith(":") and word[0].isupper() and (not at or words[at - 1][-1] in ".!?…"):
            yield range(at, at + 1)
