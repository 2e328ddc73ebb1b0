"""Speech as it would sound elsewhere: across a reverberant room, in noise, or over a telephone line."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real

import numpy as np

from fastadapt.audio.reading import load_audio
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike

GENERATED = ("white", "pink", "hum")
_BABBLE_TALKERS = 8  # Babble is the sum of at most this many voices.
LINE_HZ = (300, 3400)  # A telephone line passes this band.
ROOM_METRES = (6.0, 4.0, 2.7)  # The simulated room is the size of a living room.
DISTANCE_METRES = 2.0  # The microphone is this far from the speaker.
_SOUND_METRES_PER_SECOND = 343.0
_GENERATED_SECONDS = 30  # Generated noise repeats after this long.
_PINK_CORNER_HZ = 50  # Pink noise is level below this, or most of its power would lie under the filters.
_MAINS_HZ = 60
_FAN_CORNER_HZ = 500  # A fan's noise falls off above this.
_LINE_ORDERS = (4, 24)  # The line's lower and upper edges are Butterworth slopes of these orders.


class Noise:
    """What is done to each recording.

    Args:
        source: one of GENERATED, "babble", or a recording.
        snr: in dB, of powers over a whole utterance; None adds no noise.
        reverb: the reverberation time (RT60) in seconds of a room that the speech crosses first; None for no room.
        telephone: pass the result through a line of LINE_HZ.
        utterances: the corpus. Babble is made of its speakers, other than the one that it is added to.
    """

    def __init__(
        self,
        source: PathLike,
        snr: float | None,
        rate: int,
        *,
        reverb: float | None = None,
        telephone: bool = False,
        utterances: Iterable[CorpusEntry] = (),
    ) -> None:
        usable = snr is None or (isinstance(snr, Real) and -50 <= snr <= 150)
        require(usable, f"snr must be from -50 to 150 dB, not {snr!r}")
        usable = reverb is None or (isinstance(reverb, Real) and 0.1 <= reverb <= 3)
        require(usable, f"reverb must be a reverberation time (RT60) from 0.1 to 3 seconds, not {reverb!r}")
        parts = {f"RT60 {reverb} s": reverb, str(source): snr is not None, "telephone": telephone}
        self.name = ", ".join(name for name, used in parts.items() if used)
        self.snr = None if snr is None else float(snr)
        self._rate = rate
        self._reverb = reverb
        self._telephone = telephone
        self._speakers: dict[str, str] = {}  # Each utterance's speaker.
        self._sounds: dict[str | None, Array]  # Babble's sounds are keyed by speaker, and any other by None.
        if source == "babble":
            utterances = list(utterances)
            self._speakers = {one.id: one.speaker for one in utterances}
            self._sounds = _talkers(utterances, rate)
        elif source in GENERATED:
            self._sounds = {None: _generated(str(source), rate)}
        else:
            samples = load_audio(source, rate)
            require(samples.std() > 0, f"{source}: the noise is silent; give a recording of noise")
            self._sounds = {None: samples - samples.mean()}

    def added(self, samples: Array, key: str) -> Array:
        """The samples with echoes and a stretch of the noise that depend only on `key`, the utterance's id."""
        seed = zlib.crc32(key.encode(errors="replace"))
        if self._reverb:
            samples = reverberated(samples, room_response(self._reverb, self._rate, seed))
        if self.snr is not None:
            others = [sound for speaker, sound in self._sounds.items() if speaker != self._speakers.get(key, "")]
            noise = np.sum([_stretch(sound, seed, len(samples)) for sound in others[:_BABBLE_TALKERS]], axis=0)
            samples = samples + samples.std() / max(noise.std(), 1e-9) * 10 ** (-self.snr / 20) * noise
        return (over_telephone(samples, self._rate) if self._telephone else samples).astype(np.float32)


def room_response(rt60: float, rate: int, seed: int = 0) -> Array:
    """An impulse response (n,) at DISTANCE_METRES in a room of ROOM_METRES, by Polack's model.

    It is the direct sound, then noise that falls by 60 dB in `rt60` seconds. Diffuse-field theory gives their ratio.
    """
    seconds = np.arange(round(rt60 * rate)) / rate
    arrival = DISTANCE_METRES / _SOUND_METRES_PER_SECOND
    # Echoes arrive at 4 pi c^3 t^2 / V a second, each with (distance / ct)^2 of the direct sound's energy.
    power = 4 * np.pi * _SOUND_METRES_PER_SECOND * DISTANCE_METRES**2 / np.prod(ROOM_METRES) / rate
    response = np.random.default_rng(seed).standard_normal(len(seconds)) * np.sqrt(power)
    response *= 10 ** (-3 * (seconds + arrival) / rt60)
    response[0] = 1
    return response


def reverberated(samples: Array, response: Array) -> Array:
    """The samples through an impulse response, at their own length and level."""
    size = 1 << (len(samples) + len(response)).bit_length()
    heard = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size))[: len(samples)]
    return heard * (np.linalg.norm(samples) / max(float(np.linalg.norm(heard)), 1e-9))


def over_telephone(samples: Array, rate: int) -> Array:
    """Samples at 16-bit scale through a band-pass filter of LINE_HZ, rounded as a file would hold them."""
    size = 1 << (len(samples) + rate // 10).bit_length()  # The ringing must not wrap around.
    hz = np.maximum(np.fft.rfftfreq(size, 1 / rate), 1)
    low, high = LINE_HZ
    loss = (1 + (low / hz) ** (2 * _LINE_ORDERS[0])) * (1 + (hz / high) ** (2 * _LINE_ORDERS[1]))
    return np.fft.irfft(np.fft.rfft(samples, size) / np.sqrt(loss))[: len(samples)].round()


def _stretch(sound: Array, start: int, length: int) -> Array:
    """`length` samples of a sound that repeats, from `start` on."""
    return sound.take(start % len(sound) + np.arange(length), mode="wrap")


def _generated(kind: str, rate: int) -> Array:
    """White or pink noise, or hum: the harmonics of the mains, and as much power from a fan."""
    random = np.random.default_rng(0)
    samples = random.standard_normal(_GENERATED_SECONDS * rate)
    hz = np.fft.rfftfreq(len(samples), 1 / rate)
    if kind == "pink":
        samples = np.fft.irfft(np.fft.rfft(samples) / np.sqrt(np.maximum(hz, _PINK_CORNER_HZ)))
    elif kind == "hum":
        harmonics = np.arange(1, 21)
        lines = np.zeros(len(hz), complex)
        lines[harmonics * _MAINS_HZ * _GENERATED_SECONDS] = np.exp(2j * np.pi * random.random(20)) / harmonics**0.5
        parts = np.fft.irfft(lines), np.fft.irfft(np.fft.rfft(samples) / np.hypot(1, hz / _FAN_CORNER_HZ))
        samples = np.sum([part / part.std() for part in parts], axis=0)
    return samples - samples.mean()


def _talkers(utterances: list[CorpusEntry], rate: int) -> dict[str | None, Array]:
    """One recording each, at the same level, of one speaker more than babble needs."""
    sounds: dict[str | None, Array] = {}
    for one in utterances:
        if len(sounds) <= _BABBLE_TALKERS and one.speaker not in sounds:
            with suppress(InputError):  # The experiment reports unreadable recordings.
                if (samples := one.load(rate)).std() > 0:
                    sounds[one.speaker] = (samples - samples.mean()) / samples.std()
    require(
        len(sounds) > 1,
        "babble is made from the corpus's other speakers, and it has only one; give a recording of babble as the noise",
    )
    return sounds
