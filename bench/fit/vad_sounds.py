"""What the voice activity detector learns from, at 8 kHz and full scale 1: speech with model-made labels, and
synthetic sounds that are not speech. No kitchen noise, recorded music, TIMIT or Griko is among them."""

import subprocess
import tempfile
from collections.abc import Iterator

import numpy as np
import soxr
from scipy import signal

import fastadapt as fa
from bench.household import GRAMMAR, orders, wake_takes
from bench.tasks import CORPORA, SPHINX_DICT, ocean, task
from fastadapt.api.loading import as_corpus
from fastadapt.audio import synthesis
from fastadapt.audio.reading import load_audio

RATE = 8000
SOUND_FONT = "/usr/share/sounds/sf2/FluidR3_GM.sf2"  # Frank Wen's, MIT; Debian's fluid-soundfont-gm
VOICE_PROGRAMS = (52, 53, 54, 85, 91)  # General MIDI's choirs
LANGUAGES = ("en", "cmn", "es", "de", "ar", "hi", "fi", "ru", "vi", "sw", "fr", "ja", "tr", "yue")
Spoken = tuple[np.ndarray, list[tuple[float, float]]]  # samples, and the words' starts and ends in seconds
random = np.random.default_rng(0)


def _log_uniform(low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def real_speech() -> Iterator[Spoken]:
    """Training and tuning speakers, with the word times that en-us gives."""
    model = fa.load_model("en-us", lexicon=SPHINX_DICT)
    digits = as_corpus(CORPORA / "digits" / "test").by_speaker()
    said = [*ocean("train_all").utterances[::3], *task("an4").training.utterances[::4]]
    pairs = [(one.audio, one.text) for one in (*said, *digits["o1"][::2], *digits["o3"][::2])]
    pairs += [(take.path, take.slots[0]) for take in wake_takes()[::2]]
    commands = fa.Recognizer(model, grammar=GRAMMAR, threshold=0)
    pairs += [(take.path, commands.decode(take.path).text) for take in orders()[::2]]
    for path, text in pairs:
        try:
            words = fa.align(model, path, text, adapt=False, exact=True).words
        except fa.InputError:
            continue
        yield load_audio(path, RATE) / 32768, [(word.start, word.end) for word in words]


def synthetic_speech() -> Iterator[Spoken]:
    """eSpeak NG in many languages, Flite, and the demo's voices."""
    texts = [one.text.lower() for one in ocean("train_all").utterances]
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        for n in range(160):
            voice = f"{LANGUAGES[n % len(LANGUAGES)]}+{random.choice(['m1', 'm3', 'f2', 'f4', 'whisper', 'croak'])}"
            espeak = ["espeak-ng", "-v", voice, "-w", file.name, f"{texts[n]} {random.integers(10**5)}"]
            flite = ["flite", "-voice", random.choice(["kal16", "awb", "rms", "slt"]), "-t", texts[n], "-o", file.name]
            subprocess.run(espeak if n % 3 else flite, check=True, capture_output=True)
            yield load_audio(file.name, RATE) / 32768, [(0, np.inf)]
    for seed in range(120):
        voice = synthesis.Voice(warp=random.uniform(0.75, 1.45), pitch=_log_uniform(80, 340))
        words = synthesis.sentence(random)[: random.integers(1, 7)]
        yield synthesis.speak(voice, words, rate=RATE, seed=seed), [(0, np.inf)]


def whispered(samples: np.ndarray) -> np.ndarray:
    """Noise under the speech's own smooth envelope, with less bass."""
    hz, _, spectra = signal.stft(samples, RATE, nperseg=256, noverlap=192)
    cepstra = np.fft.irfft(np.log(np.abs(spectra) + 1e-9), axis=0)
    cepstra[16:-15] = 0
    envelope = np.exp(np.fft.rfft(cepstra, axis=0).real) / np.hypot(1, (600 / (hz[:, None] + 1)) ** 2)
    hiss = signal.stft(random.standard_normal(len(samples)), RATE, nperseg=256, noverlap=192)[2]
    return signal.istft(10 * envelope * hiss, RATE, nperseg=256, noverlap=192)[1][: len(samples)]


def reverberant(samples: np.ndarray) -> np.ndarray:
    time = np.arange(RATE) / RATE
    tail = random.standard_normal(RATE) * 10 ** (-3 * time / _log_uniform(0.2, 1.2))
    tail *= _log_uniform(0.3, 3) / np.linalg.norm(tail)
    tail[0] = 1
    return signal.fftconvolve(samples, tail / np.linalg.norm(tail))[: len(samples)]


def steady(seconds: float) -> np.ndarray:
    """Coloured noise, hum, a buzzer or a siren, which may swell, flutter or beep."""
    time = np.arange(int(seconds * RATE)) / RATE
    if random.random() < 0.55:
        spectrum = np.fft.rfft(random.standard_normal(len(time)))
        knots = random.normal(0, random.uniform(0, 1.2), random.integers(2, 16))
        shape = np.interp(np.linspace(0, 1, len(spectrum)) ** 0.5, np.linspace(0, 1, len(knots)), knots)
        sound = np.fft.irfft(spectrum * np.exp(shape) / np.linspace(0.01, 1, len(spectrum)) ** random.uniform(0, 1))
    else:
        wobble = random.choice([0, 0, 0.01, 0.3]) * np.sin(2 * np.pi * _log_uniform(0.2, 6) * time)
        pitch = _log_uniform(45, 2500)
        phase = 2 * np.pi * pitch * np.cumsum(1 + wobble) / RATE
        harmonics = np.arange(1, min(3900 // pitch, random.choice([1, 5, 40])) + 1)
        gains = harmonics ** -random.uniform(0, 1.5) * random.lognormal(0, random.choice([0, 0.7]), len(harmonics))
        sound = gains @ np.sin(harmonics[:, None] * phase)
    knots = random.normal(0, random.uniform(0, 0.8), int(seconds * _log_uniform(0.3, 10)) + 2)
    envelopes = (
        1,
        np.exp(np.interp(time, np.linspace(0, seconds, len(knots)), knots)),
        (time * _log_uniform(0.5, 6)) % 1 < random.uniform(0.2, 0.8),
        np.sin(np.pi * time * _log_uniform(0.3, 3)) ** 8,
    )
    return sound * envelopes[random.integers(4)]


def clatter(seconds: float) -> np.ndarray:
    """Knocks, scrapes and ringing dishes at random moments."""
    sound = np.zeros(int(seconds * RATE) + RATE)
    time = np.arange(RATE) / RATE
    for _ in range(int(seconds * _log_uniform(0.5, 8)) + 1):
        band = np.sort([_log_uniform(60, 3900), _log_uniform(300, 3900)]) * (0.95, 1)
        knock = signal.lfilter(*signal.butter(1, band, "band", fs=RATE), random.standard_normal(RATE))
        hit = knock / knock.std() * np.exp(-time / _log_uniform(0.003, 0.2))
        for _ in range(random.integers(0, 5)):
            hit += np.sin(2 * np.pi * _log_uniform(250, 3900) * time) * np.exp(-time / _log_uniform(0.01, 0.25))
        start = random.integers(len(sound) - RATE)
        sound[start : start + RATE] += _log_uniform(0.05, 1) * hit * -np.expm1(-time / _log_uniform(1e-4, 0.05))
    return sound[:-RATE]


def music(pieces: int, seconds: float) -> Iterator[np.ndarray]:
    """Random tunes for one to five General MIDI instruments, drums and sound effects among them."""
    import fluidsynth

    synth = fluidsynth.Synth(samplerate=2.0 * RATE)
    font = synth.sfload(SOUND_FONT)
    programs = [program for program in range(128) if program not in VOICE_PROGRAMS]
    for _ in range(pieces):
        beat = _log_uniform(0.08, 0.4)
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
