"""Dynamic time warping, against a plain table."""

import numpy as np
import pytest

from fastadapt._ext.warping import costs

pytestmark = pytest.mark.kernel


def warping_oracle(cosines, skips, bend):
    rows, frames = cosines.shape
    skipped = np.append(0, skips.cumsum())
    table = np.full((rows + 1, frames + 1), np.inf)
    table[0] = skipped
    for row, t in np.ndindex(rows, frames):
        distance = 1 - cosines[row, t]
        bent = min(table[row, t + 1], table[row + 1, t]) + distance + bend
        table[row + 1, t + 1] = min(table[row, t] + 2 * distance, bent)
    return (table[-1] + skipped[-1] - skipped).min()


@pytest.mark.parametrize("seed", range(8))
def test_each_take_costs_what_its_best_path_does(seed):
    random = np.random.default_rng(seed)
    first = np.append(0, random.integers(1, 12, 5).cumsum())
    cosines = random.uniform(-1, 1, (first[-1], 1 + 3 * seed)).astype(np.float32)
    skips = random.random(cosines.shape[1], np.float32)
    expected = [warping_oracle(own, skips, 0.15) for own in np.split(cosines, first[1:-1])]
    np.testing.assert_allclose(costs(cosines, first, skips, 0.15), expected, rtol=1e-4)


@pytest.mark.parametrize(("first", "frames"), [([0, 5], 3), ([-1, 2], 3), ([0, 2], 2), ([], 3)])
def test_takes_that_do_not_fit_are_refused(first, frames):
    with pytest.raises(ValueError):
        costs(np.zeros((4, 3), np.float32), np.array(first, np.int64), np.zeros(frames, np.float32), 0.1)
