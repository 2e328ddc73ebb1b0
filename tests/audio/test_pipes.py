"""Raw samples and WAV on a pipe, against libsndfile, and raw samples that are not what was stated."""

import io
import random
import warnings

import numpy as np
import pytest
import soundfile
import soxr
from untidy import fuzz

from fastadapt.audio.pipes import Format, Unwrapper
from fastadapt.live.raw_format import FormatCheck
from fastadapt.support.errors import InputError, naming

SUBTYPES = {
    **{"s16le": "PCM_16", "s16be": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32", "u8": "PCM_U8", "s8": "PCM_S8"},
    **{"f32le": "FLOAT", "f32be": "FLOAT", "f64le": "DOUBLE", "mulaw": "ULAW", "alaw": "ALAW"},
}
SWEEP = np.linspace(-0.99, 0.99, 6002).reshape(-1, 2) ** 3


def written(samples, rate, encoding, container="RAW"):
    endian = "BIG" if encoding.endswith("be") else "FILE"
    soundfile.write(file := io.BytesIO(), samples, rate, SUBTYPES[encoding], endian, container)
    return file.getvalue()


def unwrapped(data):
    unwrapper = Unwrapper(Format(16000))
    draw = random.Random(0)
    source = io.BytesIO(data)
    frames = b"".join(map(unwrapper.feed, iter(lambda: source.read(draw.choice([1, 3, 7, 500])), b"")))
    unwrapper.finish()
    return unwrapper.format, unwrapper.format.samples(frames)


@pytest.mark.parametrize("encoding", SUBTYPES)
def test_raw_samples_are_those_that_libsndfile_reads(encoding):
    data = written(SWEEP, 8000, encoding)
    endian = "BIG" if encoding.endswith("be") else "FILE"
    facts = {"samplerate": 8000, "channels": 2, "subtype": SUBTYPES[encoding], "endian": endian, "format": "RAW"}
    expected = soundfile.read(io.BytesIO(data), **facts)[0]
    np.testing.assert_allclose(Format(8000, encoding, 2).samples(data), expected, atol=1e-7)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("encoding", ["s16le", "s24le", "f32le", "mulaw", "u8"])
def test_a_wav_header_states_the_format(container, encoding):
    data = written(SWEEP, 44100, encoding, container)
    format, samples = unwrapped(data)
    assert format == Format(44100, encoding, 2)
    np.testing.assert_allclose(samples, soundfile.read(io.BytesIO(data))[0], atol=1e-7)


def test_guessed_lengths_trailers_and_further_files():
    data = written(SWEEP, 8000, "s16le", "WAV")
    whole = unwrapped(data)[1]
    for length in (bytes(4), b"\xff" * 4):
        assert np.array_equal(unwrapped(data[:40] + length + data[44:])[1], whole)
    assert np.array_equal(unwrapped(data + b"LIST\4\0\0\0INFO" + data)[1], np.vstack([whole, whole]))
    for bad, cause in (
        (data + written(SWEEP, 16000, "s16le", "WAV"), "another format"),
        (data[:30], "cut short"),
        (written(SWEEP, 8000, "s16le", "FLAC"), "name the file"),
    ):
        with pytest.raises(InputError, match=cause):
            unwrapped(bad)


def test_a_damaged_header_is_read_or_refused(tmp_path):
    def read(path):
        with naming(path):
            assert np.isfinite(unwrapped(path.read_bytes())[1]).all()

    (path := tmp_path / "piped").write_bytes(written(SWEEP[:20], 8000, "f32le", "WAVEX"))
    fuzz(path, read)


@pytest.mark.parametrize(
    "real",
    [
        Format(16000),
        Format(44100),
        Format(8000),
        Format(16000, channels=2),
        Format(48000, "f32le", 2),
        Format(8000, "mulaw"),
    ],
    ids=str,
)
def test_the_format_of_misread_speech_is_named(en_us, sphinx_data, real):
    speech = np.fromfile(sphinx_data / "goforward.raw", "<i2") / 32768
    samples = soxr.resample(speech, 16000, real.rate)[:, None] * [1, 0.8][: real.channels]
    check = FormatCheck(en_us, Format(16000), "the pipe", "give those options")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check.feed(written(samples, real.rate, real.encoding))
        check.finish()
    assert (check.likely.encoding, check.likely.channels) == (real.encoding, real.channels)
    assert check.likely.rate == pytest.approx(real.rate, rel=0.1)
    assert [str(check.likely) in str(warning.message) for warning in caught] == [True] * (real != Format(16000))
