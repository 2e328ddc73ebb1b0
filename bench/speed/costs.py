"""The time and the Python calls of adapting on a sentence, to a profile or a recogniser; of a command; of aligning.

    python -m bench.speed.costs [CHECKOUT]

With the folder of another built checkout, the two take turns in fresh processes, and the ratios are printed.
The work uses only the public interface, so any release can do it.
"""

import cProfile
import json
import os
import pstats
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa

ROOT = Path(__file__).resolve().parents[2]
CORPORA = Path(os.environ.get("FASTADAPT_CORPORA", ROOT.parent / "shared" / "corpora"))
RECORDINGS = 15
REPEATS = 3  # The least of this many times is taken, as other work on the machine only ever adds.
TURNS = 3
FIRST_SECONDS = 0.3  # A recogniser is ready once it has decoded this much speech.
Costs = dict[str, list[float]]


def _column(path: Path) -> dict[str, str]:
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())


def works(half: slice) -> dict[str, list[Callable[[], object]]]:
    """Each job on a few recordings in memory, with en-us loaded."""
    model = fa.load_model("en-us")
    folder = CORPORA / "speechocean762" / "children_enrol"
    paths, texts, speakers = (_column(folder / name) for name in ("wav.scp", "text", "utt2spk"))
    firsts = {speakers[name]: name for name in sorted(speakers, reverse=True)}
    names = [firsts[speaker] for speaker in sorted(firsts)[half][:RECORDINGS]]
    sentences = [(soundfile.read(folder / paths[name], dtype="float32"), texts[name]) for name in names]
    orders = sorted((CORPORA / "coffee" / "orders").glob("*.flac"))[half][:RECORDINGS]
    commands = fa.Recognizer(model, grammar=CORPORA / "coffee" / "coffee.gram")

    def ready(audio: tuple[np.ndarray, int], text: str) -> object:
        samples, rate = audio
        recognizer = fa.Recognizer(model, profile=fa.adapt(model, audio, text))
        return recognizer.decode((samples[len(samples) // 2 :][: round(FIRST_SECONDS * rate)], rate))

    return {
        "a ready recogniser": [partial(ready, *sentence) for sentence in sentences],
        "adapting": [partial(fa.adapt, model, *sentence) for sentence in sentences],
        "a command": [partial(commands.decode, soundfile.read(path, dtype="float32")) for path in orders],
        "an alignment": [partial(fa.align, model, *sentence) for sentence in sentences],
    }


def _milliseconds(work: Callable[[], object]) -> float:
    """Of CPU time, so a second core that is kept busy counts too."""
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def _calls(work: Callable[[], object]) -> int:
    profiler = cProfile.Profile()
    profiler.runcall(work)
    return pstats.Stats(profiler).total_calls


def measure(half: slice) -> Costs:
    """For each recording, warm."""
    costs = {}
    for job, each in works(half).items():
        costs[f"{job} (ms)"] = [min(_milliseconds(work) for _ in range(1 + REPEATS)) for work in each]
        costs[f"{job} (calls)"] = [_calls(work) for work in each]
    return costs


def _in_checkout(folder: Path) -> Costs:
    """Both sides get one thread, as a release before the engine held BLAS to one would spin a second."""
    settings = {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "FASTADAPT_CORPORA": str(CORPORA)}
    command = [sys.executable, "-P", __file__, "--json"]
    return json.loads(subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    if sys.argv[1:] == ["--json"]:
        print(json.dumps(measure(slice(1, None, 2))))
        return
    folders = [ROOT, *(Path(name).resolve() for name in sys.argv[1:2])]
    turns = [[_in_checkout(folder) for folder in folders] for _ in range(TURNS)]
    for label in turns[0][0]:
        ours, *theirs = np.min([[costs[label] for costs in turn] for turn in turns], axis=0).mean(axis=1)
        print(f"{label:28}{ours:10.1f}", *(f"{other:10.1f} in the other: {other / ours:.2f} times" for other in theirs))


if __name__ == "__main__":
    main()
