"""A Kaldi data directory."""

import math
import os
import unicodedata
from pathlib import Path
from typing import NamedTuple

from fastadapt.corpus.command import Command
from fastadapt.corpus.corpus import Utterance
from fastadapt.corpus.reader import Reader, read_lines
from fastadapt.support.errors import InputError


class Span(NamedTuple):
    recording: str
    start: float = 0.0
    end: float | None = None
    channel: int = 0  # Kaldi never mixes channels


class KaldiReader(Reader):
    def utterances(self, run_commands: bool) -> list[Utterance]:
        if (entries := self.table("wav.scp")) is None:
            raise InputError(f"{self.path}: this Kaldi data directory has no wav.scp to list its audio")
        recordings = self.recordings(entries, run_commands)
        segments = self.table("segments")
        listed = entries if segments is None else segments
        spans = {id: Span(id) for id in entries} if segments is None else self.spans(segments, entries)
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
            Utterance(id, (speakers or {}).get(id, name), recordings[name], (texts or {}).get(id), start, end, channel)
            for id, (name, start, end, channel) in spans.items()
        ]

    def table(self, name: str) -> dict[str, str] | None:
        if not (file := self.path / name).exists():
            return None
        rows = [(*line.split(None, 1), "") for line in read_lines(file, f"{name} table")]
        self.report(file, "ids with nothing after them, ignored", (row[0] for row in rows if not row[1]))
        return self.unique(file, ((unicodedata.normalize("NFC", row[0]), row[1]) for row in rows if row[1]))

    def speakers(self) -> dict[str, str] | None:
        if (speakers := self.table("utt2spk")) is None and (inverse := self.table("spk2utt")) is not None:
            rows = ((id, speaker) for speaker, ids in inverse.items() for id in ids.split())
            speakers = self.unique(self.path / "spk2utt", rows)
        return speakers and {id: unicodedata.normalize("NFC", speaker) for id, speaker in speakers.items()}

    def recordings(self, entries: dict[str, str], run_commands: bool) -> dict[str, Path | Command]:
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
            elif run_commands:
                found[id] = Command(entry[:-1].strip())
            else:
                refused.append(id)
        file = self.path / "wav.scp"
        self.report(file, "audio files not found, skipped", missing)
        self.report(
            file, "commands, skipped; if you trust them, give --run-commands (run_commands=True in Python)", refused
        )
        return found

    def spans(self, segments: dict[str, str], entries: dict[str, str]) -> dict[str, Span]:
        spans = {}
        for id, row in segments.items():
            name, *times = unicodedata.normalize("NFC", row).split()
            channel = times.pop() if len(times) == 3 else "0"
            usable = len(times) == 2 and channel.isdecimal() and len(channel) < 4
            start, end = map(_number, times) if usable else (math.nan, math.nan)
            if 0 <= start < math.inf and (start < end < math.inf or end == -1):  # -1: to the end
                spans[id] = Span(name, start, None if end == -1 else end, int(channel))
        file = self.path / "segments"
        self.report(file, "not `id file start end [channel]`, start first, skipped", segments.keys() - spans.keys())
        orphans = (id for id, span in spans.items() if span[0] not in entries)
        self.report(file, "segments of recordings that wav.scp lacks, skipped", orphans)
        return spans


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
