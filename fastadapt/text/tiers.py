"""The tiers of an annotation file, and which of them hold speech to align."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mean, median

from fastadapt.support.arrays import require
from fastadapt.support.messages import listing

CHECK_TIER = "check"
Label = tuple[float, float, str]  # its start and end in seconds, and its text

_ALIGNED = re.compile(rf"(?is)(?:(.*) - )?(word|phone|utterance|{CHECK_TIER})s?")
_ANNOTATION = re.compile(r"(?is)(?:.*[-_ ])?(note|comment|remark|translation|gloss)(e?s)?(?:@.*)?")
_CHECK_LABEL = re.compile(r"(doubtful|missing|guessed|extra)\b")
_PHONE_SECONDS = 0.2  # the median phone is shorter than this, and the median short word said alone is longer
_PHONE_LETTERS = 2.5  # the mean label of ARPAbet, IPA or SAMPA is shorter than this


@dataclass(frozen=True)
class Tier:
    """A named row of labels in time.

    Attributes:
        points: each label is at one moment.
        speaker: who speaks in it, if the file says so apart from the tier's name.
        dependent: the file says that it annotates another tier.
    """

    name: str
    labels: tuple[Label, ...]
    points: bool = False
    speaker: str = ""
    dependent: bool = False

    @property
    def is_one_word_each(self) -> bool:
        return all(len(label.split()) == 1 for *_, label in self.labels)


def role(tier: Tier) -> tuple[str, str]:
    """For a tier named as an aligner's, such as "anna - words", its speaker and "word"; else its name and nothing."""
    found = _ALIGNED.fullmatch(tier.name)
    return (found[1] or "", found[2].lower()) if found else (tier.name, "")


def divided(tiers: Sequence[Tier], chosen: Sequence[str] = ()) -> tuple[list[Tier], list[Tier]]:
    """The tiers to align, which may be `chosen` by name, and those to copy. An earlier alignment's are neither."""
    names = [tier.name for tier in tiers if not tier.points]
    absent = [name for name in chosen if name not in names]
    require(not absent, f"it has no tier {listing(map(repr, absent))}; choose from {listing(map(repr, names), 40)}")
    worded = {speaker for speaker, kind in map(role, tiers) if kind == "word"}
    speech: list[Tier] = []
    others: list[Tier] = []
    for tier in tiers:
        speaker, kind = role(tier)
        beside_words = speaker in worded
        is_check = kind == CHECK_TIER and all(_CHECK_LABEL.match(label) for *_, label in tier.labels)
        is_phones = tier.is_one_word_each and ((kind == "phone" and beside_words) or _holds_phones(tier))
        if chosen:
            (speech if tier.name in chosen and not tier.points else others).append(tier)
        elif tier.points or tier.dependent or (kind == "utterance" and beside_words) or _annotates(tier, tiers):
            others.append(tier)
        elif is_phones and kind != "word":
            others += [] if kind == "phone" and beside_words else [tier]
        elif not (is_check and beside_words):
            (speech if tier.labels else others).append(tier)
    return speech, others


def _holds_phones(tier: Tier) -> bool:
    if len(tier.labels) < 2:
        return False
    bare = [label.partition("_")[0] for *_, label in tier.labels]  # Kaldi's AH0_B
    if any(unicodedata.east_asian_width(letter) == "W" for label in bare for letter in label):  # each is a syllable
        return False
    letters = mean(sum(unicodedata.category(letter) in ("Ll", "Lu", "Lo") for letter in label) for label in bare)
    return letters < _PHONE_LETTERS and median(end - start for start, end, _ in tier.labels) < _PHONE_SECONDS


def _annotates(tier: Tier, tiers: Sequence[Tier]) -> bool:
    """It is named so, or it keeps to the intervals of a tier that comes first or says more, as no speaker would."""
    if _ANNOTATION.fullmatch(tier.name) and any(other.labels and other is not tier for other in tiers):
        return True
    if role(tier)[1] == "word":
        return False
    own = {(start, end) for start, end, _ in tier.labels}
    is_earlier = True
    for other in tiers:
        is_earlier &= other is not tier
        if other is tier or other.dependent or len(other.labels) < 2 or _ANNOTATION.fullmatch(other.name):
            continue
        comes_first = 2 * _words(other) > _words(tier) if is_earlier else _words(other) >= 2 * _words(tier)
        if own and comes_first and own <= {(start, end) for start, end, _ in other.labels}:
            return True
    return False


def _words(tier: Tier) -> int:
    return sum(len(label.split()) for *_, label in tier.labels)
