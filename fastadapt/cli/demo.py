"""The `demo` command, which adapts to a voice from one sentence and shows what that changes."""

import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import click

import fastadapt as fa
from fastadapt.api.adapting import learn, learner_for
from fastadapt.cli import common
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.corpus.layouts import read_corpus
from fastadapt.evaluation.tasks import Task, men_to_women, synthetic_task

_SAMPLES = Path(__file__).parents[1] / "samples"
_COMMANDS = "turn (on | off) the (kitchen | bedroom) light"


@click.command()
@click.option("--corpus", metavar="DIR", help="A copy of AN4: adapt a model of its men to its women instead.")
def demo(corpus: str | None) -> None:
    """Adapt to a synthetic child from one sentence, and show the words heard before and after."""
    if corpus:
        common.row("Real speech: AN4's men train the model, and it is adapted to each woman.")
        _train_and_count(men_to_women(Path(corpus)), gaussians=None)
    elif find_spec("pocketsphinx"):
        common.row(
            "The child's voice is synthetic, and the sentences are picked. Expect more errors with real children."
        )
        _in_english()
    else:
        common.row(
            "All the voices in this demo are synthetic: eight men train the model, and it is adapted to a child."
        )
        _train_and_count(synthetic_task(), gaussians=4)
        print('\nFor a demo with English sentences and commands, install the extra: pip install ".[en-us]"')


def _in_english() -> None:
    model = fa.load_model("en-us")
    enrol, test = (read_corpus(_SAMPLES / part) for part in ("enrol", "test"))
    recognizer = fa.Recognizer(model, grammar=[_COMMANDS], profile=_compare(model, enrol, test.utterances, None))
    print(f"\nListening only for: {_COMMANDS}")
    for example in reversed(test.utterances):
        print(f"  said:    {example.text}")
        _hear("heard:", recognizer, example)


def _train_and_count(task: Task, gaussians: int | None) -> None:
    began = time.perf_counter()
    with common.progress() as progress:
        model = fa.train(task.training, task.lexicon, progress=progress, gaussians=gaussians)
    print(f"Trained on {model.info['training_seconds']} s of speech in {time.perf_counter() - began:.1f} s.")
    _compare(model, task.enrol, task.test.by_speaker()[task.enrol.utterances[0].speaker][:1], task.lm)
    before, after = fa.evaluate(model, task.enrol, task.test, lm=task.lm, utterances=[1]).rows
    print(f"\nWord errors in {before.words} test words:")
    for label, row in (("before adapting:", before), ("after one utterance:", after)):
        print(f"  {label:21}{row.wer:5.1f}%  ({sum(row.errors)} errors)")


def _compare(model: fa.Model, enrol: Corpus, examples: Sequence[CorpusEntry], lm: Path | None) -> fa.Profile:
    """Adapt on the first utterance of `enrol`, and decode the examples without that profile and with it."""
    first = enrol.utterances[0]
    profile = learn(learner_for(model, None, None, None, None, {}, own_lm=False), [(first, first.text)])
    print()
    common.row(f'Adapting to {first.speaker} from "{first.text}"')
    print(f"  {profile.report}")
    before, after = (fa.Recognizer(model, lm=lm, profile=used) for used in (None, profile))
    for example in examples:
        print()
        common.row(f"  said:    {example.text}")
        _hear("before:", before, example)
        _hear("after:", after, example)
    return profile


def _hear(label: str, recognizer: fa.Recognizer, example: CorpusEntry) -> None:
    began = time.perf_counter()
    result = recognizer.decode(example)
    words = "(rejected)" if result.rejected else result.text
    common.row(f"  {label:8} {words:50} {1000 * (time.perf_counter() - began):5.0f} ms")
