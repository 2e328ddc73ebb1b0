"""Recordings and transcripts as the caller gave them, checked and paired."""

import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import TypeAlias

from fastadapt.adaptation.speech import Speech
from fastadapt.audio.reading import Audio, audio_name, load_audio
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.frontend.spectrum import bandwidth_warning
from fastadapt.model.model import Model
from fastadapt.support.arrays import copy_with, require
from fastadapt.support.errors import InputError, counted, warn
from fastadapt.text.transcript import spoken_words

Recordings: TypeAlias = Audio | Sequence[Audio]
Texts: TypeAlias = str | Sequence[str | None] | None


def speech_in(model: Model, audio: Audio | CorpusEntry, compensated: bool = False) -> Speech:
    """A recording at the model's rate, named for messages. A narrow band gets a warning unless it is `compensated`."""
    front = model.front_end
    if isinstance(audio, CorpusEntry):
        speech = Speech.of(front, audio.load(front.rate), audio.id if audio.speaker else str(audio.audio))
    else:
        speech = Speech.of(front, load_audio(audio, front.rate), audio_name(audio))
    if not (compensated or model.compensates):
        bandwidth_warning(speech.utterance.band, front, speech.name)
    return speech


def paired(audio: Recordings, text: Texts) -> list[tuple[Audio, str | None]]:
    """One recording or several, each with its transcript or None."""
    several = isinstance(audio, Sequence) and not isinstance(audio, str | bytes | os.PathLike)
    if several and len(audio) == 2 and isinstance(audio[1], Real):  # type: ignore[arg-type,index]
        several = False
    recordings: list[Audio] = list(audio) if several else [audio]  # type: ignore[arg-type,list-item]
    require(recordings, "there is no audio; give at least one recording")
    if text is None or isinstance(text, str):
        texts = [text] * (len(recordings) if text is None else 1)
    elif isinstance(text, Sequence):
        texts = list(text)
    else:
        raise InputError(f"text must be a string or a list of them, not {type(text).__name__}")
    counts = f"{counted(len(recordings), 'recording')} and {counted(len(texts), 'transcript')}"
    require(
        len(texts) == len(recordings), f"there are {counts}; give one transcript for each recording, in order, or none"
    )
    return list(zip(recordings, texts, strict=True))


def speech_of(
    model: Model, spoken: Iterable[tuple[Audio | CorpusEntry, str | None]], skipping: bool, compensated: bool = False
) -> Iterator[Speech]:
    """Load recordings with their transcripts. With `skipping`, an unreadable one is only an error if all are."""
    loaded = False
    for number, (audio, text) in enumerate(spoken, 1):
        try:
            speech = speech_in(model, audio, compensated)
        except InputError as error:
            if not skipping:
                raise
            warn(f"skipped {error}")
            continue
        loaded = True
        name = f"audio array {number}" if isinstance(audio, tuple | list) else speech.name
        yield copy_with(speech, name=name, words=None if text is None else spoken_words(text, model.lexicon, name))
    require(loaded, "none of the speaker's recordings can be read")
