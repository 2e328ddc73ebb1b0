"""Reading a corpus in any of three layouts: a Kaldi data directory, a Sphinx .fileids file, or speakers' folders."""

import math
import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath

from fastadapt.audio.reading import AUDIO_SUFFIXES, Audio
from fastadapt.corpus.corpus import Command, Corpus, CorpusEntry, is_corpus
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, MissingExtraError, listing, printable
from fastadapt.support.files import PathLike, float_or_nan, read_text, visible_paths
from fastadapt.text.markup import StretchKind, stretches
from fastadapt.text.tiers import Tier
from fastadapt.text.transcript_files import PASSED_OVER, TRANSCRIPT_SUFFIXES, Transcript, Turn, read_transcript

_LAYOUTS = "a Kaldi data directory, a Sphinx .fileids file, or a folder with one sub-folder of audio per speaker"


def read_corpus(path: PathLike, *, run_commands: bool = False, tiers: Sequence[str] | None = None) -> Corpus:
    """Read a corpus's tables, not its audio. What had to be skipped or assumed is in `problems`.

    Commands in wav.scp are skipped unless `run_commands` is set; then they run when an utterance loads.
    `tiers` reads a folder for aligning. It names the tiers to take, or is empty for all that hold speech.
    """
    corpus = scan_corpus(path, run_commands=run_commands, tiers=tiers)
    if not corpus.utterances:
        raise InputError(". ".join([f"{path}: no usable utterances", *corpus.problems]))
    return corpus


def scan_corpus(path: PathLike, *, run_commands: bool = False, tiers: Sequence[str] | None = None) -> Corpus:
    """Read a corpus as `read_corpus` does, but allow it to have no usable utterance."""
    require(os.path.exists(path), f"{path}: no such corpus; check the path")
    require(is_corpus(path), f"{path}: not a corpus; give {_LAYOUTS}")
    try:
        is_kaldi = any(Path(path, table).is_file() for table in ("wav.scp", "utt2spk", "segments"))
        layout = _KaldiReader if is_kaldi else _FolderReader if os.path.isdir(path) else _SphinxReader
        require(not tiers or layout is _FolderReader, f"{path}: this kind of corpus has no tiers to choose from")
        reader = layout(Path(path), run_commands, tiers)
        utterances = tuple(reader.utterances())
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read the corpus: {error.strerror}") from None
    return Corpus(str(path), utterances, reader.genders, reader.ages, tuple(reader.problems), reader.annotations)


def utterances_of(
    id: str, speaker: str, audio: Audio, turns: Sequence[Turn], by_tier: bool = False
) -> list[CorpusEntry]:
    """A recording's turns, with ids in their order. Tiers name the speakers if there are several, or `by_tier`."""
    by_tier = by_tier or len({turn.speaker for turn in turns}) > 1
    width = len(str(len(turns)))
    return [
        CorpusEntry(
            id if len(turns) == 1 else f"{id}-{number:0{width}}",
            (by_tier and turn.speaker) or speaker,
            audio,
            " ".join(turn.text.split()),
            turn.start,
            turn.end,
            lines=turn.text,
            speakers=turn.speakers,
        )
        for number, turn in enumerate(turns, 1)
    ] or [CorpusEntry(id, speaker, audio, None)]


@dataclass
class _Reader(ABC):
    """Collects what one corpus says about its speakers, and its problems, one line for each kind."""

    path: Path
    run_commands: bool
    tiers: Sequence[str] | None  # Even if it is empty, the corpus is for aligning, and turns of only notes are kept.
    problems: list[str] = field(default_factory=list)
    genders: dict[str, str] = field(default_factory=dict)
    ages: dict[str, float] = field(default_factory=dict)
    annotations: dict[Path, Sequence[Tier]] = field(default_factory=dict)

    @abstractmethod
    def utterances(self) -> list[CorpusEntry]: ...

    def report(self, file: Path, problem: str, names: Iterable[object]) -> None:
        if shown := sorted(set(map(str, names))):
            self.problems.append(f"{printable(str(file))}: {problem} ({len(shown)}): {listing(shown, 20)}")

    def unique(self, file: Path, rows: Iterable[tuple[str, str]]) -> dict[str, str]:
        """A table of the rows by id. There is no telling which of two different rows is right, so neither stays."""
        table: dict[str, str] = {}
        repeated: set[str] = set()
        conflicting: set[str] = set()
        for id, value in rows:
            if id in table:
                (repeated if table[id].split() == value.split() else conflicting).add(id)
            table[id] = value
        self.report(file, "repeated lines, used once", repeated - conflicting)
        self.report(file, "ids with conflicting lines, all ignored", conflicting)
        return {id: value for id, value in table.items() if id not in conflicting}


