"""The Montreal Forced Aligner's archives, in and out."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from peer_files import peer_file

import fastadapt as fa
from fastadapt.formats.kaldi import mfa
from fastadapt.formats.kaldi.objects import matrix_bytes

OLD = "mono_model.zip"
NEW = "acoustic_g2p_output_model.zip"
DICTIONARIES = {OLD: "test_basic.txt", NEW: "english_us_mfa_reduced.dict"}

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")


def load(name, path=None):
    return fa.load_model(path or peer_file(f"mfa/{name}"), lexicon=peer_file(f"mfa/{DICTIONARIES[name]}"))


def speech():
    return peer_file("mfa/acoustic_corpus.wav"), peer_file("mfa/acoustic_corpus.lab").read_text()


def members(path):
    with zipfile.ZipFile(path) as file:
        return {name.rpartition("/")[2]: file.read(name) for name in file.namelist() if not name.endswith("/")}


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as file:
        for name, data in files.items():
            file.writestr(name, data)
    return path


def test_the_files_count_over_the_metadata():
    assert not json.loads(members(peer_file(f"mfa/{NEW}"))["meta.json"])["features"]["uses_splices"]
    model = load(NEW)
    assert (model.front_end.splice, model.front_end.dims) == ((3, 3), 40) and model.canonical
    assert "dʒ" in model.topology.phones and len(model.lexicon.pronunciations("'d")) > 1


@pytest.mark.parametrize("name", [OLD, NEW])
def test_an_unchanged_archive_keeps_every_member(name, tmp_path):
    assert not fa.export(load(name), None, tmp_path / "a.zip", format="mfa")
    assert members(tmp_path / "a.zip") == members(peer_file(f"mfa/{name}"))


@pytest.mark.parametrize("name", [OLD, NEW])
def test_an_adapted_archive_holds_the_gaussians_and_the_tempo(name, tmp_path):
    model = load(name)
    profile = fa.adapt(model, *speech())
    profile = replace(profile, report=replace(profile.report, tempo=1.23))
    assert any("of 12 ms" in note for note in fa.export(model, profile, tmp_path / "a.zip", format="mfa"))
    again = load(name, tmp_path / "a.zip")
    ours = profile.apply(model).for_plain_mean()
    assert again.front_end.hop == 192 and again.topology.phones == model.topology.phones
    used = model.mixtures.weights[:, 0] > 0
    for mixtures in filter(None, (again.mixtures, again.canonical)):
        np.testing.assert_allclose(mixtures.means[used], ours.mixtures.means[used], rtol=1e-5, atol=1e-5)


def test_the_source_is_never_overwritten(tmp_path):
    path = zipped(tmp_path / "a.zip", members(peer_file(f"mfa/{OLD}")))
    with pytest.raises(fa.InputError, match="would change the source"):
        fa.export(path, None, path, format="mfa")


def test_names_of_members_never_reach_the_disk(tmp_path):
    files = {f"../{name}": data for name, data in members(peer_file(f"mfa/{OLD}")).items()}
    (tmp_path / "in").mkdir()
    fa.export(zipped(tmp_path / "in/a.zip", files), None, tmp_path / "in/b.zip", format="mfa")
    assert {path.name for path in tmp_path.rglob("*")} == {"in", "a.zip", "b.zip"}
    assert not any(".." in name for name in zipfile.ZipFile(tmp_path / "in/b.zip").namelist())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lda.mat": matrix_bytes(np.ones((40, 112)))}, "pitch"),
        ({"meta.json": b'{"features": {"type": "plp"}}'}, "plp"),
        ({"meta.json": b"[" * 10_000}, "metadata is damaged"),
        ({"final.mdl": None}, "no final.mdl"),
        ({"other/final.mdl": b""}, "2 models"),
        ({str(n): b"" for n in range(mfa.MAX_MEMBERS)}, "limit is 1000"),
        ({"large": bytes(3 << 20)}, "limit of 2 MiB"),
    ],
)
def test_refusals_name_the_cause(change, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(mfa, "MAX_UNPACKED_BYTES", 2 << 20)
    files = {name: data for name, data in (members(peer_file(f"mfa/{NEW}")) | change).items() if data is not None}
    with pytest.raises(fa.InputError, match=cause) as refusal:
        fa.load_model(zipped(tmp_path / "a.zip", files, zipfile.ZIP_STORED))
    assert "a.zip" in str(refusal.value)
