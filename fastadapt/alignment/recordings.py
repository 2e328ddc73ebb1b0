"""A recording with its transcript, on the way to an `Alignment`: its passages, speakers and channels."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.cutting import MOST_SECONDS
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.learning import ADAPT_SECONDS, learn_matched, match_speech
from fastadapt.alignment.passages import Aligned, Audio, LongPassage, align_short
from fastadapt.alignment.reading import Account
from fastadapt.alignment.results import is_mismatched, placed, with_none_ok
from fastadapt.alignment.segments import MISSING, AlignedSegment, Alignment
from fastadapt.audio import reading
from fastadapt.audio.reading import Recording
from fastadapt.audio.samples import span
from fastadapt.corpus.corpus import Command
from fastadapt.frontend.spectrum import bandwidth_warning
from fastadapt.model.model import Model
from fastadapt.support.errors import AlignmentError, InputError, naming, too_short
from fastadapt.text.guessing import guessed_phones
from fastadapt.text.transcript import Token

ADAPT_SHARE = 0.25  # of a speaker's words are learned from, which keeps adapting cheap beside aligning
ADAPT_WORDS = 35  # at least
_WORD_SECONDS = 0.1  # nobody says words faster
_CHANNEL_SECONDS = 10.0  # of a speaker's turns, to choose a channel by
_CHANNEL_TOKENS = 100


@dataclass(frozen=True)
class Passage:
    """One speaker's tokens, somewhere from `start` to `end` seconds."""

    speaker: str
    tokens: list[Token]
    start: float
    end: float | None
    channel: int | None


class Transcribed:
    """A recording's passages. The audio is opened only while it is needed, so a corpus of these is small.

    `model` has any given profile applied. There is at least one passage, and each has tokens.
    """

    def __init__(self, model: Model, name: str, audio: reading.Audio | Command, passages: Sequence[Passage]) -> None:
        self.model = model
        self.name = name
        self.audio = audio
        self.passages = list(passages)
        self.speakers = list(dict.fromkeys(passage.speaker for passage in self.passages))
        self._channels: dict[str, int] = {}

    @property
    def tokens(self) -> list[Token]:
        return [token for passage in self.passages for token in passage.tokens]

    @property
    def words(self) -> list[str]:
        """Those of the tokens' usual readings."""
        return [word for token in self.tokens if not token.note for word in token.readings[0]]

    def open(self) -> Recording:
        rate = self.model.front_end.rate
        audio = self.audio
        recording = Recording(partial(audio.load, rate, 0.0, None) if isinstance(audio, Command) else audio, rate)
        with naming(self.name):
            for passage in self.passages:
                span(round(recording.duration * rate), rate, passage.start, passage.end)
        return recording

    def channel_of(self, recording: Recording, passage: Passage) -> int | None:
        """If several speakers have their own turns, each gets the channel on which their words fit best."""
        if passage.channel is not None or len(self.speakers) < 2 or recording.channels < 2:
            return passage.channel
        if passage.speaker not in self._channels:
            self._channels[passage.speaker] = self._best_channel(recording, passage.speaker)
        return self._channels[passage.speaker]

    def audio_of(self, recording: Recording, passage: Passage) -> Audio:
        channel = self.channel_of(recording, passage)
        end = min(passage.end or recording.duration, recording.duration)
        return Audio(lru_cache(1)(partial(self._speech, recording, channel)), passage.start, end)

    def _speech(self, recording: Recording, channel: int | None, start: float, end: float) -> Speech:
        return Speech.of(self.model.front_end, recording.read(start, end, channel), self.name)

    def _best_channel(self, recording: Recording, speaker: str) -> int:
        merits = np.zeros(recording.channels)
        seconds = 0.0
        for passage in self.passages:
            if passage.speaker == speaker and seconds < _CHANNEL_SECONDS:
                end = min(passage.end or recording.duration, recording.duration, passage.start + MOST_SECONDS)
                seconds += end - passage.start
                for channel in range(recording.channels):
                    speech = self._speech(recording, channel, passage.start, end)
                    found = match_speech(
                        self.model, speech, TranscriptGraph(self.model, passage.tokens[:_CHANNEL_TOKENS])
                    )
                    merits[channel] += len(found.well_read) + 0.1 * (
                        speech.utterance.snr or 0
                    )  # crosstalk fits, but is faint
        return int(merits.argmax())


def learn_speaker(
    model: Model, given: Profile | None, work: Sequence[Transcribed], speaker: str, *, exact: bool = False
) -> Profile | None:
    """What a speaker's short passages teach beyond the `given` profile, which `model` lacks. None if nothing.

    A long passage may hold several voices, so it learns its own when it is aligned.
    """
    words = sum(len(passage.tokens) for job in work for passage in job.passages if passage.speaker == speaker)
    wanted = max(words * ADAPT_SHARE, ADAPT_WORDS)
    seconds = 0.0
    spoken = []
    for speech, tokens in _short_passages(work, speaker):
        spoken.append((speech, TranscriptGraph(model, tokens)))
        seconds += len(speech.samples) / speech.front.rate
        wanted -= len(tokens)
        if seconds >= ADAPT_SECONDS or wanted <= 0:
            break
    return learn_matched(model, given, spoken, exact)


