"""A speaker's peaks against the reference speaker's: overall, by phone and by state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.peaks import SPECTRA
from fastadapt.model.model import Model
from fastadapt.model.peaks import ReferencePeaks, histogram, means, medians, pooled_histogram, segment_medians
from fastadapt.model.profile import Profile
from fastadapt.model.regression import LEAVES
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array, require

RANGE = (0.7, 1.45)  # of a warp factor
_LEAST_REFERENCE = 5.0  # voiced frames, for a state or phone of the reference speaker to count


class Setting(NamedTuple):
    """How peaks are measured. Histograms from different settings do not add."""

    peaks: int = 4
    band: float = 4000.0  # Hz; a man has four formants in it
    spectrum: str = "delay"
    summary: str = "frames"

    def found(self, speech: Speech) -> Array:
        """(voiced frames, peaks) in Hz."""
        return speech.peaks(self.peaks, self.band, self.spectrum)

    def histograms(self, speech: Sequence[Speech]) -> Array:
        """(2, bins) over all voiced frames, or over the medians of the voiced segments."""
        if self.summary == "frames":
            return pooled_histogram(np.concatenate([self.found(one) for one in speech]))
        return pooled_histogram(np.concatenate([segment_medians(self.found(one), one.voiced) for one in speech]))

    def of_speaker(self, histograms: Array) -> Array:
        """(2,) the first and the third peak in Hz."""
        return medians(histograms) if self.summary == "frames" else means(histograms)

    def of_reference(self, reference: ReferencePeaks) -> Array:
        return reference.overall if self.summary == "frames" or reference.segments is None else reference.segments


def setting_of(profile: Profile) -> Setting:
    """The one that the profile's histograms were made with."""
    stored = profile.peak_setting or ()
    setting = Setting(*stored[:4])
    usable = isinstance(setting.band, int | float) and setting.spectrum in SPECTRA
    require(usable, "the profile's setting of peaks is damaged; adapt again")
    return setting


def state_histograms(model: Model, aligned: AlignedSpeech, setting: Setting) -> Array:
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
    found = np.concatenate([setting.found(one) for one in aligned.speech])[row[posteriors.frames]]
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


def membership(model: Model, kind: str, leaves: int = LEAVES) -> Array:
    """(R, P N) the share of each phone state's Gaussians that lies under each node."""

    def make() -> Array:
        mixtures = model.mixtures
        tree = tree_of(model, kind, leaves)
        phones, states, _ = model.topology.transitions.shape
        phone, state = model.senone_states
        cells = tree.leaf[mixtures.codebook] * (phones * states) + (phone * states + state)[:, None]
        mass = np.bincount(cells.ravel(), mixtures.weights[:, 0].ravel(), len(tree.parent) * phones * states)
        mass = tree.pooled(mass.reshape(len(tree.parent), -1))
        return mass / np.maximum(mass[0], 1e-9)

    return model.derived(("membership", kind, leaves), make)
