"""Fit the confidence of commands and keywords on the tuning speakers of every task, or check it on the others."""

import argparse
import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import fastadapt as fa
from bench import household
from bench.accuracy import near_misses
from bench.accuracy.keywords import count, phrases_of
from bench.command_tasks import en_us, noises, ocean_speakers, sessions
from bench.household import RATIOS, WAKE_WORDS, orders, wake_takes
from bench.tasks import WORK, markdown, publish
from fastadapt.adaptation.recognition import prepared
from fastadapt.adaptation.speech import Speech
from fastadapt.model.model import Model
from fastadapt.search.confidence import COMMAND, KEYWORD, THRESHOLD, WEIGHTS, probability
from fastadapt.search.keywords import Spotting

UNITS = 12
DECAY = 3e-5
DEFICITS = (4, 5, 7, 8)  # the terms that say how far the least sure word falls short
OTHER_CUTS = ("double", "espresso", "almond", "medium", "sixteen", "sweetener")
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 1]
# What a trial counts for, if it is right and if it is wrong. These are the odds that the confidence assumes.
WORTH = {
    "coffee": (25, 5),
    "kitchen": (15, 1),
    "cut values": (0, 20),
    "opposites": (2, 26),
    "digits": (3, 3),
    "children": (4, 1),
    "adults": (4, 1),
    "wake words": (4, 2),
    "orders": (0, 50),
    "phrases of adults": (1, 1.5),
    "phrases of children": (1, 1.5),
}


class Trial(NamedTuple):
    task: str
    terms: np.ndarray
    right: bool


def _heard(recognizer: fa.Recognizer, samples: np.ndarray) -> tuple[Model, np.ndarray] | None:
    speech = Speech.of(recognizer._adapted.front_end, samples * 32768)
    model, speech = prepared(recognizer._adapted, speech, in_own_voice=True)
    return speech.compensate(model) if speech.has_speech else None


def _command(task: str, recognizer: fa.Recognizer, samples: np.ndarray, is_right: Callable) -> Iterator[Trial]:
    if heard := _heard(recognizer, samples):
        best = recognizer._listener.best(*heard)
        if found := recognizer._listener.weighed(*heard, best):
            yield Trial(task, found[1], is_right(best.text))


@cache
def _recognizer(grammar: object) -> fa.Recognizer:
    return fa.Recognizer(en_us(), grammar=grammar)


def commands(half: int) -> Iterator[Trial]:
    for n, take in enumerate(orders()[half::2]):
        yield from _command("coffee", _recognizer(household.GRAMMAR), take.samples(), take.is_right)
        for snr in (RATIOS[n % 3], RATIOS[3 + n % 4]):
            yield from _command("kitchen", _recognizer(household.GRAMMAR), take.samples(snr), take.is_right)
        for cut in (household.CUT, *((word,) for word in OTHER_CUTS[n % 2 :: 2])):
            if any(word in value.split() for value in take.slots for word in cut):
                lacking = _recognizer(household.cut_grammar(cut))
                yield from _command("cut values", lacking, take.samples(), take.is_right)
    for n, take in enumerate(wake_takes()[half::2]):
        listed = _recognizer(WAKE_WORDS[n % 2 :: 2])
        yield from _command("wake words", listed, take.samples(), take.slots.__contains__)
    for grammar, samples, text in near_misses.trials():
        yield from _command("opposites", _recognizer(tuple(grammar)), samples, text.__eq__)
    for speaker, grammar, recordings in sessions():
        for profile in (None, speaker.profile()) if speaker.tunes != half else ():
            recognizer = fa.Recognizer(en_us(), grammar=grammar, profile=profile)
            for said in recordings[:: 1 + (speaker.task == "digits" and not profile)]:
                yield from _command(speaker.task, recognizer, said.samples, said.text.__eq__)


class _Noting(Spotting):
    """Keeps every find of the first pass."""

    def terms(self, find):
        if (terms := super().terms(find)) is not None:
            self.noted.append((find.ratio, self.keywords.texts[find.phrase], terms))
        return terms


def _keywords(task: str, recognizer: fa.Recognizer, samples: np.ndarray, text: str) -> Iterator[Trial]:
    """A phrase's best finds are right, as many as the text has."""
    if heard := _heard(recognizer, samples):
        spotting = _Noting(replace(recognizer._listener, threshold=0))
        spotting.noted = []
        spotting.start(heard[0])
        spotting.advance(*heard)
        spotting.results(final=True)
        seen = []
        for _, phrase, terms in sorted(spotting.noted, key=lambda note: -note[0]):
            yield Trial(task, terms, seen.count(phrase) < count(phrase, text))
            seen.append(phrase)


