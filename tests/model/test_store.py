"""Stored files of every released format version open whole, and a failed save loses nothing."""

import json
import re
import subprocess
import sys
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import fastadapt as fa
from fastadapt.model import store
from fastadapt.model.model import ADULTS, TypicalVoice
from fastadapt.model.schema import migrated
from fastadapt.training.data import Analysis

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("version", range(1, store.VERSION + 1))
def test_a_released_format_opens_whole(version):
    """The files come from synthetic speech. `scores` is what their release computed for fixed features."""
    wanted = json.loads((FORMATS / f"v{version}.json").read_text())
    model = fa.load_model(FORMATS / f"v{version}.model")
    assert json.loads(json.dumps(model.describe())).items() >= wanted["model"].items()
    features = np.sin(np.arange(2 * model.front_end.dims, dtype=np.float32)).reshape(2, -1)
    samples = np.sin(np.arange(8000) ** 1.3 / 40) * (np.arange(8000) % 3000) / 9000
    for name, facts in wanted["profiles"].items():
        profile = fa.load_profile(FORMATS / f"v{version}-{name}.profile")
        adapted = profile.apply(model)
        np.testing.assert_allclose(adapted.mixtures.score(adapted.transformed(features)), facts["scores"], rtol=1e-3)
        assert (profile.warp, adapted.filter_warp) == (facts["warp"], facts["filter_warp"])
        assert fa.Recognizer(model, profile=profile).decode((samples, 8000)).final


def test_a_model_is_one_safetensors_file_that_comes_back_the_same(taught, tmp_path):
    taught.save(tmp_path / "a")
    assert np.array_equal(safetensors.numpy.load_file(tmp_path / "a")["model.mixtures.means"], taught.mixtures.means)
    loaded = store.read(tmp_path / "a", fa.Model)
    loaded.save(tmp_path / "a")  # over the very file that its bank is mapped from
    assert loaded.describe() == taught.describe() and np.array_equal(loaded.bank.moments, taught.bank.moments)
    assert np.array_equal(fa.load_model(tmp_path / "a").canonical.means, taught.canonical.means)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_dropped_part_of_a_mapped_file_leaves_memory(tmp_path):
    def resident():
        return int(re.search(r"a\.part\n(?:.*\n)*?Rss: +(\d+)", Path("/proc/self/smaps").read_text())[1])

    large = np.arange(4 << 20, dtype=np.float32)
    store.write(tmp_path / "a.part", Analysis(np.arange(5), large, large + 1, ()))
    loaded = store.read(tmp_path / "a.part", Analysis, copy=False)
    kept = loaded.means[1:]
    assert resident() < 100  # though the checksums have read it
    assert store.checksum(*(part for part in vars(loaded).values() if isinstance(part, np.ndarray)))
    before = resident()
    del loaded
    assert resident() < 0.7 * before and np.array_equal(kept, large[1:] + 1)
    store.release(kept, large)
    assert resident() < 0.2 * before and np.array_equal(kept, large[1:] + 1)


def test_a_newer_format_asks_for_an_upgrade(model, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "VERSION", store.VERSION + 1)
    model.save(tmp_path / "a")
    monkeypatch.undo()
    with pytest.raises(fa.InputError, match="upgrade"):
        fa.load_model(tmp_path / "a")


@pytest.mark.parametrize("signal", ["SIG_IGN", "SIG_DFL"])
def test_a_full_disk_or_a_kill_during_a_save_leaves_the_old_file(model_file, tmp_path, signal):
    """Past the limit on file size, a write fails if its signal is ignored, and otherwise ends the process."""
    (target := tmp_path / "a.model").write_bytes(b"old")
    code = f"""if True:
        import resource, signal, fastadapt as fa
        model = fa.load_model({str(model_file)!r})
        signal.signal(signal.SIGXFSZ, signal.{signal})
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
        model.save({str(target)!r})"""
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert target.read_bytes() == b"old"
    if signal == "SIG_IGN":
        assert "a.model: cannot write" in done.stderr and list(tmp_path.iterdir()) == [target]
    else:
        assert done.returncode < 0


def test_version_1_dictionaries_become_typed_fields(tmp_path):
    old = safetensors.numpy.load_file(FORMATS / "v1-mpaa.profile")
    fa.load_profile(FORMATS / "v1-mpaa.profile").save(tmp_path / "a")
    profile = fa.load_profile(tmp_path / "a")
    assert np.array_equal(profile.evidence.warp_scores, old["profile.evidence.warp"])
    assert np.array_equal(profile.evidence.peak_histograms, old["profile.evidence.peaks"])
    assert profile.evidence.unsupervised_frames == old["profile.evidence.guessed"][0]
    assert profile.describe()["peaks"][0] in (3, 4)


def test_a_version_1_imported_model_keeps_its_source():
    fields = migrated(1, "Model", {"info": {"name": "a", "source": "b"}}, lambda _, voice: TypicalVoice(**voice))
    facts = {"source": "b", "fixed_filter_bank": True, "voice": ADULTS, "pause_ratio": 1.5}
    assert fields == {"info": {"name": "a"}, **facts}


def test_a_field_cannot_be_renamed_without_the_schema():
    with pytest.raises(TypeError, match="parent"):
        store.stored("RegressionTree")(make_dataclass("Tree", ["mother", "leaf", "labels"]))
