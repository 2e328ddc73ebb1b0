"""The `evaluate` command, which counts errors before and after adapting."""

from contextlib import ExitStack
from typing import Any

import click

from fastadapt.api import evaluating
from fastadapt.cli import common
from fastadapt.evaluation.plots import check_picture
from fastadapt.support import saving


@click.command()
@common.model
@click.option("--enrol", required=True, metavar="CORPUS", help="The speech to adapt on.")
@click.option("--test", required=True, metavar="CORPUS", help="Other speech of the same speakers.")
@common.lm
@common.lexicon
@click.option(
    "--methods", default="auto", show_default=True, metavar="A,B", help="Each may have options, as in mllr:shape=full."
)
@click.option("--utterances", default="1,5,10", show_default=True, metavar="N,M", help="Amounts of speech; also all.")
@click.option("--draws", default=1, metavar="N", help="Average over this many choices of the utterances.  [default: 1]")
@click.option("--unsupervised", is_flag=True, help="Ignore the enrolment transcripts.")
@click.option("--snr", type=float, metavar="DB", help="Add noise at this signal-to-noise ratio.")
@click.option("--noise", metavar="FILE|white|pink|hum|babble", help="The noise to add.  [default: pink]")
@click.option("--reverb", type=float, metavar="SECONDS", help="Hear the speech from 2 m, in a room with this RT60.")
@click.option("--telephone", is_flag=True, help="Pass all the speech through a 300-3400 Hz line.")
@click.option("--by-speaker", is_flag=True, help="Also print each speaker's error rates.")
@click.option("--json", metavar="FILE", help="Write all the figures here.")
@click.option("--plot", metavar="FILE", help="Draw error against amount of speech.")
@common.jobs
@common.search
@common.run_commands
def evaluate(
    methods: str, utterances: str, by_speaker: bool, json: str | None, plot: str | None, **options: Any
) -> None:
    """Compare methods by word error rate, at several amounts of speech."""
    inputs = [options[name] for name in ("model", "enrol", "test", "lm", "lexicon", "noise")]
    if json:
        saving.check_output(json, *inputs, kind=saving.EVALUATION)
    if plot:
        check_picture(plot, *inputs)
    amounts = [int(text) if text.isdecimal() else text for text in utterances.replace(",", " ").split()]
    names = methods.replace(",", " ").split()
    with common.progress() as progress:
        found = evaluating.evaluate(methods=names, utterances=amounts, progress=progress, **options)
    with ExitStack() as outputs:  # One that fails must not cost the others.
        for write, path in (found.plot, plot), (found.save, json):
            if path:
                outputs.callback(saving.rescuing, write, path)
        print(found.table(by_speaker=by_speaker))
