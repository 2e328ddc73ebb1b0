"""Which senones the frames of an utterance belong to."""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.model.mixtures import Mixtures
from fastadapt.support.arrays import Array


@dataclass(frozen=True)
class Posteriors:
    """A sparse alignment: frame `frames[i]` belongs to senone `senones[i]` with posterior `weights[i]`."""

    frames: Array
    senones: Array
    weights: Array

    def scaled(self, by_frame: Array) -> "Posteriors":
        """The posteriors weighted by a value per frame, without those that it makes 0."""
        weights = (self.weights * by_frame[self.frames]).astype(np.float32)
        return replace(self, weights=weights).where(weights > 0)

    def where(self, keep: Array | slice) -> "Posteriors":
        return Posteriors(self.frames[keep], self.senones[keep], self.weights[keep])

    def resampled(self, sources: Array) -> "Posteriors":
        """Posteriors whose frame t has those of frame `sources[t]` here. The frames must be in order."""
        first = np.searchsorted(self.frames, sources)
        counts = np.searchsorted(self.frames, sources, "right") - first
        rows = np.arange(counts.sum()) + (first + counts - counts.cumsum()).repeat(counts)
        return replace(self.where(rows), frames=np.arange(len(sources), dtype=np.int32).repeat(counts))

    def scores(self, mixtures: Mixtures, features: Array) -> Array:
        """The log-likelihood of each entry's frame, of features (T, D), in its senone."""
        order = np.argsort(mixtures.codebook[self.senones], kind="stable")
        scores = np.empty(len(self.frames))
        frames, senones = (values[order].astype(np.int32) for values in (self.frames, self.senones))
        scores[order] = mixtures.scorer.score_each(np.ascontiguousarray(features), frames, senones)
        return scores

    @staticmethod
    def join(parts: "list[Posteriors]", lengths: list[int]) -> "Posteriors":
        """The posteriors of utterances laid end to end, given each one's number of frames."""
        starts = np.cumsum([0, *lengths[:-1]], dtype=np.int32).repeat([len(part.frames) for part in parts])
        return Posteriors(
            np.concatenate([part.frames for part in parts]) + starts,
            np.concatenate([part.senones for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )
