"""Fit the confidence's weights by maximum likelihood, on the tuning speakers of all the tasks together."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import fastadapt as fa
from bench import confidence_tasks
from bench.confidence_tasks import Outcome
from bench.figures import HALVES
from bench.prompt_tasks import PROMPT_TASKS
from fastadapt.search.confidence import WEIGHTS, Factors, terms_of

TASKS = confidence_tasks.TASKS | PROMPT_TASKS
RIDGE = 0.05
# What a right and a wrong outcome count for, where that is not 1. These set the odds that the confidence assumes.
# Near misses are rare here and dangerous in use. Dictation and prompts have many outcomes, and the home too few.
WORTH = {
    "coffee": (4, 1),
    "kitchen": (4, 1),
    "devices": (2, 1),
    "cut values": (0, 14),
    "other cut values": (0, 3),
    "unrelated speech": (0, 4),
    "words": (1, 1.5),
    "home": (0, 0),
    "wake words": (3, 18),
    "part of a phrase": (1, 4),
    "other parts": (0, 2),
    "keywords in talk": (0.5, 0.5),
    **{name: (0.3, 0.3) for name in TASKS if name.startswith("dictation")},
    **dict.fromkeys(PROMPT_TASKS, (0.1, 0.05)),
    "prompts, cards": (0.05, 0.06),
    "prompts, children's neighbours": (0.1, 0.1),
    "prompts, librispeech's neighbours": (0.05, 0.15),
}


def factors_of(outcome: Outcome) -> Factors:
    """The rows of terms whose logistic functions multiply to the outcome's confidence."""
    known, fitting, ahead = terms_of(outcome.ratios)
    if outcome.word is None:
        return Factors(known[None], fitting, ahead[-1:])
    return Factors(known[None], fitting[[outcome.word]], ahead[[outcome.word]])


def fitted(outcomes: Mapping[str, Sequence[Outcome]]) -> Factors:
    usable = [(task, one) for task, found in outcomes.items() for one in found if one.ratios]
    right = np.array([one.right for _, one in usable])
    worth = np.array([WORTH.get(task, (1, 1))[not one.right] for task, one in usable])
    by_factor = list(zip(*(factors_of(one) for _, one in usable), strict=True))
    terms = [np.concatenate(rows) for rows in by_factor]
    owners = [np.repeat(np.arange(len(usable)), [*map(len, rows)]) for rows in by_factor]
    edges = np.cumsum([len(weights) for weights in WEIGHTS])[:-1]

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = [rows @ weights for rows, weights in zip(terms, np.split(flat, edges), strict=True)]
        log_right = sum(np.bincount(own, log_expit(each)) for own, each in zip(owners, log_odds, strict=True)) - 1e-9
        log_wrong = np.log(-np.expm1(log_right))
        slopes = worth * np.where(right, -1, np.exp(log_right - log_wrong))
        parts = zip(terms, owners, log_odds, strict=True)
        gradient = np.concatenate([rows.T @ (slopes[own] * expit(-each)) for rows, own, each in parts])
        return RIDGE * flat @ flat - worth @ np.where(right, log_right, log_wrong), gradient + 2 * RIDGE * flat

    return Factors(*np.split(minimize(cost, np.concatenate(WEIGHTS), jac=True).x.round(2), edges))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for name, weights in fitted({name: list(task(HALVES["tuning"])) for name, task in TASKS.items()})._asdict().items():
        print(f"{name}=np.array({weights.tolist()}),")
