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


def bundled(folder, dictionaries, default):
    """A model laid out as MFA 3.4 does it. Its files are links, as they are in the cache of a download."""
    files = members(peer_file(f"mfa/{NEW}"))
    files["meta.json"] = json.dumps(json.loads(files["meta.json"]) | {"dictionaries": {"default": default}}).encode()
    kept = ("final.mdl", "final.alimdl", "lda.mat", "tree", "phones.txt", "meta.json")
    files = {f"acoustic/{name}": files[name] for name in kept}
    files |= {f"dictionary/{name}.dict": f"{name}\t0.99\t0.1\t1.0\t1.0\tdʒ\n".encode() for name in dictionaries}
    files |= {"dictionary/rules.yaml": b"rules: []", "g2p/us/meta.json": b"{}", "README.md": b""}
    for number, (name, data) in enumerate(files.items()):
        (blob := folder.with_name(f"blob{number}")).write_bytes(data)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(blob)
    return folder


@pytest.mark.parametrize(
    ("dictionaries", "default", "word"),
    [(["uk", "us", "usa"], "us", "us"), (["uk", "usa"], "us", "usa"), (["uk"], None, "uk"), ([], "us", None)],
)
def test_a_folder_of_mfa_3_4_is_its_archive_with_the_default_dictionary(dictionaries, default, word, tmp_path):
    model = fa.load_model(bundled(tmp_path / "english", dictionaries, default))
    assert (model.name, model.fingerprint) == ("english", load(NEW).fingerprint)
    assert [name for name in dictionaries if model.lexicon.pronunciations(name)] == ([word] if word else [])


def test_a_folder_of_mfa_3_4_is_exported_as_an_archive_and_never_changed(tmp_path):
    folder = bundled(tmp_path / "english", ["us"], "us")
    fa.export(folder, None, tmp_path / "a.zip", format="mfa")
    assert members(tmp_path / "a.zip") == {path.name: path.read_bytes() for path in folder.glob("acoustic/*")}
    for name in "acoustic/final.mdl", "dictionary/us.dict", "a.mdl":
        with pytest.raises(fa.InputError, match="would change the source"):
            fa.export(folder, None, folder / name, format="kaldi-model")
    (folder / "acoustic/final.mdl").unlink()
    with pytest.raises(fa.InputError, match=r"acoustic: the model lacks final\.mdl"):
        fa.load_model(folder)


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
