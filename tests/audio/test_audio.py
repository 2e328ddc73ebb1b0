import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from conftest import need
from untidy import fuzz

from fastadapt.audio.reading import load_audio
from fastadapt.audio.samples import to_mono
from fastadapt.corpus.layouts import read_corpus
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import Spectrum, bandwidth_warning, is_telephone_band
from fastadapt.support import limits
from fastadapt.support.errors import FastAdaptWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def chord(rate=16000):
    time = np.arange(rate) / rate
    return sum(4000 * np.sin(2 * np.pi * hertz * time) for hertz in (211, 743, 1901)) * np.hanning(rate)


CLEAN = chord().round().astype(np.int16)


def error(samples):
    assert len(samples) >= len(CLEAN)
    return np.linalg.norm(samples[: len(CLEAN)] - CLEAN) / np.linalg.norm(CLEAN)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", CLEAN, 16000)
    return tmp_path / "a.wav"


@pytest.fixture
def ffmpeg(wav):
    need(shutil.which("ffmpeg"), "ffmpeg")
    command = ["ffmpeg", "-nostdin", "-v", "error", "-i", wav]
    return lambda *options: subprocess.run([*command, *options], check=True, capture_output=True).stdout


@pytest.mark.parametrize(
    ("format", "subtype", "tolerance"),
    [
        *(("WAV", subtype, 0) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        *(("WAV", subtype, 0.06) for subtype in ("PCM_U8", "ULAW", "ALAW")),
        *((format, "PCM_16", 0) for format in ("FLAC", "NIST", "AIFF", "WAVEX")),
        ("NIST", "ULAW", 0.03),
        ("OGG", "VORBIS", 0.06),
        ("MP3", "MPEG_LAYER_III", 0.06),
    ],
)
def test_formats_under_any_name(tmp_path, format, subtype, tolerance):
    path = tmp_path / "zoë's take 1.WAV"
    soundfile.write(path, CLEAN / 32768, 16000, subtype, format=format)
    samples = load_audio(path, 16000)
    assert samples.dtype == np.float32 and samples.shape == CLEAN.shape
    assert error(samples) <= tolerance


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3"])
def test_a_segment_is_a_slice_of_the_whole(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    soundfile.write(path, np.tile(CLEAN, 12), 16000)
    whole = load_audio(path, 16000)
    for start in (0.25, 9.5, 11.5):
        part = load_audio(path, 16000, start=start, end=start + 0.25)
        assert np.allclose(part, whole[int(start * 16000) :][:4000], atol=0.1)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000, 96000])
def test_rates(wav, rate):
    soundfile.write(wav, chord(rate) / 32768, rate)
    assert error(load_audio(wav, 16000)) < 1e-3
    assert error(load_audio((chord(rate) / 32768, rate), 16000)) < 1e-3


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (0, 1, 0, 1)])
def test_silent_and_inverted_channels_cost_nothing(wav, gains):
    channels = np.outer(CLEAN, gains).astype(np.int16)
    soundfile.write(wav, channels, 16000)
    for audio in (wav, (channels, 16000), (channels.T / 32768, 16000)):
        assert np.array_equal(load_audio(audio, 16000), CLEAN)


def test_two_live_channels_are_both_heard():
    assert np.array_equal(to_mono([CLEAN, np.roll(CLEAN, 8000)]), (CLEAN + np.roll(CLEAN, 8000)) / 2)


@pytest.mark.parametrize(
    "samples",
    [CLEAN, CLEAN / 32768, CLEAN.astype("f4"), CLEAN.astype(">i2"), CLEAN.astype("i4") << 16, CLEAN.tolist()],
    ids=range(6),
)
def test_array_scales(samples):
    assert np.array_equal(to_mono(samples), CLEAN)


def test_chunks_of_a_stream_keep_their_scale():
    for chunk in ([], [0.0], [0.0, 1.0, -2.0]):
        assert to_mono(np.array(chunk)).tolist() == chunk


def test_offset_clipping_zeros_and_low_level_pass_unchanged(wav):
    rough = np.pad(np.clip(CLEAN * 5.0 + 3000, -32768, 32767), 16000)
    for samples in (rough, rough / 2**16):
        soundfile.write(wav, samples / 32768, 16000, "FLOAT")
        assert np.array_equal(load_audio(wav, 16000), samples)


@pytest.mark.parametrize("length", [0, 1, 1000, 31998 + 5000, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize("riff_too", [False, True])
def test_a_wrong_length_in_the_header(wav, length, riff_too):
    data = bytearray(wav.read_bytes())
    struct.pack_into("<I", data, 40, length)
    if riff_too:
        struct.pack_into("<I", data, 4, min(length + 36, 0xFFFFFFFF))
    wav.write_bytes(data)
    assert np.array_equal(load_audio(wav, 16000), CLEAN)


@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"TAG" + b"title" * 25])
def test_tags_after_the_samples_are_not_sound(wav, tail):
    wav.write_bytes(wav.read_bytes() + tail)
    assert np.array_equal(load_audio(wav, 16000), CLEAN)


@pytest.mark.parametrize("format", ["wav", "flac", "au"])
def test_files_written_through_a_pipe(wav, ffmpeg, format):
    wav.write_bytes(ffmpeg("-f", format, "-"))
    assert np.array_equal(load_audio(wav, 16000), CLEAN)
    assert np.array_equal(load_audio(wav, 16000, start=0.5), CLEAN[8000:])


