"""The training speakers' typical voice, which a new speaker's pitch and third peak are measured against."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.voice import typical_voice, voice_sums
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.run import Run

_UTTERANCES = 4  # of each speaker


def _measure(_: None, speaker: Sequence[Batch]) -> Array:
    speech = (Speech("", batch.front_end, samples) for batch in speaker for samples in batch.samples())
    return voice_sums(islice(speech, _UTTERANCES))


def add_voice(run: Run, model: Model) -> Model:
    return replace(model, voice=typical_voice(run.map(_measure, None, run.speakers)))
