"""Options, output and helpers that several commands share."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import reduce, wraps
from pathlib import Path
from typing import Any

import click

from fastadapt.alignment.segments import Annotation
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import Corpus, CorpusEntry, is_corpus
from fastadapt.formats.loading import ConfiguredPath
from fastadapt.search.results import Result
from fastadapt.support import files
from fastadapt.support.arrays import require
from fastadapt.support.errors import listing, printable

Command = Callable[..., None]


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds several options, which the help lists in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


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
as_json = click.option("--json", "as_json", is_flag=True, help="Print each result as a line of JSON, with times.")
search = together(
    click.option("--language-weight", type=float, metavar="N", help="The weight of the language model."),
    click.option("--word-penalty", type=float, metavar="N", help="Nats for each word; raise it against insertions."),
    click.option("--beam", type=float, metavar="N", help="Drop paths this many nats below the best."),
    click.option("--max-active", type=int, metavar="N", help="Narrow the beam to keep about this many HMMs."),
)
phrases = together(
    click.option("--grammar", metavar="FILE", help="JSGF, FSG, or a phrase on each line. Other speech is rejected."),
    click.option("--keywords", metavar="FILE", help="Phrases to find in running speech, one on each line."),
    click.option(
        "--examples", metavar="FOLDER", help="A sub-folder of recordings for each command, named by its label."
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="P",
        help="The least confidence of a command or keyword, 0 to 1.  [default: 0.3]",
    ),
)


def model(command: Command) -> Command:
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


def corpus_in(paths: Sequence[str], run_commands: bool) -> Corpus | None:
    """The corpus that was given in place of audio files, if one was."""
    corpora = [path for path in paths if is_corpus(path)]
    require(
        not corpora or len(paths) == 1,
        f"{''.join(corpora[:1])}: a corpus takes the place of all the audio; give it alone",
    )
    return as_corpus(corpora[0], run_commands) if corpora else None


def recordings(paths: Iterable[str]) -> list[CorpusEntry]:
    """Audio files as utterances of one unnamed speaker."""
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


def running_record(alignment: Annotation) -> str:
    """A reader's errors, and what was heard for the first few doubtful words."""
    heard = listing(f"{word.text} as [{word.heard}]" for word in alignment.words if word.heard)
    counts = ", ".join(f"{count} {kind}" for kind, count in alignment.errors.items())
    return printable(f"{counts}; heard {heard}" if heard else counts)


def print_json(result: Result, **first: Any) -> None:
    """Print a result as one line of JSON, which begins with the fields `first`."""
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
        "alternatives": [[text, round(chance, 4)] for text, chance in result.alternatives],
        "values": dict(result.values),
    }
    print(json.dumps({**first, "text": result.text, **facts, "words": words}), flush=True)
