"""From a recording and its transcript to an `Alignment`: its channels, stretches and voices, and learning those."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastadapt.adaptation.learner import Learner, Matcher
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Evidence, Profile
from fastadapt.adaptation.speaker_id import Voiceprint, clustered, likeliest
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.path import Stretch, TranscriptPath
from fastadapt.alignment.results import Alignment, Passage, alignment_of
from fastadapt.alignment.search import match
from fastadapt.alignment.segments import MISSING
from fastadapt.audio.reading import Audio, Recording
from fastadapt.audio.samples import span
from fastadapt.corpus.corpus import Command
from fastadapt.frontend.holding import held
from fastadapt.frontend.spectrum import FRAME_RATE, bandwidth_warning
from fastadapt.frontend.utterance import Utterance
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.support.arrays import Array, copy_with
from fastadapt.support.errors import AlignmentError, InputError, naming, too_short
from fastadapt.text.guessing import guessed_phones
from fastadapt.text.transcript import Token

MOST_LEARNED_SECONDS = 60.0  # No more of a voice is learned from, as more gains little.
_LEARNED_SHARE = 0.25  # Learning from only this share of a speaker's words keeps adapting cheap beside aligning.
_LEAST_LEARNED_WORDS = 35
_LEAST_WORD_SECONDS = 0.1  # Nobody says words faster than this.
_CHANNEL_SECONDS = 10.0  # A speaker's channel is chosen from this much of their turns.
_CHANNEL_TOKENS = 100  # No more of a turn's tokens are matched to choose a channel.

_MOST_STRETCH_SECONDS = 20.0  # A longer passage is cut at its pauses, into stretches of about a sentence.
_LEAST_SPEECH_SECONDS = 1.5  # A stretch with this much speech gives a cepstral mean.
_LEAST_PAUSE_SECONDS = 0.18  # A pause is longer than a stop's closure.
_MARGIN_SECONDS = 1.0  # This much of a pause is kept beside speech, and the rest is passed over.
_WINDOW_SECONDS = 60.0  # This much audio is read at a time to find the pauses.
_MOST_CLUSTERED = 150  # Only this many stretches are clustered into voices, and each other one joins the likeliest.
_WARP_STRETCHES = 4  # This many of a voice's stretches give its warp before any words are known.


@dataclass(eq=False)
class Excerpt:
    """Speech with the graph of what may be said in it, and whether that `belongs` to it by the latest match."""

    speech: Speech
    graph: TranscriptGraph
    belongs: bool = True


def supervised(excerpts: Sequence[Excerpt], *, exact: bool = False) -> tuple[list[Speech], Matcher]:
    """What a `Learner` takes, to learn from the words of the excerpts that were read well."""

    def matcher(model: Model, speech: Speech) -> Posteriors | None:
        excerpt = excerpts[int(speech.name)]
        found = match(*speech.compensate(model), excerpt.graph, speech.voicing, exact=exact)
        excerpt.belongs = found.belongs()
        return found.posteriors if excerpt.belongs else None

    texts = (tuple(word for token in one.graph.tokens for word in token.readings[0]) for one in excerpts)
    return [copy_with(excerpts[at].speech, name=str(at), words=words) for at, words in enumerate(texts)], matcher


def _learned(model: Model, given: Profile | None, excerpts: Iterable[Excerpt], exact: bool) -> Profile | None:
    """What the words that match teach, beyond the `given` profile. None if nothing does.

    The profile only transforms the model, as Gaussians that MAP fitted to a misread word would excuse it.
    """
    usable = [one for one in excerpts if one.speech.has_speech]
    while usable and (learner := Learner(model, method_for(None, given), profile=given)).method.aligns:
        profile = learner.add(*supervised(usable, exact=exact))
        matched = [one for one in usable if one.belongs]
        if 2 * len(matched) > len(usable):
            return copy_with(profile, map_priors=None, statistics=None) if profile.transforms else profile
        usable = matched  # The others swayed the warp, and may be in another voice.
    return None


class Transcribed:
    """A recording's passages. The audio is opened only while it is needed, so a corpus of these is small.

    `model` has any given profile applied. There is at least one passage, and each has tokens. The `excerpts` that were
    learned from are kept by their passages' places until they are aligned, so that they are read and analysed once.
    """

    def __init__(self, model: Model, name: str, audio: Audio | Command, passages: Sequence[Passage]) -> None:
        self.model = model
        self.name = name
        self.audio = audio
        self.passages = list(passages)
        self.speakers = list(dict.fromkeys(passage.speaker for passage in self.passages))
        self.excerpts: dict[int, Excerpt] = {}
        self._channels: dict[str, int] = {}

    @property
    def tokens(self) -> list[Token]:
        return [token for passage in self.passages for token in passage.tokens]

    def open(self) -> Recording:
        rate = self.model.front_end.rate
        audio = self.audio
        recording = Recording(partial(audio.load, rate, 0.0, None) if isinstance(audio, Command) else audio, rate)
        with naming(self.name):
            for passage in self.passages:
                span(round(recording.duration * rate), rate, passage.start, passage.end)
        return recording

    def located(self, recording: Recording, passage: Passage) -> Passage:
        """With its end. If several speakers have their own turns, each gets the channel where their words fit best."""
        channel = passage.channel
        if channel is None and len(self.speakers) > 1 and recording.channels > 1:
            if passage.speaker not in self._channels:
                self._channels[passage.speaker] = self._best_channel(recording, passage.speaker)
            channel = self._channels[passage.speaker]
        return passage._replace(end=min(passage.end or recording.duration, recording.duration), channel=channel)

    def speech(self, recording: Recording, channel: int | None, start: float, end: float) -> Speech:
        front = self.model.front_end
        return Speech(Utterance(recording.read(start, end, channel), front.rate).unheld(), front, self.name)

    def _best_channel(self, recording: Recording, speaker: str) -> int:
        merits = np.zeros(recording.channels)
        seconds = 0.0
        for passage in self.passages:
            if passage.speaker == speaker and seconds < _CHANNEL_SECONDS:
                end = min(passage.end or recording.duration, recording.duration, passage.start + _MOST_STRETCH_SECONDS)
                seconds += end - passage.start
                graph = TranscriptGraph(self.model, passage.tokens[:_CHANNEL_TOKENS])
                for channel in range(recording.channels):
                    speech = self.speech(recording, channel, passage.start, end).in_room(self.model)
                    visits = match(*speech.compensate(self.model), graph, speech.voicing).visits
                    # Crosstalk fits the words too, but it is faint.
                    merits[channel] += sum(visit.is_well_read for visit in visits) + 0.1 * (speech.utterance.snr or 0)
        return int(merits.argmax())


def learn_speaker(
    model: Model, given: Profile | None, work: Sequence[Transcribed], speaker: str, *, exact: bool = False
) -> Profile | None:
    """What a speaker's short passages teach beyond the `given` profile, which `model` lacks. None if nothing.

    A long passage may hold several voices, so it learns its own when it is aligned.
    """
    return _learned(model, given, _first_excerpts(work, speaker, Transcribed.open), exact)


def _first_excerpts(
    work: Sequence[Transcribed], speaker: str, opened: Callable[[Transcribed], Recording]
) -> Iterator[Excerpt]:
    """As many of a speaker's short passages as are worth learning from."""
    words = sum(len(passage.tokens) for job in work for passage in job.passages if passage.speaker == speaker)
    wanted = max(words * _LEARNED_SHARE, _LEAST_LEARNED_WORDS)
    seconds = 0.0
    for job in work:
        with suppress(InputError):  # The error is reported when this recording is aligned.
            recording = opened(job)
            for at, passage in enumerate(job.passages):
                if passage.speaker == speaker and (
                    excerpt := _excerpt(job, recording, job.located(recording, passage))
                ):
                    job.excerpts[at] = excerpt
                    yield excerpt
                    seconds += excerpt.speech.seconds
                    wanted -= len(passage.tokens)
                    if seconds >= MOST_LEARNED_SECONDS or wanted <= 0:
                        return


