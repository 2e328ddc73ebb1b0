"""The figures of docs/measurements/training.md: python -m bench.accuracy.training [letters long mfa pitch memory]

`mfa` and `pitch` need the Montreal Forced Aligner's `mfa` on the PATH. Times are CPU seconds of whole processes.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.distance import Levenshtein

from bench.tasks import AN4, CORPORA, OCEAN, markdown, publish
from fastadapt.api.inputs import as_corpus

TIMIT = CORPORA / "timit-sample"
GRIKO = CORPORA / "griko"
MFA_FILES = CORPORA.parent / "peer-files" / "mfa"
RATE = 16000
FASTADAPT = (sys.executable, "-m", "fastadapt")
# MFA's default lets a phone last one frame, which doubles its error on so little speech.
THREE_STATES = {"min_states": 3, "max_states": 3}


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def run(*command: object, work: Path) -> Cost:
    """Run a program on one thread, with no features left from an earlier run."""
    cache = work.parent / "cache"
    shutil.rmtree(cache / "features", ignore_errors=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    places = {"MFA_ROOT_DIR": str(work / "mfa"), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    places["FASTADAPT_CACHE"] = str(cache)
    with open(work / "log", "w") as log:
        process = subprocess.Popen(list(map(str, command)), env=os.environ | places, stdout=log, stderr=log)
        _, status, own = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed:\n{(work / 'log').read_text()[-3000:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, own.ru_maxrss / 1024)


def _letters(word: str) -> str:
    return "".join(filter(str.isalpha, word.lower()))


def boundary_errors(corpus: Path, grids: Path) -> tuple[np.ndarray, int]:
    """The errors in seconds of each word's start and end in a folder of TextGrids, and how many words they lack."""
    from parselmouth import praat, read

    errors = []
    lacking = 0
    for path in sorted(corpus.glob("*/*.wrd")):
        rows = [line.split() for line in path.read_text().splitlines()]
        found = []
        if (file := grids / path.relative_to(corpus).with_suffix(".TextGrid")).exists():
            grid = read(str(file))
            for n in range(1, praat.call(grid, "Get number of intervals", 1) + 1):
                label, *times = (
                    praat.call(grid, f"Get {x} of interval", 1, n) for x in ("label", "start time", "end time")
                )
                found += [(_letters(label), times)] if label else []
        pairs = Levenshtein.opcodes(
            [_letters(row[2]) for row in rows], [word for word, _ in found]
        ).as_matching_blocks()
        own = [
            np.array(found[b + n][1]) - np.array(rows[a + n][:2], float) / RATE
            for a, b, size in pairs
            for n in range(size)
        ]
        errors += own
        lacking += len(rows) - len(own)
    return np.abs(errors), lacking


def _row(label: str, corpus: Path, grids: Path, seconds: float) -> list[object]:
    errors, lacking = boundary_errors(corpus, grids)
    within = np.sum(errors <= 0.0501) / (errors.size + 2 * lacking)
    shutil.rmtree(grids)
    return [label, 1000 * float(errors.mean()), 100 * float(within), lacking, seconds]


def _table(rows: list[list[object]]) -> str:
    return markdown(["run", "mean error, ms", "within 50 ms, %", "words missing", "CPU, s"], rows)


def _ours(label: str, source: Path, corpus: Path, work: Path, *flags: object) -> list[object]:
    """Train on `source`, then align `corpus`, with default options but for the training's `flags`."""
    cost = run(*FASTADAPT, "train", source, "-o", work / "a.model", "--jobs", 1, *flags, work=work).seconds
    cost += run(
        *FASTADAPT, "align", corpus, "--model", work / "a.model", "-o", work / "out", "--jobs", 1, work=work
    ).seconds
    return _row(label, corpus, work / "out", cost)


def joined(corpus: Path, folder: Path) -> Path:
    """The corpus with one recording, and one transcript without times, for each speaker."""
    for speaker, said in as_corpus(corpus).by_speaker().items():
        (folder / speaker).mkdir(parents=True)
        soundfile.write(folder / speaker / "all.flac", np.concatenate([u.load(RATE) for u in said]) / 32768, RATE)
        (folder / speaker / "all.txt").write_text(" ".join(u.text for u in said))
    return folder