def test_mp3_that_does_not_state_its_length_is_read_to_the_end(wav, ffmpeg, monkeypatch):
    loud_then_quiet = np.append(np.random.default_rng(0).normal(0, 0.2, 8000), np.tile(CLEAN / 32768, 4))
    soundfile.write(wav, loud_then_quiet, 16000)
    wav.write_bytes(ffmpeg("-q:a", "2", "-f", "mp3", "-"))
    assert len(load_audio(wav, 16000)) >= len(loud_then_quiet)
    ffmpeg(wav.with_suffix(".mp3"))
    monkeypatch.setenv("PATH", "")
    load_audio(wav.with_suffix(".mp3"), 16000)  # this one states it, after an ID3 tag
    with pytest.warns(FastAdaptWarning, match="cut short"):
        load_audio(wav, 16000)


@pytest.mark.parametrize("name", ["-a: b.m4a", "a.webm"])
def test_other_formats_go_through_ffmpeg(tmp_path, ffmpeg, monkeypatch, name):
    ffmpeg(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert error(load_audio(name, 16000)) < 0.2
    assert len(load_audio(name, 16000, start=0.25, end=0.5)) == 4000
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=f"{name}: .*install ffmpeg"):
        load_audio(name, 16000)


def test_a_playlist_is_not_followed(wav, ffmpeg):
    wav.with_name("list.m4a").write_text("ffconcat version 1.0\nfile a.wav\n")
    with pytest.raises(InputError, match=r"list\.m4a: not audio"):
        load_audio(wav.with_name("list.m4a"), 16000)


def test_bad_files_are_named(wav):
    def refused(path, cause, **span):
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            load_audio(path, 16000, **span)

    refused(wav.with_name("gone.wav"), "no such")
    refused(wav, "past the end", start=2)
    refused(wav, "past the end", end=2)
    refused(wav, "no audio lies", start=0.5, end=0.2)
    refused(shutil.copy(wav, wav.with_suffix(".raw")), "convert it")
    soundfile.write(wav, CLEAN, 16000, format="FLAC")
    wav.write_bytes(wav.read_bytes()[:-2000])
    refused(wav, "truncated")
    soundfile.write(wav, [0.5, np.nan], 16000, "FLOAT")
    refused(wav, "NaN")
    soundfile.write(wav, CLEAN, 10)
    refused(wav, "10 Hz")
    soundfile.write(wav, [], 16000)
    refused(wav, "no samples")
    wav.write_bytes(b"")
    refused(wav, "empty")


@pytest.mark.parametrize(
    "audio",
    [CLEAN, None, (16000, CLEAN), (CLEAN, 0), (CLEAN, np.nan), ([], 16000), ([np.inf], 16000), (["a"], 16000)],
    ids=range(8),
)
def test_bad_arrays(audio):
    with pytest.raises(InputError, match="audio"):
        load_audio(audio, 16000)


def test_the_duration_limit_is_on_the_part_read(wav, monkeypatch):
    monkeypatch.setattr(limits, "MAX_AUDIO_SECONDS", 0.5)
    for audio in (wav, (CLEAN, 16000)):
        assert len(load_audio(audio, 16000, start=0.75)) == 4000
        with pytest.raises(InputError, match="longer than the limit"):
            load_audio(audio, 16000)


@pytest.mark.parametrize(
    ("format", "subtype"), [("WAV", "PCM_16"), ("WAV", "FLOAT"), ("FLAC", "PCM_16"), ("NIST", "PCM_16")]
)
def test_fuzz(wav, monkeypatch, format, subtype):
    monkeypatch.setenv("PATH", "")  # ffmpeg is slow to start
    soundfile.write(wav, CLEAN[8000:9000] / 32768, 16000, subtype, format=format)
    assert all(np.isfinite(samples).all() for samples in fuzz(wav, lambda path: load_audio(path, 16000)))


def test_telephone_band_is_reported_on_a_wide_band_model_only():
    noise = np.random.default_rng(0).normal(0, 0.1, 16000)
    bandwidth_warning(Spectrum.of(load_audio((noise, 16000), 16000), 16000).band, FrontEnd.default(16000), "wide")
    bandwidth_warning(Spectrum.of(load_audio((noise, 8000), 8000), 8000).band, FrontEnd.default(8000), "narrow model")
    bandwidth_warning(Spectrum.of(np.zeros(16000), 16000).band, FrontEnd.default(16000), "silence")
    with pytest.warns(FastAdaptWarning, match=r"call\.wav is telephone-band"):
        bandwidth_warning(
            Spectrum.of(load_audio((noise, 8000), 16000), 16000).band, FrontEnd.default(16000), "call.wav"
        )


@pytest.mark.parametrize("name", ["an4/etc/an4_test.fileids", "speechocean762/children_test"])
def test_telephone_band_in_real_speech(corpora, name):
    for utterance in read_corpus(corpora / name).utterances[::10]:
        assert not is_telephone_band(Spectrum.of(utterance.load(16000), 16000).band, 16000)
        assert is_telephone_band(Spectrum.of(load_audio((utterance.load(8000), 8000), 16000), 16000).band, 16000)
