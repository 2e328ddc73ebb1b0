import importlib.util
import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from conftest import need
from front_ends import FRONTS, bursts
from oracles import frontend as oracle

from fastadapt.formats.sphinx.settings import from_sphinx
from fastadapt.frontend.features import (
    audible,
    cepstra,
    cepstral_mean,
    features,
    finish,
    normalized,
    warped_cepstra,
    with_dynamics,
)
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.errors import InputError

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("warp", [1.0, 1.3])
def test_kernels_match_the_oracle(front, warp, simd):
    static = cepstra(front, bursts(), warp=warp)
    np.testing.assert_allclose(static, oracle.cepstra(front, bursts(), warp), atol=3e-3)
    full = finish(front, static)
    assert full.shape == (front.frames(12000), front.dims)
    assert full.dtype == np.float32 and full.flags.c_contiguous
    np.testing.assert_allclose(full, oracle.dynamics(front, static - static.mean(0)), atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100])
def test_kaldi_preset_matches_kaldi(rate):
    import kaldi_native_fbank as kaldi

    samples = np.concatenate([bursts() + 500, np.zeros(3000, np.float32)])
    options = kaldi.MfccOptions()
    options.frame_opts.samp_freq = rate
    options.frame_opts.dither = 0
    peer = kaldi.OnlineMfcc(options)
    peer.accept_waveform(rate, samples.tolist())
    peer.input_finished()
    expected = [peer.get_frame(t) for t in range(peer.num_frames_ready)]
    np.testing.assert_allclose(cepstra(FrontEnd.kaldi(rate), samples), expected, atol=5e-3)


def sphinx_cepstra(folder, samples, scratch, **changes):
    """The real decoder's cepstra, and the settings that it used."""
    need(importlib.util.find_spec("pocketsphinx"), 'the extra "en-us"')
    import pocketsphinx

    words = (folder / "feat.params").read_text().split()
    params = {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)} | changes
    (scratch / "feat.params").write_text("".join(f"-{name} {value}\n" for name, value in params.items()))
    (scratch / "empty.dict").write_text("")
    decoder = pocketsphinx.Decoder(
        hmm=str(folder),
        featparams=str(scratch / "feat.params"),
        dict=str(scratch / "empty.dict"),
        lm=None,
        mfclogdir=str(scratch),
        loglevel="FATAL",
    )
    decoder.set_align_text("<sil>")
    decoder.start_utt()
    decoder.process_raw(samples.astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    (log,) = scratch.glob("*.mfc")
    mean = np.array(decoder.get_cmn().split(","), float)
    return np.fromfile(log, ">f4", offset=4).reshape(-1, 13), mean, from_sphinx(params)


@pytest.mark.parametrize(
    ("model", "changes", "streams"),
    [
        ("en-us", {}, (13, 13, 13)),
        ("an4_ci_cont", {}, (39,)),
        ("an4_ci_cont", {"transform": "htk", "unit_area": "no", "lifter": "15", "nfft": "1024"}, (39,)),
        ("tidigits/hmm", {"dither": "no"}, (12, 24, 3, 12)),
    ],
)
def test_sphinx_models_match_pocketsphinx(model, changes, streams, sphinx_data, tmp_path):
    import pocketsphinx

    folder = sphinx_data / (pocketsphinx.get_model_path("en-us/en-us") if model == "en-us" else model)
    need(folder.is_dir(), f"the Sphinx model {model}")
    speech = np.fromfile(sphinx_data / "goforward.raw", "<i2")
    samples = np.concatenate([speech, np.zeros(4000), speech[:16010]])
    expected, mean, front = sphinx_cepstra(folder, samples, tmp_path, **changes)
    static = cepstra(front, samples)
    np.testing.assert_allclose(static, expected, atol=2e-3)
    np.testing.assert_allclose(cepstral_mean(front, static), mean, atol=2e-3)
    assert front.streams == streams


def test_dither_has_its_mean_effect(sphinx_data, tmp_path):
    samples = np.zeros(32000)
    expected, _, front = sphinx_cepstra(sphinx_data / "tidigits/hmm", samples, tmp_path, seed="1")
    error = np.abs(cepstra(front, samples).mean(0) - expected.mean(0))
    assert (error < 2 * expected.std(0)).all()


@pytest.mark.parametrize(
    "setting",
    [
        "agc max",
        "varnorm yes",
        "feat 1s_12c_12d_3p_12dd",
        "svspec 24,0-11/25,12-23/26-38",
        "svspec 0-12/13-25",
        "warp_params 1.1",
        "nfilt many",
        "nfilt 128",
        "ceplen 12",
        "samprate inf",
        "novelty yes",
    ],
)
def test_sphinx_settings_are_refused_by_name(setting):
    with pytest.raises(InputError, match=f"-{setting}"):
        from_sphinx(dict([setting.split()]))


@pytest.mark.parametrize("front", [*FRONTS, FrontEnd(rate=np.int64(16000), initial_mean=[*np.ones(13, "f")])])
def test_settings_survive_json(front):
    again = FrontEnd(**json.loads(json.dumps(asdict(front))))
    assert again == front and hash(again) == hash(front)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rate", 16000.5),
        ("filters", 10**9),
        ("cepstra", 27),
        ("frame_rate", float("nan")),
        ("frame_rate", 20),
        ("high_hz", 9000),
        ("fft_size", 500),
        ("energy", ["c0"]),
        ("pad_end", "no"),
        ("stream_sizes", [20, 19]),
        ("initial_mean", [1.0]),
        ("initial_mean", None),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        FrontEnd(**{name: value})


def test_default_suits_every_rate():
    assert FrontEnd.default(16000) == FrontEnd()
    for rate in 8000, 11025, 22050, 32000, 48000:
        front = FrontEnd.default(rate)
        assert front.hop * front.frame_rate == pytest.approx(rate)
        assert features(front, bursts()).std(0).min() > 0.1


@pytest.mark.parametrize("front", FRONTS)
def test_short_audio(front):
    for count in 0, 1, front.window - 1, front.window, front.window + front.hop:
        assert features(front, bursts(count)).shape == (front.frames(count), front.dims)
    assert front.frames(front.window - 1) == 0 < front.frames(front.window)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38, 1e-30])
