import click

from fastadapt.api.loading import load_model
from fastadapt.cli import common
from fastadapt.corpus.check import check_corpus


@click.command()
@click.argument("corpus")
@click.option("--lexicon", metavar="FILE", help="Also list the words that this lacks.")
@click.option("--model", metavar="MODEL", help="Also list the words that this model's lexicon lacks.")
@common.text_encoding
@common.run_commands
def check(corpus: str, lexicon: str | None, model: str | None, run_commands: bool) -> None:
    """List every problem of CORPUS. The exit status is 1 if there is any."""
    words = load_model(model, lexicon=lexicon).lexicon if model else lexicon
    problems = check_corpus(corpus, lexicon=words, training=not model, run_commands=run_commands)
    for problem in problems or [f"{corpus}: no problems found"]:
        common.row(problem)
    raise SystemExit(bool(problems))