def letters(work: Path) -> str:
    starts = {"": (), ", `--flat-start`": ("--flat-start",)}
    return _table(
        [_ours(c.name + label, c, c, work, *flags) for c in (TIMIT, GRIKO) for label, flags in starts.items()]
    )


def long(work: Path) -> str:
    rows = []
    for corpus in (TIMIT, GRIKO):
        source = joined(corpus, work / corpus.name)
        rows.append(_ours(corpus.name, source, corpus, work))
        rows.append(_ours(f"{corpus.name}, `--flat-start`", source, corpus, work, "--flat-start"))
    return _table(rows)


def _mfa(command: str, *arguments: object, work: Path) -> float:
    plain = ("--clean", "--num_jobs", 1, "--no_use_mp", "--quiet")
    return run("mfa", command, TIMIT, MFA_FILES / "timit.dict", *arguments, *plain, work=work).seconds


def mfa(work: Path) -> str:
    """Each tool trains on timit-sample with the same lexicon, and aligns it."""
    import yaml

    dictionary = MFA_FILES / "timit.dict"
    phones = {phone for line in dictionary.read_text().splitlines() for phone in line.split()[1:]}
    (work / "topology.yaml").write_text(yaml.safe_dump({phone: dict(THREE_STATES) for phone in phones}))
    (work / "mono.yaml").write_text(yaml.safe_dump({"training": [{"monophone": {"subset": 0}}]}))
    rows = []
    for label, theirs, ours in (
        ("monophones", ("--config_path", work / "mono.yaml"), ()),
        ("triphones, LDA and SAT", (), ("--context", "triphone", "--lda", "--sat")),
    ):
        options = ("--output_directory", work / "out", "--topology_path", work / "topology.yaml", *theirs)
        seconds = _mfa("train", work / "model.zip", *options, "--overwrite", work=work)
        rows.append(_row(f"MFA, {label}", TIMIT, work / "out", seconds))
        rows.append(_ours(f"fastadapt, {label}", TIMIT, TIMIT, work, "--lexicon", dictionary, *ours))
    return _table(rows)


def pitch(work: Path) -> str:
    """Each tool aligns timit-sample with the models that MFA trained on it."""
    _mfa("align", MFA_FILES / "timit_sat.zip", work / "unused", work=work)  # its first run compiles a library
    rows = []
    for name in ("timit_pitch.zip", "timit_sat.zip"):
        seconds = _mfa("align", MFA_FILES / name, work / "out", work=work)
        rows.append(_row(f"`mfa align`, `{name}`", TIMIT, work / "out", seconds))
        options = ("--model", MFA_FILES / name, "--lexicon", MFA_FILES / "timit.dict", "-o", work / "out", "--jobs", 1)
        seconds = run(*FASTADAPT, "align", TIMIT, *options, work=work).seconds
        rows.append(_row(f"`fastadapt align`, `{name}`", TIMIT, work / "out", seconds))
    return _table(rows)


def memory(work: Path) -> str:
    an4 = (AN4 / "etc" / "an4_train.fileids", "--lexicon", AN4 / "etc" / "an4.dic")
    rows = []
    for label, arguments in (
        ("AN4, `--context triphone --sat`", (*an4, "--context", "triphone", "--sat")),
        ("`train_men`, monophones", (OCEAN / "train_men", "--lexicon", OCEAN / "lexicon.txt")),
    ):
        cost = run(*FASTADAPT, "train", *arguments, "-o", work / "a.model", "--jobs", 1, work=work)
        rows.append([label, cost.seconds, round(cost.megabytes)])
    return markdown(["training", "CPU, s", "peak memory, MB"], rows)


def main(names: Sequence[str]) -> None:
    # A child's peak memory starts from this process's, so `memory` comes first, while that is small.
    tables = {table.__name__: table for table in (memory, letters, long, mfa, pitch)}
    if strange := set(names) - set(tables):
        raise SystemExit(f"there is no part {', '.join(sorted(strange))}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in [name for name in tables if name in (names or tables)]:
            (work := Path(scratch, name)).mkdir()
            run(*FASTADAPT, "inspect", "en-us", work=work)  # it is converted on first use, which is not timed
            publish("measurements/training.md", name, tables[name](work))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
