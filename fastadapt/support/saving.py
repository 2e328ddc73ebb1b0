"""Where our files go, and writing them without losing what was there.

An output replaces only a file of its own kind, which is told from the first bytes and named by a phrase for messages.
"""

import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike

# These are the kinds of file that writers name to `check_output` and `atomic_path`.
MODEL = "a fastadapt model"
PROFILE = "a fastadapt profile"
WARPS = "a table of warps"
TEXTGRID = "a TextGrid"
CTM = "a CTM file"
ALIGNMENT_JSON = "an alignment in JSON"
PHONE_TABLE = "a table of phones"
SRT = "SRT subtitles"
VTT = "WebVTT subtitles"
EVALUATION = "an evaluation in JSON"
PICTURES = {"png": "a PNG picture", "svg": "an SVG picture", "pdf": "a PDF file"}
_DAMAGED = "a damaged fastadapt file"

_HEAD_BYTES = 4096
_ZIP_INDEX_BYTES = 1 << 16  # A zip archive lists the names of its files at its end.
_MAX_HEADER_BYTES = 64 << 20
_SAFETENSORS_START = rb'(?s).{8}\{"__metadata__"'
# The first pattern that matches decides.
_KIND_BY_START = {
    rb"RIFF|RF64|riff|fLaC|OggS|ID3|FORM|NIST_1A|\.snd|caff|(?s:....)ftyp": "a recording",
    rb"\x89PNG": PICTURES["png"],
    rb"%PDF": PICTURES["pdf"],
    rb"(?s)(<\?xml.{0,500})?<svg": PICTURES["svg"],
    rb"\0B<TransitionModel>": "a Kaldi model",
    rb"(\S+ )?\0B[FD]M ": "Kaldi transforms",
    rb'\s*File type = "ooTextFile[^"]*"\s+(Object class = )?"TextGrid"': TEXTGRID,
    rb"WEBVTT": VTT,
    rb"\s*[0-9]+\s+[0-9:,.]+ --> ": SRT,
    rb'\{\s*"words": \[\s*(]|\{"text")': ALIGNMENT_JSON,
    rb'\{\s*"rows":': EVALUATION,
    rb"file,speaker,word,phone,": PHONE_TABLE,
    rb"\S+ [0-9]+ [0-9.]+ [0-9.]+ \S+ [0-9.]+\r?\n": CTM,
    rb"1\r?\n[0-9]+\r?\n[0-9]+\r?\n[-+.0-9e]+ ": "a Sphinx MLLR transform",
    rb"(\S+ [01]\.[0-9]+\r?\n)+[^\n]*\Z": WARPS,
}


