"""Recording through PortAudio, from devices as they are: fussy about formats, muted, or unplugged."""

import queue
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import ModuleType
from typing import Any

from fastadapt.audio.pipes import Format
from fastadapt.support import limits
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, import_extra, warn

WAIT_SECONDS = 0.1  # After this long without audio the caller gets an empty chunk, and so a turn.
BLOCKS_PER_SECOND = 50
STALLED_SECONDS = 3.0  # A device that sends nothing for this long has failed.
MUTED_SECONDS = 5.0  # A device that starts with this much of zeros is muted.
MUTED_LATER_SECONDS = 30.0  # Later zeros must last this long, as a noise gate also sends them between sentences.
BACKLOG_SECONDS = 60.0  # This much audio is kept while the recogniser is behind.
_REMEDY = "choose another with --device; --list-devices shows them"


def _sounddevice() -> ModuleType:
    try:
        return import_extra("sounddevice", "mic")
    except OSError as error:
        raise InputError(f"cannot use the microphone ({error}); install PortAudio, on Debian libportaudio2") from None


def input_devices() -> list[tuple[int, str, int, int, bool]]:
    """The number, name, channels and rate of each, and whether it is the default."""
    sounddevice = _sounddevice()
    default = sounddevice.default.device[0]
    found = [
        (number, device["name"], device["max_input_channels"], round(device["default_samplerate"]), number == default)
        for number, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"]
    ]
    require(found, "there is no input device; plug in a microphone, or pipe audio to listen -")
    return found


class Microphone:
    """16-bit frames from a device, given by its number or a part of its name."""

    def __init__(self, device: str | None, wanted: Format) -> None:
        self.format = wanted  # Once the device is open, this is the format that it records in.
        self._name = "the microphone" if device is None else f"the device {device!r}"
        self._choice = {} if device is None else {"device": int(device) if device.isdecimal() else device}
        self._blocks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._overflows = 0

    @contextmanager
    def opened(self) -> Iterator[None]:
        sounddevice = _sounddevice()
        with ExitStack() as stack:
            try:
                stack.enter_context(self._stream(sounddevice))
            except (sounddevice.PortAudioError, ValueError, OverflowError) as error:
                cause = " ".join(str(error).split()).replace("Error querying device -1", "there is none")
                raise InputError(f"cannot record from {self._name} ({cause}); {_REMEDY}") from None
            yield

    def _stream(self, sounddevice: ModuleType) -> Any:
        failure = Exception()
        stream = partial(sounddevice.RawInputStream, dtype="int16", callback=self._put, **self._choice)
        for format in self._formats(sounddevice):
            self.format = format
            try:
                return stream(format.rate, format.rate // BLOCKS_PER_SECOND, channels=format.channels)
            except sounddevice.PortAudioError as error:
                failure = error
        raise failure

    def _formats(self, sounddevice: ModuleType) -> Iterator[Format]:
        yield (wanted := self.format)
        device = sounddevice.query_devices(self._choice.get("device"), "input")
        most = min(device["max_input_channels"], limits.MAX_CHANNELS)
        for rate in dict.fromkeys((round(device["default_samplerate"]), wanted.rate)):
            for channels in dict.fromkeys((wanted.channels, min(2, most), most)):
                yield Format(rate, channels=channels)

    def _put(self, data: Any, frames: int, time: Any, status: Any) -> None:
        """Runs on PortAudio's thread, which must never wait."""
        is_full = self._blocks.qsize() >= BACKLOG_SECONDS * BLOCKS_PER_SECOND
        self._overflows += is_full or bool(status and status.input_overflow)
        if not is_full:
            self._blocks.put(bytes(data))

    def chunks(self) -> Iterator[bytes]:
        """Goes on until the device fails, which is an error."""
        second = self.format.rate * self.format.width
        waited = 0.0
        zeros = 0.0
        patience = MUTED_SECONDS
        next_report = 1
        while True:
            try:
                block = self._blocks.get(timeout=WAIT_SECONDS)
            except queue.Empty:
                block = b""
            waited = 0.0 if block else waited + WAIT_SECONDS
            zeros += len(block) / second
            if block.strip(b"\0"):
                zeros = 0.0
                patience = MUTED_LATER_SECONDS
            if (count := self._overflows) >= next_report:
                warn(f"{self._name} overflowed, so audio was lost (blocks so far: {count}); the machine is too busy")
                next_report = 10 * count
            require(waited < STALLED_SECONDS, f"{self._name} has stopped sending audio; plug it in again, or {_REMEDY}")
            require(
                zeros < patience,
                f"{self._name} has sent only zeros for {patience:g} s; unmute it, allow access to it, or {_REMEDY}",
            )
            yield block
