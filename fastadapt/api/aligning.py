"""Aligning one recording with its transcript, or following someone who reads it aloud."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.templates import restarted, without_templates
from fastadapt.alignment.recordings import Transcribed, align_recording
from fastadapt.alignment.results import LABELS, Alignment, Passage, labelled, with_speakers
from fastadapt.alignment.segments import DOUBTFUL, MISSING, Source
from fastadapt.api.inputs import ProfileLike, as_profile
from fastadapt.audio.reading import Audio, audio_name
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.corpus.layouts import utterances_of
from fastadapt.formats.alignments import FORMATS, format_of
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.live.follower import Follower
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, counted, listing, printable, warn
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.support.saving import check_output
from fastadapt.text.dictionary import LexiconLike
from fastadapt.text.markup import CUE_BREAK, require_string, running_text
from fastadapt.text.tiers import Tier
from fastadapt.text.transcript import Token, check_words, normalize, tokenize
from fastadapt.text.transcript_files import (
    PASSED_OVER,
    TRANSCRIPT_SUFFIXES,
    Transcript,
    Turn,
    plain_transcript,
    read_transcript,
)

_WARN_MISSING_WORDS = 4  # This many missing words are worth a warning.
_WARN_EXTRA_SECONDS = 2.0  # This much speech that the transcript lacks is worth a warning.


@dataclass(frozen=True)
class AlignOptions:
    """A model with the options that `align` and `align_corpus` share."""

    model: Model
    given: Profile | None
    adapt: bool | None
    exact: bool
    labels: str
    notes: bool
    guess: bool
    formants: bool

    def __post_init__(self) -> None:
        require(self.labels in LABELS, f"labels must be {' or '.join(map(repr, LABELS))}, not {self.labels!r}")

    @property
    def adapts(self) -> bool:
        return self.given is None if self.adapt is None else self.adapt

    @cached_property
    def base(self) -> Model:
        return self.given.apply(self.model) if self.given else self.model

    def job(self, name: str, utterances: Sequence[CorpusEntry]) -> Transcribed:
        """One recording's utterances, in tokens."""
        remedy = "put a .lab, .txt, .TextGrid, .srt, .vtt, .eaf or .cha beside it"
        require(any(one.text is not None for one in utterances), f"{name}: it has no transcript; {remedy}")
        texts = [running_text(_with_cues(one)) for one in utterances]
        passages = [
            Passage(one.speaker, tokens, one.start, one.end, one.channel, one.speakers)
            for one, text in zip(utterances, texts, strict=True)
            if (tokens := tokenize(text, self.model.lexicon, notes=self.notes, guess=self.guess))
        ]
        job = Transcribed(self.base, name, utterances[0].audio, passages)
        has_words = required_words(job.tokens) or any(map(normalize, texts))  # An unknown word may have become a note.
        require(has_words, f"{name}: its transcript has no words; give what was said")
        return job

    def aligned(
        self,
        job: Transcribed,
        name: str,
        tiers: Sequence[Tier],
        *,
        soft: bool = False,
        learned: Mapping[str, tuple[Model, float]] | None = None,
    ) -> Alignment:
        """As users get it. `name` is the recording's in files. The options are `align_recording`'s."""
        found = align_recording(
            self.model, self.given, job, adapt=self.adapts, exact=self.exact, soft=soft, learned=learned
        )
        found = labelled(found, job.tokens, self.labels)
        alone = len(job.speakers) == 1
        if self.formants:
            from fastadapt.alignment.formants import measured

            found = measured(found, job.open(), self.model)
        if speakers := job.passages[0].speakers:
            found = with_speakers(found, speakers)
            alone = False
        return replace(found, source=Source(name, job.speakers[0] if alone else "", tuple(tiers), self.formants))


def _with_cues(utterance: CorpusEntry) -> str:
    """Its text, with the transcript's breaks unless a caller has replaced the words."""
    text = utterance.text or ""
    return utterance.lines.replace("\n", CUE_BREAK) if utterance.lines.split() == text.split() else text


def required_words(tokens: Sequence[Token]) -> list[str]:
    """The words that the lexicon should have: those that are neither optional nor left to the filler model."""
    return [word for token in tokens if not (token.aside or token.note) for word in token.readings[0]]


def tier_names(tiers: str | Sequence[str]) -> list[str]:
    names = [tiers] if isinstance(tiers, str) else tiers
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    require(is_list, f"tiers must be a name or a list of names, not {tiers!r:.60}")
    return list(names)


