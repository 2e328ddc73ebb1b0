import tracemalloc

import numpy as np
import pytest
from front_ends import FRONTS, bursts

from fastadapt.frontend.features import LiveDynamics, LiveFeatures, cepstra, cepstral_mean, finish

pytestmark = pytest.mark.kernel


def in_pieces(live, values, rng):
    cuts = np.sort(rng.integers(0, len(values) + 1, rng.choice([0, 3, 200])))
    return np.concatenate([*map(live.feed, np.split(values, cuts)), live.flush()])


@pytest.mark.parametrize("front", FRONTS)
def test_any_chunking_gives_the_batch_bits(front, simd):
    rng = np.random.default_rng(0)
    live = LiveFeatures(front)
    dynamics = LiveDynamics(front)
    edges = [front.window + extra for extra in (-1, 0, front.hop - 1, front.hop, 3 * front.hop)]
    for count in 12000, 0, *edges, 9001, 12000:
        static = cepstra(front, bursts(count))
        np.testing.assert_array_equal(in_pieces(live, bursts(count), rng), static, strict=True)
        normalised = static - cepstral_mean(front, static)
        np.testing.assert_array_equal(in_pieces(dynamics, normalised, rng), finish(front, static), strict=True)


def test_features_come_after_the_stated_delay():
    dynamics = LiveDynamics(FRONTS[0])
    counts = [len(dynamics.feed(np.ones((1, 13)))) for _ in range(6)]
    assert dynamics.delay == 4 and counts == [0, 0, 0, 0, 1, 1]


def test_memory_is_flat():
    live = LiveFeatures(FRONTS[6])
    dynamics = LiveDynamics(FRONTS[6])
    chunk = bursts(1000)
    tracemalloc.start()
    for _ in range(1000):
        dynamics.feed(live.feed(chunk))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100_000  # keeping the cepstra would take 325,000 bytes
