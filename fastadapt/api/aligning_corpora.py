"""Aligning a whole corpus: learn each speaker, then align and write each recording."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from fastadapt.adaptation.speech import Speech
from fastadapt.api.aligning import adapts, concerns, speaker_profile
from fastadapt.api.loading import ModelLike, ProfileLike, as_corpus, as_model, as_profile
from fastadapt.api.transcribed import Transcribed
from fastadapt.corpus.corpus import Corpus, Utterance
from fastadapt.formats.alignments import SUFFIXES, write_alignment
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.support import parallel
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike
from fastadapt.support.messages import counted, printable
from fastadapt.support.saving import safe_name
from fastadapt.text.transcript import Token, unknown_words
from fastadapt.text.transcript_files import TRANSCRIPT_SUFFIXES


@dataclass(frozen=True)
class CorpusAlignment:
    """What `align_corpus` did. A recording's name is its path within the corpus, without the extension.

    Attributes:
        files: the file that was written for each recording.
        to_check: why, for those of them that have marked words or extra speech.
        failed: why, for each recording that has no file.
        guessed: "PHONE PHONE ..." for each word whose pronunciation was guessed.
        unknown: the words for which there was not even a guess.
    """

    files: dict[str, Path] = field(default_factory=dict)
    to_check: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    guessed: dict[str, str] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return (
            f"{counted(len(self.files), 'file')} aligned, {len(self.to_check)} to check, {len(self.failed)} failed;"
            f" {counted(len(self.guessed), 'guessed word')}"
        )


def align_corpus(
    model: ModelLike,
    corpus: Corpus | PathLike,
    output: PathLike,
    *,
    format: str = "textgrid",
    adapt: bool | None = None,
    exact: bool = False,
    profile: ProfileLike | None = None,
    lexicon: PathLike | None = None,
    jobs: int | None = None,
    run_commands: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> CorpusAlignment:
    """Write an alignment for each recording of a corpus, in the same folders under `output`.

    Args:
        format: "textgrid", "ctm", "json", "srt" or "vtt".
        jobs: threads; by default one for each core.
        progress: is called with a label, the steps done and the steps in all.

    The other arguments are those of `align`. A recording that cannot be aligned is listed, and the rest go on.
    """
    kind = str(format).lower()
    require(kind in SUFFIXES, f"there is no alignment format {format!r}; choose from {', '.join(SUFFIXES)}")
    require(os.path.isdir(output) or not os.path.exists(output), f"{output}: this is not a folder; name a folder")
    loaded = as_model(model, lexicon)
    given = as_profile(profile, loaded)
    base = given.apply(loaded) if given else loaded
    recordings = _recordings(as_corpus(corpus, run_commands))
    targets = {name: Path(output, name + SUFFIXES[kind]) for name in recordings}
    _protect_inputs(recordings, targets)
    summary = CorpusAlignment()
    work = {}
    speakers: dict[str, list[Transcribed]] = {}
    for name, utterances in recordings.items():
        try:
            work[name] = job = Transcribed(base, printable(str(utterances[0].audio)), utterances)
        except InputError as error:
            summary.failed[name] = str(error)
            continue
        for speaker in job.speakers if adapts(adapt, given) else ():
            speakers.setdefault(speaker, []).append(job)
    profiles: dict[str, Profile | None] = {}

    def learn(_: None, speaker: str) -> Profile | None:
        words = sum(job.count(speaker) for job in speakers[speaker])
        return speaker_profile(loaded, given, _samples(speakers[speaker], speaker), exact, words)

    @lru_cache(maxsize=2 * (jobs or os.cpu_count() or 1))
    def model_of(speaker: str) -> Model:
        return learned.apply(loaded) if (learned := profiles.get(speaker)) else base

    def write(_: None, name: str) -> tuple[str, dict[str, str]] | InputError:
        try:
            found = work[name].align(work[name].open(), model_of, exact=exact)
            write_alignment(targets[name], found, targets[name].stem)
        except InputError as error:  # one bad file must not cost the rest
            return error
        return concerns(found), dict(found.guessed)

    report = progress or (lambda *_: None)
    with parallel.threads(jobs) as workers:
        for done, (speaker, learned) in enumerate(zip(speakers, workers(learn, None, speakers), strict=True), 1):
            profiles[speaker] = learned
            report("adapting to speakers", done, len(speakers))
        names = sorted(work, key=lambda name: work[name].speakers)
        for done, (name, result) in enumerate(zip(names, workers(write, None, names), strict=True), 1):
            if isinstance(result, InputError):
                summary.failed[name] = str(result)
            else:
                summary.files[name] = targets[name]
                summary.to_check.update({name: result[0]} if result[0] else {})
                summary.guessed.update(result[1])
            report("aligning recordings", done, len(names))
    words = (word for name in summary.files for word in work[name].words if word not in summary.guessed)
    summary.unknown.extend(unknown_words(words, loaded.lexicon))
    return summary


def _samples(work: Sequence[Transcribed], speaker: str) -> Iterator[tuple[Speech, list[Token]]]:
    for job in work:
        with suppress(InputError):  # it is reported when its turn comes
            yield from job.samples(job.open(), speaker)


def _recordings(corpus: Corpus) -> dict[str, list[Utterance]]:
    """Each recording's utterances, by its path within the corpus, or else within the folder that holds all audio."""
    groups: dict[object, list[Utterance]] = {}
    for one in corpus.utterances:
        groups.setdefault(id(one) if isinstance(one.audio, tuple | list) else one.audio, []).append(one)
    paths = {key: Path(os.path.abspath(key)) for key in groups if isinstance(key, str | os.PathLike)}
    root = Path(os.path.abspath(corpus.name))
    if not all(path.is_relative_to(root) for path in paths.values()):
        try:
            root = Path(os.path.commonpath([path.parent for path in paths.values()]))
        except ValueError:  # on several drives
            paths = {}
    names = {
        key: paths[key].relative_to(root).with_suffix("").as_posix() if key in paths else safe_name(group[0].id)
        for key, group in groups.items()
    }
    counts = Counter(name.casefold() for name in names.values())
    return {
        name if counts[name.casefold()] == 1 else f"{name}-{safe_name(groups[key][0].id)}": groups[key]
        for key, name in names.items()
    }


def _protect_inputs(recordings: dict[str, list[Utterance]], targets: dict[str, Path]) -> None:
    """Refuse to replace any file beside a recording that could be its transcript, by whatever path or link."""
    existing = {_identity(target): target for target in targets.values() if os.path.exists(target)}
    if not existing:
        return
    audio = [Path(path) for group in recordings.values() if isinstance(path := group[0].audio, str | os.PathLike)]
    for folder in {path.parent for path in audio}:
        for path in folder.glob("*"):
            if path.suffix.lower() in TRANSCRIPT_SUFFIXES and os.path.exists(path) and _identity(path) in existing:
                raise InputError(
                    f"{existing[_identity(path)]}: this is a transcript of the corpus, which would be lost;"
                    " name another output folder"
                )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
