"""A model in brief, to fit a room under: one Gaussian for each phone state and each state of silence."""

from dataclasses import dataclass

import numpy as np

from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.spectra import Spectra, spectra
from fastadapt.support.arrays import Array

SILENT_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class States:
    """`means` and `variances` (n, orders * cepstra) in plain form, `weights` (n,), and which are `silent` (n,)."""

    front: FrontEnd
    layout: Spectra
    means: Array
    variances: Array
    weights: Array
    silent: Array

    @staticmethod
    def of(model: Model) -> "States":
        return model.derived("states", lambda: _collapse(model))


def _collapse(model: Model) -> States:
    topology = model.topology
    phone = model.senone_states[0]
    senones = topology.plain_senones
    senones = senones[(phone[senones] == topology.silence) | ~np.isin(phone[senones], topology.fillers)]
    means, variances = model.mixtures.collapsed(senones)
    silent = phone[senones] == topology.silence
    frames = np.bincount(phone, None if model.occupancy is None else model.occupancy + 1)[phone[senones]]
    spoken = (1 - SILENT_SHARE) * frames / max(frames[~silent].sum(), 1)
    shares = np.where(silent, SILENT_SHARE / max(silent.sum(), 1), spoken).astype(np.float32)
    layout = spectra(model.front_end)
    variances = np.maximum(layout.variances(variances), 1e-4)
    return States(model.front_end, layout, layout.means(means), variances, shares, silent)
