"""The workloads of `fastadapt bench`, each beside its peers. They need no corpus."""

from functools import cache

import numpy as np
import pytest

from fastadapt.cli.workloads import KERNELS, gaussians, jobs

WORKLOADS = {name: cache(make) for name, make in (KERNELS | jobs()).items()}


@pytest.mark.parametrize("side", ["ours", "peer"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_workload(timed, need, name, side):
    workload = WORKLOADS[name]()
    label, work = "fastadapt", workload.run
    if side == "peer":
        need(workload.peers, "a peer that does this", optional=True)
        ((label, prepare),) = workload.peers.items()
        try:
            work = prepare()
        except ImportError:
            need(False, f"{label}: pip install -e '.[bench]'")
    work()
    timed(f"`{name}`, {workload.what}", label, work, audio_seconds=workload.audio_seconds)


def test_the_multiply_adds_of_scoring_as_a_matrix_product(timed):
    """BLAS at its best, which bounds the scoring kernel."""
    model, features, _ = gaussians()
    size = round((2 * len(features) * model.mixtures.means.size) ** (1 / 3))
    left, right, product = np.ones((3, size, size), np.float32)
    row = f"`score`, {WORKLOADS['score']().what}"
    timed(row, "as many multiply-adds in sgemm", lambda: np.matmul(left, right, out=product))
