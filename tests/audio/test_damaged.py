import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from conftest import need

from fastadapt.audio.reading import load_audio
from fastadapt.support.errors import FastAdaptWarning


@pytest.mark.parametrize("format", ["adts", "mp3"])
def test_a_file_with_a_bad_frame_is_read_with_a_warning(tmp_path, format):
    need(shutil.which("ffmpeg"), "ffmpeg")
    rng = np.random.default_rng(0)
    soundfile.write(tmp_path / "a.wav", rng.normal(0, 0.1, 48000), 16000)
    command = ["ffmpeg", "-nostdin", "-v", "error", "-i", tmp_path / "a.wav", "-f", format, "-"]
    data = bytearray(subprocess.run(command, check=True, capture_output=True).stdout)
    data[len(data) // 2 : len(data) // 2 + 300] = rng.bytes(300)
    (tmp_path / "damaged").write_bytes(data)
    with pytest.warns(FastAdaptWarning, match="damaged: ffmpeg read past damage"):
        samples = load_audio(tmp_path / "damaged", 16000)
    assert len(samples) == pytest.approx(48000, rel=0.15)
    assert samples[-8000:].std() > 1500