def keywords(half: int) -> Iterator[Trial]:
    waking = fa.Recognizer(en_us(), keywords=WAKE_WORDS)
    for take in wake_takes()[half::2]:
        for samples in (take.samples(), take.samples(10)):
            yield from _keywords("wake words", waking, samples, take.slots[0])
    for take in orders()[half::2]:
        for snr in (None, 10):
            yield from _keywords("orders", waking, take.samples(snr), "")
    for said in noises(half):
        yield from _keywords("wake words", waking, said.samples, "")
    for group in ("adults", "children"):
        speakers = ocean_speakers(group)[half::2]
        for speaker in speakers:
            for profile in (None, speaker.profile()):
                recognizer = fa.Recognizer(en_us(), keywords=phrases_of(speakers), profile=profile)
                for said in speaker.test:
                    yield from _keywords(f"phrases of {group}", recognizer, said.samples, said.text)


def trials(kind: int, half: int) -> list[Trial]:
    """Kept in the work folder; delete them when the terms change."""
    if not (path := WORK / f"confidence-{kind}-{half}.pickle").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps([tuple(trial) for trial in (keywords if kind == KEYWORD else commands)(half)]))
    return [Trial(*trial) for trial in pickle.loads(path.read_bytes())]


def worth(found: list[Trial]) -> np.ndarray:
    return np.array([WORTH.get(trial.task, (2, 1))[not trial.right] for trial in found], float)


def fitted(found: list[Trial]) -> np.ndarray:
    """The most likely weights under a Gaussian prior, as `probability` takes them."""
    terms = np.array([trial.terms for trial in found])
    mean, spread = terms.mean(axis=0), terms.std(axis=0) + 1e-9
    inputs = np.column_stack([(terms - mean) / spread, np.ones(len(terms))])
    signs = np.where([trial.right for trial in found], 1, -1)
    shares = worth(found) / worth(found).sum()

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(-1, UNITS)
        hidden = np.tanh(inputs @ weights[:-1])
        margins = signs * (hidden @ weights[-1])
        errors = -shares * signs * (0.5 - 0.5 * np.tanh(margins / 2))
        gradient = np.vstack([inputs.T @ (np.outer(errors, weights[-1]) * (1 - hidden**2)), errors @ hidden])
        return shares @ np.logaddexp(0, -margins) + DECAY * flat @ flat, gradient.ravel() + 2 * DECAY * flat

    start = np.random.default_rng(0).normal(0, 0.3, (inputs.shape[1] + 1) * UNITS)
    # A word that fits worse can only lower the confidence.
    limits = [(None, 0) if row in DEFICITS else (None, None) for row in range(inputs.shape[1])] + [(0, None)]
    bounds = [each for each in limits for _ in range(UNITS)]
    weights = minimize(cost, start, jac=True, bounds=bounds).x.reshape(-1, UNITS)
    first = weights[:-2] / spread[:, None] * (spread > 1e-6)[:, None]
    return np.vstack([first, weights[-2] - mean @ first, weights[-1]])


def fit() -> None:
    np.save(WEIGHTS, np.array([fitted(trials(kind, 0)) for kind in (COMMAND, KEYWORD)], np.float32))


def check(half: int = 1) -> None:
    for kind, name in ((COMMAND, "commands"), (KEYWORD, "keywords")):
        found = trials(kind, half)
        stated = np.array([probability(trial.terms, kind) for trial in found])
        right = np.array([trial.right for trial in found])
        tasks = np.array([trial.task for trial in found])
        rows = []
        for task in dict.fromkeys(tasks.tolist()):
            good, bad = (stated[(tasks == task) & (right == truth)] >= THRESHOLD for truth in (True, False))
            rows.append([task, len(good), int((~good).sum()), len(bad), int(bad.sum())])
        header = ["task", "right", "of them rejected", "wrong", "of them accepted"]
        publish("measurements/commands.md", f"{name}-by-task", markdown(header, rows))
        bins = np.digitize(stated, EDGES[1:-1])
        rows = [
            [f"{EDGES[n]} to {EDGES[n + 1]}", int(own.sum()), 100 * stated[own].mean(), 100 * right[own].mean()]
            for n in range(len(EDGES) - 1)
            if (own := bins == n).any()
        ]
        header = ["confidence", "results", "mean, %", "right, %"]
        publish("measurements/commands.md", f"{name}-calibration", markdown(header, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("fit", "check"), default="check")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    {"fit": fit, "check": check}[parser.parse_args().part]()
