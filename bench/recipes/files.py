"""Reading a download and writing a task's folder."""

import zlib
from collections.abc import Iterable
from pathlib import Path

import soundfile
import soxr

IDS = Path(__file__).with_name("ids")


class DownloadError(Exception):
    """The download lacks something that the tasks need."""


def found(download: Path, *patterns: str) -> list[Path]:
    """The files of the first pattern that matches any, in order."""
    for pattern in patterns:
        if paths := sorted(download.glob(pattern)):
            return paths
    raise DownloadError(f"there is no {' or '.join(patterns)}")


def text_of(download: Path, *patterns: str) -> str:
    return found(download, *patterns)[0].read_text(encoding="utf-8")


def ids(name: str) -> dict[str, list[str]]:
    """A committed list. Each line has a key and some of its ids."""
    lists: dict[str, list[str]] = {}
    for key, *values in map(str.split, (IDS / f"{name}.txt").read_text().splitlines()):
        if key != "#":
            lists.setdefault(key, []).extend(values)
    return lists


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def write_audio(source: Path, target: Path, *, rate: int | None = None, share: float = 1.0) -> None:
    """The first `share` of a recording, in mono, in the format that the target's suffix names."""
    try:
        samples, own_rate = soundfile.read(source, always_2d=True)
    except soundfile.LibsndfileError:
        raise DownloadError(f"{source} cannot be read as audio") from None
    mono = samples[: int(share * len(samples))].mean(axis=1)
    target.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(
        target, soxr.resample(mono, own_rate, rate) if rate not in (None, own_rate) else mono, rate or own_rate
    )


def checksum(path: Path) -> str:
    """Names a recording by its samples, whatever its file is called. It is empty for a file that cannot be read."""
    try:
        return f"{zlib.crc32(soundfile.read(path, dtype='int16')[0].astype('<i2').tobytes()):08x}"
    except soundfile.LibsndfileError:
        return ""


def chosen(paths: Iterable[Path], checksums: list[str], what: str) -> list[Path]:
    """The recordings with these checksums, in their order."""
    by_checksum = {checksum(path): path for path in paths}
    if lacking := set(checksums) - by_checksum.keys():
        raise DownloadError(f"{len(lacking)} of the {len(checksums)} recordings of {what} are missing or changed")
    return [by_checksum[each] for each in checksums]