def _excerpt(job: Transcribed, recording: Recording, passage: Passage) -> Excerpt | None:
    """All of a located passage; None if it is long."""
    assert passage.end is not None
    if passage.end - passage.start > _MOST_STRETCH_SECONDS:
        return None
    speech = job.speech(recording, passage.channel, passage.start, passage.end)
    return Excerpt(speech, TranscriptGraph(job.model, passage.tokens))


def align_recording(
    model: Model,
    given: Profile | None,
    job: Transcribed,
    *,
    adapt: bool,
    exact: bool = False,
    soft: bool = False,
    learned: Mapping[str, tuple[Model, float]] | None = None,
) -> Alignment:
    """A word for each token of a recording. A corpus gives the model and the warp of each speaker that it `learned`."""
    recording = job.open()
    learns = adapt and learned is None
    known = {speaker: learned[speaker] for speaker in job.speakers if learned and speaker in learned}
    for speaker in job.speakers if learns else ():
        if profile := _learned(model, given, _first_excerpts([job], speaker, lambda _: recording), exact):
            known[speaker] = profile.apply(model), profile.warp
    warps = dict.fromkeys(job.speakers, given.warp) if given else {}
    warps |= {speaker: warp for speaker, (_, warp) in known.items()}

    def path_of(at: int, passage: Passage, exact: bool) -> tuple[Passage, TranscriptPath]:
        passage = job.located(recording, passage)
        assert passage.end is not None
        adapted = known[passage.speaker][0] if passage.speaker in known else job.model
        read = partial(job.speech, recording, passage.channel)
        excerpt = job.excerpts.pop(at, None) or _excerpt(job, recording, passage)
        if not (at or adapt or adapted.compensates):
            speech = excerpt.speech if excerpt else read(passage.start, passage.start + _MOST_STRETCH_SECONDS)
            bandwidth_warning(speech.utterance.band, speech.front, job.name)
        graph = excerpt.graph if excerpt else TranscriptGraph(model, passage.tokens)
        path = TranscriptPath(graph, job.model if learns else None, exact=exact, soft=soft)
        if excerpt:
            path.read_whole(Stretch.of(passage.start, excerpt.speech.in_room(adapted), adapted, Rates()))
        else:
            voices = Voices(model, job.model, read, passage.start, passage.end)
            if adapt and (warp := voices.learn(graph, given, exact)):
                warps[passage.speaker] = warp
            for stretch in voices.stretches():
                path.read(stretch)
            path = path.finished()
        if len(job.speakers) == 1:  # Segments name a speaker only if there are several.
            passage = passage._replace(speaker="", channel=passage.channel or None)
        return passage, path

    def aligned(exact: bool) -> Alignment:
        return alignment_of((path_of(at, one, exact) for at, one in enumerate(job.passages)), recording.duration)

    def unplaced(found: Alignment) -> bool:
        return any(word.status == MISSING and not one.aside for word, one in zip(found.words, job.tokens, strict=True))

    found = aligned(exact)
    if (exact or found.mismatched) and unplaced(found):
        count = sum(not token.aside for token in job.tokens)
        if found.duration < (2 if exact else 1) * _LEAST_WORD_SECONDS * count:
            raise too_short(job.name, found.duration, count)
        if exact:
            raise AlignmentError(f"{job.name}: not every word can be placed; align it without --exact (exact=)")
        # The model may be too weak to tell its words from anything else. Then the forced times are still of use.
        spoken = sum(one.end - one.start for one in (*found.words, *found.extra))
        if spoken > _LEAST_WORD_SECONDS * len(found.words):
            forced = aligned(exact=True)
            found = found if unplaced(forced) else replace(forced, mismatched=True)
    warps = {speaker * (len(job.speakers) > 1): warp for speaker, warp in warps.items()}
    words = [word for token in job.tokens if not token.note for word in token.readings[0]]
    return replace(found, guessed=guessed_phones(job.model.lexicon, words), warps=warps)


