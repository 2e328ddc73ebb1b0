"""The room of one recording, and the model for it."""

from dataclasses import replace

from fastadapt.adaptation.room import background
from fastadapt.adaptation.room.fitting import fit
from fastadapt.adaptation.room.states import States
from fastadapt.audio.band import narrow_band
from fastadapt.frontend.features import audible, cepstra, finish
from fastadapt.frontend.speaker_mean import loud_seconds, own_share
from fastadapt.model.bands import Band, missing_filters
from fastadapt.model.model import Model
from fastadapt.model.room import Distortion, Room
from fastadapt.model.spectra import spectra
from fastadapt.support.arrays import Array

WORD_CHANNEL_FRAMES = 100.0  # that the speaker's mean is worth as a channel; a free one would explain the word away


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
    if background.is_clear(front, clearance) or background.is_trimmed_word(levels[:, 0]):
        return None
    states = States.of(model)
    if background.is_usual(states, weights, clearance):
        return None
    frames = spectra(front).means(model.transformed(features))
    seen = background.extremes(frames[:, : front.cepstra] @ weights)[1][0]
    guess = background.first_guess(states, frames[background.pause_in(levels[:, 0])], weights, seen)
    if model.speaker_mean:
        leaning = 1 - own_share(front, loud_seconds(front, static[:, 0]), model.speaker_mean)
        guess = replace(guess, channel_frames=guess.channel_frames + leaning * WORD_CHANNEL_FRAMES)
    return fit(states, frames, guess, missing)
