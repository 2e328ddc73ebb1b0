"""Live recognition: accuracy, the time of each call, memory over an hour, and recovery."""

import argparse
import os
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import fastadapt as fa
from bench.tasks import BIGRAM, SPHINX_DICT, markdown, ocean, publish, task
from fastadapt.corpus.corpus import Utterance
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.scoring import Errors, count_errors

RATE = 16000
CHUNK = 320
Part = Utterance | np.ndarray


def speakers(group: str) -> list[list[Utterance]]:
    enrol, test = (ocean(f"{group}_{part}").by_speaker() for part in ("enrol", "test"))
    return [enrol[name] + test[name] for name in test]


def audio(part: Part) -> np.ndarray:
    return part.load(RATE) / 32768 if isinstance(part, Utterance) else part


def played(stream: fa.Stream, parts: Sequence[Part]) -> list[Errors]:
    """Each part's errors when they are fed end to end. A word belongs to the part that holds its middle."""
    samples = [audio(part) for part in parts]
    results = [result for piece in samples for result in stream.feed(piece)] + stream.flush()
    words = [word for result in results if result.final for word in result.words]
    owner = np.searchsorted(np.cumsum([len(piece) / RATE for piece in samples]), [(w.start + w.end) / 2 for w in words])
    said = [part.text.split() if isinstance(part, Utterance) else [] for part in parts]
    return [
        count_errors(text, [w.text for w, at in zip(words, owner, strict=True) if at == n])
        for n, text in enumerate(said)
    ]


def _rate(runs: Iterable[Sequence[Errors]], last: int) -> float:
    return sum((errors for run in runs for errors in run[-last:]), Errors()).rate


def accuracy() -> None:
    recognizer = fa.Recognizer(task("men-to-children").model(), lm=BIGRAM)
    children = speakers("children")
    men = list(ocean("train_men").by_speaker().values())
    noise = Noise("pink", 0, RATE).added(np.tile(np.float32([0.03, -0.03]), 30 * RATE), "")
    noise -= np.tile(np.float32([0.03, -0.03]), 30 * RATE)

    def runs(adapt: bool, arrange: object) -> list[list[Errors]]:
        with ThreadPoolExecutor(2) as pool:
            return list(
                pool.map(lambda child, man: played(recognizer.stream(adapt=adapt), arrange(child, man)), children, men)
            )

    batch = [
        [count_errors(u.text.split(), recognizer.decode(u.audio).text.split()) for u in said[10:]] for said in children
    ]
    rows = [
        ["each file alone, unadapted", batch],
        ["one stream of 20, `adapt=False`", runs(False, lambda child, _: child)],
        ["one stream of 20, `adapt=True`", runs(True, lambda child, _: child)],
        [
            "the same, with a minute of loud noise before the last ten",
            runs(True, lambda c, _: [*c[:10], noise, *c[10:]]),
        ],
        ["ten by a man, five by the child, then the last ten", runs(True, lambda child, man: man[:10] + child[5:])],
        ["the same without the man", runs(True, lambda child, _: child[5:])],
    ]
    publish(
        "real-time.md",
        "accuracy",
        markdown(["how the speech is heard", "WER"], [[name, _rate(found, 10)] for name, found in rows]),
    )


def _resident() -> float:
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def endurance() -> None:
    """An hour of children, with a quiet minute in every ten, in one stream."""
    stream = fa.Recognizer("en-us", lm=BIGRAM, lexicon=SPHINX_DICT).stream(adapt=True)
    quiet = np.random.default_rng(0).normal(0, 2e-4, RATE).astype(np.float32)
    said = (u for child in speakers("children") * 2 for u in child)
    times = np.ones(3600 * RATE // CHUNK)
    calls = 0
    first = 0.0
    while calls < len(times):
        samples = quiet if calls * CHUNK // (60 * RATE) % 10 == 9 else audio(next(said))
        for start in range(0, len(samples), CHUNK)[: len(times) - calls]:
            began = time.perf_counter()
            stream.feed(samples[start : start + CHUNK])
            times[calls] = time.perf_counter() - began
            calls = calls + 1
        first = first or (_resident() if calls * CHUNK >= 60 * RATE else 0)
    times = 1000 * times
    last = _resident()
    rows = [
        ["first call", f"{times[0]:.2f} ms"],
        ["99% of calls take under", f"{np.percentile(times, 99):.1f} ms"],
        ["longest call", f"{times.max():.0f} ms"],
        ["share of one core", f"{100 * times.mean() / 20:.0f}%"],
        [
            "memory after a minute, and after the hour",
            f"{first:.0f} and {last:.0f} MB ({100 * (last / first - 1):+.1f}%)",
        ],
    ]
    publish("real-time.md", "endurance", markdown(["measure", "value"], rows))


if __name__ == "__main__":
    parts = {"endurance": endurance, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default both")
    with threadpool_limits(1):
        for part in parser.parse_args().parts or parts:
            parts[part]()
