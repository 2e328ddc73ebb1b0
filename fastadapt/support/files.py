"""Reading users' files, in any usual encoding and within the limits."""

import codecs
import gzip
import io
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

from fastadapt.support import limits
from fastadapt.support.errors import InputError, printable, warn

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# These bytes differ among Windows-1250 to 1258. Quotes, dashes, the ellipsis and the no-break space do not.
_AMBIGUOUS_BYTE = rb"[\x80-\x83\x86-\x90\x98-\x9f\xa1-\xff]"
_ENCODING_REMEDY = "save it as UTF-8, or name its encoding with --text-encoding (fastadapt.text_encoding in Python)"

named_encoding: ContextVar[str | None] = ContextVar("named_encoding", default=None)


@contextmanager
def text_encoding(name: str | None) -> Iterator[None]:
    """Within the block, text files that are not Unicode are read in this encoding, such as "cp1251" or "gbk"."""
    try:
        usable = name is None or b"a 1\n".decode(name) == "a 1\n"
    except (LookupError, TypeError, ValueError):
        usable = False
    if not usable:
        raise InputError(f"{name!r:.40} is not a legacy encoding such as cp1251 or gbk; Unicode needs no name")
    token = named_encoding.set(name)
    try:
        yield
    finally:
        named_encoding.reset(token)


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


def read_bytes(path: PathLike, *, what: str, limit: int = limits.MAX_FILE_BYTES) -> bytes:
    """A whole file. `what` says in messages what it should hold, such as "lexicon"."""
    with opened(path, what=what) as file:
        return _read_all(file, os.fstat(file.fileno()).st_size, path, what, limit)


def read_text(path: PathLike, *, what: str) -> str:
    """A text file, gzipped or not, in any usual encoding, with "\\n" for every line end."""
    data = read_bytes(path, what=what, limit=limits.MAX_TEXT_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)), 0, path, what, limits.MAX_TEXT_BYTES)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: the gzipped {what} is truncated or damaged; copy it again") from None
    return decoded(data, path, what=what)


def decoded(data: bytes, path: PathLike, *, what: str) -> str:
    """The text in the bytes of a file, in any usual encoding, with "\\n" for every line end."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # Without a mark, UTF-16 shows in the zero halves of its spaces, line ends and Latin letters.
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if len(re.findall("[\t-~]", text[:4096])) * 10 < len(text[:4096]):
                encoding = "utf-8"  # With so little ASCII, the zeros are damage and not UTF-16.
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if what == "transcript" and not named_encoding.get() and re.search(rb'"transcription": ?\[', data):
            text = data.decode("utf-8", "surrogateescape")  # whisper.cpp splits characters, which its reader rejoins.
        else:
            text = "\0" if encoding else _decode_code_page(data, path, what)
    if "\0" in text:
        raise InputError(f"{path}: the {what} is damaged or is not a text file; save it as plain UTF-8 text")
    # Joined files have byte-order marks inside, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def first_bytes(path: PathLike, count: int) -> bytes:
    """The start of a file, to tell its format by. It is empty for a pipe, which reading would drain, or on an error."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(count)
    return b""


def visible_paths(folder: Path) -> list[Path]:
    """What a folder holds, sorted, without hidden files and what macOS adds to an archive."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


def json_or_none(text: str) -> Any:
    """The value of a JSON document, or None if it is malformed."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def float_or_nan(text: str) -> float:
    """The number in a field. A malformed one is NaN, which fails every check of its range."""
    try:
        return float(text)
    except ValueError:
        return math.nan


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


def _decode_code_page(data: bytes, path: PathLike, what: str) -> str:
    """Read the named encoding, or else Western Windows text, saying so if another code page would differ."""
    if name := named_encoding.get():
        try:
            return data.decode(name)
        except UnicodeError as error:
            number = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}: line {number} of the {what} is not {name}; name its own encoding") from None
    text = data.decode("cp1252", "replace")
    if not (doubt := re.search(_AMBIGUOUS_BYTE, data)):
        return text
    number = data.count(b"\n", 0, doubt.start()) + 1
    line = printable(text.split("\n", number)[number - 1].strip()[:60])
    partly_utf8 = re.search(rb"[\xc3-\xc5\xc9-\xcb][\x80-\x90\x98-\x9f\xa1-\xbf]|\xe2\x80[\x80-\xbf]", data)
    if "\ufffd" in text or partly_utf8 or re.search(_AMBIGUOUS_BYTE + b"{4}", data):
        raise InputError(
            f'{path}: the {what} is not UTF-8 and its encoding is unclear (line {number}: "{line}"); {_ENCODING_REMEDY}'
        )
    warn(
        f'{path}: the {what} is not UTF-8 and was read as Windows-1252 (line {number}: "{line}"); '
        f"if that looks wrong, {_ENCODING_REMEDY}"
    )
    return text
