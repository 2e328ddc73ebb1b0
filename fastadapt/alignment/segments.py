"""The plain values of an alignment, which its writers and its plot read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastadapt.search.results import Segment
from fastadapt.text.tiers import Tier

OK = "ok"
DOUBTFUL = "doubtful"
MISSING = "missing"
_USUAL_WORD_SECONDS = 0.4  # People say about 150 words a minute.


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
        pitch, formants: in Hz at the middle of a vowel, if they were asked for: F0, and F1 to F3. F3 is 0 if the
            recording's band holds none.
        formant_status: beside `formants`: "ok", "merged" (two of them lie on one peak) or "overlap" (another speaker
            talks meanwhile).
        heard: for a doubtful word, the phones that fit best what was said, as "S T AA P".
        score: for a phone of the model, how well it was pronounced, from 0 to 1.
        place: for a word, numbers that tell the transcript's turns, their cues and their lines apart.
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
    heard: str = ""
    score: float | None = None
    place: tuple[int, int, int] = field(default=(0, 0, 0), compare=False, repr=False)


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
    def errors(self) -> dict[str, int]:
        """How many words were "misread", "skipped", "repeated" and "added", as in a running record.

        Words after the last one said are not skipped, and a false start is a repeat. Added words are not recognised,
        so they are counted by their length, at the reader's own pace.
        """
        statuses = [word.status for word in self.words[: self._reached]]
        lengths = [word.end - word.start for word in self.words if word.status != MISSING]
        usual = sum(lengths) / len(lengths) if sum(lengths) else _USUAL_WORD_SECONDS
        return {
            "misread": statuses.count(DOUBTFUL),
            "skipped": statuses.count(MISSING),
            "repeated": sum(len(one.text.split()) for one in self.extra),
            "added": sum(round((one.end - one.start) / usual) for one in self.extra if not one.text),
        }

    @property
    def accuracy(self) -> float:
        """The share of words that are "ok", from 0 to 1. As in reading tests, those after the last one said are left
        out, and skipped ones count as errors."""
        return self._correct / max(self._reached, 1)

    @property
    def words_correct_per_minute(self) -> float:
        """The words that are "ok", over the time from the start of the first word said to the end of the last."""
        said = [word for word in self.words if word.status != MISSING]
        seconds = max(word.end for word in said) - min(word.start for word in said) if said else 0.0
        return 60 * self._correct / seconds if seconds > 0 else 0.0

    @property
    def _reached(self) -> int:
        return max((count for count, word in enumerate(self.words, 1) if word.status != MISSING), default=0)

    @property
    def _correct(self) -> int:
        return sum(word.status == OK for word in self.words)
