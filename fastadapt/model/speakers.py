"""What speaker adaptive training learned about each training speaker."""

from dataclasses import dataclass

import numpy as np

from fastadapt.model.mixtures import LARGEST, Mixtures
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, freeze, require, within

KINDS = ("exact", "inverse", "constrained", "warp")


@stored("TrainingSpeakers")
@dataclass(frozen=True, eq=False)
class TrainingSpeakers:
    """One global transform for each of R training speakers.

    Attributes:
        kind: how the canonical model was trained, one of KINDS.
        transforms: (R, D, D + 1). For "constrained" they map the speaker's features to the canonical model;
            otherwise they map its means to the speaker.
    """

    kind: str
    names: tuple[str, ...]
    transforms: Array

    def __post_init__(self) -> None:
        freeze(self, transforms=np.float32)
        require(self.kind in KINDS and self.names, "unknown kind of speaker adaptive training")
        require(within(self.transforms, -LARGEST, LARGEST), "a speaker's transform is not finite")

    def check(self, mixtures: Mixtures) -> None:
        dims = mixtures.means.shape[2]
        require(self.transforms.shape == (len(self.names), dims, dims + 1), "bad shape of speaker transforms")
