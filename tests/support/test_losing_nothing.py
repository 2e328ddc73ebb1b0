"""No output replaces a file of another kind, and a model outlives what happens to its file."""

import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import fastadapt as fa
from fastadapt.model import store
from fastadapt.support import saving
from fastadapt.support.saving import atomic_path, check_output, write_text

STORED = Path(__file__).parents[1] / "formats"


@pytest.fixture
def files(tmp_path):
    """One file of each of many kinds, whose names say nothing."""
    soundfile.write(tmp_path / "0", np.zeros(99), 8000, format="FLAC")
    shutil.copy(STORED / "v1.model", tmp_path / "1")
    shutil.copy(STORED / "v1-auto.profile", tmp_path / "2")
    (tmp_path / "3").write_text('File type = "ooTextFile"\nObject class = "TextGrid"\n', "utf-16")
    for name, member in ("4", "am/final.mdl"), ("5", "thesis.tex"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, "x")
    texts = ("my notes", "a 1 0.100 0.200 word 0.900\n", "anna 0.9000\n", "WEBVTT\n", "%PDF-1.4")
    for number, text in enumerate(texts, 6):
        (tmp_path / str(number)).write_text(text)
    return sorted(tmp_path.iterdir())


def test_a_file_is_replaced_only_by_its_own_kind(files):
    for old in files:
        before = old.read_bytes()
        for new in set(files) - {old}:
            with pytest.raises(fa.InputError, match="would be lost"), atomic_path(old) as temporary:
                shutil.copy(new, temporary)
        assert old.read_bytes() == before
        with atomic_path(old) as temporary:
            temporary.write_bytes(before)
    assert sorted(files[0].parent.iterdir()) == files


def test_saving_and_the_early_check_agree(files):
    profile = fa.load_profile(STORED / "v2-auto.profile")
    for path in files:
        if path.name == "2":
            check_output(path, kind=saving.PROFILE)
            profile.save(path)
            continue
        for refused in (lambda path: check_output(path, kind=saving.PROFILE), profile.save):
            with pytest.raises(fa.InputError, match="of another kind"):
                refused(path)


def test_an_input_is_known_through_a_link_and_an_empty_file_may_go(tmp_path):
    (tmp_path / "in").touch()
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(fa.InputError, match="also an input"):
        check_output(tmp_path / "link", None, (np.zeros(3), 8000), str(tmp_path / "in"))
    write_text(tmp_path / "in", "words")


def test_what_a_killed_run_leaves_is_not_exported(tmp_path):
    with atomic_path(tmp_path / "anna.profile") as temporary:
        temporary.touch()
        assert not list(tmp_path.glob("*.profile"))
    (tmp_path / "anna.profile").rename(tmp_path / ".0123.tmp.profile")
    with pytest.raises(fa.InputError, match=r"has no \.profile files"):
        fa.export(STORED / "v2.model", tmp_path, tmp_path / "trans", format="kaldi-trans")


def test_overwriting_a_bank_in_use_is_an_error_and_no_crash(tmp_path):
    path = shutil.copy(STORED / "v2.model", tmp_path / "bank.model")
    model = fa.load_model(path)
    shares = np.ones(len(model.bank.checksums))
    before = model.bank.pooled(model.mixtures, shares)
    Path(path).write_bytes(b"cut short")
    for use in (lambda: model.bank.pooled(model.mixtures, shares), lambda: model.save(tmp_path / "again")):
        with pytest.raises(fa.InputError, match=store.OVERWRITTEN):
            use()
    with pytest.raises(fa.InputError, match=store.OVERWRITTEN):
        pickle.dumps(model.bank)
    shutil.copyfile(STORED / "v2.model", path)
    np.testing.assert_array_equal(model.bank.pooled(model.mixtures, shares).sums, before.sums)
