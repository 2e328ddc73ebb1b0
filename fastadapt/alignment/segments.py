"""The plain values of an alignment, which its writers and its plot read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastadapt.search.results import Segment
from fastadapt.text.tiers import Tier

OK = "ok"
DOUBTFUL = "doubtful"
MISSING = "missing"


@dataclass(frozen=True)
class AlignedSegment(Segment):
    """A word as the transcript spells it, a phone, or a stretch of speech that the transcript lacks.

    Attributes:
        status: "ok", "doubtful" (said otherwise) or "missing" (not said). A missing word starts and ends at the
            moment when it was due.
        spoken: the words that were heard for a word, such as "twelve kilometers" for "12km".
        caption: a word with the punctuation that stands apart beside it, for subtitles.
        speaker: who said it, if the recording has several speakers.
        channel: counted from 0, if speakers have their own channels.
        word: for a phone, the index of its word in `Alignment.words`.
        parts: for a word that is spoken as several, each of those with its times.
        joined: the transcript has no space before this word.
        voice: counted from 0, where a recording holds several voices that the transcript does not name.
        pitch, formants: in Hz at the middle of a vowel, if they were asked for: F0, and F1 to F3.
        formant_status: beside `formants`: "ok", "merged" (two of them lie on one peak) or "overlap" (another speaker
            talks meanwhile).
    """

    status: str = OK
    spoken: str = ""
    caption: str = ""
    speaker: str = ""
    channel: int | None = None
    word: int | None = None
    parts: tuple[Segment, ...] = ()
    joined: bool = False
    voice: int = 0
    pitch: float | None = None
    formants: tuple[float, ...] = ()
    formant_status: str = ""


@dataclass(frozen=True)
class Source:
    """What an alignment's files say about its recording.

    Attributes:
        speaker: of the segments that name none.
        tiers: those of the transcript that were not aligned, which a TextGrid keeps.
        measured: the vowels' pitch and formants were asked for.
    """

    name: str = "audio"
    speaker: str = ""
    tiers: tuple[Tier, ...] = ()
    measured: bool = False


@dataclass(frozen=True)
class Annotation:
    """The fields of an `Alignment`, which describes them, and the figures that follow from them."""

    words: tuple[AlignedSegment, ...]
    phones: tuple[AlignedSegment, ...]
    duration: float
    log_likelihood: float
    extra: tuple[AlignedSegment, ...] = ()
    guessed: Mapping[str, str] = field(default_factory=dict, hash=False)
    mismatched: bool = False
    warps: Mapping[str, float] = field(default_factory=dict, hash=False)
    source: Source = field(default=Source(), compare=False, repr=False)

    @property
    def accuracy(self) -> float:
        """The share of words that are "ok", from 0 to 1. As in reading tests, those after the last one said are left
        out, and skipped ones count as errors."""
        reached = max((count for count, word in enumerate(self.words, 1) if word.status != MISSING), default=0)
        return self._correct / reached if reached else 0.0

    @property
    def words_correct_per_minute(self) -> float:
        """The words that are "ok", over the time from the start of the first word said to the end of the last."""
        said = [word for word in self.words if word.status != MISSING]
        seconds = max(word.end for word in said) - min(word.start for word in said) if said else 0.0
        return 60 * self._correct / seconds if seconds > 0 else 0.0

    @property
    def _correct(self) -> int:
        return sum(word.status == OK for word in self.words)