@one_core
def align(
    model: ModelLike,
    audio: Audio,
    text: str | None = None,
    *,
    transcript: PathLike | None = None,
    adapt: bool | None = None,
    exact: bool = False,
    profile: ProfileLike | None = None,
    lexicon: LexiconLike | None = None,
    soft: bool = False,
    output: PathLike | None = None,
    labels: str = "typed",
    tiers: str | Sequence[str] = (),
    notes: bool = False,
    guess: bool = True,
    formants: bool = False,
) -> Alignment:
    """Place the words and phones of a transcript on a recording of any length.

    Args:
        text: what was said, or was meant to be. Words may be unread, and speech may be untranscribed.
        transcript: in place of `text`, a file: plain text, .lab, SRT, WebVTT, Whisper's JSON, TextGrid, .eaf or .cha.
        adapt: first learn each speaker's voice from what matches. By default, unless there is a `profile`;
            True goes on from that.
        exact: take the transcript on trust, and place every word.
        soft: sum `log_likelihood` over all boundaries, by forward-backward.
        output: also write a .TextGrid, .ctm, .json, .srt, .vtt or .csv.
        labels: "typed" keeps the transcript's spelling. "spoken" gives the lexicon's words: seven for 7.
        tiers: the transcript's tiers to align; by default, those that hold speech. A TextGrid keeps the others.
        notes: a note such as [laughter] is a word, with the phone "spn", where something is heard in its place.
        guess: how to say the words that the lexicon lacks. Otherwise each gets the one phone "spn".
        formants: measure each vowel's pitch and F1 to F3.

    Returns:
        The alignment. A word's confidence is the probability that it was said as written; a phone's rests on it alone.
        A FastAdaptWarning lists guessed words, and says if much of either side found no match.
    """
    if output is not None:
        check_output(output, audio, transcript, lexicon, kind=FORMATS[format_of(output)].kind)
    model = as_model(model, lexicon)
    judge, given = without_templates(model, as_profile(profile, model))
    options = AlignOptions(judge, given, adapt, exact, labels, notes, guess, formants)
    read = _transcript(text, transcript, tier_names(tiers), audio if isinstance(audio, str | os.PathLike) else "")
    job = options.job(audio_name(audio), utterances_of("", "", audio, read.turns, by_tier=True))
    check_words([(job.name, required_words(job.tokens))], model.lexicon)
    name = Path(audio).stem if isinstance(audio, str | os.PathLike) else "audio"
    found = options.aligned(job, name, read.others, soft=soft)
    if is_far_off(found):
        warn(f"{job.name}: {concerns(found)}")
    if output is not None:
        found.save(output)
    return found._made_from(audio, transcript)


def is_far_off(alignment: Alignment) -> bool:
    lacking = sum(word.status == MISSING for word in alignment.words)
    return alignment.mismatched or lacking >= _WARN_MISSING_WORDS or _extra_seconds(alignment) >= _WARN_EXTRA_SECONDS


def concerns(alignment: Alignment) -> str:
    """Why someone should check an alignment; empty if there is no reason."""
    if alignment.mismatched:
        return "the transcript does not match the audio; check that they belong together, and that the model suits them"
    statuses = [word.status for word in alignment.words]
    found = [
        f"{statuses.count(status)} of {counted(len(statuses), 'word')} {meaning}"
        for status, meaning in ((MISSING, "missing (not said)"), (DOUBTFUL, "doubtful (said otherwise)"))
        if status in statuses
    ]
    if alignment.extra:
        found.append(f"{_extra_seconds(alignment):.1f} s of speech not in the transcript")
    return ", ".join(found)


def _extra_seconds(alignment: Alignment) -> float:
    return sum(one.end - one.start for one in alignment.extra)


def _transcript(text: str | None, transcript: PathLike | None, tiers: list[str], recording: PathLike) -> Transcript:
    remedy = "the words as --text (text in Python), or a file of them as --transcript (transcript=)"
    require((text is None) != (transcript is None), f"give either {remedy}")
    if transcript is None:
        require(not _names_a_file(text), f"{printable(str(text))} is the name of a file, not words; give {remedy}")
        require(not tiers, "only a file has tiers; give it as --transcript (transcript=)")
        require_string(text)
        return Transcript([Turn(running_text(plain_transcript(str(text))))])
    read = read_transcript(transcript, tiers, recording)
    if not tiers and read.passed_over:
        warn(f"{transcript}: {PASSED_OVER}: {listing(read.passed_over)}")
    if not any(turn.text.strip() for turn in read.turns):
        options = listing(f"--tier {tier.name}" for tier in read.others if tier.labels and not tier.points)
        require(not options, f"{transcript}: no words were found in a tier of speech; choose from {options} (tiers=)")
        raise InputError(f"{transcript}: the transcript is empty, and has no words; give what was said")
    return read


def _names_a_file(text: object) -> bool:
    if not isinstance(text, str):
        return isinstance(text, os.PathLike)
    suffix = os.path.splitext(text)[1].lower()
    return (suffix in TRANSCRIPT_SUFFIXES and len(text.split()) == 1) or (len(suffix) > 1 and os.path.isfile(text))


_NAME = "the passage"


@one_core
def follow(
    model: ModelLike,
    text: str,
    profile: ProfileLike | None = None,
    rate: int | None = None,
    *,
    adapt: bool = True,
    lexicon: LexiconLike | None = None,
) -> Follower:
    """Start following a reader of `text` in live audio. They may misread, skip, go back, stall or talk.

    Args:
        profile: the reader's voice, if it is known.
        rate: of the audio in Hz; by default the model's.
        adapt: learn the voice from the words that are read well, going on from the profile.
        lexicon: pronunciations to add to the model's.
    """
    loaded = as_model(model, lexicon)
    given = as_profile(profile, loaded)
    if adapt and given and given.report.method == "none":
        given = None
    method = (method_for(None, given) if adapt or given else method_for("none", None)).in_stream(loaded)

    def tokens_of(page: str) -> list[Token]:
        require_string(page)
        tokens = tokenize(running_text(page), loaded.lexicon)
        require(tokens, f"{_NAME} has no words; give the text that will be read")
        check_words([(_NAME, required_words(tokens))], loaded.lexicon)
        return tokens

    judge, start = without_templates(loaded, given)

    def as_given(learned: Profile) -> Profile:
        if given and learned is start:
            return given
        return restarted(loaded, learned, given.report.template if given else None)

    learner = Learner(judge, method, profile=start)
    return Follower(learner, tokens_of, as_given, text, adapt=adapt and method.live, rate=rate)
