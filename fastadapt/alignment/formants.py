"""The pitch and the first three formants of each aligned vowel.

Linear prediction finds formants only if its band holds as many of them as it has pairs of poles. So each vowel is
fitted under several ceilings, and the fits vote. The vowel's label has no say, so a shifted vowel stays where it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fastadapt._ext.poles import poles
from fastadapt.adaptation.references import with_references
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, warp_scores
from fastadapt.alignment.results import Alignment
from fastadapt.alignment.segments import OK, AlignedSegment
from fastadapt.audio.reading import Recording
from fastadapt.frontend.filters import framer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import Spectrum, at_frames
from fastadapt.model.model import ADULTS, Model
from fastadapt.model.topology import VOWEL
from fastadapt.model.ubm import Ubm
from fastadapt.support.arrays import Array, median

MERGED = "merged"
OVERLAP = "overlap"

_TUBE_SPACING_HZ = 1000.0  # The resonances of an average adult's tract, taken as a uniform tube, lie this far apart.
_TUBE_FORMANTS_HZ = _TUBE_SPACING_HZ * np.array([0.5, 1.5, 2.5])
_SPACINGS_HZ = np.geomspace(800, 1550, 10)  # The fits expect these spacings, from a tall man's to a small child's.
_FORMANTS_FITTED = 5
_LOWEST_ORDER = 5  # The narrowest band still needs two pairs of poles, and one pole for its tilt.
_LOWEST_TOP_HZ = 3000.0  # A band that seems to end below this is only the steep fall above a lone vowel's F3.
_EDGE_HZ = 50.0  # A pole this near to an end of the band shapes the tilt, and is no formant.
# The next eight values were fitted on synthetic vowels and on the tuning speakers.
_WARP_POWER = 0.5  # The scale of a voice grows as this power of its warp, which one short word leaves uncertain.
_PITCH_POWER = 0.3  # It also grows as this power of its pitch.
_EMPHASIS_PITCHES = 0.8  # The source falls from about the pitch up, so pre-emphasis starts at this multiple of it.
_SPACING_COST = 10.0  # A fit pays this for the squared log ratio of its spacing to the speaker's.
_FORMANT_COST = 3.0  # It pays this for that of each formant to the tube's, as a lost formant renumbers the rest.
_BANDWIDTH_COSTS = np.array([1.5, 2.0, 1.0])  # It pays these for each log bandwidth, as a spurious pole is broad.
_BANDWIDTH_FLOOR_HZ = 100.0  # This is added to each bandwidth, or a pole on one harmonic would win by its sharpness.
_ABSENT_F3_COST = 7.0  # A fit without F3 pays as for a broad one. In a narrow band, insisting on three invents an F2.
_STRETCH_SECONDS = 20.0  # This much audio is in memory at a time.
_MARGIN_SECONDS = 0.05  # This much is read around a stretch, so that its first and last frames are whole.


def measured(alignment: Alignment, recording: Recording, model: Model) -> Alignment:
    """The alignment with `pitch`, `formants` and `formant_status` on its vowels, from the middle third of each."""
    classes = with_references(model).phone_classes
    assert classes is not None
    vowels = {phone for phone, kind in zip(model.topology.phones, classes, strict=True) if kind == VOWEL}
    stretches: dict[tuple[str, int, int | None, float], list[int]] = {}
    for at, phone in enumerate(alignment.phones):
        if phone.text in vowels:
            key = phone.speaker, phone.voice, phone.channel, phone.start // _STRETCH_SECONDS
            stretches.setdefault(key, []).append(at)
    front = _framing(model.front_end.rate)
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
        others = [
            word
            for word in (*alignment.words, *alignment.extra)
            if word.speaker != speaker
            and max(word.start, start) < min(word.end, end)
            and (word.channel == channel or None in (word.channel, channel))
        ]
        found = _measured(own, front, samples, start, scale * warps[speaker, voice])
        for at, phone in zip(indices, found, strict=True):
            overlapped = any(word.start < phone.end and phone.start < word.end for word in others)
            phones[at] = replace(phone, formant_status=OVERLAP) if overlapped else phone
    return replace(alignment, phones=tuple(phones))


@lru_cache(maxsize=8)
def _framing(rate: int) -> FrontEnd:
    """The window falls to zero at its ends, or the leakage of F1 would cover a weak F3."""
    return replace(FrontEnd.default(rate), window_shape="povey", preemphasis=0, remove_dc="before")


def _measured(
    vowels: Sequence[AlignedSegment], front: FrontEnd, samples: Array, offset: float, warp: float
) -> list[AlignedSegment]:
    """`samples` start `offset` seconds into the recording. `warp` is the speaker's formants over an average adult's."""
    spectrum = Spectrum.of(samples, front.rate)
    power = framer(front).power(samples)
    track = at_frames(spectrum.pitch, spectrum.front, front, len(power))
    middles = offset + (np.arange(len(power)) * front.hop + front.window / 2) / front.rate
    frames = [_middle_third(middles, vowel) for vowel in vowels]
    pitches = [_median_pitch(track[own]) for own in frames]
    usual = _median_pitch(track[np.concatenate(frames)]) or ADULTS.pitch
    hz = np.fft.rfftfreq(front.fft, 1 / front.rate)
    emphasis = hz**2 + (_EMPHASIS_PITCHES * np.array([pitch or usual for pitch in pitches])[:, None]) ** 2
    spectra = np.array([power[own].mean(axis=0) for own in frames]) * emphasis
    top = spectrum.band[1] if spectrum.band and spectrum.band[1] >= _LOWEST_TOP_HZ else front.rate / 2
    fits = np.stack([_fitted(spectra, hz[1], spacing, top) for spacing in _SPACINGS_HZ], axis=2)
    formants, statuses = _voted(fits[0], fits[1], warp**_WARP_POWER * (usual / ADULTS.pitch) ** _PITCH_POWER)
    return [
        replace(vowel, pitch=pitch, formants=tuple(row) if status else (), formant_status=status)
        for vowel, pitch, row, status in zip(vowels, pitches, formants.round(1).tolist(), statuses, strict=True)
    ]


def _median_pitch(track: Array) -> float | None:
    return round(float(median(track[track > 0])), 1) if track.any() else None


def _fitted(spectra: Array, step: float, spacing: float, top: float) -> Array:
    """The frequencies and the bandwidths (2, vowels, 3) in Hz of F1 to F3, infinite where the fit has too few.

    This is selective linear prediction (Makhoul 1975): the bins below a ceiling, `step` Hz apart, stand for a whole
    spectrum, so no audio is resampled. Audio that stops at `top` Hz gets fewer poles.
    """
    last = int(min(_FORMANTS_FITTED * spacing, top) / step)
    ceiling = last * step
    angles = np.linspace(0, np.pi, last + 1)
    # The emphasis is bent into a first difference's, which is level at the ceiling as an all-pole spectrum must be.
    weights = np.sinc(angles / (2 * np.pi)) ** 2
    weights[[0, -1]] /= 2
    lags = np.arange(max(round(2 * ceiling / spacing), _LOWEST_ORDER) + 1)
    roots = poles(spectra[:, : last + 1] @ (weights[:, None] * np.cos(np.outer(angles, lags))))
    hz, bandwidths = found = np.array([np.angle(roots), -2 * np.log(abs(roots) + 1e-30)]) * ceiling / np.pi
    found[:, (hz < _EDGE_HZ) | (hz > ceiling - _EDGE_HZ) | (bandwidths > ceiling)] = np.inf
    return np.take_along_axis(found, hz.argsort()[None, :, :3], axis=2)


def _voted(hz: Array, bandwidths: Array, scale: float) -> tuple[Array, list[str]]:
    """The weighted medians (vowels, 3) of fits (vowels, spacings, 3), and each status: "" if no fit has F1 and F2."""
    costs = _FORMANT_COST * np.log(hz / (scale * _TUBE_FORMANTS_HZ)) ** 2
    costs += _BANDWIDTH_COSTS * np.log(bandwidths + _BANDWIDTH_FLOOR_HZ)
    costs[np.isinf(hz[..., 2]), 2] = _ABSENT_F3_COST
    prior = _SPACING_COST * np.log(_SPACINGS_HZ / (scale * _TUBE_SPACING_HZ)) ** 2
    votes = np.exp(-prior - costs.sum(axis=2))[:, :, None]
    half = votes.sum(axis=1, keepdims=True) / 2
    ranks = hz.argsort(axis=1)
    middle = (np.take_along_axis(votes, ranks, axis=1).cumsum(axis=1) < half).sum(axis=1, keepdims=True)
    formants = np.take_along_axis(np.sort(hz, axis=1), middle, axis=1)[:, 0]
    # Two resonances make one peak if they are nearer than their bandwidth, which a fit understates for a close pair.
    widths = np.sqrt(np.maximum(bandwidths[..., 1:] * bandwidths[..., :2], _BANDWIDTH_FLOOR_HZ**2))
    one_peak = hz[..., 1:] < hz[..., :2] + widths
    merged = ((votes * one_peak).sum(axis=1, keepdims=True) > half).any(axis=(1, 2))
    return np.nan_to_num(formants, posinf=0), np.where(half.ravel() > 0, np.where(merged, MERGED, OK), "").tolist()


def _middle_third(middles: Array, vowel: AlignedSegment) -> Array:
    """The indices of its frames there, or else of the nearest."""
    third = (vowel.end - vowel.start) / 3
    first, last = middles.searchsorted([vowel.start + third, vowel.end - third])
    first = min(first, len(middles) - 1)
    return np.arange(first, max(last, first + 1))
