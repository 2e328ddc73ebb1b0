"""The pitch and the first three formants of each aligned vowel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.references import with_references
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, warp_scores
from fastadapt.alignment.results import Alignment
from fastadapt.alignment.segments import AlignedSegment
from fastadapt.audio.reading import Recording
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import pitch
from fastadapt.model.model import ADULTS, Model
from fastadapt.model.topology import VOWEL
from fastadapt.model.ubm import Ubm
from fastadapt.support.arrays import Array

PEAKS = 4
BAND_HZ = 4000.0  # An average adult's first four formants lie below this frequency.
# The band grows as this power of the warp. A warp understates a child's formants, and in too narrow a band a harmonic
# passes for F2.
WARP_POWER = 1.5
_STRETCH_SECONDS = 20.0  # This much audio is in memory at a time.
_MARGIN_SECONDS = 0.05  # This much is read around a stretch, so that its first and last frames are whole.


def measured(alignment: Alignment, recording: Recording, model: Model) -> Alignment:
    """The alignment with `pitch` and `formants` on its vowels: medians over the middle third of each."""
    classes = with_references(model).phone_classes
    assert classes is not None
    vowels = {phone for phone, kind in zip(model.topology.phones, classes, strict=True) if kind == VOWEL}
    stretches: dict[tuple[str, int, int | None, float], list[int]] = {}
    for at, phone in enumerate(alignment.phones):
        if phone.text in vowels:
            key = phone.speaker, phone.voice, phone.channel, phone.start // _STRETCH_SECONDS
            stretches.setdefault(key, []).append(at)
    front = FrontEnd.default(model.front_end.rate)
    scale = (model.voice or ADULTS).third_peak / ADULTS.third_peak  # A warp is measured against the model's voice.
    # The warp of a speaker is no guide to several voices under one name.
    warps = (
        {} if any(phone.voice for phone in alignment.phones) else {(name, 0): w for name, w in alignment.warps.items()}
    )
    phones = list(alignment.phones)
    for (speaker, voice, channel, _), indices in stretches.items():
        own = [phones[at] for at in indices]
        start = max(min(phone.start for phone in own) - _MARGIN_SECONDS, 0.0)
        end = min(max(phone.end for phone in own) + _MARGIN_SECONDS, recording.duration)
        samples = recording.read(start, end, channel)
        if not front.frames(len(samples)):
            continue
        if (speaker, voice) not in warps:
            warps[speaker, voice] = likeliest_warp(warp_scores(Ubm.of(model), [Speech.of(model.front_end, samples)]))
        band = BAND_HZ * (scale * warps[speaker, voice]) ** WARP_POWER
        for at, phone in zip(indices, _measured(own, front, samples, start, band), strict=True):
            phones[at] = phone
    return replace(alignment, phones=tuple(phones))


def _measured(
    vowels: Sequence[AlignedSegment], front: FrontEnd, samples: Array, offset: float, band: float
) -> list[AlignedSegment]:
    """`samples` start `offset` seconds into the recording."""
    pitches = pitch(front, samples)
    middles = offset + (np.arange(len(pitches)) * front.hop + front.window / 2) / front.rate
    frames = [_middle_third(middles, vowel) for vowel in vowels]
    peaks = find_peaks(front, samples, np.concatenate(frames), count=PEAKS, band=band)[:, :3]
    found = []
    for vowel, own, rows in zip(vowels, frames, np.split(peaks, np.cumsum([len(f) for f in frames])[:-1]), strict=True):
        voiced = pitches[own][pitches[own] > 0]
        formants = tuple(round(hz, 1) for hz in np.median(rows, axis=0).tolist())
        found.append(
            replace(vowel, pitch=round(float(np.median(voiced)), 1) if len(voiced) else None, formants=formants)
        )
    return found


def _middle_third(middles: Array, vowel: AlignedSegment) -> Array:
    """The indices of its frames there, or else of the nearest."""
    third = (vowel.end - vowel.start) / 3
    first, last = middles.searchsorted([vowel.start + third, vowel.end - third])
    first = min(first, len(middles) - 1)
    return np.arange(first, max(last, first + 1))
