"""Aligning a whole corpus: learn each speaker, then align and write each recording."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.templates import without_templates
from fastadapt.alignment.recordings import Transcribed, learn_speaker
from fastadapt.api.aligning import AlignOptions, concerns, required_words, tier_names
from fastadapt.api.inputs import ProfileLike, as_corpus, as_profile
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.formats.alignments import FORMATS, writer
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.model.model import Model
from fastadapt.model.store import checksum
from fastadapt.support import parallel
from fastadapt.support.arrays import remembered, require
from fastadapt.support.errors import InputError, counted, printable
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.support.saving import Journal, check_output, safe_name, write_text
from fastadapt.text.dictionary import LexiconLike
from fastadapt.text.tiers import Tier
from fastadapt.text.transcript import normalize, require_usable, unknown_words
from fastadapt.text.transcript_files import TRANSCRIPT_SUFFIXES


def by_recording(corpus: Corpus) -> dict[str, list[CorpusEntry]]:
    """Each recording's utterances, by its path within the corpus, or else within the folder that holds all audio."""
    groups: dict[object, list[CorpusEntry]] = {}
    for one in corpus.utterances:
        groups.setdefault(id(one) if isinstance(one.audio, tuple | list) else one.audio, []).append(one)
    paths = {key: Path(os.path.abspath(key)) for key in groups if isinstance(key, str | os.PathLike)}
    root = Path(os.path.abspath(corpus.name))
    if not all(path.is_relative_to(root) for path in paths.values()):
        try:
            root = Path(os.path.commonpath([path.parent for path in paths.values()]))
        except ValueError:  # The paths lie on several drives.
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


def protect_transcripts(recordings: dict[str, list[CorpusEntry]], targets: dict[str, Path]) -> None:
    """Refuse to replace any file beside a recording that could be its transcript, by whatever path or link."""
    existing = {_identity(target): target for target in targets.values() if os.path.exists(target)}
    if not existing:
        return
    audio = [Path(path) for group in recordings.values() if isinstance(path := group[0].audio, str | os.PathLike)]
    for folder in {path.parent for path in audio}:
        for path in folder.glob("*"):
            # Our JSON is no transcript, and never replaces a recogniser's, which is of another kind.
            is_transcript = path.suffix.lower() in set(TRANSCRIPT_SUFFIXES) - {".json"}
            if is_transcript and os.path.exists(path) and _identity(path) in existing:
                raise InputError(
                    f"{existing[_identity(path)]}: this is a transcript of the corpus, which would be lost;"
                    " name another output folder"
                )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


JOURNAL = ".fastadapt-unfinished"  # This file lies in the output folder until a run ends.
_CLUSTER_BATCH = 16  # This many recordings travel to a worker together, with one copy of their speakers' profiles.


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


class _CorpusRecording(NamedTuple):
    name: str
    utterances: Sequence[CorpusEntry]
    tiers: Sequence[Tier]

    @property
    def speakers(self) -> list[str]:
        return list(dict.fromkeys(one.speaker for one in self.utterances))


class _Outcome(NamedTuple):
    """A recording's file, and what the summary says about it."""

    text: str
    concerns: str
    guessed: dict[str, str]
    unknown: list[str]


