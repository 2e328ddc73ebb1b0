"""A Kaldi model folder, such as exp/tri3b, with what its recipe keeps around it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fastadapt.formats.kaldi import options
from fastadapt.formats.kaldi.objects import NEURAL, parse_matrix, parse_mdl
from fastadapt.formats.kaldi.parts import Parts, assemble, parse_symbols
from fastadapt.formats.parsing import Options
from fastadapt.formats.toolkits import KALDI_NEURAL_FILES, find_language, with_dictionary
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming, warn
from fastadapt.support.files import PathLike, read_text

_USUAL_MFCC = "--use-energy=false"
_SEARCHED_PARENTS = 4  # The recipe's files are sought in this many folders above the model.
_LANG_FOLDERS = ("lang", "data/lang")
_DICT_FOLDERS = ("lang", "dict", "data/local/dict", "data/lang")


def read_kaldi_model(folder: PathLike, mfcc_conf: PathLike | None = None) -> Model:
    """The model, with its recipe's lexicon if that is found."""
    parts = Parts(folder)
    for name in KALDI_NEURAL_FILES:
        require(name not in parts, f"{parts.path}: {NEURAL.format(name)}")
    mdl = parts.parsed("final.mdl", parse_mdl)
    front = _front_end(parts, mfcc_conf, mdl.dims)
    table = phone_table(parts.path)
    text = read_text(table, what="phone table")
    with naming(table):
        symbols = parse_symbols(text)
    model = assemble(parts, mdl, front, symbols, _silence(parts.path, set(symbols.values())))
    dictionary = _near(parts.path, "lexiconp.txt", "lexicon.txt", places=_DICT_FOLDERS)
    return with_dictionary(replace(model, language=find_language(parts.path)), dictionary)


def phone_table(folder: Path) -> Path:
    """The path of the phones.txt in or near a model's folder."""
    if (table := _near(folder, "phones.txt", places=_LANG_FOLDERS)) is None:
        raise InputError(f"{folder}: the model lacks phones.txt; copy it there from the recipe's data/lang")
    return table


def _near(folder: Path, *names: str, places: tuple[str, ...]) -> Path | None:
    """The nearest file of such a name: in the folder, or in one of `places` under it or a folder above."""
    folders = [folder, *(above / place for above in (folder, *folder.parents[:_SEARCHED_PARENTS]) for place in places)]
    return next(filter(os.path.isfile, (each / name for each in folders for name in names)), None)


def _silence(folder: Path, phones: set[str]) -> str | None:
    """The recipe's optional silence phone, if it names one of `phones`."""
    path = _near(folder, "phones/optional_silence.txt", places=_LANG_FOLDERS)
    name = read_text(path, what="silence phone").strip() if path else None
    return name if name in phones else None


def _front_end(parts: Parts, mfcc_conf: PathLike | None, dims: int) -> FrontEnd:
    """The front end that the recipe's options and any LDA matrix describe, for Gaussians of `dims` dimensions."""
    mfcc_conf = mfcc_conf or _near(parts.path, "mfcc.conf", places=("conf",))
    if mfcc_conf is None:
        warn(
            f"{parts.path}: no mfcc.conf is in it or in a conf/ above it, so the usual {_USUAL_MFCC} at 16 kHz is"
            " assumed; if the model was trained otherwise, give --mfcc-conf (mfcc_conf= in Python)"
        )
    text = read_text(mfcc_conf, what="MFCC options") if mfcc_conf else _USUAL_MFCC
    with naming(mfcc_conf):
        front = options.from_mfcc(text)
    with _options(parts, "cmvn_opts") as cmvn:
        cmvn.must_be("norm-vars", False)
        means = cmvn.flag("norm-means", True)
    front = replace(front, subtract_mean=means, speaker_mean=means)
    if "final.mat" not in parts:
        with _options(parts, "delta_opts") as deltas:
            deltas.take("delta-window", "2", ["2"].index)
            front = replace(front, deltas=deltas.take("delta-order", "2", ["0", "1", "2"].index))
        return _with_pitch(front, dims / (front.deltas + 1), parts, mfcc_conf)
    with _options(parts, "splice_opts") as splice:
        sides = splice.take("left-context", "4", int), splice.take("right-context", "4", int)
    frames = sides if "splice_opts" in parts else None
    matrix = parts.parsed("final.mat", parse_matrix)
    columns = matrix.shape[1]
    front = _with_pitch(front, columns // options.spliced_frames(columns, front.cepstra, frames), parts, mfcc_conf)
    with naming(parts.path / "final.mat"):
        return options.with_matrix(front, matrix, frames)


@contextmanager
def _options(parts: Parts, name: str) -> Iterator[Options]:
    text = parts.text(name)
    with naming(parts.path / name), options.reading(text) as given:
        yield given


def _with_pitch(front: FrontEnd, statics: float, parts: Parts, mfcc_conf: PathLike | None) -> FrontEnd:
    """Add pitch if the model's frames have room for it. A recipe may keep a pitch.conf that this model never used."""
    if (extra := statics - front.cepstra) not in (1, 2, 3, 4):
        return front
    folder = Path(mfcc_conf).parent if mfcc_conf else parts.path
    paths = [folder / name for name in options.PITCH_FILES if (folder / name).is_file()]
    remedy = f"if they are pitch features, put their options in {' and '.join(options.PITCH_FILES)} beside mfcc.conf"
    problem = f"{parts.path}: its frames have {extra:g} values more than the {front.cepstra} MFCCs; {remedy}"
    require(paths, f"{problem}, and otherwise check --num-ceps")
    text = "\n".join(read_text(path, what="pitch options") for path in paths)
    with naming(paths[0]):
        pitch = options.pitch_of(text, front)
    require(pitch.dims == extra, f"{problem}. Those there give {pitch.dims}")
    return replace(front, pitch=pitch)
