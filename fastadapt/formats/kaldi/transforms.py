"""Feature transforms and warp factors as Kaldi reads them."""

import struct
from collections.abc import Mapping

from fastadapt.frontend.filters import checked_warps
from fastadapt.support.arrays import Array, require
from fastadapt.support.files import PathLike
from fastadapt.support.saving import atomic_path


def write_matrix(path: PathLike, matrix: Array) -> None:
    """Write one binary float matrix, which transform-feats takes as a global transform."""
    header = b"\0BFM " + struct.pack("<bibi", 4, matrix.shape[0], 4, matrix.shape[1])
    with atomic_path(path) as temporary:
        temporary.write_bytes(header + matrix.astype("<f4").tobytes())


def spk2warp_lines(warps: Mapping[str, float]) -> list[str]:
    """The sorted table for compute-mfcc-feats --vtln-map, from our warp of each speaker.

    Kaldi divides its filters' frequencies by its factor and we multiply by ours, so they are reciprocal.
    """
    for speaker in warps:
        require(
            speaker and speaker.isprintable() and " " not in speaker,
            f"the speaker id {speaker!r} cannot be a key in a Kaldi table; rename it without spaces",
        )
    return [f"{speaker} {1 / checked_warps(warps[speaker]):.4f}" for speaker in sorted(warps)]