class Voices:
    """A long passage in stretches, each with its voice. All voices start with `adapted`, which is made from `model`.

    `read` gives the speech between two times. Each pass reads it again, so that memory does not grow with the audio.

    Attributes:
        times: the start and the end of each stretch, in seconds.
        labels: the voice of each stretch that has been judged, by its place in `times`.
    """

    def __init__(
        self, model: Model, adapted: Model, read: Callable[[float, float], Speech], start: float, end: float
    ) -> None:
        self._model = model
        self._read = read
        self.times = list(_cut(read, start, end))
        sample = range(0, len(self.times), len(self.times) // _MOST_CLUSTERED + 1)
        heard = {at: one for at in sample if (one := Voiceprint.heard(model, [read(*self.times[at])])).seconds}
        self.labels = dict(zip(heard, clustered(list(heard.values())), strict=True)) if heard else {}
        sums: defaultdict[int, Evidence] = defaultdict(Evidence)
        for at, voice in self.labels.items():
            sums[voice] += heard[at].evidence
        self._voiceprints = {voice: Voiceprint(model, evidence) for voice, evidence in sums.items()}
        self._adapted = [adapted] * max(len(self._voiceprints), 1)
        self._rates = [Rates() for _ in self._adapted]

    def stretches(self) -> Iterator[Stretch]:
        for at, (start, end) in enumerate(self.times):
            speech = self._read(start, end)
            if at not in self.labels:
                self.labels[at] = likeliest(self._voiceprints, Voiceprint.heard(self._model, [speech]))[0] or 0
            voice = self.labels[at]
            adapted = self._adapted[voice]
            yield Stretch.of(start, speech.in_room(adapted), adapted, self._rates[voice], voice)

    def learn(self, graph: TranscriptGraph, given: Profile | None, exact: bool) -> float | None:
        """Adapt to each voice, going on from the `given` profile. Returns the warp of the one that speaks most."""
        model = self._model
        for voice in self._voiceprints if given is None else ():
            places = [at for at, label in self.labels.items() if label == voice]
            speech = [self._read(*self.times[at]) for at in places[:: -(-len(places) // _WARP_STRETCHES)]]
            self._adapted[voice] = Learner(model, method_for(None, None)).preview(speech).adapted
        said = self._first_words(graph, exact)
        warp = None
        for voice, _ in reversed(Counter(self.labels.values()).most_common()):
            places = [at for at in said if self.labels[at] == voice]
            excerpts = (Excerpt(self._read(*self.times[at]), TranscriptGraph(model, said[at])) for at in places)
            if profile := _learned(model, given, excerpts, exact):
                self._adapted[voice] = profile.apply(model)
                warp = profile.warp
        return warp

    def _first_words(self, graph: TranscriptGraph, exact: bool) -> dict[int, Sequence[Token]]:
        """The words of the stretches to learn from, by their places. The search stops once every voice has enough."""
        path = TranscriptPath(graph, exact=exact, timed=False)
        last = {voice: at for at, voice in self.labels.items()}
        wanted = dict.fromkeys(last, MOST_LEARNED_SECONDS)
        chosen = {}
        for at, stretch in enumerate(self.stretches()):
            frames = range(path.search.frames, path.search.frames + len(stretch.features))
            settled = len(path.visits)
            path.read(stretch)
            if stretch.voice in wanted:
                chosen[at] = frames
                if path.said_in(path.visits[settled:] + path.recent(), frames):
                    wanted[stretch.voice] -= stretch.speech.seconds
            if not (wanted := {voice: left for voice, left in wanted.items() if left > 0 and last[voice] > at}):
                break
        # Later speech has by now undone many of the matches that were chance.
        visits = path.finished(open_end=len(self.times) - 1 not in chosen).visits
        return {at: tokens for at, frames in chosen.items() if (tokens := path.said_in(visits, frames))}


def _cut(read: Callable[[float, float], Speech], start: float, end: float) -> Iterator[tuple[float, float]]:
    """The start and the end in seconds of each stretch of about a sentence, which is likely to hold one voice."""
    while start < end:
        stop = min(start + _WINDOW_SECONDS, end)
        window = read(start, stop).utterance.whole
        log_odds = held(window.spectrum, window.activity)[1]
        parts = _parts(log_odds)
        if stop < end:  # The last part may run on, so the next window starts with it.
            kept = [part for part in parts if part[1] < (_WINDOW_SECONDS - _MARGIN_SECONDS) * FRAME_RATE]
            resume = (
                parts[len(kept)][0] if len(kept) < len(parts) else (_WINDOW_SECONDS - 2 * _MARGIN_SECONDS) * FRAME_RATE
            )
            parts, stop = kept, start + max(resume, kept[-1][1] if kept else 0) / FRAME_RATE
        for first, last in parts:
            is_last = stop == end and last == len(log_odds)
            yield start + first / FRAME_RATE, end if is_last else start + last / FRAME_RATE
        start = stop


def _parts(log_odds: Array) -> list[tuple[int, int]]:
    """The first frame of each stretch and the one after its last, given each frame's log odds of speech."""
    frames = np.flatnonzero(log_odds > 0)
    margin = round(_MARGIN_SECONDS * FRAME_RATE)
    parts: list[tuple[int, int]] = []
    if not len(frames):
        return parts
    bursts = np.split(frames, np.flatnonzero(np.diff(frames) > _LEAST_PAUSE_SECONDS * FRAME_RATE) + 1)
    first = max(int(frames[0]) - margin, 0)
    speech = 0
    for burst, following in zip(bursts, [*bursts[1:], None], strict=True):
        speech += len(burst)
        last = int(burst[-1]) + 1
        if following is None:
            parts += _within_limit(log_odds, first, min(last + margin, len(log_odds)))
        elif speech >= _LEAST_SPEECH_SECONDS * FRAME_RATE or following[0] - last > 2 * margin:
            middle = (last + int(following[0])) // 2
            parts += _within_limit(log_odds, first, min(last + margin, middle))
            first = max(int(following[0]) - margin, middle)
            speech = 0
    return parts


def _within_limit(log_odds: Array, first: int, last: int) -> list[tuple[int, int]]:
    """Speech that goes on for too long is halved, where it is least like speech."""
    if last - first <= _MOST_STRETCH_SECONDS * FRAME_RATE:
        return [(first, last)]
    quarter = (last - first) // 4
    middle = first + quarter + int(log_odds[first + quarter : last - quarter].argmin())
    return _within_limit(log_odds, first, middle) + _within_limit(log_odds, middle, last)
