"""The three corpus layouts: a Kaldi data directory, a Sphinx .fileids file, and a folder per speaker."""

import os
from collections.abc import Sequence
from pathlib import Path

from fastadapt.corpus.corpus import Corpus, is_corpus
from fastadapt.corpus.fileids import SphinxReader
from fastadapt.corpus.folders import FolderReader
from fastadapt.corpus.kaldi import KaldiReader
from fastadapt.corpus.reader import LAYOUTS, Reader
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike


def read_corpus(path: PathLike, *, run_commands: bool = False, tiers: Sequence[str] | None = None) -> Corpus:
    """Read a corpus's tables, not its audio. What had to be skipped or assumed is in `problems`.

    Commands in wav.scp are skipped unless `run_commands` is set; then they run when an utterance loads.
    `tiers` is FolderReader's.
    """
    corpus = scan_corpus(path, run_commands=run_commands, tiers=tiers)
    if not corpus.utterances:
        raise InputError(". ".join([f"{path}: no usable utterances", *corpus.problems]))
    return corpus


def scan_corpus(path: PathLike, *, run_commands: bool = False, tiers: Sequence[str] | None = None) -> Corpus:
    """As read_corpus, but a corpus may come back with problems alone."""
    if not os.path.exists(path):
        raise InputError(f"{path}: no such corpus; check the path")
    if not is_corpus(path):
        raise InputError(f"{path}: not a corpus; give {LAYOUTS}")
    root = Path(path)
    reader: Reader
    try:
        if not root.is_dir():
            utterances = (reader := SphinxReader(root)).utterances()
        elif any((root / table).is_file() for table in ("wav.scp", "utt2spk", "segments")):
            utterances = (reader := KaldiReader(root)).utterances(run_commands)
        else:
            utterances = (reader := FolderReader(root, tiers)).utterances()
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read the corpus: {error.strerror}") from None
    require(not tiers or isinstance(reader, FolderReader), f"{path}: this kind of corpus has no tiers to choose from")
    return Corpus(str(path), tuple(utterances), reader.genders, reader.ages, tuple(reader.problems), reader.annotations)
