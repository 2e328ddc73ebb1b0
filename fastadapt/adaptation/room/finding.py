"""The room of one recording, and the model for it."""

from dataclasses import replace
from functools import lru_cache

from fastadapt.adaptation.room import background
from fastadapt.adaptation.room.fitting import Guess, fit
from fastadapt.adaptation.room.states import States
from fastadapt.audio.band import narrow_band
from fastadapt.frontend.features import audible, cepstra, finish
from fastadapt.frontend.filters import corners
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.speaker_mean import loud_seconds, own_share
from fastadapt.model.bands import Band, band_filter, missing_filters
from fastadapt.model.model import Model
from fastadapt.model.room import Distortion, Room
from fastadapt.model.spectra import DECIBEL, spectra
from fastadapt.support.arrays import Array

WORD_CHANNEL_FRAMES = 100.0  # that the speaker's mean is worth as a channel; a free one would explain the word away
CLIFF_DB = 20.0
ABSENT_DB = 40.0  # below the quietest frames, a noise changes nothing


def in_room(model: Model, samples: Array) -> tuple[Model, Array]:
    """The model for this recording, and its features (T, D) as that model sees them.

    Samples are at the model's rate and int16 scale. A model that does not compensate comes back as it is.
    """
    if not model.compensates:
        return model, model.features(samples)
    front = model.front_end
    static = cepstra(front, samples, warp=model.filter_warp)
    features = finish(front, static, model.speaker_mean)
    model = compensated(model, find_room(model, static, features, narrow_band(samples, front.rate)))
    return model, model.transformed(features)


def compensated(model: Model, room: Room | None) -> Model:
    """`room.apply(model)`, made again only when it must be."""
    if room is None:
        return model
    if room.distortion:
        last = model.derived("last room", list[tuple[Room, Model]])  # stages ask for the same one in turn
        known = next((pair for pair in last if pair[0] is room), None) or (room, room.apply(model))
        last[:] = [known]
        return known[1]
    missing = missing_filters(model.front_end, model.filter_warp, room.band)
    kept = model.derived("narrowed", dict[int, Model])  # the next recording will have much the same band
    if (narrowed := kept.get(missing)) is None:
        if len(kept) > 2:
            kept.clear()
        narrowed = kept[missing] = room.apply(model)
    return narrowed


def find_room(model: Model, static: Array, features: Array, band: Band | None) -> Room | None:
    """The room of a recording, from its cepstra before normalisation and its front-end features.

    None if it is quiet and lacks no filter.
    """
    front = model.front_end
    missing = missing_filters(front, model.filter_warp, band)
    distortion = _distortion(model, static, features, missing)
    return Room(distortion, band if missing else None) if distortion or missing else None


def _distortion(model: Model, static: Array, features: Array, missing: int) -> Distortion | None:
    front = model.front_end
    if not (sounding := audible(front, static)).all():
        static, features = static[sounding], features[sounding]
    if len(static) < background.PAUSE_FRAMES:
        return None
    weights = background.level_weights(front, missing)
    levels = static @ weights
    quiet, loud = background.extremes(levels)
    clearance = float((loud - quiet).min())
    is_quiet = (
        background.is_clear(front, clearance)
        or background.is_trimmed_word(levels[:, 0])
        or background.is_usual(States.of(model), weights, clearance)
    )
    speaker = model.speaker_mean
    is_foreign = speaker is not None and _is_narrow(front, speaker.values) != bool(missing)
    if is_quiet and not is_foreign:
        return None
    leaning = 1 - own_share(front, loud_seconds(front, static[:, 0]), speaker) if speaker else 0.0
    if is_quiet and not leaning:
        return None
    states = States.of(model)
    frames = states.layout.means(model.transformed(features))
    seen = background.extremes(frames[:, : front.cepstra] @ weights)[1][0]
    guess = background.first_guess(states, frames[background.pause_in(levels[:, 0])], weights, seen)
    guess = replace(guess, channel_frames=guess.channel_frames + leaning * WORD_CHANNEL_FRAMES)
    if leaning and is_foreign:
        guess = _across_bands(states, frames, guess, is_quiet)
    return fit(states, frames, guess, missing)


def _is_narrow(front: FrontEnd, mean: Array) -> bool:
    """Whether a cepstral mean is that of telephone-band speech."""
    return bool(mean @ _cliff_weights(front) > CLIFF_DB)


@lru_cache(maxsize=16)
def _cliff_weights(front: FrontEnd) -> Array:
    """(cepstra,) to the dB by which the spectrum falls from below the top of the telephone band to above it."""
    hz = corners(front)[1:-1]
    below, above = (hz > 2000) & (hz < 3400), hz > 4300
    return above.any() * (below / max(below.sum(), 1) - above / max(above.sum(), 1)) @ spectra(front).inverse / DECIBEL


def _across_bands(states: States, frames: Array, guess: Guess, is_quiet: bool) -> Guess:
    """A word leaned on a mean from another band, so above the telephone's its own mean gives the channel."""
    layout = states.layout
    start = guess.distortion
    count = len(start.channel)
    top = missing_filters(states.front, 1.0, (0, 3600))
    kept = band_filter(layout, top, states.weights @ states.variances, plain=True)[:count, :count]
    offset = frames[:, :count].mean(axis=0) - start.channel
    noise = start.noise - is_quiet * ABSENT_DB * DECIBEL * layout.forward.sum(axis=1)
    return replace(guess, distortion=Distortion(start.channel + offset - kept @ offset, noise, start.variances))
