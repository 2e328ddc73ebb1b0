"""What the layouts share: lines, ids, and the record of problems."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from fastadapt.support.files import read_text
from fastadapt.support.messages import listing, printable
from fastadapt.text.tiers import Tier

LAYOUTS = "a Kaldi data directory, a Sphinx .fileids file, or a folder with one sub-folder of audio per speaker"


class Reader:
    """Collects what one corpus says about its speakers, and its problems, one line for each kind."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[str] = []
        self.genders: dict[str, str] = {}
        self.ages: dict[str, float] = {}
        self.annotations: dict[Path, Sequence[Tier]] = {}

    def report(self, file: Path, problem: str, names: Iterable[object]) -> None:
        if shown := sorted(set(map(str, names))):
            self.problems.append(f"{printable(str(file))}: {problem} ({len(shown)}): {listing(shown, 20)}")

    def unique(self, file: Path, rows: Iterable[tuple[str, str]]) -> dict[str, str]:
        """Rows by id. There is no telling which of two different rows is right, so neither stays."""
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


def read_lines(path: Path, what: str) -> list[str]:
    lines = (line.strip() for line in read_text(path, what=what).split("\n"))
    return [line for line in lines if line and not re.match(r"#(\s|#|$)", line)]


def by_stem(paths: Iterable[Path], suffixes: tuple[str, ...]) -> dict[str, list[Path]]:
    """The files with these extensions in any case, best extension first."""
    groups: dict[str, list[Path]] = {}
    wanted = (path for path in paths if path.suffix.lower() in suffixes and not path.name.startswith("."))
    for path in sorted(wanted, key=lambda path: (suffixes.index(path.suffix.lower()), path)):
        groups.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
    return groups


def short_ids(names: Iterable[str]) -> dict[str, str]:
    """File names serve as ids if they all differ; otherwise the folders stay in front."""
    ids = {name: name.rpartition("/")[2] for name in names}
    return ids if len(set(ids.values())) == len(ids) else {name: name for name in ids}
