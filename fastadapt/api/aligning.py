"""Aligning one recording with its transcript."""

import os
from collections.abc import Iterable
from pathlib import Path

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.matched import learn_matched
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.api.loading import ModelLike, ProfileLike, as_model, as_profile
from fastadapt.api.transcribed import Transcribed
from fastadapt.audio.reading import Audio, audio_name
from fastadapt.corpus.corpus import Utterance
from fastadapt.corpus.folders import utterances_of
from fastadapt.formats.alignments import format_of, write_alignment
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.alignment import DOUBTFUL, MISSING, Alignment
from fastadapt.support.arrays import require
from fastadapt.support.errors import warn
from fastadapt.support.files import PathLike
from fastadapt.support.messages import counted, printable
from fastadapt.text.markup import require_string
from fastadapt.text.transcript import Token, check_words
from fastadapt.text.transcript_files import TRANSCRIPT_SUFFIXES, read_transcript

ADAPT_SHARE = 0.25  # of a speaker's words are learned from, which keeps adapting cheap beside aligning
ADAPT_WORDS = 35  # at least
ADAPT_SECONDS = 60.0  # at most
_ADAPT_PIECES = 4  # at least, as a long recording may hold several voices
_WARN_WORDS = 4  # missing
_WARN_SECONDS = 2.0  # of extra speech


def align(
    model: ModelLike,
    audio: Audio,
    text: str | None = None,
    *,
    transcript: PathLike | None = None,
    adapt: bool | None = None,
    exact: bool = False,
    profile: ProfileLike | None = None,
    lexicon: PathLike | None = None,
    soft: bool = False,
    output: PathLike | None = None,
) -> Alignment:
    """Place the words and phones of a transcript on a recording of any length.

    Args:
        text: what was said, or was meant to be. Words may be unread, and speech may be untranscribed.
        transcript: in place of `text`, a file: plain text, .lab, SRT, WebVTT or TextGrid.
        adapt: first learn each speaker's voice from what matches. By default, unless there is a `profile`;
            True goes on from that.
        exact: take the transcript on trust, and place every word.
        soft: sum `log_likelihood` over all boundaries, by forward-backward.
        output: also write a .TextGrid, .ctm, .json, .srt or .vtt.

    Returns:
        The alignment. A segment's confidence, from 0 to 1, says how well its sound fits it against any other phones.
        A FastAdaptWarning lists guessed words, and says if much of either side found no match.
    """
    if output is not None:
        format_of(output)
        inputs = [path for path in (audio, transcript, lexicon) if isinstance(path, str | os.PathLike)]
        same = os.path.exists(output) and any(os.path.exists(p) and os.path.samefile(p, output) for p in inputs)
        require(not same, f"{output}: this is also an input, which would be lost; name another output")
    model = as_model(model, lexicon)
    given = as_profile(profile, model)
    base = given.apply(model) if given else model
    job = Transcribed(base, audio_name(audio), _utterances(audio, text, transcript))
    recording = job.open()
    check_words([(job.name, job.words)], model.lexicon)
    models = dict.fromkeys(job.speakers, base)
    for speaker in job.speakers if adapts(adapt, given) else ():
        if learned := speaker_profile(model, given, job.samples(recording, speaker), exact, job.count(speaker)):
            models[speaker] = learned.apply(model)
    found = job.align(recording, models.__getitem__, exact=exact, soft=soft, as_given=True)
    if is_far_off(found):
        warn(f"{job.name}: {concerns(found)}")
    if output is not None:
        write_alignment(output, found, Path(audio).stem if isinstance(audio, str | os.PathLike) else "audio")
    return found


def adapts(adapt: bool | None, given: Profile | None) -> bool:
    return given is None if adapt is None else adapt


def speaker_profile(
    model: Model, given: Profile | None, samples: Iterable[tuple[Speech, list[Token]]], exact: bool, words: int = 0
) -> Profile | None:
    """What the first pieces of a speaker of `words` in all teach, beyond the `given` profile. None if nothing."""
    spoken = []
    seconds = 0.0
    wanted = max(words * ADAPT_SHARE, ADAPT_WORDS)
    for speech, tokens in samples:
        spoken.append((Speech(speech.name, model.front_end, speech.samples), tokens))
        seconds += len(speech.samples) / speech.front.rate
        wanted -= len(tokens)
        if seconds >= ADAPT_SECONDS or (wanted <= 0 and len(spoken) >= _ADAPT_PIECES):
            break
    return learn_matched(Learner(model, method_for(None, given), profile=given), spoken, exact)


def is_far_off(alignment: Alignment) -> bool:
    lacking = sum(word.status == MISSING for word in alignment.words)
    return alignment.mismatched or lacking >= _WARN_WORDS or _extra_seconds(alignment) >= _WARN_SECONDS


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


def _utterances(audio: Audio, text: str | None, transcript: PathLike | None) -> list[Utterance]:
    remedy = "the words as --text (text in Python), or a file of them as --transcript (transcript=)"
    require((text is None) != (transcript is None), f"give either {remedy}")
    if transcript is not None:
        turns = read_transcript(transcript)
        require(turns, f"{transcript}: the transcript has no words; give what was said")
        return utterances_of("", "", audio, turns)
    require(not _names_a_file(text), f"{printable(str(text))} is the name of a file, not words; give {remedy}")
    require_string(text)
    return [Utterance("", "", audio, text)]


def _names_a_file(text: object) -> bool:
    if not isinstance(text, str):
        return isinstance(text, os.PathLike)
    suffix = os.path.splitext(text)[1].lower()
    return (suffix in TRANSCRIPT_SUFFIXES and len(text.split()) == 1) or (len(suffix) > 1 and os.path.isfile(text))
