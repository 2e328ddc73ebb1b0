"""Building the speaker bank: a GMM and sparse statistics for each speaker, and the groups' templates.

It is the offline half of Gomez and others' adaptation from HMM sufficient statistics. A speaker's entry holds the
counts L, the sums m and the squares v of their eqs. 1 to 3. The templates are those of their section 2.2.
"""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from fastadapt.adaptation.bank import k_means, selection_frames
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, warp_scores
from fastadapt.model.bank import Bank
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics, reestimate
from fastadapt.model.ubm import Ubm
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import PassSetup, expect
from fastadapt.training.run import Run

_MIN_COUNT_FRAMES = 0.02  # A Gaussian with a smaller count L is left out of an entry, which halves the bank.
_ADULT_FROM_YEARS = 13
_SENIOR_FROM_YEARS = 60
_MAX_CLUSTERS = 4  # Speakers without labels are grouped by voice into at most this many templates.
_TEMPLATE_PASSES = 2
# Each prior is the number of frames that the starting Gaussians count as.
_TEMPLATE_PRIOR = MapPriors(means=10.0, variances=30.0, weights=30.0)
_GMM_PRIOR = MapPriors(means=8.0, variances=30.0, weights=1000.0)


def _speaker_gmm(ubm: Ubm, speaker: Sequence[Batch]) -> tuple[Mixtures, float]:
    """A GMM and a warp from the speaker's first batch. All start from one mixture, to stay comparable."""
    speech = [Speech.of(ubm.front, samples) for samples in speaker[0].samples()]
    common = ubm.mixtures(np.ones(1))
    frames = np.concatenate([selection_frames(one) for one in speech])
    every = np.arange(len(frames), dtype=np.int32)
    posteriors = Posteriors(every, np.zeros_like(every), np.ones_like(every, np.float32))
    gmm = common
    for _ in range(3):
        gmm = reestimate(common, Statistics.accumulate(gmm, frames, posteriors), _GMM_PRIOR)
    return gmm, likeliest_warp(warp_scores(ubm, speech))


def _age_group(years: float | None) -> str:
    if years is None:
        return ""
    if years < _ADULT_FROM_YEARS:
        return "child"
    return "adult" if years < _SENIOR_FROM_YEARS else "senior"


def _groups(run: Run, distances: Array) -> tuple[Array, Array]:
    """The groups' names, and each speaker's group: by gender and age where labelled, or else by voice."""
    labels = []
    for name in run.names:
        stage = _age_group(run.corpus.ages.get(name))
        labels.append(f"{stage} {run.corpus.genders.get(name, '')}".strip() or "unlabelled")
    if len(set(labels)) == 1:
        labels = [f"cluster {index + 1}" for index in k_means(distances, min(_MAX_CLUSTERS, len(labels) // 3))]
    return np.unique(labels, return_inverse=True)


def _under_template(setups: Sequence[PassSetup], member: tuple[int, Sequence[Batch]]) -> Statistics:
    """L, m and v (eqs. 1 to 3) of a `member`, which is a template's index and one speaker's speech."""
    return expect(setups[member[0]], member[1]).statistics


def _by_group(
    run: Run, setups: Sequence[PassSetup], group: Array, keep: Callable[[Statistics], None] = lambda _: None
) -> list[Statistics]:
    """The speakers' statistics, summed under the template that `group` (R,) names. `keep` is given each speaker's."""
    totals = [Statistics.empty(setups[0].model.mixtures)] * len(setups)
    for index, stats in zip(
        group, run.map(_under_template, setups, zip(group, run.speakers, strict=True)), strict=True
    ):
        keep(stats)
        totals[index] += stats
    return totals


def _mapped(file: IO[bytes], shape: tuple[int, int]) -> Array:
    file.flush()
    return np.memmap(file, np.float32, "r", shape=shape)


def add_bank(run: Run, model: Model) -> Model:
    """The model with a bank of the run's speakers. `Bank` describes the order of its entries."""
    common = Ubm.of(model).mixtures(np.ones(1))
    gmms, warps = zip(*run.map(_speaker_gmm, replace(Ubm.of(model)), run.speakers), strict=True)
    means, variances, weights = (
        np.concatenate([getattr(v, name) for v in gmms]) for name in ("means", "variances", "weights")
    )
    # Two voices are as far apart as their GMMs' means, in deviations and weighted as in the common mixture.
    points = (means * np.sqrt(common.weights[0].T / common.variances)).reshape(len(means), -1)
    inner = points @ points.T
    distances = np.sqrt(np.maximum(np.add.outer(inner.diagonal(), inner.diagonal()) - 2 * inner, 0))
    names, group = _groups(run, distances)

    # A template is the model retrained on one group. Its Gaussians keep their places, so statistics add across groups.
    plain = run.setup(model)
    setups = [plain] * len(names)
    for _ in range(_TEMPLATE_PASSES):
        totals = _by_group(run, setups, group)
        setups = [plain.changed(mixtures=reestimate(model.mixtures, t, _TEMPLATE_PRIOR, run.floor)) for t in totals]

    first = [(0, 0)]
    checksums = []
    transitions = []
    # The rows go straight to disk, so that memory does not grow with the speakers.
    with tempfile.TemporaryFile() as moments, tempfile.TemporaryFile() as uses:

        def keep(stats: Statistics) -> None:
            *rows, checksum = Bank.rows(stats, _MIN_COUNT_FRAMES)
            moments.write(rows[0].tobytes())
            uses.write(rows[1].tobytes())
            first.append((first[-1][0] + len(rows[0]), first[-1][1] + len(rows[1])))
            checksums.append(checksum)
            transitions.append(stats.transitions)

        for total in _by_group(run, setups, group, keep):
            keep(total)
        for setup in setups if run.options.published else ():
            keep(_by_group(run, [setup], np.zeros_like(group), keep)[0])
        tables = (_mapped(moments, (first[-1][0], 2 + 2 * model.front_end.dims)), _mapped(uses, (first[-1][1], 2)))
    selector = Mixtures(means, variances, weights, np.arange(len(means)), common.streams)
    offsets = np.array(first)
    parts = group, selector, distances, np.array(warps), offsets, *tables, np.array(checksums), np.array(transitions)
    return replace(model, bank=Bank(tuple(run.names), tuple(names.tolist()), *parts))