class _KaldiReader(_Reader):
    """Reads the tables of a Kaldi data directory: wav.scp, segments, text, and those about speakers."""

    def utterances(self) -> list[CorpusEntry]:
        if (entries := self.table("wav.scp")) is None:
            raise InputError(f"{self.path}: this Kaldi data directory has no wav.scp to list its audio")
        recordings = self.recordings(entries)
        segments = self.table("segments")
        listed = entries if segments is None else segments
        # Kaldi reads the first channel by default, and never mixes them.
        spans = {id: (id, 0.0, None, 0) for id in entries} if segments is None else self.spans(segments, entries)
        spans = {id: span for id, span in spans.items() if span[0] in recordings}

        texts = self.table("text")
        speakers = self.speakers()
        source = "wav.scp" if segments is None else "segments"
        for name, table, outcome in (
            ("text", texts, "utterances with no transcript"),
            ("utt2spk", speakers, "utterances with no speaker, so each recording is its own"),
        ):
            if table is not None:
                self.report(self.path / name, outcome, spans.keys() - table.keys())
                self.report(self.path / name, f"ids that {source} lacks, skipped", table.keys() - listed.keys())
        if speakers is None:
            self.problems.append(f"{self.path}: no utt2spk, so each recording counts as its own speaker")

        genders = self.table("spk2gender") or {}
        ages = self.table("spk2age") or {}
        self.genders = {s: g[0].lower() for s, g in genders.items() if g.lower() in ("m", "f", "male", "female")}
        self.ages = {s: _number(age) for s, age in ages.items() if 0 <= _number(age) < 150}
        self.report(self.path / "spk2gender", "not m or f, ignored", genders.keys() - self.genders.keys())
        self.report(self.path / "spk2age", "not an age in years, ignored", ages.keys() - self.ages.keys())
        return [
            CorpusEntry(
                id, (speakers or {}).get(id, name), recordings[name], (texts or {}).get(id), start, end, channel
            )
            for id, (name, start, end, channel) in spans.items()
        ]

    def table(self, name: str) -> dict[str, str] | None:
        if not (file := self.path / name).exists():
            return None
        rows = [(*line.split(None, 1), "") for line in _read_lines(file, f"{name} table")]
        self.report(file, "ids with nothing after them, ignored", (row[0] for row in rows if not row[1]))
        return self.unique(file, ((unicodedata.normalize("NFC", row[0]), row[1]) for row in rows if row[1]))

    def speakers(self) -> dict[str, str] | None:
        if (speakers := self.table("utt2spk")) is None and (inverse := self.table("spk2utt")) is not None:
            rows = ((id, speaker) for speaker, ids in inverse.items() for id in ids.split())
            speakers = self.unique(self.path / "spk2utt", rows)
        return speakers and {id: unicodedata.normalize("NFC", speaker) for id, speaker in speakers.items()}

    def recordings(self, entries: dict[str, str]) -> dict[str, Path | Command]:
        # Kaldi's paths start at the recipe's folder, which is the current one or two above data/train.
        bases = (self.path, Path(), self.path / "..", self.path / "../..")
        found: dict[str, Path | Command] = {}
        refused = []
        missing = []
        for id, entry in entries.items():
            if not entry.endswith("|"):
                forms = (entry, os.path.expanduser(entry.strip("\"'").replace("\\", "/")))
                paths = (base / form for base in bases for form in forms)
                if path := next(filter(os.path.isfile, paths), None):
                    found[id] = path.absolute()
                else:
                    missing.append(f"{id} ({entry})")
            elif self.run_commands:
                found[id] = Command(entry[:-1].strip())
            else:
                refused.append(id)
        file = self.path / "wav.scp"
        self.report(file, "audio files not found, skipped", missing)
        self.report(
            file, "commands, skipped; if you trust them, give --run-commands (run_commands=True in Python)", refused
        )
        return found

    def spans(
        self, segments: dict[str, str], entries: dict[str, str]
    ) -> dict[str, tuple[str, float, float | None, int]]:
        """Each segment's recording, start, end and channel."""
        spans = {}
        for id, row in segments.items():
            name, *times = unicodedata.normalize("NFC", row).split()
            channel = times.pop() if len(times) == 3 else "0"
            usable = len(times) == 2 and channel.isdecimal() and len(channel) < 4
            start, end = map(_number, times) if usable else (math.nan, math.nan)
            if 0 <= start < math.inf and (start < end < math.inf or end == -1):  # Kaldi's -1 means the end.
                spans[id] = name, start, None if end == -1 else end, int(channel)
        file = self.path / "segments"
        self.report(file, "not `id file start end [channel]`, start first, skipped", segments.keys() - spans.keys())
        orphans = (id for id, (name, *_) in spans.items() if name not in entries)
        self.report(file, "segments of recordings that wav.scp lacks, skipped", orphans)
        return spans


