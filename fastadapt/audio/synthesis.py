"""A small formant synthesiser, whose voices have known formants and a known warp."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastadapt.support.arrays import Array, require

# Each vowel's F1 to F3, in Hz, are typical of American men.
FORMANTS: dict[str, tuple[float, float, float]] = {
    "IY": (340, 2280, 2950),
    "IH": (430, 2000, 2650),
    "EH": (560, 1820, 2550),
    "AE": (690, 1680, 2450),
    "AA": (760, 1280, 2500),
    "AH": (620, 1220, 2550),
    "AO": (620, 960, 2520),
    "UH": (470, 1110, 2400),
    "UW": (370, 950, 2300),
    "ER": (480, 1350, 1750),
}

LEXICON: dict[str, tuple[str, ...]] = {
    "seat": ("S", "IY", "T"),
    "sit": ("S", "IH", "T"),
    "set": ("S", "EH", "T"),
    "sat": ("S", "AE", "T"),
    "soot": ("S", "UH", "T"),
    "suit": ("S", "UW", "T"),
    "sought": ("S", "AO", "T"),
    "sheet": ("SH", "IY", "T"),
    "shot": ("SH", "AA", "T"),
    "shut": ("SH", "AH", "T"),
    "shoot": ("SH", "UW", "T"),
    "shirt": ("SH", "ER", "T"),
    "mean": ("M", "IY", "N"),
    "men": ("M", "EH", "N"),
    "man": ("M", "AE", "N"),
    "moon": ("M", "UW", "N"),
    "leak": ("L", "IY", "K"),
    "lick": ("L", "IH", "K"),
    "lack": ("L", "AE", "K"),
    "lock": ("L", "AA", "K"),
    "luck": ("L", "AH", "K"),
    "look": ("L", "UH", "K"),
    "lurk": ("L", "ER", "K"),
    "lawn": ("L", "AO", "N"),
}

# A sound is a run of parts: seconds, F1, F2, F3, loudness of voicing, loudness of hiss, centre of hiss in Hz.
_SOUNDS: dict[str, list[tuple[float, ...]]] = {
    **{name: [(0.14, *formants, 1, 0, 3000)] for name, formants in FORMANTS.items()},
    "M": [(0.08, 260, 1000, 2200, 0.35, 0, 3000)],
    "N": [(0.08, 260, 1600, 2650, 0.35, 0, 3000)],
    "L": [(0.08, 360, 1100, 2800, 0.6, 0, 3000)],
    "S": [(0.11, 400, 1600, 2600, 0, 0.25, 4800)],
    "SH": [(0.11, 400, 1800, 2500, 0, 0.3, 2900)],
    "T": [(0.04, 400, 1700, 2600, 0, 0, 3800), (0.04, 400, 1700, 2600, 0, 0.25, 3800)],
    "K": [(0.04, 400, 1800, 2300, 0, 0, 1900), (0.04, 400, 1800, 2300, 0, 0.25, 1900)],
}
_PAUSE = (500, 1500, 2500, 0, 0, 3000)  # A pause is a part without its seconds, and with neither voicing nor hiss.
_FORMANT_BANDWIDTHS_HZ = (80, 100, 130)  # These belong to F1, F2 and F3.
_TUBE_BANDWIDTH_HZ = 180  # The resonances above F3 are those of a uniform tube, and share one bandwidth.
_NOISE_FLOOR_RMS = 3e-4


@dataclass(frozen=True)
class Voice:
    """A synthetic speaker. `warp` scales every resonance, and `pitch` is in Hz."""

    warp: float = 1.0
    pitch: float = 120.0

    def __post_init__(self) -> None:
        require(0.5 <= self.warp <= 2, f"a voice's warp must lie between 0.5 and 2, not {self.warp}")
        require(50 <= self.pitch <= 500, f"a voice's pitch must lie between 50 and 500 Hz, not {self.pitch}")


def sentence(rng: np.random.Generator) -> list[str]:
    """Four to six words of the lexicon."""
    return [str(word) for word in rng.choice(list(LEXICON), rng.integers(4, 7))]


def speak(voice: Voice, words: Iterable[str] | str, *, rate: int = 16000, seed: int = 0) -> Array:
    """Float32 samples in [-1, 1] of the words, with quiet at both ends. The seed varies the delivery."""
    rng = np.random.default_rng(seed)
    rows: list[tuple[float, ...]] = [(0.25, *_PAUSE)]
    for word in words.split() if isinstance(words, str) else words:
        require(word in LEXICON, f"the synthesiser cannot say {word!r}; it knows {', '.join(LEXICON)}")
        rows += [part for phone in LEXICON[word] for part in _SOUNDS[phone]]
        rows.append((rng.choice([0.02, 0.1]), *_PAUSE))
    parts = np.array([*rows, (0.2, *_PAUSE)])
    parts *= np.exp(rng.normal(size=parts.shape) * [0.12, 0.025, 0.025, 0.015, 0.15, 0.15, 0.03])
    return _render(voice, parts, rate, rng)


def vowel(voice: Voice, phone: str, seconds: float, *, rate: int = 16000) -> Array:
    """Float32 samples in [-1, 1] of a steady vowel, whose formants are FORMANTS[phone] times the warp."""
    require(phone in FORMANTS, f"the synthesiser has no vowel {phone!r}; it has {', '.join(FORMANTS)}")
    require(seconds >= 0.01, f"a vowel must last at least 0.01 seconds, not {seconds}")
    return _render(voice, np.array([(seconds, *_SOUNDS[phone][0][1:])]), rate, np.random.default_rng(0))


def _render(voice: Voice, parts: Array, rate: int, rng: np.random.Generator) -> Array:
    """Shape a buzz and a hiss in the frequency domain, 10 ms at a time, and overlap the results."""
    require(8000 <= rate <= 48000, f"the synthesiser's rate must lie between 8000 and 48000 Hz, not {rate}")
    hop = rate // 100
    ends = np.cumsum(parts[:, 0])
    count = round(ends[-1] * rate)
    frames = count // hop + 6
    # Values hold through the middle of each part, and glide between parts.
    glide = np.minimum(parts[:, 0] / 3, 0.02)
    knots = np.stack([ends - parts[:, 0] + glide, ends - glide], 1).ravel()
    times = (np.arange(frames) - 2) * hop / rate
    tracks = np.array([np.interp(times, knots, column.repeat(2)) for column in parts.T[1:]], np.float32)
    *formants, voiced, hissed, centre = tracks[:, :, None]

    hz = np.fft.rfftfreq(4 * hop, 1 / rate).astype(np.float32) / np.float32(voice.warp)
    tract = _tract(hz, formants) / np.sqrt(1 + (hz / 150) ** 2)  # The glottis and lips take 6 dB an octave.
    tract *= voiced / np.sqrt(np.mean(tract**2, 1, keepdims=True))
    hiss = 2 * hissed / (1 + ((hz - centre) / (0.2 * centre)) ** 2)
    noise = rng.standard_normal((frames + 1) * hop, np.float32)
    buzz = _pulses(voice.pitch, len(noise), rate, rng) + np.float32(0.05) * noise
    shaped = np.fft.irfft(_spectra(buzz, hop) * tract + _spectra(noise, hop) * hiss).reshape(frames, 4, hop)
    samples = np.sum([shaped[3 - k : frames - k, k] for k in range(4)], 0).ravel()[hop : hop + count]
    return (0.06 * samples + _NOISE_FLOOR_RMS * rng.standard_normal(count, np.float32)).clip(-1, 1)


def _tract(hz: Array, formants: list[Array]) -> Array:
    """The gain of a uniform tube (resonant at 500, 1500, ... Hz) whose lowest resonances have been moved."""

    def damping(centre: Array | float, bandwidth: float) -> Array:
        square = centre**2 + bandwidth**2 / 4
        return (1 - hz**2 / square) ** 2 + (hz * bandwidth / square) ** 2

    loss = float(np.sinh(np.pi * _TUBE_BANDWIDTH_HZ / 2000))
    power = 1 / (loss**2 + np.cos(np.pi / 1000 * hz) ** 2)
    for k, (centre, bandwidth) in enumerate(zip(formants, _FORMANT_BANDWIDTHS_HZ, strict=True)):
        power = power * damping(500 + 1000 * k, _TUBE_BANDWIDTH_HZ) / damping(centre, bandwidth)
    return np.sqrt(power)


def _pulses(pitch: float, count: int, rate: int, rng: np.random.Generator) -> Array:
    """A band-limited pulse train of unit power, whose pitch rises and falls about `pitch`."""
    hz = pitch * (1 + 0.08 * np.sin(2 * np.pi * (1.7 * np.arange(count, dtype=np.float32) / rate + rng.random())))
    cycles = np.cumsum(hz / rate, dtype=np.float64)
    phase = (cycles - cycles.round()).astype(np.float32)
    harmonics = int(rate / 2 / (1.08 * pitch))
    terms = 2 * harmonics + 1
    return (terms * np.sinc(terms * phase) / np.sinc(phase) - 1) / (2 * harmonics) ** 0.5


def _spectra(signal: Array, hop: int) -> Array:
    """FFTs of half-overlapping windows, with a hop of room on each side for the filter to ring in."""
    windows = np.lib.stride_tricks.sliding_window_view(signal, 2 * hop)[::hop]
    taper = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    return np.fft.rfft(np.pad(windows * taper, ((0, 0), (hop, hop))))