@dataclass(frozen=True)
class _Worker:
    """What each thread or Dask worker needs. Its methods are the tasks.

    Threads keep the `jobs` that a speaker was learned from until they align them. On a cluster, another worker may.
    """

    options: AlignOptions
    format: str
    cues: str
    is_remote: bool
    jobs: dict[str, Transcribed] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)

    def _job(self, recording: _CorpusRecording) -> Transcribed:
        job = self.options.job(printable(str(recording.utterances[0].audio)), recording.utterances)
        if words := required_words(job.tokens):
            require_usable(words, self.options.model.lexicon, job.name)
        return job

    def learn(self, task: tuple[str, Sequence[_CorpusRecording]]) -> Profile | None:
        speaker, recordings = task
        kept = {} if self.is_remote else self.jobs
        jobs = []
        for one in recordings:
            with suppress(InputError):  # The error is reported when this recording is aligned.
                jobs.append(kept.get(one.name) or kept.setdefault(one.name, self._job(one)))
        return learn_speaker(self.options.model, self.options.given, jobs, speaker, exact=self.options.exact)

    def align(self, task: tuple[Sequence[_CorpusRecording], Mapping[str, Profile]]) -> list[_Outcome | str]:
        """For a recording that fails, the reason: one bad file must not cost the rest."""
        recordings, profiles = task
        model = self.options.model
        most = 2 * (os.cpu_count() or 1)
        learned = {
            speaker: (remembered(self.models, speaker, partial(profile.apply, model), most), profile.warp)
            for speaker, profile in profiles.items()
        }
        results: list[_Outcome | str] = []
        for one in recordings:
            try:
                job = self.jobs.pop(one.name, None) or self._job(one)
                label = one.name if self.format == "csv" else one.name.rpartition("/")[2]
                found = self.options.aligned(job, label, one.tiers, learned=learned)
            except InputError as error:
                results.append(str(error))
                continue
            unknown = unknown_words((w for w in required_words(job.tokens) if w not in found.guessed), model.lexicon)
            text = writer(self.format, self.cues)(found)
            results.append(_Outcome(text, concerns(found), dict(found.guessed), unknown))
        return results


@one_core
def align_corpus(
    model: ModelLike,
    corpus: Corpus | PathLike,
    output: PathLike,
    *,
    format: str = "textgrid",
    adapt: bool | None = None,
    exact: bool = False,
    profile: ProfileLike | None = None,
    lexicon: LexiconLike | None = None,
    jobs: int | None = None,
    run_commands: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    labels: str = "typed",
    tiers: str | Sequence[str] = (),
    notes: bool = False,
    guess: bool = True,
    formants: bool = False,
    scheduler: str | None = None,
    cues: str = "fit",
) -> CorpusAlignment:
    """Write an alignment for each recording of a corpus, in the same folders under `output`.

    Args:
        format: "textgrid", "ctm", "json", "srt", "vtt" or "csv".
        cues: for subtitles, as in `Alignment.save`.
        jobs: threads; by default one for each core.
        progress: is called with a label, the steps done and the steps in all.
        scheduler: the address of a Dask scheduler, whose workers must find the audio at the same paths.

    The other arguments are those of `align`. A recording that cannot be aligned is listed, and the rest go on.
    After an interruption, the same call goes on where it stopped.
    """
    kind = str(format).lower()
    require(kind in FORMATS, f"there is no alignment format {format!r}; choose from {', '.join(FORMATS)}")
    writer(kind, cues)  # A bad choice is refused before the work.
    check_output(output, folder=True)
    loaded = as_model(model, lexicon)
    judge, given = without_templates(loaded, as_profile(profile, loaded))
    worker = _Worker(
        AlignOptions(judge, given, adapt, exact, labels, notes, guess, formants), kind, cues, bool(scheduler)
    )
    read = as_corpus(corpus, run_commands, tier_names(tiers))
    _require_a_dictionary(read, loaded)
    grouped = by_recording(read)
    targets = {name: Path(output, name + FORMATS[kind].suffix) for name in grouped}
    protect_transcripts(grouped, targets)
    recordings = [_CorpusRecording(name, group, _tiers(read, group[0])) for name, group in grouped.items()]
    keys = _keys(worker, recordings)
    journal = Journal(Path(output, JOURNAL))
    summary = CorpusAlignment()

    def count(name: str, concern: str, guessed: dict[str, str], unknown: list[str]) -> None:
        summary.files[name] = targets[name]
        summary.to_check.update({name: concern} if concern else {})
        summary.guessed.update(guessed)
        summary.unknown.extend(unknown)

    waiting = []
    for one in sorted(recordings, key=lambda one: one.speakers):
        key, written, *facts = journal.entries.get(one.name, (None, None))
        is_ours = written is not None and written == _digest(targets[one.name])
        if is_ours and key == keys[one.name]:
            count(one.name, *facts)
            continue
        waiting.append(one)
        if is_ours:  # It is out of date, and must not stay if this recording now fails.
            with suppress(OSError):
                targets[one.name].unlink()
    with parallel.cluster(scheduler) if scheduler else parallel.threads(jobs) as workers:
        results = zip(waiting, _results(workers, worker, recordings, waiting), strict=True)
        for done, (one, result) in enumerate(results, len(recordings) - len(waiting) + 1):
            try:
                if isinstance(result, str):
                    raise InputError(result)
                write_text(targets[one.name], result.text, kind=FORMATS[kind].kind)
                journal.add(one.name, (keys[one.name], _digest(targets[one.name]), *result[1:]))
                count(one.name, *result[1:])
            except InputError as error:
                is_stale = isinstance(result, str) and targets[one.name].exists()
                summary.failed[one.name] = f"{error}" + f". {targets[one.name]} is from an earlier run" * is_stale
            if progress:
                progress("aligning recordings", done, len(recordings))
    journal.delete()
    return replace(summary, unknown=unknown_words(summary.unknown, loaded.lexicon))


