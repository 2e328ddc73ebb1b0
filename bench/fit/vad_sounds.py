"""What the voice activity detector learns from: model-labelled real speech, synthetic speech, and synthetic sounds
that are not speech. No kitchen noise, recorded music, TIMIT or Griko is among them.

Sounds are at RATE and full scale 1. The labels come from a plain forced alignment, which uses nothing that this
project has fitted. The network for reverberation takes its speech and labels from here too.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from scipy import signal

import fastadapt as fa
from bench.household import COFFEE, orders, wake_takes
from bench.tasks import CORPORA, SPHINX_DICT, ocean, task
from fastadapt.audio import synthesis
from fastadapt.audio.reading import load_audio
from fastadapt.frontend.features import audible, cepstra, finish
from fastadapt.frontend.settings import FrontEnd
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import NO_WORD, build_graph

RATE = 8000
SOUND_FONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")  # It is Frank Wen's, under the MIT licence.
VOICE_PROGRAMS = (52, 53, 54, 85, 91)  # These General MIDI instruments are choirs, which are too like speech.
LANGUAGES = ("en", "cmn", "es", "de", "ar", "hi", "fi", "ru", "vi", "sw", "fr", "ja", "tr", "yue")
REQUESTS = ("brew", "can i get", "can i have", "i want", "get me", "give me", "i'd like", "make me", "may i have")
PAUSE_FRAMES_PER_SPEECH_FRAME = 0.8  # The cepstral mean counts this much pause, as an ordinary recording has.
Spoken = tuple[np.ndarray, np.ndarray]  # These are samples, and the start and end (n, 2) of each word in seconds.


class Recording(NamedTuple):
    """`parts` are said in order, each as one of its phrases."""

    path: Path
    parts: Sequence[Sequence[str]]


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def read_sentences(ocean_stride: int) -> list[Recording]:
    """Some sentences of each training speaker of speechocean762 and AN4."""
    said = (*ocean("train_all").utterances[::ocean_stride], *task("an4").training.utterances[::4])
    return [Recording(one.audio, [[one.text]]) for one in said]


def tuning_orders() -> list[Recording]:
    """The tuning half of the coffee orders. They have no transcripts, so each may be any wording of its slots."""
    labels = json.loads((COFFEE / "slots.json").read_text())
    recordings = []
    for take in orders()[::2]:
        slots = labels[take.path.stem]
        kinds = [slots[name] for name in ("size", "roast", "numberOfShots") if name in slots]
        extras = [slots[name] for name in ("milkAmount", "sugarAmount") if name in slots]
        parts = [REQUESTS, ("a", "an"), [" ".join([*kind, slots["coffeeDrink"]]) for kind in permutations(kinds)]]
        if extras:
            parts.append(["with " + " and ".join(extra) for extra in permutations(extras)])
        recordings.append(Recording(take.path, parts))
    return recordings


def tuning_words() -> list[Recording]:
    """Half of the takes of the digits' tuning speakers, and the tuning half of the wake words."""
    digits = [path for name in ("o1", "o3") for path in sorted(CORPORA.glob(f"digits/test/{name}/*.flac"))[::2]]
    recordings = [Recording(path, [[path.with_suffix(".lab").read_text()]]) for path in digits]
    # The lexicon has "snowboy" only as two words.
    return recordings + [
        Recording(one.path, [[one.slots[0].replace("snowboy", "snow boy")]]) for one in wake_takes()[::2]
    ]


@cache
def _en_us() -> fa.Model:
    return fa.load_model("en-us", lexicon=SPHINX_DICT)


def _aligned(phrases: Sequence[str], features: np.ndarray) -> tuple[float, np.ndarray | None]:
    """The log likelihood of the phrases, and each frame's word index or NO_WORD; None if the frames are too few."""
    model = _en_us()
    words = [word for word in " ".join(phrases).lower().split() if word not in ("<s>", "</s>")]  # AN4 has these marks.
    graph = build_graph(model.topology, model.lexicon, words)
    path = Aligner(model.topology, model.mixtures).align(graph, features)
    return (-np.inf, None) if path is None else (path.log_likelihood, graph.nodes[path.nodes, 1])


def speech_mean(front: FrontEnd, static: np.ndarray, speech: np.ndarray) -> np.ndarray:
    """The mean of the cepstra (T, front.cepstra) that are `speech` (T,), and of the pause nearest to them."""
    sounding = audible(front, static)
    static, spoken = static[sounding], np.flatnonzero(speech[sounding])
    distances = abs(np.arange(len(static))[:, None] - spoken).min(axis=1, initial=len(static))
    count = round(len(spoken) * (1 + PAUSE_FRAMES_PER_SPEECH_FRAME)) or len(static)
    return static[np.argsort(distances, kind="stable")[:count]].mean(axis=0)


