"""What the training speakers taught: each one's transform, their statistics in the speaker bank, and templates."""

import lzma
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fastadapt._ext.classes import add_rows
from fastadapt.model.mixtures import LARGEST, Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.model.store import OVERWRITTEN, checksum, fetched, stored, unmapped
from fastadapt.support.arrays import Array, freeze, require, within
from fastadapt.support.errors import InputError

# These are the kinds of speaker adaptive training. The first two are Aubert and Thelen's eq. 4 and 10.
KINDS = ("exact", "inverse", "constrained", "warp")
# A template counts its changes in these steps, and stores them so, which is why they must never change.
_MEAN_STEP_DEVIATIONS = 0.2
_LOG_VARIANCE_STEP = 0.2
_LOG_WEIGHT_STEP = 0.5
_WEIGHT_OFFSET = 1e-3  # This is added to a weight before its logarithm is taken, so that tiny weights take no room.
_DAMAGED = "the model's speaker bank is damaged; restore the model or train it again"


@stored("TrainingSpeakers")
@dataclass(frozen=True, eq=False)
class TrainingSpeakers:
    """One global transform for each of R training speakers.

    Attributes:
        kind: how the canonical model was trained, one of KINDS.
        transforms: (R, D, D + 1) each one's [A b]. For "constrained" they map the speaker's features to the
            canonical model; otherwise they map its means to the speaker (Aubert and Thelen, eq. 1).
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


@stored("Template")
@dataclass(frozen=True, eq=False)
class Template:
    """The Gaussians of one kind of speaker, as a coarse difference from a model's own, which makes them small.

    Attributes:
        warp, tempo: of the group's typical member.
        matrix: (D, D) that warp, which moves the model's means first.
        changes: uint8, the LZMA of int8 steps for the means, the log variances and the log weights.
    """

    warp: float
    tempo: float
    matrix: Array
    changes: Array

    def __post_init__(self) -> None:
        freeze(self, matrix=np.float32, changes=np.uint8)
        is_sane = 0.5 <= self.warp <= 2 and 0.5 <= self.tempo <= 2 and within(self.matrix, -1e3, 1e3)
        require(is_sane, "a template is malformed")

    @staticmethod
    def of(own: Mixtures, group: Mixtures, warp: float, tempo: float, matrix: Array) -> "Template":
        """What takes a model's `own` Gaussians to those of a group."""
        steps = (
            (group.means - own.means @ matrix.T) / np.sqrt(own.variances) / _MEAN_STEP_DEVIATIONS,
            np.log(group.variances / own.variances) / _LOG_VARIANCE_STEP,
            np.log((group.weights + _WEIGHT_OFFSET) / (own.weights + _WEIGHT_OFFSET)) / _LOG_WEIGHT_STEP,
        )
        rounded = np.concatenate(steps, axis=None).round().clip(-127, 127).astype(np.int8)
        return Template(warp, tempo, matrix, np.frombuffer(lzma.compress(rounded.tobytes()), np.uint8))

    @cached_property
    def checksum(self) -> int:
        return checksum(self.matrix, self.changes)

    def apply(self, own: Mixtures) -> Mixtures:
        """The group's Gaussians, from the same that it was made with."""
        edges = np.cumsum([own.means.size, own.variances.size, own.weights.size])
        try:
            steps = np.frombuffer(
                lzma.LZMADecompressor(memlimit=1 << 27).decompress(self.changes.data, edges[-1]), np.int8
            )
        except lzma.LZMAError:
            steps = np.zeros(0, np.int8)
        fits = len(steps) == edges[-1] and self.matrix.shape == own.means.shape[2:] * 2
        require(fits, "a template of the model is damaged; restore the model, or make the template again")
        of_means, of_variances, of_weights = np.split(steps.astype(np.float32), edges[:-1])
        shifts = _MEAN_STEP_DEVIATIONS * of_means.reshape(own.means.shape) * np.sqrt(own.variances)
        variances = own.variances * np.exp(_LOG_VARIANCE_STEP * of_variances.reshape(own.means.shape))
        growth = np.expm1(_LOG_WEIGHT_STEP * of_weights.reshape(own.weights.shape))
        # Rounding must not take a Gaussian away, nor give a weight to the padding of a short codebook.
        weights = np.maximum(own.weights + growth * (own.weights + _WEIGHT_OFFSET), own.weights / 100) * (
            own.weights > 0
        )
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-30)
        return own.moved(own.means @ self.matrix.T + shifts, variances).reweighted(np.arange(len(weights)), weights)