def _results(
    workers: parallel.Map, worker: _Worker, recordings: Sequence[_CorpusRecording], waiting: Sequence[_CorpusRecording]
) -> Iterator[_Outcome | str]:
    """Align those `waiting`, in batches. Voices are learned from all `recordings`, so stopping changes no result.

    A speaker is learned just before they are needed, so that little of their analysed speech waits in memory.
    """
    needed = (speaker for one in waiting for speaker in one.speakers if worker.options.adapts)
    spoken: dict[str, list[_CorpusRecording]] = {speaker: [] for speaker in needed}
    for one in recordings:
        for speaker in spoken.keys() & one.speakers:
            spoken[speaker].append(one)
    learning = workers(_Worker.learn, worker, spoken.items())
    profiles: dict[str, Profile | None] = {}
    size = _CLUSTER_BATCH if worker.is_remote else 1

    def tasks() -> Iterator[tuple[list[_CorpusRecording], dict[str, Profile]]]:
        for speakers, group in groupby(waiting, lambda one: one.speakers):
            profiles.update({name: next(learning) for name in speakers if name in spoken and name not in profiles})
            own = {name: profile for name in speakers if (profile := profiles.get(name))}
            while batch := list(islice(group, size)):
                yield batch, own

    return chain.from_iterable(workers(_Worker.align, worker, tasks()))


def _require_a_dictionary(corpus: Corpus, model: Model) -> None:
    def words() -> Iterator[str]:
        return (word for one in corpus.utterances for word in normalize(one.text or "", model.lexicon))

    if not any(word in model.lexicon for word in words()) and (some := list(dict.fromkeys(words()))[:20]):
        require_usable(some, model.lexicon, corpus.name)


def _tiers(corpus: Corpus, utterance: CorpusEntry) -> Sequence[Tier]:
    return corpus.annotations.get(utterance.audio, ()) if isinstance(utterance.audio, Path) else ()


def _keys(worker: _Worker, recordings: Sequence[_CorpusRecording]) -> dict[str, str]:
    """For each recording, a hash of all that decides its file, with whatever its speakers were learned from."""
    options = worker.options
    lexicon = options.model.lexicon
    facts = (options.model.fingerprint, options.given and options.given.report, worker.format, worker.cues)
    plain = [value for value in vars(options).values() if isinstance(value, str | bool | None)]
    checks = [checksum(table) for table in (lexicon.keys, lexicon.offsets, lexicon.symbols, lexicon.log_probs)]
    own = {}
    spoken = defaultdict[str, Any](hashlib.sha256)
    for one in recordings:
        turns = [vars(turn) | {"audio": None} for turn in one.utterances]
        own[one.name] = ascii((facts, plain, checks, one.utterances[0].signature(), turns, one.tiers)).encode()
        for speaker in one.speakers if options.adapts else ():
            spoken[speaker].update(own[one.name])
    return {
        one.name: hashlib.sha256(own[one.name] + b"".join(spoken[name].digest() for name in one.speakers)).hexdigest()
        for one in recordings
    }


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return None