class _SphinxReader(_Reader):
    """Reads a Sphinx .fileids file, and the transcription beside it."""

    def utterances(self) -> list[CorpusEntry]:
        lines = _read_lines(self.path, "list of recordings")
        names = [_bare_name(line) for line in lines]
        ids = _short_ids(self.unique(self.path, ((name, "") for name in names)))
        texts = self.transcription(names)

        @cache
        def recordings(folder: Path) -> dict[str, list[Path]]:
            return _by_stem(folder.iterdir(), AUDIO_SUFFIXES) if os.path.isdir(folder) else {}

        here = Path(os.path.abspath(self.path)).parent
        utterances = []
        missing = []
        for name, id in ids.items():
            path = PurePosixPath(name)
            folders = (base / path.parent for base in (here.parent / "wav", here / "wav", here))
            if files := next(filter(None, (recordings(folder).get(path.name) for folder in folders)), None):
                utterances.append(CorpusEntry(id, path.parent.name or self.path.stem, files[0], texts.get(name)))
            else:
                missing.append(name)
        self.report(self.path, f"no audio under {here.parent / 'wav'}, skipped", missing)
        # Only AN4's naming, as in fash/an251-fash-b, shows that the m of a speaker is not that of Mary.
        if all(re.fullmatch("[mf][a-z0-9]{3,4}", u.speaker) and f"-{u.speaker}-" in u.id for u in utterances):
            self.genders = {u.speaker: u.speaker[0] for u in utterances}
        return utterances

    def transcription(self, names: list[str]) -> dict[str, str]:
        """Each listed name's text, from lines of `words (id)`."""
        files = _by_stem(self.path.parent.iterdir(), (".transcription", ".trans", ".trn"))
        if not (file := files.get(unicodedata.normalize("NFC", self.path.stem), [None])[0]):
            return {}
        rows = []
        for line in _read_lines(file, "transcription"):
            text, bracket, id = line.rpartition("(")
            rows.append((_bare_name(id[:-1].strip()), text.strip()) if bracket and id[-1:] == ")" else ("", line))
        if len(rows) == len(names) and all(
            not id or f"/{name}".endswith(f"/{id}") for name, (id, _) in zip(names, rows, strict=True)
        ):
            texts = self.unique(file, ((name, text) for name, (_, text) in zip(names, rows, strict=True)))
        else:
            self.report(file, "lines with no (id) at the end, ignored", (text for id, text in rows if not id))
            by_id = self.unique(file, (row for row in rows if row[0]))
            ids = _short_ids(names)
            texts = {name: by_id.get(name) or by_id.get(id, "") for name, id in ids.items()}
            self.report(file, f"ids that {self.path.name} lacks, skipped", by_id.keys() - {*ids, *ids.values()})
        self.report(file, "utterances with no transcript", (name for name in names if not texts.get(name)))
        return {name: text for name, text in texts.items() if text}


