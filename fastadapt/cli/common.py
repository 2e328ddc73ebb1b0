"""Options, output and helpers that several commands share."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import wraps
from pathlib import Path
from typing import Any

import click

from fastadapt.api.loading import ConfiguredPath, as_corpus
from fastadapt.corpus.corpus import Corpus, CorpusEntry, is_corpus
from fastadapt.search.results import Result
from fastadapt.support import files
from fastadapt.support.arrays import require
from fastadapt.support.errors import printable
from fastadapt.support.saving import check_output as check_output

audio = click.argument("audio", nargs=-1, required=True)
text_encoding = click.option(
    "--text-encoding",
    metavar="NAME",
    expose_value=False,
    callback=lambda context, _, name: context.with_resource(files.text_encoding(name)),
    help="Of text files that are not Unicode, such as cp1251 or gbk.",
)
lm = click.option("--lm", metavar="FILE", help="An ARPA model, or a file of sentences.  [default: the model's own]")
lexicon = click.option("--lexicon", metavar="FILE", help="Pronunciations to add to the model's.")
profile = click.option("--profile", metavar="PROFILE", help="The speaker's profile.")
jobs = click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Threads.  [default: one for each core]")
run_commands = click.option("--run-commands", is_flag=True, help="Run the shell commands that a wav.scp holds.")


def model(command: Callable[..., None]) -> Callable[..., None]:
    """--model, and the options that say how to read its files. The command gets `model` alone."""

    @wraps(command)
    def configured(*, model: str, mfcc_conf: str | None, **others: Any) -> None:
        if mfcc_conf is not None:
            model = ConfiguredPath(model)
            model.mfcc_conf = mfcc_conf
        command(model=model, **others)

    conf = click.option("--mfcc-conf", metavar="FILE", help="A Kaldi model's MFCC options, if they lie elsewhere.")
    kinds = "A model file, a Sphinx or Kaldi model folder, an MFA archive, or en-us."
    path = click.option("--model", default="en-us", show_default=True, metavar="MODEL", help=kinds)
    return path(conf(text_encoding(configured)))


def search(command: Callable[..., None]) -> Callable[..., None]:
    """The decoder's options, which reach the command as keywords."""
    for name, kind, text in (
        ("max-active", int, "Narrow the beam to keep about this many HMMs."),
        ("beam", float, "Drop paths this many nats below the best."),
        ("word-penalty", float, "Nats for each word; raise it against insertions."),
        ("language-weight", float, "The weight of the language model."),
    ):
        command = click.option(f"--{name}", type=kind, metavar="N", help=text)(command)
    return command


def corpus_in(paths: Sequence[str], run_commands: bool) -> Corpus | None:
    """The corpus that was given in place of audio files, if one was."""
    corpora = [path for path in paths if is_corpus(path)]
    require(
        not corpora or len(paths) == 1,
        f"{''.join(corpora[:1])}: a corpus takes the place of all the audio; give it alone",
    )
    return as_corpus(corpora[0], run_commands) if corpora else None


def recordings(paths: Iterable[str]) -> list[CorpusEntry]:
    return [CorpusEntry(Path(path).stem, "", path, None) for path in paths]


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; elsewhere, a line for each new kind of step."""
    if not sys.stderr.isatty():
        shown: set[str] = set()

        def line(label: str, done: int, total: int) -> None:
            if label not in shown:
                shown.add(label)
                print(f"[{done}/{total}] {printable(label)}", file=sys.stderr, flush=True)

        yield line
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(task, description=printable(label), completed=done, total=total)


def row(*cells: Any) -> None:
    """One tab-separated line of results. Names and words cannot add cells, lines or terminal codes."""
    print("\t".join(printable(str(cell)) for cell in cells), flush=True)


as_json = click.option("--json", "as_json", is_flag=True, help="Print each result as a line of JSON, with times.")


def phrases(command: Callable[..., None]) -> Callable[..., None]:
    """What to listen for in place of a language model. The options reach the command as keywords."""
    for name, kind, metavar, text in (
        ("threshold", float, "P", "The least confidence of a command or keyword, 0 to 1.  [default: 0.3]"),
        ("keywords", str, "FILE", "Phrases to find in running speech, one on each line."),
        ("grammar", str, "FILE", "JSGF, FSG, or a phrase on each line. Other speech is rejected."),
    ):
        command = click.option(f"--{name}", type=kind, metavar=metavar, help=text)(command)
    return command


def print_json(result: Result, **first: Any) -> None:
    words = [
        {name: round(value, 4) if isinstance(value, float) else value for name, value in asdict(word).items()}
        for word in result.words
    ]
    confidence = None if result.confidence is None else round(result.confidence, 4)
    facts = {
        "rejected": result.rejected,
        "confidence": confidence,
        "rule": result.rule,
        "tags": result.tags,
        "slots": dict(result.slots),
        "speaker": result.speaker,
    }
    print(json.dumps({**first, "text": result.text, **facts, "words": words}), flush=True)
