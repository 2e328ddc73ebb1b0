"""Linear prediction in plain NumPy: the normal equations are solved whole, and the roots are eigenvalues."""

import numpy as np


def poles(correlations):
    lags = np.arange(len(correlations) - 1)
    predictor = np.linalg.solve(correlations[abs(lags[:, None] - lags)], correlations[1:])
    return np.roots([1, *-predictor])
