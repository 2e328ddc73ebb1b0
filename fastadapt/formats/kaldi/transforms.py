"""Feature transforms and warp factors as Kaldi reads them."""

from collections.abc import Iterable, Mapping

import numpy as np

from fastadapt.formats.kaldi.stream import BINARY, packed
from fastadapt.frontend.filters import checked_warps
from fastadapt.support.arrays import Array, require


def matrix_bytes(matrix: Array) -> bytes:
    """One binary float matrix, which transform-feats takes as a global transform."""
    return BINARY + packed(matrix.astype(np.float32))


def table_bytes(matrices: Mapping[str, Array]) -> bytes:
    """A binary archive of a matrix for each speaker."""
    return b"".join(packed(speaker) + matrix_bytes(matrices[speaker]) for speaker in _keys(matrices))


def spk2warp_lines(warps: Mapping[str, float]) -> list[str]:
    """The sorted table for compute-mfcc-feats --vtln-map, from our warp of each speaker.

    Kaldi divides its filters' frequencies by its factor and we multiply by ours, so they are reciprocal.
    """
    return [f"{speaker} {1 / checked_warps(warps[speaker]):.4f}" for speaker in _keys(warps)]


def _keys(speakers: Iterable[str]) -> list[str]:
    """In the order of their bytes, which Kaldi's scripts rely on."""
    for speaker in speakers:
        require(
            isinstance(speaker, str) and speaker and speaker.isprintable() and " " not in speaker,
            f"the speaker id {speaker!r} cannot be a key in a Kaldi table; rename it without spaces",
        )
    return sorted(speakers)
