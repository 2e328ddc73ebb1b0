"""Models that Kaldi, MFA and Sphinx made, with those toolkits' own output. They lie beside the corpora."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from conftest import need

import fastadapt as fa

_CORPORA = Path(os.environ.get("FASTADAPT_CORPORA", Path(__file__).resolve().parents[2] / "shared" / "corpora"))
SAID = {"000030047": "seven three four two", "000030049": "two eight nine one"}


def peer_file(name):
    path = _CORPORA.parent / "peer-files" / name
    need(path.exists(), "the folder peer-files beside FASTADAPT_CORPORA")
    return path


@cache
def kaldi_model(name):
    return fa.load_model(peer_file(f"kaldi/{name}"))


def recordings():
    return [peer_file(f"kaldi/utts/{id}.wav") for id in SAID]


def kaldi_copy(name, folder):
    """A model's folder in a recipe of its own."""
    for part in ("conf", "lang", name):
        shutil.copytree(
            peer_file(f"kaldi/{part}"),
            folder / part,
            ignore=shutil.ignore_patterns("*.ark", "loglikes*", "*.mdl.txt"),
            copy_function=shutil.copyfile,
        )
        (folder / part).chmod(0o755)
    return folder / name


def table(path):
    """A Kaldi archive of matrices, by Kaldi's own reading code."""
    reader = pytest.importorskip("kaldi_native_io").SequentialFloatMatrixReader
    with reader(f"ark:{path}") as matrices:
        return {key: np.array(matrix) for key, matrix in matrices}


def kaldi(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"needs Kaldi's {program} on the PATH")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)
