"""The tiers of Praat's TextGrids, ELAN's .eaf files and CHILDES's .cha files."""

import math
import re
from collections.abc import Iterator
from typing import Any

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, import_extra
from fastadapt.support.files import PathLike
from fastadapt.text.tiers import Label, Tier
from fastadapt.text.trigraphs import without_trigraphs

# Praat reads the strings and the numbers that stand alone. All else is a comment, which is all the long form adds.
_VALUE = re.compile(r'"([^"]*(?:""[^"]*)*)"|![^\n]*|(?<![^\s=])([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)(?!\S)')
_DAMAGED = "the TextGrid is truncated or damaged; open it in Praat and save it as a text file"
_BULLET = r"\x15[^\x15]*?([0-9]+)_([0-9]+)\x15"  # CHAT's start and end in milliseconds


def textgrid_tiers(text: str) -> Iterator[Tier]:
    """The tiers of a TextGrid in Praat's long or short text form, without their blank intervals."""
    values = (found for found in _VALUE.finditer(text) if not found[0].startswith("!"))

    def string() -> str:
        if (found := next(values, None)) is None or found[1] is None:
            raise InputError(_DAMAGED)
        return without_trigraphs(found[1].replace('""', '"'))

    def number() -> float:
        try:
            value = float(next(values)[2])
        except (StopIteration, TypeError, ValueError):
            raise InputError(_DAMAGED) from None
        require(math.isfinite(value), _DAMAGED)
        return value

    require(re.match(r'\s*(File type = )?"ooTextFile', text), "not a TextGrid in Praat's long or short text form")
    string()
    require(string() == "TextGrid", "this Praat file is not a TextGrid")
    number(), number()
    for _ in range(0 if "<absent>" in text[:200] else int(number())):
        kind, name = string(), string()
        number(), number()
        count = int(number())
        if kind == "IntervalTier":
            intervals = [(number(), number(), string()) for _ in range(count)]
            labelled = [interval for interval in intervals if interval[2].strip()]
            require(all(max(start, 0) < end for start, end, _ in labelled), _DAMAGED)
            yield Tier(name.strip(), tuple(labelled))
        else:
            marks = [(number(), string()) for _ in range(count)]
            yield Tier(name.strip(), tuple((time, time, mark) for time, mark in marks), points=True)


def elan_tiers(path: PathLike) -> list[Tier]:
    """Annotations that share their parent's times, such as the glosses of its words, are joined."""
    pympi = import_extra("pympi", "formats")
    try:
        document = pympi.Eaf(str(path), suppress_version_warning=True)
        return [_elan_tier(document, name) for name in document.get_tier_names()]
    except Exception:  # pympi raises no narrower kind
        raise InputError("the ELAN file is damaged; open it in ELAN and save it again") from None


def _elan_tier(document: Any, name: str) -> Tier:
    known = list(document.timeslots.items())  # in the order of time. A slot between others may have no value.
    earliest = dict(zip(document.timeslots, _filled([time for _, time in known], 0), strict=True))
    latest = dict(zip(reversed(document.timeslots), _filled([time for _, time in known[::-1]], math.inf), strict=True))
    aligned, referring, attributes, _ = document.tiers[name]
    slots = [annotation[:3] for annotation in aligned.values()]
    slots += [(*document.get_parent_aligned_annotation(ref)[:2], value) for ref, value, *_ in referring.values()]
    texts: dict[tuple[float, float], list[str]] = {}
    for first, last, value in slots:
        if (value or "").strip() and earliest[first] < latest[last]:
            texts.setdefault((earliest[first] / 1000, latest[last] / 1000), []).append(value.strip())
    labels = tuple((start, end, " ".join(values)) for (start, end), values in sorted(texts.items()))
    return Tier(name, labels, speaker=attributes.get("PARTICIPANT") or "", dependent=bool(attributes.get("PARENT_REF")))


def _filled(times: list[float | None], first: float) -> list[float]:
    """Each time, or else the last one before it."""
    return [first := first if time is None else time for time in times]


def chat_tiers(text: str) -> list[Tier]:
    """A tier of what each participant audibly says, and one for each of their dependent tiers, such as %mor@CHI."""
    reader = import_extra("pylangacq", "formats").CHAT
    try:
        parsed = reader.from_strs([text], parallel=False, strict=False, mor_tier=None, gra_tier=None)
    except ValueError as error:
        raise InputError(f"the CHAT file is damaged ({error}); check it with CLAN") from None
    utterances = [one for one in parsed.utterances() if one.participant]
    require(utterances, "there are no utterances in it; in CHAT, each starts as *CHI: and a tab")
    if stray := re.search(r"(?m)^(?![@%]|\*[^\s:]+:\s|\s|\Z)", text):  # which pylangacq passes over in silence
        number = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"line {number} is not CHAT; start it with @, %, a speaker such as *CHI:, or a tab")
    bullets = [re.findall(_BULLET, one.tiers[one.participant]) for one in utterances]
    spans = [(int(found[0][0]) / 1000, int(found[-1][1]) / 1000) if found else (0, 0) for found in bullets]
    timed = [span if span[0] < span[1] else None for span in spans]
    if not any(timed):  # then only the order of the words can place them
        return [Tier(utterances[0].participant, ((0.0, math.inf, " ".join(map(_audible, utterances))),))]
    # An utterance without times lies between the starts and ends of its neighbours, which it may overlap.
    starts = _filled([span and span[0] for span in timed], 0.0)
    ends = _filled([span and span[1] for span in timed[::-1]], math.inf)[::-1]
    rows: dict[tuple[str, bool], list[Label]] = {}
    for one, start, end in zip(utterances, starts, ends, strict=True):
        start, end = (start, end) if start < end else (0.0, math.inf)
        rows.setdefault((one.participant, False), []).append((start, end, _audible(one)))
        for name in sorted(one.tiers.keys() - {one.participant}):
            rows.setdefault((f"{name}@{one.participant}", True), []).append((start, end, one.tiers[name]))
    return [Tier(name, _merged(labels), dependent=dependent) for (name, dependent), labels in rows.items()]


def _audible(utterance: Any) -> str:
    """pylangacq resolves retracings and replacements. This turns the codes that it leaves into notes or plain text."""
    text = re.sub(r"(?<!\S)\+\S*|[„‡]", " ", utterance.audible or "")
    text = re.sub(r"(?<=\w)[+_](?=\w)", " ", re.sub(r"(?<=\w)[:^]+", "", text))
    return re.sub(r"&=(\S+)|\b(xxx|yyy|www)\b", lambda found: f"<{found[1] or found[2]}>", text).strip()


def _merged(labels: list[Label]) -> tuple[Label, ...]:
    """Neighbours that share a start or an end, for lack of times of their own, are one."""
    merged: list[Label] = []
    for start, end, text in labels:
        if merged and merged[-1][0] <= start < merged[-1][1] and (start == merged[-1][0] or end == merged[-1][1]):
            merged[-1] = merged[-1][0], max(end, merged[-1][1]), f"{merged[-1][2]} {text}"
        elif text:
            merged.append((start, end, text))
    return tuple(merged)