@stored("Bank")
@dataclass(frozen=True, eq=False)
class Bank:
    """Sparse statistics of R speakers, followed by those of G groups, which serve as the templates.

    Each speaker's were gathered under its own group's template. A published bank goes on with R + 1 entries for
    each template: every speaker's statistics under it, then their sum. E is the number of entries in all.

    Attributes:
        names: the R speakers. groups: the G template names. group: (R,) each speaker's template.
        speaker_gmms: a mixture per speaker over denoised loud frames, as R senones, for selection.
        distances: (R, R) between voices, for clustering. warps: (R,) each one's warp factor.
        first: (E + 1, 2) where each one's rows start in `moments` and in `uses`.
        moments: float32 rows of (codebook * K + density, count, D sums, D squares): Gomez and others' L, m and v.
        uses: float32 rows of (senone * K + density, count).
        checksums: (E,) of each one's rows. transitions: (E, P, N, 3) counts.
    """

    MAPPED: ClassVar = ("moments", "uses")

    names: tuple[str, ...]
    groups: tuple[str, ...]
    group: Array
    speaker_gmms: Mixtures
    distances: Array
    warps: Array
    first: Array
    moments: Array
    uses: Array
    checksums: Array
    transitions: Array

    def __post_init__(self) -> None:
        freeze(self, group=np.int32, first=np.int64, moments=np.float32, uses=np.float32, checksums=np.uint32)
        freeze(self, distances=np.float32, warps=np.float32, transitions=np.float32)
        count = len(self.names)
        total = count + len(self.groups) * (count + 2 if self.under_each_template else 1)
        require(
            self.group.shape == self.warps.shape == self.speaker_gmms.codebook.shape == (count,)
            and self.distances.shape == (count, count)
            and self.first.shape == (total + 1, 2)
            and len(self.checksums) == len(self.transitions) == total
            and tuple(self.first[-1]) == (len(self.moments), len(self.uses))
            and within(np.diff(self.first, axis=0, prepend=0), 0, 2**40)
            and within(self.group, 0, len(self.groups) - 1)
            and within(self.warps, 0.6, 1.6)
            and within(self.distances, 0, 1e12)
            and within(self.transitions, 0, 1e12),
            "the speaker bank is malformed",
        )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {name: unmapped(getattr(self, name)) for name in self.MAPPED}

    @property
    def under_each_template(self) -> bool:
        return len(self.checksums) > len(self.names) + len(self.groups)

    def entries_under(self, template: int) -> slice:
        """The speakers' entries under one template of a published bank, and last their sum."""
        size = len(self.names) + 1
        start = len(self.names) + len(self.groups) + template * size
        return slice(start, start + size)

    def speaker_shares(self, shares: Array) -> Array:
        """(R,) how much each speaker counts for in `shares` (E,) of the entries."""
        count = len(self.names)
        others = shares[count + len(self.groups) :].reshape(-1, count + 1).sum(axis=0)
        return shares[:count] + shares[count:][self.group] + others[:-1] + others[-1]

    def check(self, mixtures: Mixtures) -> None:
        widths = (self.moments.shape[1:], self.uses.shape[1:])
        require(widths == ((2 + 2 * mixtures.means.shape[2],), (2,)), "the speaker bank fits another model")

    @staticmethod
    def rows(stats: Statistics, least: float) -> tuple[Array, Array, int]:
        """The `moments` and `uses` rows and the checksum of one-stream statistics, less counts under `least`."""
        densities = stats.counts.shape[2]
        row, k = np.nonzero(stats.counts[:, 0] >= least)
        index = stats.codebooks[row] * densities + k
        moments = np.column_stack([index, stats.counts[row, 0, k], stats.sums[row, k], stats.squares[row, k]])
        row, k = np.nonzero(stats.weights[:, 0] >= least)
        uses = np.column_stack([stats.senones[row] * densities + k, stats.weights[row, 0, k]])
        moments = moments.astype(np.float32, order="C")
        uses = uses.astype(np.float32, order="C")
        return moments, uses, checksum(moments, uses)

    @cached_property
    def _checked(self) -> set[int]:
        return set()

    def _read(self, entry: int, gaussians: int, weights: int) -> tuple[Array, Array]:
        """An entry's `moments` and `uses`, checked the first time that they are read, and if their file changes."""
        moment_rows, use_rows = map(slice, *self.first[entry : entry + 2])
        moments, moments_changed = fetched(self.moments[moment_rows])
        uses, uses_changed = fetched(self.uses[use_rows])
        changed = moments_changed or uses_changed
        if changed or entry not in self._checked:
            fits = within(moments[:, 0], 0, gaussians - 1) and within(uses[:, 0], 0, weights - 1)
            if not (fits and checksum(moments, uses) == self.checksums[entry]):
                raise InputError(OVERWRITTEN if changed else _DAMAGED)
            self._checked.add(entry)
        return moments, uses

    def pooled(self, mixtures: Mixtures, shares: Array) -> Statistics:
        """The statistics summed with `shares` (E,). Only those with a share are read."""
        books, densities, dims = mixtures.means.shape
        senones = len(mixtures.codebook)
        moments = np.zeros((books * densities, 1 + 2 * dims), np.float32)
        uses = np.zeros((senones * densities, 1), np.float32)
        for entry in np.flatnonzero(shares).tolist():
            moment_rows, use_rows = self._read(entry, len(moments), len(uses))
            add_rows(moments, moment_rows, shares[entry])
            add_rows(uses, use_rows, shares[entry])
        table = moments.reshape(books, densities, -1)
        return Statistics(
            np.arange(senones),
            uses.reshape(senones, 1, densities),
            np.arange(books),
            table[:, None, :, 0],
            table[..., 1 : 1 + dims],
            table[..., 1 + dims :],
            np.tensordot(shares, self.transitions, 1),
        )
