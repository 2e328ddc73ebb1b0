"""The running text of a transcript or of subtitles, without cue numbers, times, markup, speakers' labels or notes."""

import re
from collections import Counter

from fastadapt.support.arrays import require

# Most transcripts have none of these marks, so the patterns below are compiled on first use.
_MARKS = frozenset(":[(*<{")
_TIME = r"(?:[0-9]+:)?[0-9]{1,2}:[0-9]{1,2}(?:[.,:][0-9]{1,3})?"
_CUE = rf"(?m)^[ \t]*{_TIME}[ \t]*-+>[ \t]*{_TIME}.*$"
_STAMP = rf"(?m)[\[(]{_TIME}[\])]|^[ \t]*[0-9]+:[0-9]{{2}}:[0-9]{{2}}(?:[.,][0-9]+)?(?!\S)"
_STYLE = (
    r"(?i)<rt>[^<]*(?:</rt>)?|</?(?:[ibu]|c|v|em|strong|font|span|lang|ruby)(?:[ .][^<>\n]*)?>|<[0-9:.]+>|\{\\[^{}\n]*}"
)
_NOTE = r"\[[^][]{0,300}]"
# In plain text, round brackets mostly hold speech.
_NOISES = (
    r"laugh|chuckl|giggl|applau|cheer|music|inaudible|unintelligible|indistinct|crosstalk|cough|sigh|pause|silence"
)
_NOISE = rf"(?i)[(*](?:\w+ )?(?:{_NOISES})(?:s|e|es|ing|ter|se)?[)*]"
_NAME = r"[^\W\d_][\w.'’-]*"
_LABEL = rf"(?m)^[ \t]*(?:[-–—]|>>+)?[ \t]*({_NAME}(?: #?\w[\w.'’-]*){{0,2}})[ \t]*(?:\([^()\n]*\))?:(?!\S)"
_INNER_LABEL = rf"(?<=[.!?…\"”] )(?:- ?|>> ?)?({_NAME}):(?!\S)"
_ROLE = r"(?i)(speaker|interviewer|interviewee|narrator|participant|moderator)[ _]?#?\w{0,2}"


def require_string(text: object) -> None:
    require(isinstance(text, str), f"a transcript must be a string of words, not {type(text).__name__}")


def running_text(text: str) -> str:
    """What was said, with its spelling, punctuation and lines. Subtitles are known by their cues."""
    require_string(text)
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
    web_cues = text.lstrip().startswith("WEBVTT")
    if _MARKS.isdisjoint(text) and not web_cues:
        return text
    subtitles = web_cues or bool(re.search(_CUE, text))
    if subtitles:
        import html

        text = re.sub(r"(?i)<br ?/?>|\\N", "\n", _cue_texts(text))
        text = re.sub(r"\([^()]{0,300}\)", " ", html.unescape(re.sub(_STYLE, "", text)))
    else:
        text = re.sub(_NOISE, " ", re.sub(_STYLE, "", text))
    return _without_labels(re.sub(_NOTE, " ", re.sub(_STAMP, " ", text)), subtitles)


def _cue_texts(text: str) -> str:
    """What follows each line of times, up to the next cue's number or name, or a block that is not a cue."""
    texts = []
    bodies = re.split(_CUE, text)[1:]
    for count, body in enumerate(bodies, 1):
        lines = body.split("\n")[1:]
        if count < len(bodies):
            lines.pop()  # the start of the next line of times
            if lines and (lines[-1].strip().isdigit() or (len(lines) > 1 and not lines[-2].strip())):
                lines.pop()
        blocks = re.split(r"\n\s*\n", "\n".join(lines))
        texts += [blocks[0], *(block for block in blocks[1:] if not re.match(r"(NOTE|STYLE|REGION)\b", block))]
    return "\n".join(texts)


def _without_labels(text: str, subtitles: bool) -> str:
    """A name before a colon is a label if it is in capitals, or if it is capitalised and the text is a dialogue."""
    names = Counter(name for name in re.findall(_LABEL, text) if all(not word[0].islower() for word in name.split()))
    dialogue = subtitles or names.total() > 1
    shouted = not any(map(str.islower, text))  # then capitals say nothing

    def is_label(name: str) -> bool:
        if name.isupper() and (not shouted or " " not in name):
            return True
        return bool(re.fullmatch(_ROLE, name)) or (dialogue and name in names)

    text = re.sub(_LABEL, lambda found: "" if is_label(found[1]) else found[0], text)
    return re.sub(_INNER_LABEL, lambda found: "" if is_label(found[1]) else found[0], text)
