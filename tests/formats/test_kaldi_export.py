"""Exports for Kaldi, read back by Kaldi's own code."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile
from peer_files import SAID, kaldi, kaldi_copy, kaldi_model, peer_file, recordings, table

import fastadapt as fa
from fastadapt.adaptation.profile import Report
from fastadapt.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")


@cache
def adapted(method, tempo=1.0):
    profile = fa.adapt(kaldi_model("tri3b"), recordings(), list(SAID.values()), method=method)
    return replace(profile, report=replace(profile.report, tempo=tempo))


def fit(mixtures, features):
    return mixtures.score(np.ascontiguousarray(features, np.float32)).max(axis=1).mean()


def test_an_unchanged_model_keeps_its_files(tmp_path):
    model = kaldi_model("tri3b")
    assert not fa.export(model, fa.Profile(model.fingerprint, Report("none")), f"{tmp_path}/a/", format="kaldi-model")
    for name in ("final.mdl", "final.alimdl", "final.mat", "tree", "phones.txt", "splice_opts"):
        assert (tmp_path / "a" / name).read_bytes() == peer_file(f"kaldi/tri3b/{name}").read_bytes()
    assert fa.load_model(tmp_path / "a").front_end == model.front_end


def test_a_folder_holds_the_gaussians_and_the_tempo_and_a_file_says_that_it_cannot(tmp_path):
    model = kaldi_model("tri3b")
    profile = adapted("auto", 1.45)
    ours = profile.apply(model).for_plain_mean()
    assert any("mfcc.conf" in note for note in fa.export(model, profile, f"{tmp_path}/a/", format="kaldi-model"))
    again = fa.load_model(tmp_path / "a")
    assert again.front_end == ours.front_end != model.front_end and again.canonical is None
    features = table(peer_file("kaldi/tri3b/feats_si.ark"))["000030047"][::10].copy()
    np.testing.assert_allclose(again.mixtures.score(features), ours.mixtures.score(features), rtol=1e-4)
    notes = fa.export(model, profile, tmp_path / "b.mdl", format="kaldi-model")
    assert any("cannot hold the tempo" in note and "--frame-shift=14.5" in note for note in notes)
    assert (tmp_path / "b.mdl").read_bytes() == (tmp_path / "a/final.mdl").read_bytes()


def test_kaldi_scores_an_adapted_model_as_we_do(tmp_path):
    model = kaldi_model("tri3b")
    features = peer_file("kaldi/tri3b/feats_si.ark")
    fa.export(model, adapted("auto"), tmp_path / "a.mdl", format="kaldi-model")
    kaldi("gmm-compute-likes", tmp_path / "a.mdl", f"ark:{features}", f"ark:{tmp_path}/scores")
    mixtures = adapted("auto").apply(model).for_plain_mean().mixtures
    for id, scores in table(tmp_path / "scores").items():
        np.testing.assert_allclose(mixtures.score(table(features)[id]), scores, rtol=1e-4, atol=0.01)


def test_a_folder_of_profiles_becomes_a_transform_directory(tmp_path, capsys):
    adapted("fmllr").save(tmp_path / "all" / "b%2F1.profile")
    adapted("auto", 1.2).save(tmp_path / "all" / "Z.profile")
    source = peer_file("kaldi/tri3b")
    with pytest.raises(SystemExit) as stop:
        main(["export", f"{tmp_path}/all", "--model", str(source), "--format", "kaldi-trans", "-o", f"{tmp_path}/t/"])
    assert stop.value.code == 0 and "Z --frame-shift=12.0625" in capsys.readouterr().err
    assert (tmp_path / "t/num_jobs").read_text() == "1\n"
    matrices = table(tmp_path / "t/trans.1")
    assert list(matrices) == ["Z", "b/1"]
    exported = adapted("fmllr").apply(kaldi_model("tri3b")).for_plain_mean()
    assert np.array_equal(matrices["b/1"], exported.feature_transform)
    features = np.vstack(list(table(source / "feats_si.ark").values()))
    normalised = kaldi_model("tri3b").canonical
    for matrix in matrices.values():
        moved = fit(normalised, features @ matrix[:, :-1].T + matrix[:, -1]) + np.linalg.slogdet(matrix[:, :-1])[1]
        assert moved > fit(normalised, features) + 1


def test_a_room_is_built_into_a_whole_model_on_request(tmp_path):
    model = kaldi_model("tri3b")
    rng = np.random.default_rng(0)
    clean = [soundfile.read(path)[0] for path in recordings()]
    noisy = [(x + rng.normal(0, x.std() / 2, len(x)), 16000) for x in clean]
    profile = fa.adapt(model, noisy, list(SAID.values()), method="vts")
    fits = []
    for room in (False, True):
        notes = fa.export(model, profile, f"{tmp_path}/{room}/", format="kaldi-model", room=room)
        assert any("--room" in note for note in notes) != room
        again = fa.load_model(tmp_path / str(room))
        fits.append(fit(again.mixtures, again.features(32768 * noisy[0][0])))
    assert fits[1] > fits[0] + 1
    with pytest.raises(fa.InputError, match="cannot hold a room"):
        fa.export(model, profile, tmp_path / "b", format="kaldi-trans", room=True)


def test_results_may_lie_in_a_models_folder_but_never_change_it(tmp_path):
    folder = kaldi_copy("tri2b", tmp_path)
    (folder / "final.mdl").rename(folder / "35.mdl")
    (folder / "final.mdl").symlink_to("35.mdl")
    model = fa.load_model(folder)
    for path in (folder / "final.mdl", folder / "35.mdl", folder / "final.alimdl", folder, tmp_path):
        with pytest.raises(fa.InputError, match="would change the source"):
            fa.export(model, None, path, format="kaldi-model")
    fa.export(model, None, folder / "adapted.mdl", format="kaldi-model")
    assert (folder / "adapted.mdl").read_bytes() == (folder / "35.mdl").read_bytes()


@pytest.mark.parametrize(
    ("format", "profiles", "cause"),
    [
        ("mfa", ["a"], "not imported from an MFA archive"),
        ("sphinx-model", ["a"], "not imported from a Sphinx folder"),
        ("kaldi-model", ["a", "b"], "holds one speaker"),
        ("kaldi-trans", ["a b"], "without spaces"),
        ("kaldi-trans", [], "no profiles"),
    ],
)
def test_refusals_write_nothing(format, profiles, cause, tmp_path):
    with pytest.raises(fa.InputError, match=cause):
        fa.export(kaldi_model("tri3b"), dict.fromkeys(profiles, adapted("fmllr")), tmp_path / "a", format=format)
    assert not list(tmp_path.iterdir())