def test_features_are_always_finite(front, value):
    samples = bursts()
    samples[3000:6000:2] = value
    assert np.isfinite(features(front, samples)).all()
    assert np.isfinite(features(front, np.full(3000, value))).all()


def test_wrong_shapes_and_warps_are_refused():
    with pytest.raises(InputError, match="one channel"):
        features(FrontEnd(), np.zeros((800, 2)))
    with pytest.raises(InputError, match="frames, 13"):
        finish(FrontEnd(), np.zeros((5, 39)))
    with pytest.raises(InputError, match="warp factor"):
        features(FrontEnd(), bursts(), warp=np.nan)


def test_offset_and_level_do_not_matter():
    expected = features(FrontEnd(), bursts())
    np.testing.assert_allclose(features(FrontEnd(), bursts() * 1e-3), expected, atol=0.01)
    np.testing.assert_allclose(features(FrontEnd(), bursts() + 8000)[5:], expected[5:], atol=0.5)


@pytest.mark.parametrize("front", [FrontEnd(), FrontEnd(energy="log")])
def test_digital_silence_becomes_background(front):
    plain = features(front, bursts(47000))
    zeros = np.zeros(32000, np.float32)
    samples = np.concatenate([zeros, bursts(47000), zeros])
    filled = features(front, samples)
    np.testing.assert_allclose(filled[210:480], plain[10:280], atol=0.5)
    assert (np.abs(filled).max(0) < 1.2 * np.abs(plain).max(0)).all()
    assert abs(audible(front, cepstra(front, samples)).sum() - len(plain)) <= 2
    assert np.abs(features(replace(front, silence="keep"), samples)[210:480, 0] - plain[10:280, 0]).min() > 10


@pytest.mark.parametrize("front", [FRONTS[0], FRONTS[6]])
def test_a_grid_of_warps_equals_each_warp_alone(front):
    warps = np.linspace(0.7, 1.45, 20)
    for warp, found in zip(warps, warped_cepstra(front, bursts(), warps), strict=True):
        np.testing.assert_array_equal(found, cepstra(front, bursts(), warp=warp))


@pytest.mark.parametrize("style", ["regression", "difference", "s2_4x"])
@pytest.mark.parametrize("lengths", [(30, 0, 1, 2, 17), (0, 5, 0), (0,)])
def test_a_batch_gives_each_utterance_its_own_features(style, lengths):
    front = FrontEnd(delta_style=style)
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(length, 13)) for length in lengths]
    found = with_dynamics(front, np.concatenate([normalized(front, part) for part in parts]), np.array(lengths))
    for part, together in zip(parts, found, strict=True):
        np.testing.assert_array_equal(together, finish(front, part))
