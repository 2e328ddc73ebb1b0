"""The rivals' kernel, against plain Viterbi through each changed chain."""

import numpy as np
import pytest

from fastadapt._ext.rivals import leads

pytestmark = pytest.mark.kernel


def viterbi(scores, phones):
    columns = phones[phones >= 0]
    tokens = np.append(0, np.full(len(columns), -np.inf))
    for row in scores:
        tokens = np.append(-np.inf, np.maximum(tokens[1:], tokens[:-1]) + row[columns])
    return tokens[-1]


def phones_of(random, count, least):
    table = random.integers(0, 7, (count, 3)).astype(np.int32)
    table[np.arange(3) >= random.integers(least, 4, (count, 1))] = -1
    return table


@pytest.mark.parametrize("seed", range(12))
def test_each_lead_is_that_of_the_chain_over_the_changed_one(seed):
    random = np.random.default_rng(seed)
    chain, rivals = phones_of(random, 1 + seed % 4, 1), phones_of(random, 30, 0)
    scores = random.normal(-50, 5, (np.sum(chain >= 0) + seed, 7)).astype(np.float32)
    places = np.sort(random.integers(0, len(chain) + 1, (30, 2))).astype(np.int32)
    changed = [
        np.vstack([chain[:start], rival, chain[end:]]) for rival, (start, end) in zip(rivals, places, strict=True)
    ]
    expected = [viterbi(scores, chain) - viterbi(scores, each) for each in changed]
    found = leads(scores, chain, rivals, places)
    np.testing.assert_allclose(np.minimum(found, 1e4), np.minimum(expected, 1e4), atol=2e-3)


@pytest.mark.parametrize(("column", "place"), [(2, 1), (0, 2), (0, -1)])
def test_rivals_outside_the_chain_or_the_scores_are_refused(column, place):
    tables = np.zeros((1, 1), np.int32), np.full((1, 1), column, np.int32), np.full((1, 2), place, np.int32)
    with pytest.raises(ValueError, match="do not fit"):
        leads(np.zeros((3, 2), np.float32), *tables)
