import errno
import gzip
import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from untidy import SAVED_AS, fuzz

from fastadapt.support import limits
from fastadapt.support.errors import FastAdaptWarning, InputError, printable
from fastadapt.support.files import read_bytes, read_text
from fastadapt.support.saving import atomic_path, cache_dir, safe_name, write_text

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.txt").write_bytes(data)
        return read_text(tmp_path / "a.txt", what="transcript")

    return read


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("text", ["café it’s\nʃ 你好\n", "привет мир\n", "a", ""])
def test_every_encoding_gives_the_same_text(read, form, text):
    assert read(SAVED_AS[form](text)) == text


def test_windows_punctuation_needs_no_warning(read):
    assert read("“it’s” – so…".encode("cp1252")) == "“it’s” – so…"


def test_a_guessed_code_page_is_shown(read):
    with pytest.warns(FastAdaptWarning, match='a.txt.*Windows-1252.*line 2: "café"'):
        assert read("one\ncafé\n".encode("cp1252")) == "one\ncafé\n"


@pytest.mark.parametrize(
    "data", ["привет".encode("cp1251"), "你好吗".encode("gbk"), "café\n".encode() + "naïve".encode("cp1252")]
)
def test_an_unclear_encoding_is_refused(read, data):
    with pytest.raises(InputError, match=r"a\.txt.*line 1.*save it as UTF-8"):
        read(data)


@pytest.mark.parametrize(
    "data",
    [
        b"some text\0more of the text",
        b"RIFF\0\0\0\0",
        "text".encode("utf-16")[:-1],
        gzip.compress(b"abc", mtime=0)[:-5],
    ],
)
def test_damaged_text_is_refused(read, data):
    with pytest.raises(InputError, match=r"a\.txt.*damaged"):
        read(data)


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such lexicon"):
        read_bytes(tmp_path / "gone", what="lexicon")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path, what="lexicon")
    with pytest.raises(InputError, match="as a path"):
        read_text(0, what="lexicon")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_gunzip_too(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1 << 20)
    assert len(read(pack(b"a" * (1 << 20)))) == 1 << 20
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(pack(b"a" * (2 << 20)))


@pytest.mark.parametrize("form", ["utf-8", "utf-16-le", "gzip"])
def test_fuzz(tmp_path, form):
    (tmp_path / "a").write_bytes(SAVED_AS[form]("café au lait\n" * 9))
    assert all("\0" not in text for text in fuzz(tmp_path / "a", lambda path: read_text(path, what="text")))


def test_a_full_disk_leaves_the_old_file(tmp_path):
    write_text(tmp_path / "a", "old")
    with pytest.raises(InputError, match="a: cannot write: No space"), atomic_path(tmp_path / "a") as new:
        new.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_dying_leaves_the_old_file(tmp_path):
    write_text(tmp_path / "a", "old")
    code = "import os, sys, fastadapt.support.saving as f\n"
    code += "with f.atomic_path(sys.argv[1]) as p: p.write_text('n'); os._exit(9)"
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "a"]).returncode == 9
    assert (tmp_path / "a").read_text() == "old"


def test_a_save_keeps_links_and_permissions(tmp_path):
    write_text(tmp_path / "new" / "a", "old")
    (tmp_path / "new" / "a").chmod(0o600)
    (tmp_path / "link").symlink_to("new/a")
    write_text(tmp_path / "link", "é")
    assert (tmp_path / "new" / "a").read_bytes() == "é".encode()
    assert (tmp_path / "link").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        write_text(tmp_path / "pipe", "text")
    assert (tmp_path / "pipe").is_fifo()


def test_a_folder_is_replaced_only_if_nothing_else_is_lost(tmp_path):
    def save(text):
        with atomic_path(tmp_path / "out") as new:
            new.mkdir()
            (new / "means").write_text(text)

    save("first")
    save("second")
    (tmp_path / "out" / "thesis").write_text("mine")
    with pytest.raises(InputError, match="thesis"):
        save("third")
    with pytest.raises(InputError, match="cannot write"):
        write_text(tmp_path / "out", "a file")
    assert sorted(path.read_text() for path in tmp_path.glob("*/*")) == ["mine", "second"]


@settings(derandomize=True, database=None, deadline=None)
@given(st.sets(st.text("./\\%2Fa~é\0 :", max_size=4) | st.text("ab/", max_size=3).map(lambda text: "é" * 80 + text)))
def test_safe_names_stay_inside_and_distinct(ids):
    names = {safe_name(id) for id in ids}
    assert len(names) == len(ids)
    assert all(0 < len(n.encode()) <= 150 and n[0] != "." and not set(n) & set("/\\:\0") for n in names)


def test_ordinary_ids_are_their_own_names():
    assert [safe_name(id) for id in ("0461", "zoë_b-1.x", "../a", "NUL")] == ["0461", "zoë_b-1.x", "%2E.%2Fa", "%4EUL"]


def test_printable_escapes_only_controls():
    assert printable("é\x1b[2J\x9b\n\u202e你") == "é\\x1b[2J\\x9b\\n\\u202e你"


def test_cache_dir(monkeypatch, tmp_path):
    monkeypatch.setenv("FASTADAPT_CACHE", str(tmp_path))
    assert cache_dir() == tmp_path
    monkeypatch.delenv("FASTADAPT_CACHE")
    assert "fastadapt" in cache_dir().parts[-2:]
