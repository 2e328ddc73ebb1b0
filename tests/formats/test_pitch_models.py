"""Models with pitch features: MFA's real one, a Kaldi folder, and one trained here."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from peer_files import kaldi_copy, peer_file, recordings

import fastadapt as fa
from fastadapt.formats.kaldi.objects import matrix_bytes, parse_matrix, parse_mdl
from fastadapt.frontend.settings import Pitch
from fastadapt.room.vts import Distortion, Room


@pytest.fixture(scope="module")
def mfa():
    return fa.load_model(peer_file("mfa/timit_pitch.zip"), lexicon=peer_file("mfa/timit.dict"))


def test_mfas_model_aligns_adapts_saves_and_exports(mfa, corpora, tmp_path):
    assert mfa.front_end.pitch == Pitch(delta=False, high_hz=800, centred=True)
    audio = min(corpora.glob("timit-sample/*/*.flac"))
    text = audio.with_suffix(".lab").read_text()
    times = np.loadtxt(audio.with_suffix(".wrd"), usecols=(0, 1)) / 16000
    profile = fa.adapt(mfa, audio, text)
    fa.export(mfa, profile, tmp_path / "a.zip", format="mfa")
    mfa.save(tmp_path / "a.model")
    exported = fa.load_model(tmp_path / "a.zip", lexicon=peer_file("mfa/timit.dict"))
    assert profile.report.gain > 0 and exported.fingerprint != mfa.fingerprint
    for model in (fa.load_model(tmp_path / "a.model"), exported):
        words = fa.align(model, audio, text, exact=True).words
        assert np.abs([(word.start, word.end) for word in words] - times).mean() < 0.04


def test_old_metadata_means_all_three_features(tmp_path):
    with zipfile.ZipFile(peer_file("mfa/timit_pitch.zip")) as archive:
        archive.extractall(tmp_path)
    (folder,) = tmp_path.iterdir()
    meta = (folder / "meta.json").read_text()
    (folder / "meta.json").write_text(meta.replace('"3.3.9"', '"2.0.0"').replace('"use_voicing": true,', ""))
    (folder / "lda.mat").write_bytes(matrix_bytes(np.eye(parse_mdl((folder / "final.mdl").read_bytes()).dims, 112)))
    assert fa.load_model(folder).front_end.pitch.dims == 3


def test_a_kaldi_recipes_options_are_followed_and_exported(tmp_path):
    folder = kaldi_copy("tri2b", tmp_path)
    plain = fa.load_model(folder)
    (tmp_path / "conf/pitch.conf").write_text("--sample-frequency=16000\n--min-f0=60\n")
    assert fa.load_model(folder).front_end.pitch is None
    matrix = np.pad(parse_matrix((folder / "final.mat").read_bytes()).reshape(40, 7, 13), ((0, 0), (0, 0), (0, 3)))
    (folder / "final.mat").write_bytes(matrix_bytes(matrix.reshape(40, -1)))
    model = fa.load_model(folder)
    assert model.front_end.pitch == Pitch(low_hz=60, subtract_mean=True)
    samples = synthetic.said(1.0, 120, 1)[0][0][0]
    np.testing.assert_allclose(model.features(samples), plain.features(samples), atol=1e-3)

    profile = fa.adapt(model, recordings()[0], "seven three four two")
    fa.export(model, profile, f"{tmp_path}/out/", format="kaldi-model")
    (tmp_path / "conf/pitch.conf").write_text("--nccf-ballast=1\n")
    exported = fa.load_model(tmp_path / "out").front_end
    assert (exported.pitch, exported.hop) == (model.front_end.pitch, profile.apply(model).front_end.hop)
    assert exported.hop % 4 == 0
    with pytest.raises(fa.InputError, match=r"pitch\.conf.*nccf-ballast"):
        fa.load_model(folder)


def test_a_trained_model_adapts_with_its_pitch_left_alone_and_refuses_a_stream(task, child):
    corpus = task.training.subset(lambda utterance: utterance.speaker < "man4")
    model = fa.train(corpus, task.lexicon, front_end=replace(fa.FrontEnd(), pitch=Pitch()), gaussians=1)
    assert synthetic.wer(model, synthetic.said(1.0, 120, 8)) < 15
    assert synthetic.adapt(model, child[:4]).warp > 1.15
    noise = Distortion(np.zeros(13), np.zeros(13), np.ones((3, 13)))
    noisy = Room(noise, (0, 3400)).apply(model)
    is_pitch = np.arange(48) % 16 >= 13
    for after, before in (noisy.means, model.means), (noisy.variances, model.variances):
        np.testing.assert_allclose(after[..., is_pitch], before[..., is_pitch], atol=1e-5)
        assert not np.allclose(after, before, atol=0.1)
    with pytest.raises(fa.InputError, match="pitch features"):
        fa.Recognizer(model).stream()
