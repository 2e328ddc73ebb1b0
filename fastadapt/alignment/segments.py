"""What alignment returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module

from fastadapt.audio.reading import Audio
from fastadapt.search.results import Segment
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.support.saving import check_output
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
class Alignment:
    """A transcript placed on its audio.

    Attributes:
        words: every word of the transcript, in its order.
        duration: of the recording, in seconds.
        log_likelihood: nats per frame under the model and profile as they were given, so that they can be compared.
        extra: the speech that the transcript lacks. Where that repeats words of the transcript, `text` has them.
        guessed: "PHONE PHONE ..." for each word whose pronunciation was guessed.
        mismatched: the transcript seems to be another recording's, so no word is "ok".
        warps: the frequency warp of each speaker whose voice was learned or given, by `AlignedSegment.speaker`.
    """

    words: tuple[AlignedSegment, ...]
    phones: tuple[AlignedSegment, ...]
    duration: float
    log_likelihood: float
    extra: tuple[AlignedSegment, ...] = ()
    guessed: Mapping[str, str] = field(default_factory=dict, hash=False)
    mismatched: bool = False
    warps: Mapping[str, float] = field(default_factory=dict, hash=False)
    source: Source = field(default=Source(), compare=False, repr=False)

    # These two reach layers that import this one, so they import them by name, when called.
    def save(self, path: PathLike) -> None:
        """Write a .TextGrid, .ctm, .json, .srt, .vtt or .csv, by the path's extension."""
        check_output(path, *vars(self).get("_inputs", ()))
        import_module("fastadapt.formats.alignments").write_alignment(path, self)

    def plot(self, path: PathLike, audio: Audio | None = None) -> None:
        """Draw the spectrogram above the words and phones, as PNG, SVG or PDF. This needs the `plot` extra.

        `audio` is by default the recording that `align` was given.
        """
        audio = vars(self).get("_inputs", [None])[0] if audio is None else audio
        require(audio is not None, "this alignment does not hold its recording; give that as audio=")
        import_module("fastadapt.evaluation.plots").plot_alignment(path, audio, self)

    def _made_from(self, audio: Audio, transcript: PathLike | None) -> "Alignment":
        """A copy that can plot its audio, and spares its transcript. These are no fields, so `asdict` stays plain."""
        copy = replace(self)
        vars(copy)["_inputs"] = audio, transcript
        return copy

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
