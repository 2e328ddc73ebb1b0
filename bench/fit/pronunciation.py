"""Fit the weights of a phone's score to the experts' marks of the tuning speakers, by least squares."""

import warnings
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

import fastadapt as fa
from bench.figures import HALVES
from bench.prompt_tasks import paired, pronounced
from fastadapt.alignment import pronunciation

FOLDERS = ("train_all", "children_test", "adults_test")
RIDGE = 0.3


def marked_terms(folder: str) -> tuple[np.ndarray, np.ndarray]:
    """The terms (n, weights) and the marks (n,) of the tuning speakers' phones."""
    rows, marks = [], []
    for trial in pronounced(folder, HALVES["tuning"]):
        with patch.object(pronunciation, "terms_of", wraps=pronunciation.terms_of) as spy:
            found = trial.aligned()
        # A forced second alignment that could not place every word is not the one that was returned.
        if found and len(terms := pronunciation.terms_of(*spy.call_args.args)) == len(found.phones):
            for at, mark in paired([phone.text for phone in found.phones], trial.marks):
                rows.append(terms[at])
                marks.append(mark)
    return np.array(rows), np.array(marks)


def fitted(terms: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return least_squares(lambda w: np.append(expit(terms @ w) - marks, RIDGE * w), np.zeros(terms.shape[1])).x.round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    print(f"WEIGHTS = np.array({fitted(*map(np.concatenate, zip(*map(marked_terms, FOLDERS), strict=True))).tolist()})")
