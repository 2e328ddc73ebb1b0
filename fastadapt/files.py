"""Reading users' files, and writing ours without losing what was there."""

import codecs
import gzip
import hashlib
import io
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from fastadapt import limits
from fastadapt.errors import InputError, warn

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Quotes, dashes, the ellipsis and the no-break space are the same in all of Windows-1250 to 1258.
_AMBIGUOUS_BYTE = rb"[\x80-\x83\x86-\x90\x98-\x9f\xa1-\xff]"
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Text for one line of a terminal: control characters, tabs and line ends become escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def listing(names: Iterable[object], most: int = 10) -> str:
    """Names for a message: the first few, and how many more there are."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return printable(", ".join(name[:300] for name in shown[:most])) + more


@contextmanager
def opened(path: PathLike, *, what: str) -> Iterator[io.BufferedReader]:
    """Open a file for reading. An OSError, there or in the block, becomes an InputError."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"the {what} must be given as a path, not {path!r:.60}")
    try:
        with open(path, "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such {what} file; check the path") from None
    except OSError as error:
        cause = "it is a folder, not a file" if os.path.isdir(path) else error.strerror or error
        raise InputError(f"{path}: cannot read the {what}: {cause}") from None


def read_bytes(path: PathLike, *, what: str) -> bytes:
    """A whole file. `what` says in messages what it should hold, such as "lexicon"."""
    return _read_file(path, what, limits.MAX_FILE_BYTES)


def read_text(path: PathLike, *, what: str) -> str:
    """A text file, gzipped or not, in any usual encoding, with "\\n" for every line end."""
    data = _read_file(path, what, limits.MAX_TEXT_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)), 0, path, what, limits.MAX_TEXT_BYTES)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: the gzipped {what} is truncated or damaged; copy it again") from None
    text = _decode(data, path, what)
    # Joined files have byte-order marks inside, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _read_file(path: PathLike, what: str, limit: int) -> bytes:
    with opened(path, what=what) as file:
        return _read_all(file, os.fstat(file.fileno()).st_size, path, what, limit)


def _read_all(file: io.BufferedIOBase, size: int, path: PathLike, what: str, limit: int) -> bytes:
    """Read to the end, in blocks, because a pipe or a gzip stream does not know its size."""
    blocks: list[bytes] = []
    total = 0
    while max(size, total) <= limit:
        if not (block := file.read(max(size - total, 1 << 20))):
            return b"".join(blocks)
        blocks.append(block)
        total += len(block)
    raise InputError(f"{path}: the {what} is larger than the limit of {limit >> 20} MiB")


def _decode(data: bytes, path: PathLike, what: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # Without a mark, UTF-16 shows in the zero halves of its spaces, line ends and Latin letters.
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if len(re.findall("[\t-~]", text[:4096])) * 10 < len(text[:4096]):
                encoding = "utf-8"  # too little of that: the zeros are damage
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else _decode_code_page(data, path, what)
    if "\0" in text:
        raise InputError(f"{path}: the {what} is damaged or is not a text file; save it as plain UTF-8 text")
    return text


def _decode_code_page(data: bytes, path: PathLike, what: str) -> str:
    """Read Western Windows text, saying so if another code page would differ. Refuse other scripts."""
    text = data.decode("cp1252", "replace")
    if not (doubt := re.search(_AMBIGUOUS_BYTE, data)):
        return text
    number = data.count(b"\n", 0, doubt.start()) + 1
    line = printable(text.split("\n", number)[number - 1].strip()[:60])
    partly_utf8 = re.search(rb"[\xc3-\xc5\xc9-\xcb][\x80-\x90\x98-\x9f\xa1-\xbf]|\xe2\x80[\x80-\xbf]", data)
    if "\ufffd" in text or partly_utf8 or re.search(_AMBIGUOUS_BYTE + b"{4}", data):
        raise InputError(
            f'{path}: the {what} is not UTF-8 and its encoding is unclear (line {number}: "{line}"); save it as UTF-8'
        )
    warn(
        f'{path}: the {what} is not UTF-8 and was read as Windows-1252 (line {number}: "{line}"); '
        "if that looks wrong, save it as UTF-8"
    )
    return text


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
