"""Fit the confidence of a label, on the tuning speakers, with lists of every size, in quiet and in the kitchen."""

import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import fastadapt as fa
from bench.accuracy.examples import KITCHEN_DB, arabic, digits
from bench.command_tasks import en_us
from bench.figures import HALVES
from fastadapt.api.examples import as_examples
from fastadapt.api.inputs import speech_in
from fastadapt.search.confidence import WEIGHTS, joint_margin
from fastadapt.search.examples import KNOWN_WEIGHTS

RIDGE = 1e-6
UNTAUGHT_WORTH = 4.0  # Against the taught words of a list, all its untaught ones together count this much.
KITCHEN_WORTH = 0.5


def outcomes() -> tuple[np.ndarray, ...]:
    """For each trial, the terms of `known`, the probability of being `ahead`, whether it is right, and its weight."""
    rows = []
    sets = (arabic(), 1.0), (arabic(KITCHEN_DB), KITCHEN_WORTH), (digits(), 1.0)
    for voice, share in ((one, share) for voices, share in sets for one in voices[HALVES["tuning"]]):
        tests = [(word, speech_in(en_us(), audio).utterance) for word, own in voice.items() for audio in own[3:]]
        for takes in (1, 3):
            for step in {2, 5, len(voice) // 2, len(voice)}:
                for first in range(min(step, 10)):
                    labels = list(voice)[first::step]
                    examples = as_examples({label: voice[label][:takes] for label in labels}, en_us())
                    for word, utterance in tests:
                        if likeness := examples.likeness(*examples.heard(utterance)):
                            best = int(likeness.distances.argmin())
                            ahead = expit(WEIGHTS.ahead[1] * joint_margin(likeness.margins(best)))
                            worth = (1 if word in labels else UNTAUGHT_WORTH / (step - 1)) * step / min(step, 10)
                            rows.append((likeness.terms(best), ahead, labels[best] == word, share * worth))
    return tuple(map(np.array, zip(*rows, strict=True)))


def fitted(terms: np.ndarray, ahead: np.ndarray, right: np.ndarray, worth: np.ndarray) -> np.ndarray:
    def cost(weights: np.ndarray) -> float:
        chance = (expit(terms @ weights) * ahead).clip(1e-9, 1 - 1e-9)
        return RIDGE * weights @ weights - np.average(np.log(np.where(right, chance, 1 - chance)), weights=worth)

    return minimize(cost, KNOWN_WEIGHTS).x.round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    print(f"KNOWN_WEIGHTS = np.array({fitted(*outcomes()).tolist()})")
