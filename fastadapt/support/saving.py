"""Where our files go, and writing them without losing what was there."""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield an unused path beside `path`. The file or folder that the block makes there replaces `path`.

    Until then the old one is untouched. A folder is replaced only if that deletes no other file.
    """
    target = Path(os.path.realpath(path))  # write through a link
    temporary = target.parent / f".{os.urandom(6).hex()}.tmp{target.suffix[:20]}"
    try:
        if os.path.exists(path) and not (target.is_file() or target.is_dir()):
            raise InputError(f"{path}: cannot write to a device or a pipe; name a file")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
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
    aside = new.with_name(f"{target.name[:100]}{new.name[:13]}.old")  # visible, should we be killed here
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))


def safe_name(id: str) -> str:
    """A speaker or utterance id as a file name that stays in its folder. Distinct ids stay distinct."""
    unsafe = r"[^\w.-]|^[.-]|\.\Z|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|\Z))."  # last: Windows devices
    name = re.sub(unsafe, lambda found: "%" + _utf8(found[0]).hex("%").upper(), id, flags=re.IGNORECASE)
    if 0 < len(name.encode()) <= 150:
        return name
    return f"{name[:25]}~{hashlib.sha256(_utf8(id)).hexdigest()[:32]}"


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def cache_dir() -> Path:
    """The folder for files that can be made again. It may not exist yet."""
    if chosen := os.environ.get("FASTADAPT_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "fastadapt" / "Cache"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "fastadapt"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fastadapt"