def cache_dir() -> Path:
    """The folder for files that can be made again. It may not exist yet."""
    if chosen := os.environ.get("FASTADAPT_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "fastadapt" / "Cache"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "fastadapt"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fastadapt"


def safe_name(id: str) -> str:
    """A speaker or utterance id as a file name that stays in its folder. Distinct ids stay distinct."""
    # The last alternative matches the names that Windows keeps for devices.
    unsafe = r"[^\w.-]|^[.-]|\.\Z|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|\Z))."
    name = re.sub(unsafe, lambda found: "%" + _utf8(found[0]).hex("%").upper(), id, flags=re.IGNORECASE)
    if 0 < len(name.encode()) <= 150:
        return name
    return f"{name[:25]}~{hashlib.sha256(_utf8(id)).hexdigest()[:32]}"


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def kind_of(path: PathLike) -> str | None:
    """What a file holds, as a phrase such as "a recording". None if the file is empty."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        if re.match(_SAFETENSORS_START, head):
            header = head + file.read(min(int.from_bytes(head[:8], "little"), _MAX_HEADER_BYTES))
            found = re.search(rb'"kind": ?"(\w+)"', header)
            return f"a fastadapt {found[1].decode()}" if found else _DAMAGED
        if head.startswith(b"PK\x03\x04"):
            file.seek(max(file.seek(0, os.SEEK_END) - _ZIP_INDEX_BYTES, 0))
            return "an MFA archive" if b"final.mdl" in file.read() else "a zip archive"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):  # Praat saves UTF-16.
        head = head.decode("utf-16", "replace").encode()
    head = head.removeprefix(b"\xef\xbb\xbf")
    if not head:
        return None
    known = next((kind for start, kind in _KIND_BY_START.items() if re.match(start, head)), None)
    return known or ("a binary file" if b"\0" in head else "a text file")


def check_output(output: PathLike, *inputs: object, kind: str | None = None, folder: bool = False) -> None:
    """Refuse, before the work, a path that cannot be written, or where writing would lose something.

    Args:
        inputs: those that are paths must not be replaced, by whatever name or link.
        kind: what will be written, such as MODEL. Without it, a file of another kind is refused only at the end.
        folder: the output is a folder for several files.
    """
    if os.path.exists(output):
        paths = (path for path in inputs if isinstance(path, str | os.PathLike) and os.path.exists(path))
        same = any(os.path.samefile(path, output) for path in paths)
        require(not same, f"{output}: this is also an input, which would be lost; name another output")
        wanted = "folder" if folder else "file"
        require(os.path.isdir(output) == folder, f"{output}: this exists and is not a {wanted}; name a {wanted}")
        if kind and not folder:
            _check_kind(output, kind)
    _check_writable(output, within=folder)


def is_read_only(path: PathLike) -> bool:
    """Whether it exists and must not be changed. Its mode is the user's wish, so it binds root too."""
    return os.path.exists(path) and not (os.access(path, os.W_OK) and os.stat(path).st_mode & 0o222)


def _check_writable(path: PathLike, *, within: bool = False) -> None:
    """Refuse a path that cannot be made or replaced; or, `within`, a folder that cannot get new files."""
    require(not is_read_only(path), f"{path}: this is read-only; make it writable, or name another output")
    target = Path(os.path.realpath(path))
    place = next(one for one in (*[target] * within, *target.parents) if os.path.exists(one))
    require(place.is_dir() and not is_read_only(place), f"{path}: cannot write in {place}; name another output")


def _check_kind(path: PathLike, kind: str | None) -> None:
    try:
        old = kind_of(path) if os.path.isfile(path) else None
    except OSError:
        old = "a file that cannot be read"
    is_repair = old == _DAMAGED and kind in (MODEL, PROFILE)
    require(
        old in (None, kind) or is_repair,
        f"{path}: this is {old}, which would be lost. Output never replaces a file of another kind; name another path",
    )


@contextmanager
def atomic_path(path: PathLike, *, kind: str | None = None, cache: bool = False) -> Iterator[Path]:
    """Yield an unused path beside `path`. The file or folder that the block makes there replaces `path`.

    Until then the old one is untouched. A file is replaced only by one of its own kind, which is read from the new
    content unless it is given, and a folder only if that deletes no other file. In our `cache`, anything may go.
    """
    target = Path(os.path.realpath(path))  # A link stays, and its target is replaced.
    temporary = target.parent / f".{os.urandom(6).hex()}.tmp"  # If we are killed, no reader takes it for a result.
    try:
        if os.path.exists(path) and not (target.is_file() or target.is_dir()):
            raise InputError(f"{path}: cannot write to a device or a pipe; name a file")
        if not cache:
            _check_writable(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if target.is_file() and temporary.is_file() and not cache:
            _check_kind(path, kind or kind_of(temporary))
        for file in filter(Path.is_file, [temporary, *temporary.rglob("*")]):
            with open(file, "rb+") as written:
                os.fsync(written.fileno())
        if target.exists() and target.is_dir() == temporary.is_dir():
            shutil.copymode(target, temporary)
        if temporary.is_dir() and target.is_dir():
            _replace_folder(temporary, target)
        else:
            os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}; nothing was changed") from None
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()


def _replace_folder(new: Path, target: Path) -> None:
    held = (old.relative_to(target) for old in target.rglob("*"))
    if other := next((name for name in held if not (new / name).exists()), None):
        raise InputError(f"{target}: this folder holds other files, such as {other}; name a new folder")
    if (names := {old.stem for old in target.iterdir()}) and names <= {"README", "LICENSE"}:
        raise InputError(f"{target}: this folder holds its own {min(names)}, and no earlier output; name a new folder")
    aside = new.with_name(f"{target.name[:100]}{new.name[:13]}.old")  # If we are killed, the user can see it.
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def write_text(path: PathLike, text: str, *, kind: str | None = None) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, kind=kind) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))


def rescuing(write: Callable[[PathLike], object], path: PathLike) -> None:
    """Write a result to `path`. If that fails, write it elsewhere, and raise an error that says where."""
    try:
        write(path)
    except InputError as error:
        import tempfile

        name = f"fastadapt-{os.urandom(4).hex()}{Path(path).suffix[:20]}"
        for spare in Path(cache_dir(), "unsaved", name), Path(tempfile.gettempdir(), name):
            with suppress(InputError):
                write(spare)
                break
        else:
            raise
        raise InputError(f"{error}. The result was saved as {spare}; move it from there") from None


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep our other processes out of a file's folder, on systems that can lock one."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield


class Journal:
    """The finished steps of a long job, one line of JSON each. A step whose line was cut short is done again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, Any] = {}  # These are from earlier runs; `add` does not change them.
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    key, value = json.loads(line)
                    self.entries[key] = value

    def add(self, key: str, value: object) -> None:
        with suppress(OSError), open(self.path, "a", encoding="ascii") as file:  # A lost line only repeats its step.
            file.write("\n" + json.dumps([key, value]))

    def delete(self) -> None:
        with suppress(OSError):
            self.path.unlink()
