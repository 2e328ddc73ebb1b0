"""One recording with its transcript, on the way to an alignment: pieces, channels, and the parts put together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from threading import Lock

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.matched import learn_matched, model_and_features
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.audio.faults import bandwidth_warning
from fastadapt.audio.reading import Audio
from fastadapt.audio.recording import Recording
from fastadapt.audio.samples import span
from fastadapt.corpus.corpus import Command
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.alignment import MISSING, OK, AlignedSegment, Alignment
from fastadapt.search.results import Segment
from fastadapt.search.transcripts import anchors
from fastadapt.search.transcripts.anchors import Piece
from fastadapt.search.transcripts.matching import Match, match
from fastadapt.search.transcripts.timing import doubted, missing, timed
from fastadapt.search.transcripts.tolerance import WordFit, is_chance, is_scattered
from fastadapt.support.arrays import Array
from fastadapt.support.errors import AlignmentError, InputError, naming, too_short
from fastadapt.text.guessing import guessed_phones
from fastadapt.text.transcript import Token

_WORD_SECONDS = 0.1  # nobody says words faster
_BETTER_WORDS = 3  # that the model as given must match beyond the adapted one, to be preferred
_CHANNEL_SECONDS = 10.0  # of a speaker's turns, to choose a channel by


@dataclass(eq=False)
class Passage:
    """One speaker's tokens, somewhere from `start` to `end` seconds. Its pieces are kept once they are known."""

    speaker: str
    tokens: list[Token]
    start: float
    end: float | None
    channel: int | None
    pieces: list[Piece] | None = None


