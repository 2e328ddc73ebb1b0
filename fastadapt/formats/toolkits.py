"""Which toolkit a model's path belongs to, told without importing any reader."""

import os
from pathlib import Path

from fastadapt.support.files import PathLike

KALDI_FILES = (
    *("final.mdl", "final.alimdl", "final.mat", "final.occs", "tree", "phones.txt"),
    *("splice_opts", "cmvn_opts", "delta_opts", "mfcc.conf"),
)
KALDI_NEURAL_FILES = ("final.raw", "final.nnet", "am/final.mdl")
MFA_METAS = ("meta.json", "meta.yaml")


def toolkit_of(path: PathLike) -> str | None:
    """One of "sphinx", "kaldi" and "mfa", or None. Any folder that is not the others' counts as Sphinx's."""

    def holds(*names: str) -> bool:
        return any(os.path.lexists(Path(path, name)) for name in names)

    if not os.path.isdir(path):
        return "mfa" if _is_zip(path) else None
    if holds("mdef") or not holds("final.mdl", "final.alimdl", "tree", *KALDI_NEURAL_FILES):
        return "sphinx"
    return "mfa" if holds(*MFA_METAS) else "kaldi"


def _is_zip(path: PathLike) -> bool:
    try:
        if not os.path.isfile(path):  # reading would drain a pipe
            return False
        with open(path, "rb") as file:
            return file.read(4) in (b"PK\3\4", b"PK\5\6")
    except OSError:
        return False
