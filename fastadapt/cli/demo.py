import time
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from fastadapt import synthesis
from fastadapt.api.adapting import learn, learner_for
from fastadapt.api.evaluating import evaluate
from fastadapt.api.loading import as_corpus
from fastadapt.api.recognizing import Recognizer
from fastadapt.api.training import train
from fastadapt.arrays import require
from fastadapt.cli import common
from fastadapt.formats.dictionary import read_lexicon
from fastadapt.model.corpus import Corpus, Utterance
from fastadapt.model.lexicon import Lexicon

_RATE = 16000
_ENROLLED, _LEAST_UTTERANCES = 5, 10


@dataclass(frozen=True)
class Task:
    training: Corpus
    enrol: Corpus
    test: Corpus
    lexicon: Lexicon
    lm: Path | None


def spoken(speaker: str, voice: synthesis.Voice, count: int, seed: int) -> tuple[Utterance, ...]:
    """Synthetic sentences."""
    random = np.random.default_rng(seed)
    sentences = [" ".join(synthesis.sentence(random)) for _ in range(count)]
    return tuple(
        Utterance(
            f"{speaker}-{n:02}", speaker, (synthesis.speak(voice, text, rate=_RATE, seed=1000 * seed + n), _RATE), text
        )
        for n, text in enumerate(sentences)
    )


def synthetic_task() -> Task:
    voices = zip(np.linspace(0.95, 1.05, 8), [105, 135, 115, 95, 145, 125, 110, 130], strict=True)
    men = tuple(u for n, voice in enumerate(voices) for u in spoken(f"man{n}", synthesis.Voice(*voice), 10, n))
    child = spoken("child", synthesis.Voice(1.3, 260), 21, 99)
    lexicon = Lexicon.from_entries((word, phones, 1.0) for word, phones in synthesis.LEXICON.items())
    return Task(Corpus("men", men), Corpus("enrol", child[:1]), Corpus("test", child[1:]), lexicon, None)


def men_to_women(folder: Path) -> Task:
    """Train on AN4's training men. Each woman with enough speech enrols with her first utterances."""
    files = [folder / "etc" / name for name in ("an4_train.fileids", "an4_test.fileids", "an4.dic", "an4.lm")]
    for file in files:
        require(
            file.is_file(), f"{folder}: not a copy of AN4, as it lacks etc/{file.name}; name the folder that holds etc"
        )
    training, test = map(as_corpus, files[:2])
    everyone = Corpus("an4", training.utterances + test.utterances).by_speaker()
    women = [said for name, said in everyone.items() if name.startswith("f") and len(said) >= _LEAST_UTTERANCES]
    return Task(
        training.subset(lambda utterance: utterance.speaker.startswith("m")),
        Corpus("enrol", tuple(u for said in women for u in said[:_ENROLLED])),
        Corpus("test", tuple(u for said in women for u in said[_ENROLLED:])),
        read_lexicon(files[2]),
        files[3],
    )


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