def _short_passages(work: Sequence[Transcribed], speaker: str) -> Iterator[tuple[Speech, list[Token]]]:
    for job in work:
        with suppress(InputError):  # it is reported when its turn comes
            recording = job.open()
            for passage in job.passages:
                if passage.speaker == speaker and not _is_long(audio := job.audio_of(recording, passage)):
                    yield audio.read(audio.start, audio.end), passage.tokens


def _is_long(audio: Audio) -> bool:
    return audio.end - audio.start > MOST_SECONDS


def align_recording(
    model: Model,
    given: Profile | None,
    job: Transcribed,
    *,
    adapt: bool,
    exact: bool = False,
    soft: bool = False,
    model_of: Callable[[str], Model] | None = None,
) -> Alignment:
    """A word for each token of a recording. `model_of` gives each speaker's model, if a corpus has taught them."""
    recording = job.open()
    models = {speaker: model_of(speaker) if model_of else job.model for speaker in job.speakers}
    warps = dict.fromkeys(job.speakers, given.warp) if given else {}
    for speaker in job.speakers if adapt and not model_of else ():
        if learned := learn_speaker(model, given, [job], speaker, exact=exact):
            models[speaker] = learned.apply(model)
            warps[speaker] = learned.warp

    def aligned(passage: Passage, exact: bool) -> Aligned:
        audio = job.audio_of(recording, passage)
        if passage is job.passages[0] and not (models[passage.speaker].compensates or adapt):
            speech = audio.read(audio.start, min(audio.end, audio.start + MOST_SECONDS))
            bandwidth_warning(speech.utterance.band, speech.front, job.name)
        graph = TranscriptGraph(model, passage.tokens)
        result = Aligned(Account(graph), job.model if adapt and not model_of else None, soft)
        if _is_long(audio):
            long = LongPassage(graph, audio, job.model)
            if adapt and (warp := long.learn(model, given, exact)):
                warps[passage.speaker] = warp
            long.align(result, exact)
        else:
            align_short(result, audio, models[passage.speaker], exact)
        return result

    found, fits = _joined(job, recording, (aligned(passage, exact) for passage in job.passages))
    found = replace(found, mismatched=is_mismatched(found, job.tokens, fits))
    unplaced = _check_placed(job, found, exact)
    if found.mismatched:
        # The model may be too weak to tell its words from anything else. Then the forced times are still of use.
        spoken = sum(one.end - one.start for one in (*found.words, *found.extra))
        if unplaced and spoken > _WORD_SECONDS * len(found.words):
            forced, _ = _joined(job, recording, (aligned(passage, True) for passage in job.passages))
            found = found if _unplaced(job, forced) else forced
        found = with_none_ok(found)
    return replace(found, warps={speaker * (len(job.speakers) > 1): warp for speaker, warp in warps.items()})


def _unplaced(job: Transcribed, found: Alignment) -> int:
    return sum(word.status == MISSING and not token.aside for word, token in zip(found.words, job.tokens, strict=True))


def _check_placed(job: Transcribed, found: Alignment, exact: bool) -> int:
    """How many words were not placed, unless that is an error."""
    unplaced = _unplaced(job, found)
    count = sum(not token.aside for token in job.tokens)
    if unplaced and (exact or (found.mismatched and found.duration < _WORD_SECONDS * count)):
        if found.duration < 2 * _WORD_SECONDS * count:
            raise too_short(job.name, found.duration, count)
        raise AlignmentError(f"{job.name}: not every word can be placed; align it without --exact (exact=)")
    return unplaced


def _joined(job: Transcribed, recording: Recording, parts: Iterator[Aligned]) -> tuple[Alignment, list[float]]:
    """The passages as one alignment, and the fits of its words that are ok."""
    fits = []
    words: list[AlignedSegment] = []
    phones: list[AlignedSegment] = []
    extra: list[AlignedSegment] = []
    log_likelihood = 0.0
    frames = 0
    for passage, part in zip(job.passages, parts, strict=True):
        found = placed(part.account.graph, part.account.heard, passage.start, len(words))
        speaker = passage.speaker if len(job.speakers) > 1 else ""
        channel = job.channel_of(recording, passage)
        for whole, segments in (words, found.words), (phones, found.phones), (extra, found.extra):
            whole += (
                [replace(one, speaker=speaker, channel=channel) for one in segments] if speaker or channel else segments
            )
        fits += found.fits
        log_likelihood += part.account.log_sum
        frames += part.account.frames
    guessed = guessed_phones(job.model.lexicon, job.words)
    mean = log_likelihood / max(frames, 1)
    return Alignment(tuple(words), tuple(phones), recording.duration, mean, tuple(extra), guessed), fits
