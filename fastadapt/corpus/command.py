"""A command of wav.scp, which runs once for all the segments of its recording."""

import os
import shutil
import threading
import weakref
from dataclasses import dataclass, field
from pathlib import Path

from fastadapt.audio.containers import measure
from fastadapt.audio.reading import Audio, audio_name, load_audio
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.files import opened
from fastadapt.support.messages import printable

KEPT_BYTES = 1 << 30  # of temporary files; beyond this the longest unused go, and are made again if asked for


def load_part(audio: Audio, rate: int, start: float, end: float | None, channel: int | None) -> Array:
    """As `load_audio`, which would mix the channels of a file that lacks the one that a segment names."""
    if channel and isinstance(audio, str | os.PathLike):
        with opened(audio, what="audio") as file:
            size = measure(file)
        problem = f"it has no channel {channel}; correct the segment, counting channels from 0"
        require(size is None or channel < size[1], f"{audio_name(audio)}: {problem}")
    return load_audio(audio, rate, start=start, end=end, channel=channel)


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

    def load(self, rate: int, start: float, end: float | None, channel: int | None = None) -> Array:
        output = self._output()
        path = None
        try:
            path = output.path(self.line)
            return load_part(path, rate, start, end, channel)
        except (InputError, OSError) as error:
            raise InputError(f"{self}: {str(error).removeprefix(f'{path}: ')}") from None

    def _output(self) -> Output:
        with _recent_lock:
            output = _recent.pop(self._reading, None) or Output()
            kept = sum(each.size for each in _recent.values())
            while kept > KEPT_BYTES:
                kept -= _recent.pop(next(iter(_recent))).size
            _recent[self._reading] = output
        return output
