"""Kaldi's pitch features: the kernel against its oracle, known pitches, and Kaldi's own program."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from oracles import pitch as oracle
from peer_files import kaldi, recordings, table

import fastadapt as fa
from fastadapt._ext.pitch import Tracker
from fastadapt.frontend.features import pitch_features
from fastadapt.frontend.pitch import track, voiced_probability
from fastadapt.frontend.settings import Pitch
from fastadapt.frontend.warp import warp_matrix

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize(("frames", "window"), [(1, 3), (40, 10), (4500, 9)])
def test_the_path_is_the_best_of_all(frames, window):
    rng = np.random.default_rng(frames)
    signal = rng.normal(size=2 * frames).astype(np.float32)
    signal[20:60] = 0
    starts = 2 * np.arange(frames, dtype=np.int64) - 5
    taps = rng.uniform(-1, 1, (17, 3)).astype(np.float32)
    first = rng.integers(0, 5, 17, np.int32)
    gains = rng.uniform(0.5, 1, 17).astype(np.float32)
    path, found = Tracker(window, 2, 7, taps, first, gains, 0.01).track(signal, starts, 3.0)
    weighed, plain = (oracle.between(oracle.correlations(signal, starts, window, 2, 7, b), taps, first) for b in (3, 0))
    total = (weighed * gains)[np.arange(frames), path].sum() - 0.01 * np.sum(np.diff(path) ** 2)
    assert total == pytest.approx(oracle.best_total(weighed * gains, 0.01), abs=1e-2)
    np.testing.assert_allclose(found, plain[np.arange(frames), path], atol=1e-3)


def test_tables_that_do_not_fit_are_refused():
    taps = np.ones((2, 3), np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        Tracker(4, 1, 5, taps, np.array([0, 3], np.int32), taps[:, 0].copy(), 1.0)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 44100])
def test_a_glide_is_followed_at_any_rate_and_tempo(rate):
    hz = np.geomspace(90, 300, rate)
    buzz = 3000 * sum(np.sin(2 * np.pi * n * hz.cumsum() / rate) / n for n in range(1, 8))
    samples = np.concatenate([buzz, np.random.default_rng(0).normal(0, 30, rate // 2)])
    front = fa.FrontEnd.default(rate).stretched(1.13)
    found, correlation = track(front, samples, Pitch())
    middles = np.arange(len(found)) * front.hop + front.window // 2
    inside = middles < 0.95 * rate
    np.testing.assert_allclose(found[inside], hz[middles[inside]], rtol=0.02)
    voiced = voiced_probability(correlation)
    assert voiced[inside].min() > 0.8 and np.median(voiced[middles > 1.05 * rate]) < 0.2


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(400), np.full(900, 3e4), np.arange(900) % 2 * 2e9])
def test_any_sound_gives_finite_features(samples):
    front = replace(fa.FrontEnd.kaldi(), pitch=Pitch(raw=True, centred=True, subtract_mean=True))
    found = pitch_features(front, samples)
    assert found.shape == (front.frames(len(samples)), 4) and np.isfinite(found).all()


@pytest.mark.parametrize("centred", [False, True])
def test_the_features_are_kaldis(centred, tmp_path):
    (tmp_path / "wav.scp").write_text(f"a {recordings()[0]}\n")
    options = ("--delta-pitch-noise-stddev=0", "--add-raw-log-pitch", "--max-f0=800", f"--snip-edges={not centred}")
    kaldi(
        "compute-and-process-kaldi-pitch-feats",
        *map(str.lower, options),
        f"scp:{tmp_path}/wav.scp",
        f"ark:{tmp_path}/a",
    )
    # Without snipping, Kaldi's second frame starts 40 samples in.
    samples = soundfile.read(recordings()[0], dtype="int16")[0][40 * centred :]
    ours = pitch_features(replace(fa.FrontEnd.kaldi(), pitch=Pitch(raw=True, high_hz=800, centred=centred)), samples)
    errors = np.abs(ours - table(tmp_path / "a")["a"][centred:][: len(ours)])
    assert np.median(errors, axis=0).max() < 1e-3 and errors.mean(axis=0).max() < 0.01


def test_a_warp_leaves_pitch_alone():
    plain = fa.FrontEnd()
    matrix = warp_matrix(replace(plain, pitch=Pitch()), 1.2)
    is_pitch = np.arange(48) % 16 >= 13
    np.testing.assert_array_equal(matrix[is_pitch], np.eye(48)[is_pitch])
    np.testing.assert_allclose(matrix[~is_pitch][:, ~is_pitch], warp_matrix(plain, 1.2))
    assert not matrix[~is_pitch][:, is_pitch].any()
