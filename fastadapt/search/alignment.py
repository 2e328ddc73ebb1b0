"""What alignment returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastadapt.search.results import Segment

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
    """

    status: str = OK
    spoken: str = ""
    caption: str = ""
    speaker: str = ""
    channel: int | None = None


@dataclass(frozen=True)
class Alignment:
    """A transcript placed on its audio.

    Attributes:
        words: every word of the transcript, in its order.
        duration: of the recording, in seconds.
        log_likelihood: nats per frame under the model and profile as they were given, so that they can be compared.
        extra: the speech that the transcript lacks.
        guessed: "PHONE PHONE ..." for each word whose pronunciation was guessed.
        mismatched: the transcript seems to be another recording's, so no word is "ok".
    """

    words: tuple[AlignedSegment, ...]
    phones: tuple[AlignedSegment, ...]
    duration: float
    log_likelihood: float
    extra: tuple[AlignedSegment, ...] = ()
    guessed: Mapping[str, str] = field(default_factory=dict, hash=False)
    mismatched: bool = False
