"""Household commands in synthetic speech, each against a list that holds it, or only its opposite."""

import subprocess
import tempfile
from collections.abc import Iterator

import numpy as np

from fastadapt.audio.reading import load_audio

VOICES = ("awb", "rms", "slt", "kal16")  # Flite's
OPPOSITES = (
    ("switch on the hall lamp", "switch off the hall lamp"),
    ("turn the fan on", "turn the fan off"),
    ("lock the back gate", "unlock the back gate"),
    ("volume up", "volume down"),
    ("open the blinds", "close the blinds"),
    ("mute the radio", "unmute the radio"),
    ("set the oven to fifty", "set the oven to fifteen"),
    ("enable the alarm", "disable the alarm"),
    ("call my mother", "don't call my mother"),
    ("start the timer", "never start the timer"),
    ("play the news", "play the news later"),
)


def trials() -> Iterator[tuple[list[str], np.ndarray, str]]:
    """A list of commands, samples at 16 kHz and full scale 1, and what they say. It needs Debian's flite."""
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        for voice in VOICES:
            for text in (text for pair in OPPOSITES for text in pair):
                subprocess.run(["flite", "-voice", voice, "-t", text, "-o", file.name], check=True)
                samples = load_audio(file.name, 16000) / 32768
                yield from ((list(side), samples, text) for side in zip(*OPPOSITES, strict=True))
