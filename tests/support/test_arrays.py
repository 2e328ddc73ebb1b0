import numpy as np
import pytest

from fastadapt.support.arrays import median


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (8,), (5, 3), (6, 3)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_median_is_numpys(shape, dtype):
    values = np.random.default_rng(0).normal(size=shape).astype(dtype)
    np.testing.assert_array_equal(median(values), np.median(values, axis=0), strict=True)
