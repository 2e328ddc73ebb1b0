"""The running text of a transcript or of subtitles, and the parts of it that may not have been said."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from enum import Enum

from fastadapt.support.arrays import require

_NOISES = (
    r"laugh|chuckl|giggl|applau|cheer|music|inaudible|unintelligible|indistinct|crosstalk|cough|sigh|pause|silence"
)
# Sentence marks (with the id that Sphinx puts after them), silence and a terminal's colour codes are never said.
_SILENCE_MARKS = r"(?i)</s>\s*\([^()]*\)\s*\Z|</?s>|<sil>|(?<!\S)!sil\b|\x1b\[[0-9;]*m"
_BRACKETED = r"(<[^<>\s0-9=][^<>\n]{0,60}>|\[[^][]{0,300}]|\{[^{}\n]{0,60}}|\+\+[^+\s]{1,60}\+\+)"
_SOUND_NAME = (
    rf"(?i)[<{{+]\S*|\W*(?:\w+[ _-])?(?:{_NOISES}|noise|breath|speech|smack|unk|spn|sil|xxx)(?:s|e|es|ing|ter|se)?\W*"
)

SOFT_HYPHEN = "\xad"  # It stands where a word was broken at the end of a line.
# In running text, each line is a cue. These two are white space that no rule about the ends of lines applies to.
CUE_BREAK = "\f"
LINE_BREAK = "\v"  # It parts the lines of one cue.
# Most transcripts have none of these signs, so the patterns below are compiled only on first use.
_MARKUP_SIGNS = frozenset(":[(*<{")
_TIME = r"(?:[0-9]+:)?[0-9]{1,2}:[0-9]{1,2}(?:[.,:][0-9]{1,3})?"
_CUE = rf"(?m)^[ \t]*{_TIME}[ \t]*(?:-+>|,)[ \t]*{_TIME}.*$"
_STAMP = rf"(?m)[\[(]{_TIME}[\])]|^[ \t]*[0-9]+:[0-9]{{2}}:[0-9]{{2}}(?:[.,][0-9]+)?(?!\S)"
_STYLE = (
    r"(?i)<rt>[^<]*(?:</rt>)?|</?(?:[ibu]|em|strong|ruby)(?:\.[^<>\s]*)?>|</?(?:c|v|font|span|lang)(?:[ .][^<>\n]*)?>"
    r"|<[0-9:.]+>|\{\\[^{}\n]*}|\[speaker_[0-9]+]:|\(speaker [0-9?]\)"
)
_HIGHLIGHT_END = r"(?i)</(?:[ubc]|font|span)>"
_MAX_TOKEN_LETTERS = 4  # In a script without spaces, a recogniser's token is no longer than this.
# In plain text, round brackets mostly hold speech, so only these names count as sounds there.
_NOISE_IN_PLAIN_TEXT = rf"(?i)[(*]((?:\w+ )?(?:{_NOISES})(?:s|e|es|ing|ter|se)?)[)*]"
_HYPHENATED_LINE_END = r"(?<=[^\W\d_])[-‐\xad¬][ \t]*\n[ \t]*(?=([^\W\d_]{1,2}))"
_NAME = r"[^\W\d_][\w.'’-]*"
_LABEL = rf"(?m)^[ \t]*(?:[-–—]|>>+)?[ \t]*({_NAME}(?: #?\w[\w.'’-]*){{0,2}})[ \t]*(?:\([^()\n]*\))?:(?!\S)"
_INNER_LABEL = rf"(?<=[.!?…\"”] )(?:- ?|>> ?)?({_NAME}):(?!\S)"
_BEFORE_LABEL = " \t-–—>"
_MIN_REGULAR_TURNS = 3  # A name that starts this many lines is a regular speaker of the dialogue.
_ROLE = r"(?i)(speaker|interviewer|interviewee|narrator|participant|moderator)[ _]?#?\w{0,2}"


class StretchKind(Enum):
    TEXT = "text"
    REMARK = "remark"  # A remark is words in brackets, which are seldom read aloud.
    NOTE = "note"  # A note names a sound, such as [laughter].


def require_string(text: object) -> None:
    require(isinstance(text, str), f"a transcript must be a string of words, not {type(text).__name__}")


def running_text(text: str) -> str:
    """What was said, with its spelling, punctuation and lines. Subtitles are known by their cues.

    What may be a label or a note is put in square brackets, which make it optional.
    """
    require_string(text)
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
    subtitles = text.lstrip().startswith("WEBVTT") or (":" in text and bool(re.search(_CUE, text)))
    if not subtitles and "\n" in text:  # In subtitles, a hyphen at a line's end marks a word that was cut off.
        if not re.search(r"\S[^\S\n]+\S", text) and _are_tokens(lines := text.split("\n")):
            text = "\n".join(whole_words(lines))
        text = re.sub(_HYPHENATED_LINE_END, lambda found: found[0] if found[1].istitle() else SOFT_HYPHEN, text)
    if _MARKUP_SIGNS.isdisjoint(text) and not subtitles:
        return text
    if subtitles:
        import html

        cues = _without_highlighting(_cue_texts(text))
        cues = whole_words([cue.rstrip("\n") for cue in cues]) if _are_tokens(cues) else cues
        cues = [html.unescape(re.sub(_STYLE, "", re.sub(r"(?i:<br ?/?>)|\\N", "\n", cue))) for cue in cues]
        text = re.sub(r"\(([^][()]{0,298})\)", r"[\1]", f"{CUE_BREAK}\n".join(_without_carried_lines(cues)))
    else:
        text = re.sub(_NOISE_IN_PLAIN_TEXT, r"[\1]", re.sub(_STYLE, "", text))
    text = _without_labels(re.sub(_STAMP, " ", text), subtitles)
    return text.replace("\n", LINE_BREAK).replace(CUE_BREAK + LINE_BREAK, "\n") if subtitles else text


def whole_words(parts: list[str]) -> list[str]:
    """Rejoin the words that whisper.cpp cut between segments. It starts each word with a space, if any."""
    spaced = any(part.startswith(" ") for part in parts)
    whole = [""]
    for part in parts:
        unspaced = part[:1] >= "\u0e01" and not "\uac00" <= part[:1] <= "\ud7af"  # Korean has spaces.
        if part.startswith(" ") or not (len(part) <= _MAX_TOKEN_LETTERS if unspaced else spaced):
            whole.append("")
        whole[-1] += part
    return whole


def _are_tokens(parts: list[str]) -> bool:
    """Whether most start with one space, as whisper.cpp's do."""
    return 2 * sum(bool(re.match(r" \S", part)) for part in parts) > sum(bool(part.strip()) for part in parts)


