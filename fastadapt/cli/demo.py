import time
from pathlib import Path

import click

from fastadapt.api.adapting import learn, learner_for
from fastadapt.api.evaluating import evaluate
from fastadapt.api.recognizing import Recognizer
from fastadapt.api.training import train
from fastadapt.cli import common
from fastadapt.evaluation.tasks import men_to_women, synthetic_task


@click.command()
@click.option("--corpus", metavar="DIR", help="A copy of AN4: adapt a model of its men to its women instead.")
def demo(corpus: str | None) -> None:
    """Train on men, adapt to a child from one sentence, and count the errors."""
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

    before, after = evaluate(model, task.enrol, task.test, lm=task.lm, utterances=[1]).rows
    print(f"\nWord errors in {before.words} test words:")
    for label, row in (("before adapting:", before), ("after one utterance:", after)):
        print(f"  {label:21}{row.wer:5.1f}%  ({sum(row.errors)} errors)")
