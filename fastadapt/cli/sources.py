"""Where listen gets its audio: a file, standard input or a microphone."""

import os
import select
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from fastadapt.api.inputs import samples_of
from fastadapt.audio.pipes import Format, Unwrapper
from fastadapt.cli import say
from fastadapt.live.microphone import WAIT, Microphone
from fastadapt.live.misreading import FormatCheck
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array
from fastadapt.support.errors import naming, warn
from fastadapt.support.messages import counted

_PIPE = "standard input"


@dataclass(frozen=True)
class Source:
    """Float samples at `rate`. Empty chunks come while there are none, so that Ctrl-C is noticed."""

    rate: int
    chunks: Iterator[Array]
    is_misread: Callable[[], bool] = lambda: False  # to be asked at the end


@contextmanager
def opened_source(
    model: Model, audio: str | None, device: str | None, wanted: Format, given: Mapping[str, Any], stop: threading.Event
) -> Iterator[Source]:
    """`given` holds those fields of `wanted` that the user stated."""
    if audio is None:
        microphone = Microphone(device, wanted)
        with microphone.opened():
            if (used := microphone.format) != wanted:
                say(f"{used.rate} Hz, {counted(used.channels, 'channel')}, as the device requires", "recording")
            yield Source(used.rate, map(used.samples, microphone.chunks()))
    elif audio == "-":
        yield _piped(model, wanted, given, stop)
    else:
        samples = samples_of(model, audio)[1] / 32768
        yield Source(model.front_end.rate, (samples[start : start + 2048] for start in range(0, len(samples), 2048)))


def _piped(model: Model, wanted: Format, given: Mapping[str, Any], stop: threading.Event) -> Source:
    unwrapper = Unwrapper(wanted)
    frames = _frames(unwrapper)
    first = next((data for data in frames if data or stop.is_set()), b"")  # by then, any header has been read
    used = unwrapper.format
    if unwrapper.has_header:
        if replace(used, **given) != used:
            warn(f"{_PIPE} has a WAV header, which overrules the options: {used}")
        return Source(used.rate, map(used.samples, chain([first], frames)))
    check = FormatCheck(model, used, _PIPE)

    def samples(data: bytes) -> Array:
        check.feed(data)
        return used.samples(data)

    def is_misread() -> bool:
        check.finish()
        return check.is_misread

    return Source(used.rate, map(samples, chain([first], frames)), is_misread)


def _frames(unwrapper: Unwrapper) -> Iterator[bytes]:
    source = sys.stdin.fileno()
    with naming(_PIPE):
        while True:
            if os.name == "posix" and not select.select([source], [], [], WAIT)[0]:
                yield b""
            elif data := os.read(source, 4096):
                yield unwrapper.feed(data)
            else:
                return unwrapper.finish()
