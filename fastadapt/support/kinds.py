"""What kind of file a path holds, by its content, so that an output replaces only its own kind."""

import os
import re

from fastadapt.support.files import PathLike

MODEL = "a fastadapt model"
PROFILE = "a fastadapt profile"
DAMAGED = "a damaged fastadapt file"
EVALUATION = "an evaluation in JSON"
WARPS = "a table of warps"
TEXTGRID = "a TextGrid"
CTM = "a CTM file"
ALIGNMENT_JSON = "an alignment in JSON"
PHONE_TABLE = "a table of phones"
SRT = "SRT subtitles"
VTT = "WebVTT subtitles"

_HEAD_BYTES = 4096
_ZIP_INDEX_BYTES = 1 << 16  # an archive ends in the names of its files
_MOST_HEADER_BYTES = 64 << 20
_STORED = rb'(?s).{8}\{"__metadata__"'
_NUMBER = rb"[-+.0-9e]+"
_STARTS = {  # the first that fits
    rb"RIFF|RF64|riff|fLaC|OggS|ID3|FORM|NIST_1A|\.snd|caff|(?s:....)ftyp": "a recording",
    rb"\x89PNG": "a PNG picture",
    rb"%PDF": "a PDF file",
    rb"(?s)(<\?xml.{0,500})?<svg": "an SVG picture",
    rb"\0B<TransitionModel>": "a Kaldi model",
    rb"(\S+ )?\0B[FD]M ": "Kaldi transforms",
    rb'\s*File type = "ooTextFile[^"]*"\s+(Object class = )?"TextGrid"': TEXTGRID,
    rb"WEBVTT": VTT,
    rb"\s*[0-9]+\s+[0-9:,.]+ --> ": SRT,
    rb'\{\s*"words": \[\s*(]|\{"text")': ALIGNMENT_JSON,
    rb'\{\s*"rows":': EVALUATION,
    rb"file,speaker,word,phone,": PHONE_TABLE,
    rb"\S+ [0-9]+ [0-9.]+ [0-9.]+ \S+ [0-9.]+\r?\n": CTM,
    rb"1\r?\n[0-9]+\r?\n[0-9]+\r?\n" + _NUMBER + b" ": "a Sphinx MLLR transform",
    rb"(\S+ [01]\.[0-9]+\r?\n)+[^\n]*\Z": WARPS,
}


def kind_of(path: PathLike) -> str | None:
    """A phrase for messages, such as "a recording". None if the file is empty."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        if re.match(_STORED, head):
            header = head + file.read(min(int.from_bytes(head[:8], "little"), _MOST_HEADER_BYTES))
            found = re.search(rb'"kind": ?"(\w+)"', header)
            return f"a fastadapt {found[1].decode()}" if found else DAMAGED
        if head.startswith(b"PK\x03\x04"):
            file.seek(max(file.seek(0, os.SEEK_END) - _ZIP_INDEX_BYTES, 0))
            return "an MFA archive" if b"final.mdl" in file.read() else "a zip archive"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):  # Praat saves UTF-16
        head = head.decode("utf-16", "replace").encode()
    head = head.removeprefix(b"\xef\xbb\xbf")
    if not head:
        return None
    known = next((kind for start, kind in _STARTS.items() if re.match(start, head)), None)
    return known or ("a binary file" if b"\0" in head else "a text file")
