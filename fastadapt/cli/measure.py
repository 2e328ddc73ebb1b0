"""The commands that measure errors or speed: `evaluate`, `demo` and `bench`.

Each imports its own work when it runs, so that none waits for another's modules.
"""

import json
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from fastadapt.cli import common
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
    model: str,
    enrol: str,
    test: str,
    methods: str,
    utterances: str,
    by_speaker: bool,
    json: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Compare methods by word error rate, at several amounts of speech."""
    from fastadapt.api import evaluating
    from fastadapt.evaluation.plots import check_picture

    inputs = model, enrol, test, options["lm"], options["lexicon"], options["noise"]
    if json:
        saving.check_output(json, *inputs, kind=saving.EVALUATION)
    if plot:
        check_picture(plot, *inputs)
    amounts = [int(text) if text.isdecimal() else text for text in utterances.replace(",", " ").split()]
    names = methods.replace(",", " ").split()
    with common.progress() as progress:
        found = evaluating.evaluate(model, enrol, test, methods=names, utterances=amounts, progress=progress, **options)
    with ExitStack() as outputs:  # One that fails must not cost the others.
        for write, path in (found.plot, plot), (found.save, json):
            if path:
                outputs.callback(saving.rescuing, write, path)
        print(found.table(by_speaker=by_speaker))


@click.command()
@click.option("--corpus", metavar="DIR", help="A copy of AN4: adapt a model of its men to its women instead.")
def demo(corpus: str | None) -> None:
    """Train on men, adapt to a child from one sentence, and count the errors."""
    from fastadapt.api import evaluating
    from fastadapt.api.adapting import learn, learner_for
    from fastadapt.api.recognizing import Recognizer
    from fastadapt.api.training import train
    from fastadapt.evaluation.tasks import men_to_women, synthetic_task

    if corpus:
        print("Real speech: AN4's men train the model, and it is adapted to each woman.", flush=True)
    else:
        print(
            "All the voices in this demo are synthetic: eight men train the model, and it is adapted to a child.",
            flush=True,
        )
    task = men_to_women(Path(corpus)) if corpus else synthetic_task()
    began = time.perf_counter()
    with common.progress() as progress:
        model = train(task.training, task.lexicon, progress=progress, gaussians=None if corpus else 4)
    print(f"Trained on {model.info['training_seconds']} s of speech in {time.perf_counter() - began:.1f} s.\n")

    first = task.enrol.utterances[0]
    example = next(utterance for utterance in task.test.utterances if utterance.speaker == first.speaker)
    profile = learn(learner_for(model, None, None, None, None, {}, own_lm=False), [(first, first.text)])
    common.row(f'Adapting to {first.speaker} from "{first.text}":')
    print(f"  {profile.report}\n\nAnother sentence:")
    common.row(f"  said:    {example.text}")
    for label, used in (("before:", None), ("after:", profile)):
        common.row(f"  {label:8} {Recognizer(model, lm=task.lm, profile=used).decode(example).text}")

    before, after = evaluating.evaluate(model, task.enrol, task.test, lm=task.lm, utterances=[1]).rows
    print(f"\nWord errors in {before.words} test words:")
    for label, row in (("before adapting:", before), ("after one utterance:", after)):
        print(f"  {label:21}{row.wer:5.1f}%  ({sum(row.errors)} errors)")


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print a list with an object for each row.")
def bench(as_json: bool) -> None:
    """Time the kernels and whole jobs on this machine, beside any peers that are installed."""
    from threadpoolctl import threadpool_limits

    from fastadapt._ext.gaussians import instruction_set
    from fastadapt.cli.workloads import KERNELS, jobs, measured

    if not as_json:
        print(f"Synthetic speech, one thread, CPU time, {instruction_set()} kernels.\n")
        print(f"{'':45}{'ms':>9}{'x real time':>13}   peers")
    rows = []
    with threadpool_limits(1):
        for kind, workloads in ("kernel", KERNELS), ("job", jobs()):
            for name, make in workloads.items():
                rows.append({"name": name, "kind": kind, **measured(make())})
                if not as_json:
                    print(_line(rows[-1]), flush=True)
    print(json.dumps(rows, indent=1) if as_json else f"\n{verdict(rows)}")


def _line(row: dict[str, Any]) -> str:
    speed = "" if row["times_real_time"] is None else f"{row['times_real_time']:,.{int(row['times_real_time'] < 10)}f}"
    peers = ", ".join(f"{peer['name']} takes {peer['ratio']:.1f} times as long" for peer in row["peers"])
    return f"{row['name']:17}{row['what']:28}{1000 * row['cpu_seconds']:9.2f}{speed:>13}   {peers}".rstrip()


def verdict(rows: list[dict[str, Any]]) -> str:
    """Whether the machine keeps up, going by its slowest job."""
    slowest = min((row for row in rows if row["kind"] == "job"), key=lambda row: row["times_real_time"])
    answer = "keeps up" if slowest["keeps_up"] else "does not keep up"
    share = 1 / slowest["times_real_time"]
    return f"This machine {answer} in real time: its slowest job, {slowest['name']}, needs {share:.1%} of one core."
