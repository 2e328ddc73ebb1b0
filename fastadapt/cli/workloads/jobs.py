"""Whole jobs, warm: with a small model that is trained on the spot, and with en-us if that is installed."""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from itertools import count

import fastadapt as fa
from fastadapt.cli.workloads import peers
from fastadapt.cli.workloads.workload import RATE, Workload, speech
from fastadapt.evaluation.tasks import synthetic_task
from fastadapt.model.model import Model

CHUNK = RATE // 50  # 20 ms, as from a microphone


@cache
def small_model() -> Model:
    task = synthetic_task()
    return fa.train(task.training, task.lexicon, gaussians=4, jobs=1)


@cache
def en_us() -> Model:
    return fa.load_model("en-us")


def adapt(model: Callable[[], Model]) -> Workload:
    samples, text = speech(1)
    run = partial(fa.adapt, model(), (samples, RATE), text)
    return Workload("one sentence with its text", len(samples) / RATE, run)


def decode(model: Callable[[], Model]) -> Workload:
    recognizer = fa.Recognizer(model())
    # A search keeps the network that it has built, so the same speech again would flatter it.
    length = min(len(speech(2, seed)[0]) for seed in range(8))
    clips = [speech(2, seed)[0][:length] for seed in range(8)]
    turn = count()
    others = {"PocketSphinx": partial(peers.pocketsphinx_decode, clips)} if model is en_us else {}
    words = "general language model" if model is en_us else f"{len(model().lexicon)} words"
    return Workload(words, length / RATE, lambda: recognizer.decode((clips[next(turn) % len(clips)], RATE)), others)


def align(model: Callable[[], Model]) -> Workload:
    samples, text = speech(5)
    return Workload("adapting as it goes", len(samples) / RATE, partial(fa.align, model(), (samples, RATE), text))


def stream(model: Callable[[], Model]) -> Workload:
    recognizer = fa.Recognizer(model())
    samples, _ = speech(3)

    def run() -> list[fa.Result]:
        live = recognizer.stream(adapt=True)
        results = [result for at in range(0, len(samples), CHUNK) for result in live.feed(samples[at : at + CHUNK])]
        return results + live.flush()

    return Workload("learning, in 20 ms chunks", len(samples) / RATE, run)


def jobs() -> dict[str, Callable[[], Workload]]:
    """Those that can run here, by name."""
    models = {"": small_model, **({" en-us": en_us} if find_spec("pocketsphinx") else {})}
    return {
        f"{job.__name__}{suffix}": partial(job, model)
        for suffix, model in models.items()
        for job in (adapt, decode, align, stream)
    }