class _FolderReader(_Reader):
    """Reads a folder with a sub-folder for each speaker, and a transcript beside each recording."""

    def utterances(self) -> list[CorpusEntry]:
        if inner := sorted([*self.path.glob("etc/*.fileids"), *(p.parent for p in self.path.glob("*/wav.scp"))]):
            raise InputError(f"{self.path}: this folder holds several lists; name one of {listing(inner)}")
        audio: dict[str, list[Path]] = {}
        transcripts: dict[str, list[Path]] = {}
        for folder, files in self.walk(self.path.absolute(), "", set()):
            audio |= {folder + stem: paths for stem, paths in _by_stem(files, AUDIO_SUFFIXES).items()}
            transcripts |= {folder + stem: paths for stem, paths in _by_stem(files, TRANSCRIPT_SUFFIXES).items()}
        if not audio:
            self.problems.append(f"{self.path}: no audio files here; give {_LAYOUTS}")
            return []
        read = {name: self.transcript(transcripts[name][0]) for name in audio if name in transcripts}
        texts = {name: one.turns for name, one in read.items() if one}
        self.annotations = {audio[name][0]: one.others for name, one in read.items() if one and one.others}
        if not self.tiers:
            self.report(self.path, PASSED_OVER, (tier for one in read.values() if one for tier in one.passed_over))
        self.report(
            self.path, "JSON files that are no transcripts", (transcripts[n][0].name for n in read if not read[n])
        )
        twins = (path for paths in audio.values() for path in paths[1:])
        self.report(self.path, "second recordings of the same name, skipped", twins)
        if texts:
            self.report(self.path, "recordings with no transcript", (n for n in audio if not texts.get(n)))
        texts_alone = (name for name, paths in transcripts.items() if paths[0].suffix.lower() != ".json")
        orphans = (name for name in texts_alone if name not in audio and "/" in name)
        self.report(self.path, "transcripts with no audio", orphans)
        own = self.path.resolve().name  # Recordings that lie in the folder itself take its name as their speaker.
        return [
            utterance
            for name, id in _short_ids(audio).items()
            for speaker in [name.partition("/")[0] if "/" in name else own]
            for utterance in utterances_of(id, speaker, audio[name][0], texts.get(name, []), "/" not in name)
        ]

    def walk(self, folder: Path, prefix: str, above: set[Path]) -> Iterator[tuple[str, list[Path]]]:
        """Each folder's files, following links except those that lead back up."""
        try:
            paths = visible_paths(folder)
        except OSError as error:
            self.problems.append(f"{printable(str(folder))}: skipped: {error.strerror}")
            return
        yield prefix, [path for path in paths if not os.path.isdir(path)]
        above = above | {folder.resolve()}
        for path in paths:
            if os.path.isdir(path) and path.resolve() not in above:
                yield from self.walk(path, f"{prefix}{path.name}/", above)

    def transcript(self, path: Path) -> Transcript | None:
        """A file's transcript, or None if it is JSON of something else, such as the recording's metadata."""
        try:
            found = read_transcript(path, self.tiers or ())
        except (InputError, MissingExtraError) as error:
            if path.suffix.lower() == ".json":
                return None
            self.problems.append(printable(str(error) if isinstance(error, InputError) else f"{path}: {error}"))
            return Transcript()
        if self.tiers is None and len(found.turns) > 1:
            return replace(found, turns=[turn for turn in found.turns if _has_text(turn)])
        return found


def _read_lines(path: Path, what: str) -> list[str]:
    lines = (line.strip() for line in read_text(path, what=what).split("\n"))
    return [line for line in lines if line and not re.match(r"#(\s|#|$)", line)]


def _by_stem(paths: Iterable[Path], suffixes: tuple[str, ...]) -> dict[str, list[Path]]:
    """The files with these extensions in any case, grouped by stem, with the earliest of the extensions first."""
    groups: dict[str, list[Path]] = {}
    wanted = (path for path in paths if path.suffix.lower() in suffixes and not path.name.startswith("."))
    for path in sorted(wanted, key=lambda path: (suffixes.index(path.suffix.lower()), path)):
        groups.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
    return groups


def _short_ids(names: Iterable[str]) -> dict[str, str]:
    """An id for each path: its file name if those all differ, and otherwise the whole path."""
    ids = {name: name.rpartition("/")[2] for name in names}
    return ids if len(set(ids.values())) == len(ids) else {name: name for name in ids}


def _number(text: str) -> float:
    return float_or_nan(text.replace(",", "."))


def _bare_name(line: str) -> str:
    """A Sphinx file id, from one that may have backslashes or an extension."""
    name = unicodedata.normalize("NFC", line).replace("\\", "/")
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in AUDIO_SUFFIXES else name


def _has_text(turn: Turn) -> bool:
    return any(kind is StretchKind.TEXT and part.strip() for kind, part in stretches(turn.text))
