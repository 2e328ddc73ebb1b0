"""Names for a file of output for each recording of a corpus, in the corpus's own folders."""

import os
from collections import Counter
from pathlib import Path

from fastadapt.corpus.corpus import Corpus, Utterance
from fastadapt.support.errors import InputError
from fastadapt.support.saving import safe_name
from fastadapt.text.transcript_files import TRANSCRIPT_SUFFIXES


def by_recording(corpus: Corpus) -> dict[str, list[Utterance]]:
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


def protect_transcripts(recordings: dict[str, list[Utterance]], targets: dict[str, Path]) -> None:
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
