"""A stream takes its channels as a file does."""

import numpy as np
import pytest

from fastadapt.audio.chunks import Rechunker
from fastadapt.audio.samples import to_mono

RATE = 8000
SOUND, OTHER = np.random.default_rng(0).normal(0, 0.1, (2, RATE + 37)).astype(np.float32)


def streamed(chunks):
    rechunker = Rechunker(RATE, RATE, 400)
    return np.concatenate([*(rechunker.feed(chunk).ravel() for chunk in chunks), *rechunker.flush()])


@pytest.mark.parametrize(
    "channels",
    [(SOUND, -0.99 * SOUND), (SOUND, OTHER), (0.01 * OTHER, SOUND), (0 * SOUND, SOUND, OTHER)],
    ids=["cancelling", "both", "hiss", "dead"],
)
@pytest.mark.parametrize("pieces", [1, 7, 333])
def test_chunks_of_any_size_are_mixed_as_the_whole_file_is(channels, pieces):
    samples = np.column_stack(channels)
    np.testing.assert_allclose(streamed(np.array_split(samples, pieces)), to_mono(samples), atol=0.01)


def test_equal_and_opposite_channels_do_not_take_turns():
    mixed = streamed([np.column_stack([SOUND + 0.01 * OTHER, -SOUND])])
    assert np.corrcoef(mixed, SOUND)[0, 1] > 0.99


def test_no_sample_is_lost_when_the_channels_change():
    chunks = [np.column_stack([SOUND[:101]] * 2), SOUND[101:150], SOUND[150:230], np.column_stack([SOUND[230:]] * 4)]
    np.testing.assert_allclose(streamed(chunks), 32768 * SOUND, atol=0.01)
