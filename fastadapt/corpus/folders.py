"""A folder for each speaker, with a transcript beside each recording."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fastadapt.audio.reading import AUDIO_SUFFIXES, Audio
from fastadapt.corpus.corpus import Utterance
from fastadapt.corpus.reader import LAYOUTS, Reader, by_stem, short_ids
from fastadapt.support.errors import InputError, MissingExtraError
from fastadapt.support.messages import listing, printable
from fastadapt.text.asides import Kind, stretches
from fastadapt.text.transcript_files import PASSED_OVER, TRANSCRIPT_SUFFIXES, Transcript, Turn, read_transcript


class FolderReader(Reader):
    def __init__(self, path: Path, tiers: Sequence[str] | None = None) -> None:
        """`tiers`, even if empty, reads for aligning: those or else all speech, with turns that are only notes."""
        super().__init__(path)
        self.tiers = tiers
        self.other_json: list[Path] = []

    def utterances(self) -> list[Utterance]:
        if inner := sorted([*self.path.glob("etc/*.fileids"), *(p.parent for p in self.path.glob("*/wav.scp"))]):
            raise InputError(f"{self.path}: this folder holds several lists; name one of {listing(inner)}")
        audio: dict[str, list[Path]] = {}
        transcripts: dict[str, list[Path]] = {}
        for folder, files in self.walk(self.path.absolute(), "", set()):
            audio |= {folder + stem: paths for stem, paths in by_stem(files, AUDIO_SUFFIXES).items()}
            transcripts |= {folder + stem: paths for stem, paths in by_stem(files, TRANSCRIPT_SUFFIXES).items()}
        if not audio:
            self.problems.append(f"{self.path}: no audio files here; give {LAYOUTS}")
            return []
        read = {name: self.transcript(transcripts[name][0]) for name in audio if name in transcripts}
        texts = {name: one.turns for name, one in read.items() if one}
        self.annotations = {audio[name][0]: one.others for name, one in read.items() if one and one.others}
        if not self.tiers:
            self.report(self.path, PASSED_OVER, (tier for one in read.values() if one for tier in one.passed_over))
        self.report(self.path, "JSON files that are no transcripts", (path.name for path in self.other_json))
        twins = (path for paths in audio.values() for path in paths[1:])
        self.report(self.path, "second recordings of the same name, skipped", twins)
        if texts:
            self.report(self.path, "recordings with no transcript", (n for n in audio if not texts.get(n)))
        texts_alone = (name for name, paths in transcripts.items() if paths[0].suffix.lower() != ".json")
        orphans = (name for name in texts_alone if name not in audio and "/" in name)
        self.report(self.path, "transcripts with no audio", orphans)
        own = self.path.resolve().name  # the speaker of recordings that lie in the folder itself
        return [
            utterance
            for name, id in short_ids(audio).items()
            for speaker in [name.partition("/")[0] if "/" in name else own]
            for utterance in utterances_of(id, speaker, audio[name][0], texts.get(name, []), "/" not in name)
        ]

    def walk(self, folder: Path, prefix: str, above: set[Path]) -> Iterator[tuple[str, list[Path]]]:
        """Each folder's files, following links except those that lead back up."""
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
        except OSError as error:
            self.problems.append(f"{printable(str(folder))}: skipped: {error.strerror}")
            return
        yield prefix, [path for path in paths if not os.path.isdir(path)]
        above = above | {folder.resolve()}
        for path in paths:
            if os.path.isdir(path) and path.resolve() not in above:
                yield from self.walk(path, f"{prefix}{path.name}/", above)

    def transcript(self, path: Path) -> Transcript | None:
        """None for a JSON file of something else, such as the recording's metadata."""
        try:
            found = read_transcript(path, self.tiers or ())
        except (InputError, MissingExtraError) as error:
            if path.suffix.lower() == ".json":
                self.other_json.append(path)
                return None
            self.problems.append(printable(str(error) if isinstance(error, InputError) else f"{path}: {error}"))
            return Transcript()
        if self.tiers is None and len(found.turns) > 1:
            return replace(found, turns=[turn for turn in found.turns if _has_text(turn)])
        return found


def _has_text(turn: Turn) -> bool:
    return any(kind is Kind.TEXT and part.strip() for kind, part in stretches(turn.text))


def utterances_of(id: str, speaker: str, audio: Audio, turns: Sequence[Turn], by_tier: bool = False) -> list[Utterance]:
    """A recording's turns, with ids in their order. Tiers name the speakers if there are several, or `by_tier`."""
    by_tier = by_tier or len({turn.speaker for turn in turns}) > 1
    width = len(str(len(turns)))
    return [
        Utterance(
            id if len(turns) == 1 else f"{id}-{number:0{width}}",
            (by_tier and turn.speaker) or speaker,
            audio,
            " ".join(turn.text.split()),
            turn.start,
            turn.end,
        )
        for number, turn in enumerate(turns, 1)
    ] or [Utterance(id, speaker, audio, None)]
