"""A command of wav.scp, which runs once for all the segments of its recording."""

import os
import shutil
import threading
import weakref
from dataclasses import dataclass, field
from pathlib import Path

from fastadapt.support.errors import InputError
from fastadapt.support.messages import printable

KEPT_BYTES = 1 << 30  # of temporary files; beyond this the longest unused go, and are made again if asked for


class Output:
    """What a command wrote, in a temporary file that lasts as long as this object."""

    def __init__(self) -> None:
        self.size = 0
        self._path: Path | None = None
        self._failure = ""
        self._lock = threading.Lock()

    def path(self, line: str) -> Path:
        with self._lock:
            self._path = self._path or self._run(line)
        if self._failure:
            raise InputError(self._failure)
        return self._path

    def _run(self, line: str) -> Path:
        import subprocess
        import tempfile

        path = Path(tempfile.mkdtemp(), "audio")
        weakref.finalize(self, shutil.rmtree, path.parent, ignore_errors=True)
        with path.open("wb") as file:
            done = subprocess.run(line, shell=True, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE)
        if done.returncode:
            said = printable(done.stderr.decode(errors="replace").strip()[-200:])
            self._failure = f"the command failed with status {done.returncode}: {said}"
        self.size = max(path.stat().st_size, 1 << 20)  # which also bounds the number of files
        return path


_recent: dict[bytes, Output] = {}
_recent_lock = threading.Lock()


@dataclass(frozen=True)
class Command:
    """A shell command that writes audio to standard output. Readers make one only if the user allows it."""

    line: str
    # A corpus that is read again runs its commands again, as their files may have changed.
    _reading: bytes = field(default_factory=lambda: os.urandom(16), compare=False, repr=False)

    def __str__(self) -> str:
        return f"the output of `{printable(self.line)}`"

    def output(self) -> Output:
        with _recent_lock:
            output = _recent.pop(self._reading, None) or Output()
            kept = sum(each.size for each in _recent.values())
            while kept > KEPT_BYTES:
                kept -= _recent.pop(next(iter(_recent))).size
            _recent[self._reading] = output
        return output