def stretches(text: str) -> Iterator[tuple[StretchKind, str]]:
    """A transcript's text, remarks and notes, in order. A remark comes without its brackets, and a note with them."""
    require_string(text)
    if not re.search(r"[<\[{+!]", text):
        yield StretchKind.TEXT, text
        return
    for at, part in enumerate(re.split(_BRACKETED, re.sub(_SILENCE_MARKS, " ", text))):
        if at % 2 == 0:
            yield StretchKind.TEXT, part
        elif re.fullmatch(_SOUND_NAME, part):
            yield StretchKind.NOTE, part
        else:
            yield StretchKind.REMARK, part[1:-1]


def optional_spans(words: list[str]) -> Iterator[range]:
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


def _cue_texts(text: str) -> list[str]:
    """What follows each line of times, up to the next cue's number or name, or a block that is not a cue."""
    texts = []
    bodies = re.split(_CUE, text)[1:]
    for count, body in enumerate(bodies, 1):
        lines = body.split("\n")[1:]
        if count < len(bodies):
            lines.pop()  # This is the start of the next line of times.
            if lines and (lines[-1].strip().isdigit() or (len(lines) > 1 and not lines[-2].strip())):
                lines.pop()
        first, *blocks = re.split(r"\n\s*\n", "\n".join(lines))
        texts.append("\n".join([first, *(block for block in blocks if not re.match(r"(NOTE|STYLE|REGION)\b", block))]))
    return texts


def _without_highlighting(cues: list[str]) -> list[str]:
    """A cue that is repeated to highlight each word in turn counts once for each time that the highlight crosses it."""
    kept = []
    for _, group in itertools.groupby(cues, lambda cue: re.sub(_STYLE, "", cue).split()):
        alike = list(group)
        ends = (found for cue in alike if (found := re.search(_HIGHLIGHT_END, cue)))
        places = [len(re.sub(_STYLE, "", end.string[: end.start()])) for end in ends]
        advances = [before < after for before, after in itertools.pairwise(places)]
        kept += alike[: 1 + advances.count(False)] if any(advances) else alike
    return kept


def _without_carried_lines(cues: list[str]) -> list[str]:
    """The cues without the lines that rolling captions carry over. In other subtitles, repeats are said, and stay."""
    lines = [[line.split() for line in cue.split("\n") if line.strip()] for cue in cues]
    words = [[word for line in cue for word in line] for cue in lines]
    carried = [0] * len(cues)
    for at in range(1, len(cues)):
        starts = itertools.accumulate(map(len, lines[at - 1][:-1]), initial=0)
        tails = (words[at - 1][start:] for start in starts)
        carried[at] = next((len(tail) for tail in tails if words[at][: len(tail)] == tail), 0)
    growing = sum(0 < count < len(cue) for count, cue in zip(carried, words, strict=True))
    repeated = sum(0 < count == len(cue) for count, cue in zip(carried, words, strict=True))
    if not growing or 2 * (growing + repeated) < max(len(cues), 3):
        return cues
    return [" ".join(cue[count:]) for count, cue in zip(carried, words, strict=True)]


def _without_labels(text: str, subtitles: bool) -> str:
    """Remove speakers' labels, and put what may be one in square brackets.

    A name before a colon may be a label if it is in capitals, or if it is capitalised and the text is a dialogue.
    It surely is one if it is a role or a letter, or if several such names come again and again.
    """
    names = Counter(name for name in re.findall(_LABEL, text) if all(not word[0].islower() for word in name.split()))
    dialogue = subtitles or names.total() > 1
    shouted = not any(map(str.islower, text))  # In a text that is all capitals, they do not mark a label.
    regulars = {name for name, count in names.items() if count >= _MIN_REGULAR_TURNS}

    def rewritten(found: re.Match[str]) -> str:
        name = found[1]
        if re.fullmatch(_ROLE, name) or (len(name) == 1 and name.isupper()) or (len(regulars) > 1 and name in regulars):
            return ""
        is_like_one = (name.isupper() and (not shouted or " " not in name)) or (dialogue and name in names)
        return f"[{found[0].lstrip(_BEFORE_LABEL)}]" if is_like_one else found[0]

    return re.sub(_INNER_LABEL, rewritten, re.sub(_LABEL, rewritten, text))
