"""The commands on a training corpus: `train` and `check`."""

from typing import Any

import click

from fastadapt.cli import common
from fastadapt.corpus.check import check_corpus
from fastadapt.formats.loading import load_model
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.bank import KINDS
from fastadapt.support import saving
from fastadapt.support.arrays import require
from fastadapt.support.files import read_text


def _phone_classes(path: str) -> dict[str, str]:
    lines = [line.split() for line in read_text(path, what="phone classes").splitlines() if line.strip()]
    require(
        all(len(fields) == 2 for fields in lines), f"{path}: each line must be a phone and its class, as in: AA vowel"
    )
    return {phone: kind.lower() for phone, kind in lines}


@click.command()
@click.argument("corpus")
@click.option("--lexicon", metavar="FILE", help="The pronunciations. Without it, letters serve as phones.")
@click.option("-o", "--output", required=True, metavar="MODEL")
@click.option("--context", type=click.Choice(["mono", "triphone"]), help="[default: mono; triphone with letters]")
@click.option("--tying", type=click.Choice(["state", "ptm"]), default="state", show_default=True)
@click.option("--lda", is_flag=True, help="Splice 7 frames, and project them by LDA and MLLT.")
@click.option("--rate", type=int, default=16000, show_default=True, metavar="HZ")
@click.option(
    "--features",
    type=click.Choice(["default", "kaldi"]),
    default="default",
    help="Kaldi's MFCCs allow an export to Kaldi.",
)
@click.option(
    "--sat",
    type=click.Choice(KINDS),
    is_flag=False,
    flag_value="exact",
    help="Speaker adaptive training; alone, exact.",
)
@click.option(
    "--sat-classes", type=int, metavar="N", help="Regression classes for each training speaker.  [default: 1]"
)
@click.option("--fixed-variances", is_flag=True, help="SAT keeps the plain model's variances.")
@click.option("--bank", is_flag=True, help="Store the speaker bank.")
@click.option("--published", is_flag=True, help="SAT and the bank as their papers have them.")
@click.option(
    "--states",
    type=lambda text: text if text == "auto" else int(text),
    metavar="N|auto",
    help="States in a phone.  [default: 3; auto with letters]",
)
@click.option("--gaussians", type=int, metavar="N", help="The most Gaussians in a codebook.")
@click.option("--senones", type=int, metavar="N", help="The most tied states.  [default: by the corpus's size]")
@click.option("--algorithm", type=click.Choice(["baum-welch", "viterbi"]))
@click.option("--flat-start", is_flag=True, help="Borrow nothing from en-us, even where it is installed.")
@click.option("--stress", is_flag=True, help="Keep stressed vowels as phones of their own.")
@click.option("--phone-classes", metavar="FILE", help="Lines of a phone and vowel, voiced, unvoiced or silence.")
@common.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Train on the workers of this Dask scheduler.")
@common.text_encoding
@common.run_commands
def train(
    corpus: str, lexicon: str | None, output: str, rate: int, features: str, phone_classes: str | None, **options: Any
) -> None:
    """Train a model on CORPUS.

    That is a Kaldi data directory, a Sphinx .fileids file, or a folder with a folder for each speaker. Run
    the same command again to go on from an interrupted training.
    """
    from fastadapt.api import training

    saving.check_output(output, corpus, lexicon, phone_classes, kind=saving.MODEL)
    front = FrontEnd.kaldi(rate) if features == "kaldi" else FrontEnd.default(rate)
    given = {name: value for name, value in options.items() if value is not None}
    classes = _phone_classes(phone_classes) if phone_classes else {}
    with common.progress() as progress:
        model = training.train(corpus, lexicon, front_end=front, phone_classes=classes, progress=progress, **given)
    saving.rescuing(model.save, output)
    facts = model.describe()
    common.row(
        f"wrote {output}: {facts['senones']} senones and {facts['gaussians']} Gaussians,"
        f" from {facts['training_seconds']} s of speech by {facts['training_speakers']} speakers;"
        f" {facts['floored_variances']} variances are at their floor"
    )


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