def word_times(recording: Recording) -> np.ndarray | None:
    """The start and end (n, 2) of each word in seconds, by unadapted en-us; None if the words do not fit.

    Long pauses skew the plain cepstral mean, so a first alignment serves only to take the mean around the words.
    Then each part in turn takes its likeliest phrase.
    """
    front = _en_us().front_end
    static = cepstra(front, load_audio(recording.path, front.rate))
    said = [part[0] for part in recording.parts]
    if (words := _aligned(said, finish(front, static))[1]) is None:
        return None
    features = finish(front, static, speech_mean(front, static, words != NO_WORD))
    best, words = _aligned(said, features)
    for n, part in enumerate(recording.parts):
        for phrase in part[1:]:
            likelihood, found = _aligned([*said[:n], phrase, *said[n + 1 :]], features)
            if likelihood > best:
                best, words, said[n] = likelihood, found, phrase
    frames = [np.flatnonzero(words == word) for word in np.unique(words[words != NO_WORD])]
    return np.array([(own[0], own[-1] + 1) for own in frames]) / front.frame_rate


def within_words(words: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Whether each moment (T,) lies between the start and the end (n, 2) of a word."""
    return ((words[:, :1] <= seconds) & (seconds < words[:, 1:])).any(axis=0)


def real_speech(every: int) -> Iterator[Spoken]:
    for recording in [*read_sentences(ocean_stride=3), *tuning_words(), *tuning_orders()][::every]:
        if (words := word_times(recording)) is not None:
            yield load_audio(recording.path, RATE) / 32768, words


def synthetic_speech(random: Generator, every: int) -> Iterator[Spoken]:
    """eSpeak NG in many languages, Flite, and the demo's voices. Each recording counts as one word."""
    texts = [one.text.lower() for one in ocean("train_all").utterances]
    throughout = np.array([(0, np.inf)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "said.wav"
        # Without a runtime folder, PulseAudio names one with C's `rand`, which changes eSpeak's breath noise.
        environment = os.environ | {"XDG_RUNTIME_DIR": folder}
        for n in range(0, 160, every):
            voice = f"{LANGUAGES[n % len(LANGUAGES)]}+{random.choice(['m1', 'm3', 'f2', 'f4', 'whisper', 'croak'])}"
            espeak = ["espeak-ng", "-v", voice, "-w", path, f"{texts[n]} {random.integers(10**5)}"]
            flite = ["flite", "-voice", random.choice(["kal16", "awb", "rms", "slt"]), "-t", texts[n], "-o", path]
            subprocess.run(espeak if n % 3 else flite, check=True, capture_output=True, env=environment)
            yield load_audio(path, RATE) / 32768, throughout
    for seed in range(0, 120, every):
        voice = synthesis.Voice(warp=random.uniform(0.75, 1.45), pitch=_log_uniform(random, 80, 340))
        words = synthesis.sentence(random)[: random.integers(1, 7)]
        yield synthesis.speak(voice, words, rate=RATE, seed=seed), throughout


def whispered(random: Generator, samples: np.ndarray) -> np.ndarray:
    """Noise under the speech's own smooth envelope, with less bass."""
    hz, _, spectra = signal.stft(samples, RATE, nperseg=256, noverlap=192)
    cepstra = np.fft.irfft(np.log(np.abs(spectra) + 1e-9), axis=0)
    cepstra[16:-15] = 0
    envelope = np.exp(np.fft.rfft(cepstra, axis=0).real) / np.hypot(1, (600 / (hz[:, None] + 1)) ** 2)
    hiss = signal.stft(random.standard_normal(len(samples)), RATE, nperseg=256, noverlap=192)[2]
    return signal.istft(10 * envelope * hiss, RATE, nperseg=256, noverlap=192)[1][: len(samples)]


def reverberant(random: Generator, samples: np.ndarray) -> np.ndarray:
    time = np.arange(RATE) / RATE
    tail = random.standard_normal(RATE) * 10 ** (-3 * time / _log_uniform(random, 0.2, 1.2))
    tail *= _log_uniform(random, 0.3, 3) / np.linalg.norm(tail)
    tail[0] = 1
    return signal.fftconvolve(samples, tail / np.linalg.norm(tail))[: len(samples)]


def steady(random: Generator, seconds: float) -> np.ndarray:
    """Coloured noise, hum, a buzzer or a siren, which may swell, flutter or beep."""
    time = np.arange(int(seconds * RATE)) / RATE
    if random.random() < 0.55:
        spectrum = np.fft.rfft(random.standard_normal(len(time)))
        knots = random.normal(0, random.uniform(0, 1.2), random.integers(2, 16))
        shape = np.interp(np.linspace(0, 1, len(spectrum)) ** 0.5, np.linspace(0, 1, len(knots)), knots)
        sound = np.fft.irfft(spectrum * np.exp(shape) / np.linspace(0.01, 1, len(spectrum)) ** random.uniform(0, 1))
    else:
        wobble = random.choice([0, 0, 0.01, 0.3]) * np.sin(2 * np.pi * _log_uniform(random, 0.2, 6) * time)
        pitch = _log_uniform(random, 45, 2500)
        phase = 2 * np.pi * pitch * np.cumsum(1 + wobble) / RATE
        harmonics = np.arange(1, min(3900 // pitch, random.choice([1, 5, 40])) + 1)
        gains = harmonics ** -random.uniform(0, 1.5) * random.lognormal(0, random.choice([0, 0.7]), len(harmonics))
        sound = gains @ np.sin(harmonics[:, None] * phase)
    knots = random.normal(0, random.uniform(0, 0.8), int(seconds * _log_uniform(random, 0.3, 10)) + 2)
    envelopes = (
        1,
        np.exp(np.interp(time, np.linspace(0, seconds, len(knots)), knots)),
        (time * _log_uniform(random, 0.5, 6)) % 1 < random.uniform(0.2, 0.8),
        np.sin(np.pi * time * _log_uniform(random, 0.3, 3)) ** 8,
    )
    return sound * envelopes[random.integers(4)]


def clatter(random: Generator, seconds: float) -> np.ndarray:
    """Knocks, scrapes and ringing dishes at random moments."""
    sound = np.zeros(int(seconds * RATE) + RATE)
    time = np.arange(RATE) / RATE
    for _ in range(int(seconds * _log_uniform(random, 0.5, 8)) + 1):
        band = np.sort([_log_uniform(random, 60, 3900), _log_uniform(random, 300, 3900)]) * (0.95, 1)
        knock = signal.lfilter(*signal.butter(1, band, "band", fs=RATE), random.standard_normal(RATE))
        hit = knock / knock.std() * np.exp(-time / _log_uniform(random, 0.003, 0.2))
        for _ in range(random.integers(0, 5)):
            hit += np.sin(2 * np.pi * _log_uniform(random, 250, 3900) * time) * np.exp(
                -time / _log_uniform(random, 0.01, 0.25)
            )
        start = random.integers(len(sound) - RATE)
        sound[start : start + RATE] += (
            _log_uniform(random, 0.05, 1) * hit * -np.expm1(-time / _log_uniform(random, 1e-4, 0.05))
        )
    return sound[:-RATE]


def music(random: Generator, pieces: int, seconds: float) -> Iterator[np.ndarray]:
    """Random tunes for one to five General MIDI instruments, drums and sound effects among them."""
    import fluidsynth

    synth = fluidsynth.Synth(samplerate=2.0 * RATE)
    font = synth.sfload(str(SOUND_FONT))
    programs = [program for program in range(128) if program not in VOICE_PROGRAMS]
    for _ in range(pieces):
        beat = _log_uniform(random, 0.08, 0.4)
        channels = [*range(random.choice([1, 1, 2, 3, 4])), *[9] * (random.random() < 0.35)][random.random() < 0.1 :]
        centres = {channel: random.integers(36, 84) for channel in channels or [0]}
        for channel in centres:
            synth.program_select(channel, font, *((128, 0) if channel == 9 else (0, int(random.choice(programs)))))
        busy, rests, bend = random.uniform(0.2, 1), random.uniform(0, 0.5), random.choice([0, 0, 0, 2000])
        parts = []
        for _ in range(int(seconds / beat)):
            for channel, centre in centres.items():
                synth.pitch_bend(channel, int(bend * random.uniform(-1, 1)))
                if random.random() < busy:
                    synth.all_notes_off(channel)
                    for _ in range(random.choice([1, 1, 1, 3]) * (random.random() > rests)):
                        synth.noteon(channel, int(centre + random.integers(-7, 8)), int(random.integers(50, 127)))
            parts.append(synth.get_samples(int(beat * 2 * RATE))[::2] / 32768)
        synth.system_reset()
        yield soxr.resample(np.concatenate(parts), 2 * RATE, RATE)
