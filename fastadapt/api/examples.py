"""Examples from whatever the caller gave, checked; and the phones by which a search finds their labels."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fastadapt.adaptation.recognition import recognize
from fastadapt.adaptation.speech import Speech
from fastadapt.api.inputs import Recordings, paired, speech_of
from fastadapt.audio.reading import AUDIO_SUFFIXES
from fastadapt.formats.loading import remembered_with
from fastadapt.frontend.spectrum import is_clipped
from fastadapt.model.model import Model
from fastadapt.room.vts import compensating
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.search.examples import Examples
from fastadapt.support import limits
from fastadapt.support.arrays import copy_with, median, require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, visible_paths
from fastadapt.text.grammars.grammar import END, START, Grammar, determinize, label_key
from fastadapt.text.lexicon import Lexicon

ExamplesLike: TypeAlias = Mapping[str, Recordings] | PathLike

MAX_LABELS = 200
MAX_TAKES = 10  # A label may have this many.
MAX_TAKE_SECONDS = 20  # This bounds a take with its pauses.
MAX_SPEECH_SECONDS = 5  # This bounds the speech in a take.
MAX_TOTAL_SECONDS = 600  # This bounds the speech in all the takes, and so the time and memory of a match.
_MIN_SPEECH_SECONDS = 0.1  # A take needs this much speech.
_USUAL_SPREAD = 0.38  # Two takes of one word usually lie this far apart.
_UNLIKE_RATIO = 1.45  # A take that lies this many times further from its fellows than is usual is suspect.
_UNLIKE_RANGE = (0.45, 0.62)  # A nearer take never is, and a further one always.
_ALIKE_RATIO = 1.1  # Labels that lie within this many times the usual spread of each other sound alike.
_MAX_ALIKE_WARNINGS = 10  # Only so many pairs are named, as their number grows with the square of the labels.
_PRONOUNCED_TAKES = 3  # A label gets a pronunciation from each of so many takes.
_PHONE_PENALTY_NATS = 10.0  # Each phone of a label's pronunciation costs this, which keeps it short.


def as_examples(source: ExamplesLike | Examples, model: Model) -> Examples:
    if isinstance(source, Examples):
        return source
    given = _folders(source) if isinstance(source, str | os.PathLike) else source
    require(isinstance(given, Mapping) and given, 'examples must be a folder, or takes by label: {"stop": ["1.wav"]}')
    require(len(given) <= MAX_LABELS, f"examples: {len(given)} labels exceed the limit of {MAX_LABELS}")
    seen: dict[bytes, str] = {}
    for label, audio in given.items():
        require(isinstance(label, str) and label.strip(), f"examples: a label must be some text, not {label!r:.60}")
        with naming(f"examples: {label!r:.60}"):
            key = label_key(label)
            require(len(key) <= limits.MAX_WORD_BYTES, f"the label exceeds the limit of {limits.MAX_WORD_BYTES} bytes")
            require(seen.setdefault(key, label) == label, f"it differs from {seen[key]!r} only in case or spaces")
            require(len(paired(audio, None)) <= MAX_TAKES, f"its takes exceed the limit of {MAX_TAKES}")
    takes: dict[str, list[Speech]] = {}
    seconds = 0.0
    for label, audio in given.items():
        with naming(f"examples: {label!r:.60}"):
            takes[label] = _usable(model, label, audio)
        seconds += sum(map(_spoken_seconds, takes[label]))
        require(
            seconds <= MAX_TOTAL_SECONDS, f"examples: their speech exceeds the limit of {MAX_TOTAL_SECONDS} s in all"
        )
    examples = Examples(model, {label: [take.utterance for take in own] for label, own in takes.items()})
    _warn_of_likeness(examples, [take.name for own in takes.values() for take in own])
    return examples


def _folders(folder: PathLike) -> dict[str, Recordings]:
    """The audio in each sub-folder, by its name. Hidden files and those of other kinds are passed over."""
    layout = "give a folder with a sub-folder of recordings for each label"
    require(os.path.isdir(folder), f"{folder}: this is not a folder; {layout}")

    def audio_in(path: Path) -> list[Path]:
        return [one for one in visible_paths(path) if one.suffix.lower() in AUDIO_SUFFIXES and one.is_file()]

    try:
        found = {path: audio_in(path) for path in visible_paths(Path(folder)) if path.is_dir()}
        stray = audio_in(Path(folder))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read: {error.strerror}") from None
    require(any(found.values()), f"{folder}: no sub-folder has a recording; {layout}")
    if unused := [*stray, *(path for path, files in found.items() if not files)]:
        warn(f"skipped {listing(unused)}: a label is a sub-folder with recordings in it")
    return {path.name: files for path, files in found.items() if files}


def _spoken_seconds(take: Speech) -> float:
    return float(take.activity.sum() / take.front.frame_rate) if take.has_speech else 0.0


def _usable(model: Model, label: str, audio: Recordings) -> list[Speech]:
    usable = []
    recordings = paired(audio, None)
    for take in speech_of(model, recordings, skipping=len(recordings) > 1, compensated=True):
        name = take.name.replace("audio array", f"{label!r}, take", 1)
        require(
            take.seconds <= MAX_TAKE_SECONDS, f"{take.name}: it exceeds the limit of {MAX_TAKE_SECONDS} s for a take"
        )
        seconds = _spoken_seconds(take)
        require(seconds <= MAX_SPEECH_SECONDS, f"{take.name}: its speech exceeds the limit of {MAX_SPEECH_SECONDS} s")
        if seconds < _MIN_SPEECH_SECONDS:
            warn(f"skipped {name}: it is silent, or has no speech; record it again")
            continue
        if is_clipped(take.samples):
            warn(f"{name}: it is clipped; record it again with less gain")
        usable.append(copy_with(take, name=name))
    require(usable, "no take has speech; record it again")
    return usable


def _warn_of_likeness(examples: Examples, names: list[str]) -> None:
    fellows, owners = examples.fellows, examples.owners
    usual = median(fellows[fellows > 0]) if fellows.any() else _USUAL_SPREAD
    if len(odd := np.flatnonzero(fellows > np.clip(_UNLIKE_RATIO * usual, *_UNLIKE_RANGE))):
        warn(f"{listing(names[at] for at in odd)}: unlike the label's other takes; listen, and record again")
    # Two labels are alike if their takes lie about as near to each other as those of one label do.
    starts = np.cumsum(examples.counts) - examples.counts
    between = np.add.reduceat(np.minimum.reduceat(examples.apart, starts, axis=1), starts) / examples.counts[:, None]
    for one, other in np.argwhere(np.triu(between + between.T < 2 * _ALIKE_RATIO * usual, 1))[:_MAX_ALIKE_WARNINGS]:
        files = listing(names[at] for at in np.flatnonzero((owners == one) | (owners == other)))
        labels = f"{examples.labels[one]!r} and {examples.labels[other]!r}"
        warn(f"{labels} sound alike, so they may be confused or rejected: {files}")


def with_labels(model: Model, examples: Examples) -> Model:
    """The model with each label as a word, pronounced as the phones that fit its first takes best."""

    def made() -> Model:
        phones = model.lexicon.phones
        spoken = {f"{at}": phones[at] for at in np.flatnonzero(~model.topology.is_filler)}
        loop = Grammar(labels=list(spoken))
        for word in spoken:
            loop.say(START, END, word)
        loop.skip(END, START)
        words = Lexicon.from_entries((word, [phone], 1) for word, phone in spoken.items()).for_phones(phones, name="")
        options = SearchOptions(language_weight=1, word_penalty=_PHONE_PENALTY_NATS, beam=60, max_active=500)
        decoder = Decoder(replace(model, lexicon=words), determinize(loop), options)
        entries = []
        for at, (owner, take) in enumerate(zip(examples.owners, examples.takes, strict=True)):
            if at - examples.owners.searchsorted(owner) < _PRONOUNCED_TAKES:
                heard = recognize(decoder, compensating(model), Speech(take, model.front_end)).words
                said = [spoken[word.text] for word in heard[: limits.MAX_WORD_PHONES]] or [*spoken.values()][:1]
                entries.append((examples.labels[owner], said, 1))
        labels = Lexicon.from_entries(entries).for_phones(phones, name="examples")
        return replace(model, lexicon=model.lexicon.updated(labels))

    return remembered_with(model, examples, made)
