"""Writing SRT and WebVTT, in cues that are easy to read."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from fastadapt.search.alignment import MISSING, AlignedSegment, Alignment
from fastadapt.support.messages import one_line

LINE = 42  # characters; a cue has two lines at most
LONGEST_SECONDS = 7.0
SHORTEST_SECONDS = 1.0  # a cue stays this long, if the next one leaves room
PAUSE_SECONDS = 0.8  # ends a cue
_SENTENCE_END = re.compile(r"[.!?…。！？؟][\s\"'”’»)」』\u200e\u200f\u202c\u2069]*$")
_ABBREVIATION = re.compile(r"(?i:mrs?|ms|dr|st|prof|vs|(\w\.)+\w)\.|[A-HJ-Z]\.")
_CLAUSE_END = re.compile(r"[,;:—–，、،][\s\"'”’»)」』\u200e\u200f\u202c\u2069]*$")
Cue = Sequence[AlignedSegment]


def srt(alignment: Alignment) -> str:
    # SRT has no escapes, so an invisible joiner keeps players from taking text for a tag or a time.
    def quoted(text: str) -> str:
        return re.sub(r"([<{\\](?=\S)|--(?=>))", "\\1\u2060", text)

    return "".join(
        f"{number}\n{times}\n{text}\n\n" for number, (times, _, text) in enumerate(_timed(alignment, ",", quoted), 1)
    )


def vtt(alignment: Alignment) -> str:
    def quoted(text: str) -> str:
        return html.escape(text, quote=False)

    return "WEBVTT\n\n" + "".join(
        f"{times}\n{f'<v {speaker}>' if speaker else ''}{text}\n\n"
        for times, speaker, text in _timed(alignment, ".", quoted)
    )


def _timed(alignment: Alignment, point: str, quoted: Callable[[str], str]) -> Iterator[tuple[str, str, str]]:
    """Each cue's line of times, its speaker and its text."""
    said: dict[str, list[AlignedSegment]] = {}
    for word in alignment.words:
        if word.status != MISSING:
            said.setdefault(word.speaker, []).append(word)
    cues = [cue for words in said.values() for sentence in _sentences(words) for cue in _divided(sentence)]
    cues.sort(key=lambda cue: cue[0].start)
    for cue, following in zip(cues, [*(cue[0].start for cue in cues[1:]), alignment.duration], strict=False):
        end = max(cue[-1].end, min(cue[0].start + SHORTEST_SECONDS, following))
        times = f"{_clock(cue[0].start, point)} --> {_clock(end, point)}"
        yield times, quoted(one_line(cue[0].speaker)), "\n".join(map(quoted, _lines(cue)))


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"


def _text(words: Cue) -> str:
    return one_line("".join(" " * (not word.joined) + (word.caption or word.text) for word in words).lstrip(" "))


def _sentences(words: Cue) -> Iterator[Cue]:
    start = 0
    for at, (word, following) in enumerate(pairwise(words), 1):
        ends = _SENTENCE_END.search(word.caption or word.text) and not _ABBREVIATION.fullmatch(word.text)
        if ends or not 0 <= following.start - word.end < PAUSE_SECONDS:
            yield words[start:at]
            start = at
    yield words[start:]


def _divided(words: Cue) -> Iterator[Cue]:
    """A sentence in parts that fit, cut near the middle, at a comma or a pause if there is one."""
    fits = words[-1].end - words[0].start <= LONGEST_SECONDS and len(words) <= LINE
    if len(words) == 1 or (fits and max(map(len, _lines(words))) <= LINE):
        yield words
        return

    def merit(at: int) -> float:
        before = words[at - 1]
        pause = min(words[at].start - before.end, 0.3)
        return 0.25 * bool(_CLAUSE_END.search(before.caption or before.text)) + pause - abs(at / len(words) - 0.5)

    at = max(range(max(len(words) // 5, 1), len(words) - len(words) // 5), key=merit)
    yield from _divided(words[:at])
    yield from _divided(words[at:])


def _lines(words: Cue) -> list[str]:
    """One line, or the two that are most alike in length."""
    if len(whole := _text(words)) <= LINE or len(words) == 1:
        return [whole]
    pairs = ([_text(words[:at]), _text(words[at:])] for at in range(1, len(words)))
    return min(pairs, key=lambda pair: max(map(len, pair)))
