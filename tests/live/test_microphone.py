"""Microphones: a real PortAudio device that ALSA feeds from a file, and a mock for what that cannot do."""

import os
import subprocess
import sys
import types
from contextlib import nullcontext
from ctypes.util import find_library
from importlib.util import find_spec

import numpy as np
import pytest
import synthetic
from conftest import need

import fastadapt as fa
from fastadapt.audio.pipes import Format
from fastadapt.live import microphone
from fastadapt.live.microphone import Microphone

# PortAudio 19.6 aborts unless a device that cannot be opened follows the last that can.
ALSA = """
pcm.studio {{ type file; slave.pcm {{ type null }}; file "/dev/null"; infile "{}"; format raw }}
pcm.unusable {{ type asym }}
"""


@pytest.fixture
def listen(tmp_path, model_file):
    """Runs the command where the only device is "studio", which plays studio.raw."""
    need(sys.platform == "linux" and find_spec("sounddevice") and find_library("portaudio"), "PortAudio and ALSA")
    (tmp_path / "alsa.conf").write_text(ALSA.format(tmp_path / "studio.raw"))
    (tmp_path / "studio.raw").touch()
    private = {
        "ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf"),
        "PULSE_SERVER": f"unix:{tmp_path / 'none'}",
        "JACK_DEFAULT_SERVER": tmp_path.name,
        "JACK_NO_START_SERVER": "1",
    }

    def run(*arguments):
        command = [sys.executable, "-m", "fastadapt", "listen", "--model", model_file, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | private, capture_output=True, text=True, timeout=300
        )

    return run


def test_a_real_device_is_listed_heard_and_given_up_when_it_falls_silent(listen, child, tmp_path):
    assert "studio" in listen("--list-devices").stdout
    talk = [part for (samples, _), _ in child[:3] for part in (samples, synthetic.noise(1.3, 3e-4))]
    (np.concatenate([*talk, np.zeros(40 * synthetic.RATE)]) * 32767).astype("<i2").tofile(tmp_path / "studio.raw")
    done = listen("--device", "stud", "--save", "p")
    assert done.returncode == 1 and "only zeros" in done.stderr and "Traceback" not in done.stderr
    assert done.stdout.splitlines()[2] == child[2][1] and fa.load_profile(tmp_path / "p").report.utterances == 3


class Refusal(Exception):
    pass


@pytest.fixture
def device(monkeypatch):
    """A device that records only 48 kHz stereo. Its `callback` is there once it is open."""

    def stream(rate, size, *, channels, dtype, callback, device):
        if device != "usb":
            raise ValueError(f"No input device matching {device!r}")
        if (rate, channels) != (48000, 2):
            raise Refusal("Invalid sample rate")
        module.callback = callback
        return nullcontext()

    facts = {"max_input_channels": 2, "default_samplerate": 48000.0}
    module = types.SimpleNamespace(RawInputStream=stream, PortAudioError=Refusal, query_devices=lambda *_: facts)
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    monkeypatch.setattr(microphone, "WAIT_SECONDS", 0.001)
    monkeypatch.setattr(microphone, "STALLED_SECONDS", 0.005)
    return module


def test_a_fussy_device_gets_its_own_format_and_an_unknown_one_is_named(device):
    with (found := Microphone("usb", Format(16000))).opened():
        assert found.format == Format(48000, channels=2)
    with pytest.raises(fa.InputError, match=r"'webcam'.*--list-devices"), Microphone("webcam", Format(16000)).opened():
        pass


def test_an_overflow_is_reported_and_a_dead_device_is_an_error_after_its_last_audio(device):
    heard = []
    with (found := Microphone("usb", Format(16000))).opened():
        for overflow in (False, True):
            device.callback(b"\1\2\3\4", 1, None, types.SimpleNamespace(input_overflow=overflow))
        with pytest.warns(fa.FastAdaptWarning, match="overflowed"), pytest.raises(fa.InputError, match="has stopped"):
            heard.extend(found.chunks())
    assert b"".join(heard) == 2 * b"\1\2\3\4"


def test_a_device_that_is_muted_from_the_start_is_given_up_sooner(device):
    with (found := Microphone("usb", Format(16000))).opened():
        for _ in range(6):
            device.callback(bytes(4 * 48000), 48000, None, None)
        with pytest.raises(fa.InputError, match="only zeros for 5 s"):
            list(found.chunks())
