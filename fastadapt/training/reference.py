"""The reference speakers' peaks, the phone classes and the regression trees of a trained model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.model import peaks
from fastadapt.model.model import Model
from fastadapt.model.peaks import ReferencePeaks
from fastadapt.model.phones import classify
from fastadapt.model.regression import build_trees
from fastadapt.model.statistics import Visits
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import Setup
from fastadapt.training.run import Run


@dataclass(frozen=True)
class _Voice:
    tallies: Array  # (P, N, 2, bins)
    frames: Array  # (P,) by phone
    fit: float  # log-likelihood per frame of speech; silence would only reward a quiet room


def _listen(setup: Setup, speaker: Sequence[Batch]) -> _Voice:
    topology, mixtures = setup.topology, setup.mixtures
    phone, state = topology.senone_states(len(mixtures.codebook))
    shape = topology.transitions.shape
    tallies, frames, total, spoken = np.zeros((*shape[:2], 2, peaks.BINS)), np.zeros(shape[0]), 0.0, 0
    for batch in speaker:
        features = batch.features()
        parts = zip(features, setup.align(batch, features), batch.peaks(), strict=True)
        if not (aligned := [(x, path.senones, *found) for x, path, found in parts if path is not None]):
            continue
        # The batch is taken as one, because many small array operations make threads wait for the GIL.
        x, senones, voiced, found = (np.concatenate(part) for part in zip(*aligned, strict=True))
        speech = (senones >= 0) & (phone[senones] != topology.silence)
        heard = senones[voiced & speech]
        tallies += peaks.tally(found[speech[voiced]], phone[heard], state[heard], np.ones(len(heard)), shape)
        frames += np.bincount(phone[senones[speech]], minlength=len(frames))
        visits = Visits(np.arange(len(x)), senones, speech).where(speech)
        total, spoken = total + visits.scores(mixtures, x).sum(), spoken + len(visits.frames)
    return _Voice(tallies, frames, total / max(spoken, 1))


def add_references(run: Run, model: Model) -> Model:
    """Choose the speaker with the highest likelihood, and the one with the median third peak."""
    setup = run.setup(model, soft=False)
    rows, pooled, frames = [], np.zeros(1), np.zeros(1)
    for voice in run.map(_listen, setup, run.speakers):
        overall = voice.tallies.sum(axis=(0, 1))
        rows.append((overall[0].sum(), voice.fit, peaks.medians(overall)[peaks.THIRD]))
        pooled, frames = pooled + voice.tallies, frames + voice.frames
    voiced, fit, third = np.array(rows).T
    # A speaker with little speech would leave most phones without peaks.
    able = np.flatnonzero(voiced >= np.median(voiced) / 2)
    chosen = {"likelihood": able[fit[able].argmax()], "median": able[np.argsort(third[able])[len(able) // 2]]}
    voices = run.map(_listen, setup, [run.speakers[speaker] for speaker in chosen.values()])
    references = {
        kind: ReferencePeaks(run.names[speaker], voice.tallies)
        for (kind, speaker), voice in zip(chosen.items(), voices, strict=True)
    }
    references["all"] = ReferencePeaks("all", pooled)

    topology, mixtures = model.topology, model.mixtures
    phone = model.senone_states[0]
    level = (mixtures.weights[:, 0] * mixtures.means[mixtures.codebook, :, 0]).sum(axis=1)
    loudness = np.bincount(phone, level) / np.bincount(phone)
    voicing = pooled[:, :, 0].sum(axis=(1, 2)) / np.maximum(frames, 1)
    classes = classify(topology, loudness, voicing, run.options.phone_classes)
    trees = build_trees(topology, mixtures, model.occupancy, classes, peaks.medians(pooled.sum(axis=1))[:, peaks.THIRD])
    return replace(model, references=references, phone_classes=classes, trees=trees)
