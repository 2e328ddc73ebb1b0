"""The standard tasks, and their models, which are trained once into the work folder."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import fastadapt as fa
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.tasks import men_to_women

ROOT = Path(__file__).resolve().parents[1]
CORPORA = Path(os.environ.get("FASTADAPT_CORPORA", ROOT.parent / "shared" / "corpora"))
WORK = Path(os.environ.get("FASTADAPT_BENCH", ROOT / "build" / "bench"))
AN4 = CORPORA / "an4"
OCEAN = CORPORA / "speechocean762"
BIGRAM = OCEAN / "bigram.arpa"
SPHINX_DICT = OCEAN / "sphinx.dict"


@dataclass(frozen=True)
class Task:
    name: str
    training: Corpus
    enrol: Corpus
    test: Corpus
    lexicon: object
    lm: Path

    def model(self, **options: object) -> fa.Model:
        path = (
            WORK
            / "models"
            / ("-".join([self.name, *(f"{k}={str(v)[:12]}" for k, v in sorted(options.items()))]) + ".model")
        )
        if not path.exists():
            fa.train(self.training, self.lexicon, **options).save(path)
        return fa.load_model(path)


@cache
def ocean(*folders: str) -> Corpus:
    if not OCEAN.is_dir():
        raise SystemExit(f"{OCEAN} is missing; make it with `python -m bench.recipes`, or set FASTADAPT_CORPORA")
    parts = [as_corpus(OCEAN / folder) for folder in folders]
    return parts[0] if len(parts) == 1 else Corpus("+".join(folders), sum((part.utterances for part in parts), ()))


@cache
def task(name: str) -> Task:
    if name == "men-to-women":
        parts = men_to_women(AN4)
        return Task(name, parts.training, parts.enrol, parts.test, parts.lexicon, AN4 / "etc" / "an4.lm")
    if name == "an4":
        training, test = (as_corpus(AN4 / "etc" / f"an4_{part}.fileids") for part in ("train", "test"))
        return Task(name, training, test, test, AN4 / "etc" / "an4.dic", AN4 / "etc" / "an4.lm")
    source, _, target = name.partition("-to-")
    groups = ("children", "adults") if target == "all" else (target,)
    enrol, test = (ocean(*(f"{group}_{part}" for group in groups)) for part in ("enrol", "test"))
    return Task(name, ocean(f"train_{source}"), enrol, test, OCEAN / "lexicon.txt", BIGRAM)


def markdown(header: list[str], rows: list[list[object]]) -> str:
    """A table, with floats to one decimal place."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in line) + " |" for line in lines
    )


def publish(page: str, name: str, text: str) -> None:
    """Print a table. Under `bench/run --write`, also put it between its markers in a page of the manual."""
    print(f"\n{name}\n{text}", flush=True)
    if not os.environ.get("FASTADAPT_WRITE_DOCS"):
        return
    path = ROOT / "docs" / page
    begin = f"<!-- {name} -->\n"
    before, found, rest = path.read_text().partition(begin) if path.exists() else ("", "", "")
    if found:
        path.write_text(f"{before}{begin}{text}\n{rest[rest.index('<!-- end -->') :]}")
    else:
        print(f"docs/{page} has no place for this table; add {begin.strip()} and <!-- end --> to it")


def picture_path(page: str) -> Path:
    """Where to draw one of the manual's pictures: in the work folder, except under `bench/run --write`."""
    path = (ROOT / "docs" if os.environ.get("FASTADAPT_WRITE_DOCS") else WORK) / page
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
