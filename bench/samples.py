"""Remake the demo's synthetic speech: a recording beside each transcript under fastadapt/samples.

    pip install piper-tts huggingface_hub praat-parselmouth soundfile
    python -m bench.samples

Piper reads each sentence in a woman's voice, and Praat raises its formants and pitch to a child's.
"""

from pathlib import Path

import numpy as np
import parselmouth
import soundfile
from huggingface_hub import hf_hub_download
from parselmouth import praat
from piper import PiperVoice, SynthesisConfig

SAMPLES = Path(__file__).parents[1] / "fastadapt" / "samples"
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
RATE = 16000
FORMANT_RATIO = 1.2  # A young child's formants are about a fifth above a woman's.
PITCH_HZ = 270
PAUSE_SAMPLES = 5000
NOISE_RMS = 5e-4  # No microphone gives digital silence.
DELIVERY = SynthesisConfig(length_scale=1.1, noise_scale=0, noise_w_scale=0)  # Without noise, every run is the same.


def as_child(voice: PiperVoice, text: str) -> np.ndarray:
    woman = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text, DELIVERY)])
    sound = parselmouth.Sound(np.pad(woman, PAUSE_SAMPLES), voice.config.sample_rate)
    praat.run("random_initializeWithSeedUnsafelyButPredictably: 1")
    child = praat.call(sound, "Change gender", 100, 500, FORMANT_RATIO, PITCH_HZ, 1, 1).resample(RATE).values[0]
    return 0.5 * child / np.abs(child).max() + np.random.default_rng(0).normal(0, NOISE_RMS, len(child))


if __name__ == "__main__":
    voice = PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", name) for name in (VOICE, f"{VOICE}.json")))
    for transcript in SAMPLES.rglob("*.txt"):
        soundfile.write(transcript.with_suffix(".flac"), as_child(voice, transcript.read_text().strip()), RATE)