class Transcribed:
    """A recording's utterances. The audio is opened only while it is needed, so a corpus of these is small."""

    def __init__(self, model: Model, name: str, audio: Audio | Command, passages: Sequence[Passage]) -> None:
        """`model` has any given profile applied. There is at least one passage, and each has tokens."""
        self.model = model
        self.name = name
        self.audio = audio
        self.passages = list(passages)
        self.speakers = list(dict.fromkeys(passage.speaker for passage in self.passages))
        self._opening = Lock()  # each of its speakers may be learned on another thread

    @property
    def words(self) -> list[str]:
        return [word for passage in self.passages for token in passage.tokens for word in token.readings[0]]

    def count(self, speaker: str) -> int:
        """How many tokens the speaker has."""
        return sum(len(passage.tokens) for passage in self.passages if passage.speaker == speaker)

    def open(self) -> Recording:
        rate = self.model.front_end.rate
        audio = self.audio
        recording = Recording(partial(audio.load, rate, 0.0, None) if isinstance(audio, Command) else audio, rate)
        with naming(self.name):
            for passage in self.passages:
                span(round(recording.duration * rate), rate, passage.start, passage.end)
        with self._opening:
            self._choose_channels(recording)
        return recording

    def samples(self, recording: Recording, speaker: str) -> Iterator[tuple[Speech, list[Token]]]:
        """The speaker's pieces, in an order that spreads the first few over the recording."""
        pieces = [
            (passage, piece)
            for passage in self.passages
            if passage.speaker == speaker
            for piece in self._pieces(recording, passage, self.model)
        ]
        for at in np.argsort(np.arange(len(pieces)) * 0.618 % 1).tolist():
            passage, piece = pieces[at]
            if tokens := [passage.tokens[index] for index in piece.candidates()]:
                yield self._speech(recording, passage.channel, piece.start, piece.end), tokens

    def align(
        self,
        recording: Recording,
        model_of: Callable[[str], Model],
        *,
        exact: bool = False,
        soft: bool = False,
        as_given: bool = False,
    ) -> Alignment:
        """Align each speaker with their model. `as_given` takes the likelihood under the one that was not adapted."""
        found = self._placed(recording, model_of, exact, soft, as_given)
        unplaced = sum(word.status == MISSING for word in found.words)
        if (exact and unplaced) or (unplaced == len(found.words) and recording.duration < _WORD_SECONDS * unplaced):
            if recording.duration < 2 * _WORD_SECONDS * len(found.words):
                raise too_short(self.name, recording.duration, len(found.words))
            raise AlignmentError(f"{self.name}: not every word can be placed; align it without --exact (exact=)")
        if not _is_mismatched(found.words, found.extra):
            return found
        # The model may be too weak to tell its words from anything else. Then the forced times are still of use.
        if unplaced and sum(one.end - one.start for one in found.extra) > _WORD_SECONDS * unplaced:
            forced = self._placed(recording, model_of, True, soft, as_given)
            found = found if any(word.status == MISSING for word in forced.words) else forced
        return replace(found, words=tuple(map(doubted, found.words)), mismatched=True)

    def _placed(
        self, recording: Recording, model_of: Callable[[str], Model], exact: bool, soft: bool, as_given: bool
    ) -> Alignment:
        words: list[AlignedSegment] = []
        phones: list[AlignedSegment] = []
        extra: list[AlignedSegment] = []
        weighed = np.zeros(2)
        for passage in self.passages:
            for part in self._parts(recording, passage, model_of(passage.speaker), exact, soft, as_given):
                for whole, segments in (words, part.words), (phones, part.phones), (extra, part.extra):
                    whole += self._labelled(segments, passage)
                weighed += part.duration * np.array([part.log_likelihood, 1])
        likelihood = float(weighed[0] / max(weighed[1], 1e-9))
        guessed = guessed_phones(self.model.lexicon, self.words)
        return Alignment(tuple(words), tuple(phones), recording.duration, likelihood, _joined(extra), guessed)

    def _labelled(self, segments: Sequence[AlignedSegment], passage: Passage) -> Sequence[AlignedSegment]:
        speaker = passage.speaker if len(self.speakers) > 1 else ""
        if not speaker and not passage.channel:
            return segments
        return [replace(one, speaker=speaker, channel=passage.channel) for one in segments]

    def _parts(
        self, recording: Recording, passage: Passage, model: Model, exact: bool, soft: bool, as_given: bool
    ) -> Iterator[Alignment]:
        """Alignments that hold each of the passage's tokens once, in order."""
        done = 0
        earlier: list[WordFit] = []
        due = passage.start
        pieces = self._anchored(recording, passage, model)
        for piece, following in zip(pieces, [*(piece.first for piece in pieces[1:]), None], strict=True):
            indices = (replace(piece, first=0) if exact else piece).candidates(done)
            tokens = [passage.tokens[index] for index in indices]
            speech = self._speech(recording, passage.channel, piece.start, piece.end)
            if piece is pieces[0] and passage is self.passages[0] and not model.compensates:
                bandwidth_warning(speech.samples, speech.front.rate, self.name, speech.front.high_hz)
            in_room, features = model_and_features(model, speech)
            shares = following is not None and following < piece.last
            found = match(in_room, features, tokens, exact=exact, open_end=shares, earlier=earlier)
            adapted = model is not self.model
            if adapted and found.extra and found.statuses.count(MISSING) > _BETTER_WORDS:  # another voice, perhaps
                plain = model_and_features(self.model, speech)
                other = match(*plain, tokens, exact=exact, open_end=shares, earlier=earlier)
                if other.statuses.count(OK) > found.statuses.count(OK) + _BETTER_WORDS:
                    adapted, in_room, found = False, plain[0], other
            earlier += found.fits(in_room)
            if as_given and adapted:
                given = model_and_features(replace(self.model, front_end=model.front_end), speech)
                gain = _gain(found, (in_room, features), given)
                found = replace(found, log_likelihood=found.log_likelihood - gain)
            part = timed(in_room, found, tokens, piece.start, piece.end, soft=soft)
            said = {index: word for index, word in zip(indices, part.words, strict=True) if word.status != MISSING}
            behind = len(passage.tokens) if following is None else 0 if exact else following
            settled = max(behind, max(said, default=-1) + 1, done)
            words = []
            for index in range(done, settled):
                words.append(said.get(index) or missing(passage.tokens[index], due))
                due = words[-1].end
            done = settled
            yield replace(part, words=tuple(words))

    def _speech(self, recording: Recording, channel: int | None, start: float, end: float) -> Speech:
        return Speech(self.name, self.model.front_end, recording.read(start, end, channel))

    def _pieces(self, recording: Recording, passage: Passage, model: Model) -> list[Piece]:
        if passage.pieces is None:
            end = min(passage.end or recording.duration, recording.duration)
            passage.pieces = self._cut(recording, passage, model, Piece(passage.start, end, 0, len(passage.tokens)))
        return passage.pieces

    def _anchored(self, recording: Recording, passage: Passage, model: Model) -> list[Piece]:
        """The pieces, after a second search where there were no anchors: adapted, and expecting only the words due."""
        pieces = []
        for group in anchors.between_anchors(self._pieces(recording, passage, model)):
            gap = replace(group[0], end=group[-1].end, last=group[-1].last)
            pieces += self._cut(recording, passage, model, gap) if len(group) > 1 else group
        return pieces

    def _cut(self, recording: Recording, passage: Passage, model: Model, whole: Piece) -> list[Piece]:
        if anchors.is_short(whole.end - whole.start, whole.last - whole.first):
            return [whole]
        return anchors.cut(list(self._recognised(recording, passage, model, whole)), passage.tokens, whole)

    def _recognised(self, recording: Recording, passage: Passage, model: Model, whole: Piece) -> Iterator[Segment]:
        if (decoder := anchors.decoder_of(model, passage.tokens[whole.first : whole.last])) is None:
            return
        count = int((whole.end - whole.start) // anchors.USUAL_SECONDS[1]) + 1
        for start, stop in pairwise(np.linspace(whole.start, whole.end, count + 1).tolist()):
            speech = self._speech(recording, passage.channel, start, stop)
            for word in decoder.decode(*model_and_features(model, speech)).words:
                yield Segment(word.text, start + word.start, min(start + word.end, stop))

    def _choose_channels(self, recording: Recording) -> None:
        """If several speakers have their own turns, give each the channel on which their words fit best."""
        for speaker in self.speakers if len(self.speakers) > 1 and recording.channels > 1 else ():
            own = [passage for passage in self.passages if passage.speaker == speaker and passage.channel is None]
            merits = np.zeros(recording.channels)
            seconds = 0.0
            for passage in own:
                end = min(passage.end or recording.duration, recording.duration, passage.start + anchors.MOST_SECONDS)
                for channel in range(recording.channels):
                    speech = self._speech(recording, channel, passage.start, end)
                    found = match(*model_and_features(self.model, speech), passage.tokens[: anchors.MOST_TOKENS])
                    merits[channel] += found.statuses.count(OK) + 0.1 * (
                        speech.sound.snr or 0
                    )  # crosstalk fits, but is faint
                if (seconds := seconds + end - passage.start) > _CHANNEL_SECONDS:
                    break
            for passage in own:
                passage.channel = int(merits.argmax())


def learn_speaker(
    model: Model, given: Profile | None, work: Sequence[Transcribed], speaker: str, *, exact: bool = False
) -> Profile | None:
    """What a speaker's recordings teach beyond the `given` profile, which `model` lacks. None if nothing."""

    def samples() -> Iterator[tuple[Speech, list[Token]]]:
        for job in work:
            with suppress(InputError):  # it is reported when its turn comes
                yield from job.samples(job.open(), speaker)

    spoken = []
    seconds = 0.0
    wanted = max(sum(job.count(speaker) for job in work) / 4, 35)
    for speech, tokens in samples():
        spoken.append((Speech(speech.name, model.front_end, speech.samples), tokens))
        seconds += len(speech.samples) / speech.front.rate
        wanted -= len(tokens)
        if seconds >= 60 or (wanted <= 0 and len(spoken) >= 4):
            break
    return learn_matched(Learner(model, method_for(None, given), profile=given), spoken, exact)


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
    """Align a recording. `model_of` gives each speaker's adapted model, if a whole corpus has taught them."""
    recording = job.open()
    if model_of:
        return job.align(recording, model_of, exact=exact, soft=soft)
    models = dict.fromkeys(job.speakers, job.model)
    for speaker in job.speakers if adapt else ():
        if learned := learn_speaker(model, given, [job], speaker, exact=exact):
            models[speaker] = learned.apply(model)
    return job.align(recording, models.__getitem__, exact=exact, soft=soft, as_given=True)


def _gain(found: Match, adapted: tuple[Model, Array], given: tuple[Model, Array]) -> float:
    """The nats that adapting gained over all frames, judged on those that matched."""
    if not len((posteriors := found.posteriors()).frames):
        return 0.0
    after, before = (posteriors.scores(model.mixtures, features).mean() for model, features in (adapted, given))
    return float((after - before) * len(found.shortfalls))


def _is_mismatched(words: Sequence[AlignedSegment], extra: Sequence[AlignedSegment]) -> bool:
    good = [word for word in words if word.status == OK]
    matched, spoken = (sum(one.end - one.start for one in segments) for segments in (good, [*words, *extra]))
    return is_chance(len(good), len(words), matched, spoken) or is_scattered([word.status == OK for word in words])


def _joined(extra: Sequence[AlignedSegment]) -> tuple[AlignedSegment, ...]:
    """Speech that runs on from one piece into the next is one stretch."""
    joined = list(extra[:1])
    for one in extra[1:]:
        if one.speaker == joined[-1].speaker and 0 <= one.start - joined[-1].end < 0.05:
            joined[-1] = replace(joined[-1], end=one.end)
        else:
            joined.append(one)
    return tuple(joined)
