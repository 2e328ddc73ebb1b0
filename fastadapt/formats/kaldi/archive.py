"""A zip archive as a model's parts. Members are read into memory, and their names never reach the disk."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from fastadapt.formats.kaldi.parts import Parts
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, opened
from fastadapt.support.messages import printable
from fastadapt.support.saving import atomic_path

MAX_MEMBERS = 1000
MAX_UNPACKED_BYTES = 1 << 30  # of all members together


class Archive(Parts):
    """The members that lie beside final.mdl."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with self._open() as archive:
            members = archive.infolist()
        require(len(members) <= MAX_MEMBERS, f"{path}: it has {len(members)} members, and the limit is {MAX_MEMBERS}")
        require(
            sum(member.file_size for member in members) <= MAX_UNPACKED_BYTES,
            f"{path}: unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES >> 20} MiB",
        )
        files = {PurePosixPath(m.filename.replace("\\", "/")): m for m in members if not m.filename.endswith("/")}
        folders = [name.parent for name in files if name.name == "final.mdl"]
        require(folders, f"{path}: this archive has no final.mdl; give one of MFA's acoustic models, not another kind")
        require(len(folders) == 1, f"{path}: this archive holds {len(folders)} models; make one for each")
        self.members = {name.name: m for name, m in files.items() if name.parent == folders[0] and name.name != ".."}

    def names(self) -> list[str]:
        return sorted(self.members)

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def read(self, name: str) -> bytes:
        member = self.members[name]
        # Of the other methods, zipfile unpacks a whole block however large it turns out.
        plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) and not member.flag_bits & 1
        require(plain, f"{self.path}: {printable(name)} is encrypted or not deflated; zip the model again plainly")
        with self._open() as archive, archive.open(member) as file:
            return file.read(member.file_size + 1)

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with opened(self.path, what="model") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError):
                raise InputError(f"{self.path}: the archive is truncated or damaged; download it again") from None


def write_archive(path: PathLike, files: Mapping[str, bytes]) -> None:
    """The files lie in a folder of the archive's own name, where older versions of MFA look for them."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        folder = Path(path).stem.encode(errors="replace").decode()
        for name, data in files.items():
            archive.writestr(f"{folder}/{name}", data)
