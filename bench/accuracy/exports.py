"""en-us adapted by us and by SphinxTrain, and decoded by the real PocketSphinx. What it said is kept in the work
folder, so a run can be resumed."""

import argparse
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import fastadapt as fa
from bench import sphinxtrain
from bench.tasks import BIGRAM, SPHINX_DICT, WORK, markdown, ocean, publish
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.evaluation.scoring import Errors, count_errors

# Times the default language weights of its three passes, and the word insertion probability.
CANDIDATES = ((1.5, 1e-2), (2.0, 1e-2), (2.0, 1e-4), (2.5, 1e-2))
TUNED = (2.0, 1e-2)  # the one that `tune` finds
MAP_FLAGS = ("", "-fixedtau yes -tau 100", "-fixedtau yes -bayesmean no -tau 10", "-fixedtau yes -bayesmean no -tau 3")
PAGE = "measurements/adaptation.md"
TEST_UTTERANCES = 4

Adapter = Callable[[Path, Sequence[CorpusEntry]], None]  # writes the model into the folder's "model"


def sphinx_command(utterances: Sequence[CorpusEntry], **options: object) -> list[str]:
    settings = json.dumps({"dict": str(SPHINX_DICT), "lm": str(BIGRAM), **options})
    return [
        sys.executable,
        str(Path(__file__).parents[1] / "sphinx_decode.py"),
        settings,
        *(str(u.audio) for u in utterances),
    ]


def scored(utterances: Sequence[CorpusEntry], lines: Sequence[str]) -> Errors:
    return sum(
        (count_errors(u.text.split(), line.split()) for u, line in zip(utterances, lines, strict=True)), Errors()
    )


def settings(weight: float, insertion: float) -> dict[str, float]:
    return {"lw": 6.5 * weight, "fwdflatlw": 8.5 * weight, "bestpathlw": 9.5 * weight, "wip": insertion}


@cache
def en_us() -> fa.Model:
    return fa.load_model("en-us", lexicon=SPHINX_DICT)


def by_auto(folder: Path, said: Sequence[CorpusEntry]) -> None:
    profile = fa.adapt(en_us(), [u.audio for u in said], [u.text for u in said])
    fa.export(en_us(), profile, folder / "model", format="sphinx-model")


def by_sphinxtrain(folder: Path, said: Sequence[CorpusEntry], *, mllr: bool, map_flags: str | None) -> None:
    sphinxtrain.prepare_adaptation(folder, en_us(), said)
    first = f"{sphinxtrain.ADAPT} && {sphinxtrain.MOVE_MEANS}" if mllr else sphinxtrain.FEATURES
    sphinxtrain.run(first, folder)
    if map_flags is not None:
        sphinxtrain.run(sphinxtrain.COUNT, folder)
        sphinxtrain.map_adapt(folder, map_flags)
    shutil.copy(Path(en_us().source, "mdef"), folder / "model")  # the binary one loads faster


def heard(test: Sequence[CorpusEntry], options: dict[str, float], adapter: Adapter | None = None, said=()) -> Errors:
    """The errors in `test`, after adapting to `said`. Our own exports are known by their content."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        recipe = ([u.id for u in (*said, *test)], options, getattr(adapter, "keywords", None))
        key = hashlib.sha256(repr(recipe).encode())
        if adapter is by_auto:
            adapter(folder, said)
            for file in sorted((folder / "model").iterdir()):
                key.update(file.read_bytes())
        path = WORK / "pocketsphinx" / key.hexdigest()
        if not path.exists():
            if adapter and adapter is not by_auto:
                adapter(folder, said)
            command = sphinx_command(test, **options, **({"hmm": str(folder / "model")} if adapter else {}))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    return scored(test, path.read_text().splitlines())


def speaker_errors(
    adapter: Adapter | None,
    count: int,
    options: dict[str, float],
    speakers: slice,
    tested: int | None = TEST_UTTERANCES,
) -> list[Errors]:
    enrol, test = (ocean(f"children_{part}").by_speaker() for part in ("enrol", "test"))
    return [heard(test[name][:tested], options, adapter, enrol[name][:count]) for name in sorted(test)[speakers]]


def errors(*run: object) -> Errors:
    """The sum of `speaker_errors`."""
    return sum(speaker_errors(*run), Errors())


def tune() -> None:
    """The decoder's best settings for the unadapted model, on each child's last enrolment utterance."""
    sample = [said[-1] for said in ocean("children_enrol").by_speaker().values()]
    print({candidate: heard(sample, settings(*candidate)).rate for candidate in CANDIDATES})


@cache
def best_map_flags() -> str:
    """On ten utterances of each of four tuning speakers."""
    adapters = {flags: partial(by_sphinxtrain, mllr=False, map_flags=flags) for flags in MAP_FLAGS}
    rates = {flags: errors(one, 10, settings(*TUNED), slice(0, 8, 2)).rate for flags, one in adapters.items()}
    print(rates, flush=True)
    return min(rates, key=rates.__getitem__)


def _row(label: str, adapter: Adapter, *run: object) -> list[object]:
    found = (errors(None, 0, *run), errors(adapter, 1, *run), errors(adapter, 10, *run))
    print(row := [label, *(f"{e.rate:.1f} ({e.insertions})" for e in found)], found[0].words, "words", flush=True)
    return row


def rivals() -> None:
    """The children who are not tuning speakers, with the tuned decoder."""
    flags = best_map_flags()
    adapters = {
        "SphinxTrain `mllr_solve`": partial(by_sphinxtrain, mllr=True, map_flags=None),
        "SphinxTrain `map_adapt`": partial(by_sphinxtrain, mllr=False, map_flags=flags),
        "SphinxTrain, both": partial(by_sphinxtrain, mllr=True, map_flags=flags),
        "fastadapt `auto`": by_auto,
    }
    rows = [_row(label, adapter, settings(*TUNED), slice(1, None, 2)) for label, adapter in adapters.items()]
    publish(PAGE, "exports", markdown(["adapted by", "unadapted", "1 utterance", "10 utterances"], rows))


def whole() -> None:
    """`auto` on all of en-us-to-children, which takes about 20 CPU-minutes."""
    choices = {"its defaults": {}, "`lw` 13, `wip` 0.01": settings(*TUNED)}
    rows = [_row(label, by_auto, options, slice(None), None) for label, options in choices.items()]
    publish(PAGE, "whole", markdown(["PocketSphinx with", "unadapted", "1 utterance", "10 utterances"], rows))


PARTS = {part.__name__: part for part in (rivals, whole, tune)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, default="rivals")
    PARTS[parser.parse_args().part]()
