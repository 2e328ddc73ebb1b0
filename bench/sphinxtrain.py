"""SphinxTrain's programs, and the files that they need."""

import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.parameters import Definition, read_mdef
from fastadapt.text.transcript import normalize

PROGRAMS = Path("/usr/lib/sphinxtrain")
_GAUSSIANS = "-meanfn model/means -varfn model/variances"
_BW = (
    f"{PROGRAMS}/bw -moddeffn model/mdef {_GAUSSIANS} -mixwfn model/mixture_weights -tmatfn model/transition_matrices"
    " -fdictfn model/noisedict -feat 1s_c_d_dd -agc none -dictfn dict -ctlfn ids -lsnfn text"
    " -cepdir . -accumdir . -timing no"
)
FEATURES = (
    "sphinx_fe -argfile model/feat.params -samprate 16000 -remove_silence no"
    " -c ids -di . -do . -ei wav -eo mfc -mswav yes"
)
COUNT = f"{_BW} -ts2cbfn .ptm. -svspec 0-12/13-25/26-38 -cmn current"
ADAPT = f"{FEATURES} && {COUNT} && {PROGRAMS}/mllr_solve {_GAUSSIANS} -outmllrfn mllr -accumdir ."
MOVE_MEANS = f"{PROGRAMS}/mllr_transform -inmeanfn model/means -outmeanfn moved -mllrmat mllr && mv moved model/means"
PASS = f"{_BW} -ts2cbfn .cont. -cmn current -topn 16"


def run(command: str, folder: Path) -> str:
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr[-2000:]}")
    return done.stdout + done.stderr


def map_adapt(folder: Path, flags: str) -> None:
    """Move the folder's model by MAP from the last counts."""
    tables = {"mean": "means", "var": "variances", "mixw": "mixture_weights", "tmat": "transition_matrices"}
    files = " ".join(f"-{key}fn model/{name} -map{key}fn model/{name}" for key, name in tables.items())
    run(f"{PROGRAMS}/map_adapt -moddeffn model/mdef -ts2cbfn .ptm. {files} -accumdir . {flags}", folder)
    (folder / "model" / "sendump").unlink()  # the decoder would prefer these old weights


@cache
def _text_mdef(path: Path) -> str:
    return _as_text(read_mdef(path))


def _as_text(definition: Definition) -> str:
    names = definition.phones
    rows, states = definition.states.shape
    counts = (len(names), rows - len(names), rows * (states + 1), definition.senones, len(names) * states, len(names))
    keys = "base", "tri", "state_map", "tied_state", "tied_ci_state", "tied_tmat"
    contexts = [f"{name} - - -" for name in names]
    contexts += [f"{names[b]} {names[x]} {names[y]} {'ibes'[p]}" for p, b, x, y in definition.triphones]
    lines = ["0.3", *(f"{number} n_{key}" for number, key in zip(counts, keys, strict=True))]
    for context, base, senones in zip(contexts, definition.base, definition.states, strict=True):
        kind = "filler" if definition.filler[base] else "n/a"
        lines.append(f"{context} {kind} {definition.matrix[base]} {' '.join(map(str, senones))} N")
    return "\n".join(lines) + "\n"


def _write_speech(folder: Path, model: fa.Model, utterances: Sequence[CorpusEntry]) -> None:
    """Only the words that are spoken go in the dictionary, which is the peer's fastest setting."""
    said = [[word.upper() for word in normalize(u.text)] for u in utterances]
    (folder / "ids").write_text("".join(f"{n}\n" for n in range(len(said))))
    (folder / "text").write_text("".join(f"<s> {' '.join(words)} </s> ({n})\n" for n, words in enumerate(said)))
    words = sorted({word for words in said for word in words})
    phones = model.topology.phones
    entries = (f"{w} {' '.join(phones[p] for p in model.lexicon.pronunciations(w)[0][0])}\n" for w in words)
    (folder / "dict").write_text("".join(entries))


def prepare_adaptation(folder: Path, en_us: fa.Model, utterances: Sequence[CorpusEntry]) -> list[Path]:
    """Set up ADAPT, and return the WAV files, which both sides read."""
    source = shutil.copytree(en_us.source, folder / "model")
    (source / "mdef").write_text(_text_mdef(Path(en_us.source, "mdef")))
    (source / "mixture_weights").write_bytes(parameters.table_bytes(en_us.mixtures.weights))
    _write_speech(folder, en_us, utterances)
    for n, utterance in enumerate(utterances):
        soundfile.write(folder / f"{n}.wav", utterance.load(16000) / 32768, 16000)
    return [folder / f"{n}.wav" for n in range(len(utterances))]


def prepare_pass(
    folder: Path, model: fa.Model, utterances: Sequence[CorpusEntry], cepstra: Sequence[np.ndarray]
) -> None:
    """Set up PASS, with a monophone model of ours written as Sphinx's, and the same cepstra."""
    topology = model.topology
    mixtures = model.mixtures
    target = folder / "model"
    target.mkdir(parents=True)
    count = len(topology.phones)
    order = np.argsort(topology.phones)  # Sphinx wants its phones sorted
    senones = topology.units[order].ravel()
    moves = topology.transitions[order]
    names = tuple(topology.phones[p] for p in order)
    states = np.arange(3 * count).reshape(-1, 3)
    plain = Definition(names, order == topology.silence, np.arange(count), np.zeros((0, 4), int), states, 3 * count)
    (target / "mdef").write_text(_as_text(plain))
    matrices = moves[..., :1] * np.eye(3, 4) + moves[..., 1:2] * np.eye(3, 4, 1)
    (target / "transition_matrices").write_bytes(parameters.table_bytes(matrices))
    (target / "mixture_weights").write_bytes(parameters.table_bytes(mixtures.weights[senones]))
    for name in ("means", "variances"):
        (target / name).write_bytes(parameters.gaussian_bytes(getattr(mixtures, name)[senones], mixtures.streams))
    (target / "noisedict").write_text("<s> SIL\n</s> SIL\n<sil> SIL\n")
    _write_speech(folder, model, utterances)
    for n, static in enumerate(cepstra):
        (folder / f"{n}.mfc").write_bytes(np.int32(static.size).tobytes() + static.tobytes())
