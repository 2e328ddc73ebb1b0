"""A Sphinx .fileids file, with its transcription beside it."""

import os
import re
import unicodedata
from functools import cache
from pathlib import Path, PurePosixPath

from fastadapt.audio.reading import AUDIO_SUFFIXES
from fastadapt.corpus.corpus import Utterance
from fastadapt.corpus.reader import Reader, by_stem, read_lines, short_ids


class SphinxReader(Reader):
    def utterances(self) -> list[Utterance]:
        lines = read_lines(self.path, "list of recordings")
        names = [_bare_name(line) for line in lines]
        ids = short_ids(self.unique(self.path, ((name, "") for name in names)))
        texts = self.transcription(names)

        @cache
        def recordings(folder: Path) -> dict[str, list[Path]]:
            return by_stem(folder.iterdir(), AUDIO_SUFFIXES) if os.path.isdir(folder) else {}

        here = Path(os.path.abspath(self.path)).parent
        utterances = []
        missing = []
        for name, id in ids.items():
            path = PurePosixPath(name)
            folders = (base / path.parent for base in (here.parent / "wav", here / "wav", here))
            if files := next(filter(None, (recordings(folder).get(path.name) for folder in folders)), None):
                utterances.append(Utterance(id, path.parent.name or self.path.stem, files[0], texts.get(name)))
            else:
                missing.append(name)
        self.report(self.path, f"no audio under {here.parent / 'wav'}, skipped", missing)
        # Only AN4's naming, as in fash/an251-fash-b, shows that the m of a speaker is not that of Mary.
        if all(re.fullmatch("[mf][a-z0-9]{3,4}", u.speaker) and f"-{u.speaker}-" in u.id for u in utterances):
            self.genders = {u.speaker: u.speaker[0] for u in utterances}
        return utterances

    def transcription(self, names: list[str]) -> dict[str, str]:
        """Each listed name's text, from lines of `words (id)`."""
        files = by_stem(self.path.parent.iterdir(), (".transcription", ".trans", ".trn"))
        if not (file := files.get(unicodedata.normalize("NFC", self.path.stem), [None])[0]):
            return {}
        rows = []
        for line in read_lines(file, "transcription"):
            text, bracket, id = line.rpartition("(")
            rows.append((_bare_name(id[:-1].strip()), text.strip()) if bracket and id[-1:] == ")" else ("", line))
        if len(rows) == len(names) and all(
            not id or f"/{name}".endswith(f"/{id}") for name, (id, _) in zip(names, rows, strict=True)
        ):
            texts = self.unique(file, ((name, text) for name, (_, text) in zip(names, rows, strict=True)))
        else:
            self.report(file, "lines with no (id) at the end, ignored", (text for id, text in rows if not id))
            by_id = self.unique(file, (row for row in rows if row[0]))
            ids = short_ids(names)
            texts = {name: by_id.get(name) or by_id.get(id, "") for name, id in ids.items()}
            self.report(file, f"ids that {self.path.name} lacks, skipped", by_id.keys() - {*ids, *ids.values()})
        self.report(file, "utterances with no transcript", (name for name in names if not texts.get(name)))
        return {name: text for name, text in texts.items() if text}


def _bare_name(line: str) -> str:
    """A Sphinx file id, from one that may have backslashes or an extension."""
    name = unicodedata.normalize("NFC", line).replace("\\", "/")
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in AUDIO_SUFFIXES else name
