"""What the user should know about a model that has been trained."""

from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn
from fastadapt.support.messages import listing
from fastadapt.training.run import Run
from fastadapt.training.sat import least_frames

MANY_FLOORED = 0.2  # of the variances


def floored_variances(model: Model, floor: Array) -> tuple[int, int]:
    """How many variances in use lie on the `floor` (D,), and how many there are, SAT's included."""
    used = model.mixtures.per_dimension(model.mixtures.usage) > 0
    sets = [mixtures for mixtures in (model.mixtures, model.canonical) if mixtures is not None]
    floored = sum(int(np.sum(used & (mixtures.variances <= 1.001 * floor))) for mixtures in sets)
    return floored, len(sets) * int(used.sum())


def thin_speakers(run: Run) -> list[str]:
    """Those with too little speech for a transform of their own."""
    frames = (sum(int(batch.analysis().lengths.sum()) for batch in speaker) for speaker in run.speakers)
    return [name for name, count in zip(run.names, frames, strict=True) if count < least_frames(run)]


def checked(run: Run, model: Model) -> Model:
    """Warn of thin speakers and of many floored variances, and keep both in the model's facts."""
    floored, total = floored_variances(model, run.floor)
    facts: dict[str, object] = {"floored_variances": floored}
    if floored > MANY_FLOORED * total:
        warn(
            f"{run.corpus.name}: {floored} of {total} variances are at their floor, so some Gaussians hold nearly"
            " the same frames; look for copied or steady recordings, or train fewer Gaussians"
        )
    if run.options.sat and (thin := thin_speakers(run)):
        facts["thin_speakers"] = tuple(thin)
        warn(
            f"{run.corpus.name}: {listing(thin, 50)} have under {least_frames(run) / run.front_end.frame_rate:.1f} s"
            " of audio each, too little for a transform of their own, so SAT hardly normalises them;"
            " check the speaker ids, or add speech"
        )
    return replace(model, info={**model.info, **facts})
