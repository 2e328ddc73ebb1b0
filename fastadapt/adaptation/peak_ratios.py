"""A speaker's peaks against the reference speaker's: overall, by phone and by state."""

from collections.abc import Sequence

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.model.model import Model
from fastadapt.model.peaks import ReferencePeaks, histogram, medians
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

RANGE = (0.7, 1.45)  # of a warp factor
_LEAST_REFERENCE = 5.0  # voiced frames, for a state or phone of the reference speaker to count


def setting_of(profile: Profile) -> tuple[int, float]:
    """The number of peaks and the band in Hz that the profile's histograms were made with."""
    count, band = profile.peak_setting or (4, 4000.0)
    return int(count), float(band)


def overall_histograms(speech: Sequence[Speech], count: int, band: float) -> Array:
    """(2, bins) over all voiced frames."""
    found = np.concatenate([one.peaks(count, band) for one in speech])
    nowhere = np.zeros(len(found), np.int64)
    return histogram(found, nowhere, nowhere, nowhere + 1.0, (1, 1))[0, 0]


def state_histograms(model: Model, aligned: AlignedSpeech, count: int, band: float) -> Array:
    """(P, N, 2, bins) over the voiced frames that were aligned to speech."""
    starts = np.cumsum([0, *(one.frames for one in aligned.speech)])
    row = np.full(starts[-1], -1)
    voiced = np.concatenate([one.voiced + start for one, start in zip(aligned.speech, starts, strict=False)])
    row[voiced] = np.arange(len(voiced))
    phone, state = model.senone_states
    posteriors = aligned.posteriors
    posteriors = posteriors.where(
        (row[posteriors.frames] >= 0) & ~np.isin(phone[posteriors.senones], model.topology.fillers)
    )
    found = np.concatenate([one.peaks(count, band) for one in aligned.speech])[row[posteriors.frames]]
    return histogram(
        found,
        phone[posteriors.senones],
        state[posteriors.senones],
        posteriors.weights,
        model.topology.transitions.shape,
    )


def by_state(stats: Statistics, reference: ReferencePeaks, peak: int, *, whole_phones: bool) -> tuple[Array, Array]:
    """The log ratio (P, N) of one peak in each state, or in its whole phone, and the voiced frames behind it."""
    assert stats.peaks is not None
    mine = stats.peaks
    theirs = reference.histograms
    frames = mine[:, :, peak].sum(axis=-1)
    if whole_phones:
        mine = mine.sum(axis=1, keepdims=True)
        theirs = theirs.sum(axis=1, keepdims=True)
    logs = np.log(medians(mine) / medians(theirs))[..., peak].clip(*np.log(RANGE))
    return np.broadcast_to(logs, frames.shape), frames * (theirs[:, :, peak].sum(axis=-1) >= _LEAST_REFERENCE)


def shrunk(total: float, frames: float, parent: float, prior: float) -> float:
    """The mean `total / frames`, drawn toward a `parent` that is worth `prior` frames."""
    return parent + (total - frames * parent) / (frames + prior + 1e-9)


def membership(model: Model, kind: str) -> Array:
    """(R, P N) the share of each phone state's Gaussians that lies under each node."""

    def make() -> Array:
        mixtures = model.mixtures
        tree = tree_of(model, kind)
        phones, states, _ = model.topology.transitions.shape
        phone, state = model.senone_states
        cells = tree.leaf[mixtures.codebook] * (phones * states) + (phone * states + state)[:, None]
        mass = np.bincount(cells.ravel(), mixtures.weights[:, 0].ravel(), len(tree.parent) * phones * states)
        mass = tree.pooled(mass.reshape(len(tree.parent), -1))
        return mass / np.maximum(mass[0], 1e-9)

    return model.derived(("membership", kind), make)
