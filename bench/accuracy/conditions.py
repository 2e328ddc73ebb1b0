"""The models of the accuracy tables. SAT and the bank add to a plain model, so that is trained only once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import fastadapt as fa
from bench.accuracy.trials import Condition
from bench.tasks import WORK, task
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.noise import Noise
from fastadapt.support import parallel
from fastadapt.training import bank, recipe, sat
from fastadapt.training.run import Run, TrainingOptions

TRAINING_SNR = 25  # dB, as Gomez and others train
NOISY_PASSES = 3

Addition = Callable[[Run, fa.Model], fa.Model]


def _label(options: dict[str, object]) -> str:
    return ",".join(f"{key}={value}" for key, value in sorted(options.items()))


def plain(name: str, **options: object) -> Condition:
    return Condition(name, _label(options) or "mono", lambda: task(name).model(**options))


def _extended(
    base: Condition, label: str, add: Addition, edit: Callable[[Corpus], Corpus] | None = None, **options: object
) -> Condition:
    """The model that `add` makes of another, from the training corpus as `edit` changes it."""
    label = f"{base.label} {label} {_label(options)}".strip()

    def model() -> fa.Model:
        path = WORK / "models" / f"{base.task} {label}.model"
        if not path.exists():
            start = base.model()
            corpus = task(base.task).training
            front = fa.FrontEnd.default(start.front_end.rate)
            with parallel.threads(1) as workers:
                run = Run(edit(corpus) if edit else corpus, start.lexicon, front, TrainingOptions(**options), workers)
                add(run, start).save(path)
        return fa.load_model(path)

    return Condition(base.task, label, model)


def _sat(run: Run, model: fa.Model) -> fa.Model:
    for _ in range(sat.PASSES):
        model = sat.sat_pass(run, model)
    return model


def with_sat(base: Condition, kind: str = "exact", **options: object) -> Condition:
    return _extended(base, "with", _sat, sat=kind, **options)


def bare(trained: Condition) -> Condition:
    """A SAT model's own Gaussians, without the plain ones that it keeps for a speaker not yet heard."""

    def model() -> fa.Model:
        whole = trained.model()
        return replace(whole, mixtures=whole.canonical, canonical=None, speakers=None)

    return Condition(trained.task, f"{trained.label} bare", model)


def with_bank(base: Condition, **options: object) -> Condition:
    return _extended(base, "with", bank.add_bank, bank=True, **options)


def with_one_template(base: Condition) -> Condition:
    def add(run: Run, model: fa.Model) -> fa.Model:
        with patch.object(bank, "_MAX_CLUSTERS", 1):
            return bank.add_bank(run, model)

    return _extended(base, "one template", add, partial(replace, genders={}, ages={}))


def with_noisy_bank(base: Condition) -> Condition:
    """The model retrained in pink noise, with a published bank from that speech."""

    def noisy(corpus: Corpus) -> Corpus:
        noise = Noise("pink", TRAINING_SNR, 16000)
        said = (replace(u, audio=(noise.added(u.load(16000), u.id) / 32768, 16000)) for u in corpus.utterances)
        return replace(corpus, utterances=tuple(said))

    def add(run: Run, model: fa.Model) -> fa.Model:
        for _ in range(NOISY_PASSES):
            model = recipe.reestimated(run, model)
        return bank.add_bank(run, model)

    return _extended(base, "noisy", add, noisy, bank=True, published=True)
