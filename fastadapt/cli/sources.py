"""Where listen and follow get their audio."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import click

from fastadapt.api.inputs import speech_in
from fastadapt.audio.pipes import ENCODINGS, Format, Unwrapper
from fastadapt.cli import common, say
from fastadapt.live.microphone import WAIT_SECONDS, Microphone, input_devices
from fastadapt.live.raw_format import FormatCheck
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import counted, naming, warn

_PIPE = "standard input"
# These signals ask a program to end, or end it by default. Each system has only some of them.
_ENDINGS = ("INT", "TERM", "HUP", "QUIT", "BREAK", "USR1", "USR2", "ALRM", "XCPU", "PWR")


@dataclass(frozen=True)
class AudioSource:
    """Float samples at `rate`. Empty chunks come while there are none, so that Ctrl-C is noticed.

    At the end, `is_misread` says whether raw samples had another format than the stated one.
    """

    rate: int
    chunks: Iterator[Array]
    is_misread: Callable[[], bool] = lambda: False


def _list_devices(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        for number, name, channels, rate, is_default in input_devices():
            common.row(number, name, counted(channels, "channel"), f"{rate} Hz", "default" * is_default)
        context.exit()


# These reach a command as the keywords that `opened_source` takes after the audio.
options = common.together(
    click.option("--device", metavar="NAME", help="The microphone: its number, or a part of its name."),
    click.option(
        "--list-devices", is_flag=True, expose_value=False, callback=_list_devices, help="Show the microphones."
    ),
    click.option("--rate", type=int, metavar="HZ", help="Of the microphone or standard input.  [default: the model's]"),
    click.option("--channels", type=int, metavar="N", help="Of the microphone or standard input.  [default: 1]"),
    click.option("--encoding", type=click.Choice(list(ENCODINGS), False), help="Of standard input.  [default: s16le]"),
)


@contextmanager
def opened_source(
    model: Model, audio: str | None, device: str | None, rate: int | None, channels: int | None, encoding: str | None
) -> Iterator[AudioSource]:
    """Open the microphone, standard input or a file. The chunks end with the audio, or at Ctrl-C."""
    require(device is None or audio is None, "--device chooses a microphone; leave it out, or leave out the audio")
    require(encoding is None or audio == "-", "--encoding is for raw samples on standard input; give - as the audio")
    stated = {"rate": rate, "encoding": encoding, "channels": channels}
    given: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
    wanted = Format(**{"rate": model.front_end.rate, **given})
    with _stopping() as stop, ExitStack() as stack:
        if audio is None:
            microphone = Microphone(device, wanted)
            stack.enter_context(microphone.opened())
            if (used := microphone.format) != wanted:
                say(f"{used.rate} Hz, {counted(used.channels, 'channel')}, as the device requires", "recording")
            source = AudioSource(used.rate, map(used.samples, microphone.chunks()))
        elif audio == "-":
            source = _piped(model, wanted, given, stop)
        else:
            samples = speech_in(model, audio).samples / 32768
            source = AudioSource(model.front_end.rate, (samples[at : at + 2048] for at in range(0, len(samples), 2048)))
        yield replace(source, chunks=_until(stop, source.chunks))


def _until(stop: threading.Event, chunks: Iterator[Array]) -> Iterator[Array]:
    for chunk in chunks:
        yield chunk
        if stop.is_set():
            return


@contextmanager
def _stopping() -> Iterator[threading.Event]:
    """An event that Ctrl-C and the other endings set, so that none lands in the middle of an update or of saving."""
    stop = threading.Event()
    numbers = [number for name in _ENDINGS if (number := getattr(signal, f"SIG{name}", None))]
    # A hang-up that nohup has set to be ignored stays so.
    heeded = [one for one in numbers if one == signal.SIGINT or signal.getsignal(one) == signal.SIG_DFL]
    old = {number: signal.signal(number, lambda *_: stop.set()) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in old.items():
            signal.signal(number, handler)


def _piped(model: Model, wanted: Format, given: Mapping[str, Any], stop: threading.Event) -> AudioSource:
    """Standard input in the format `wanted`, or in its own. `given` holds the fields that the user stated."""
    unwrapper = Unwrapper(wanted)
    frames = _frames(unwrapper)
    first = next((data for data in frames if data or stop.is_set()), b"")  # This reads any header.
    used = unwrapper.format
    if unwrapper.has_header:
        if replace(used, **given) != used:
            warn(f"{_PIPE} has a WAV header, which overrules the options: {used}")
        return AudioSource(used.rate, map(used.samples, chain([first], frames)))
    check = FormatCheck(
        model, used, _PIPE, "give those options, or pipe a WAV file. No profile will be saved from this audio"
    )

    def samples(data: bytes) -> Array:
        check.feed(data)
        return used.samples(data)

    return AudioSource(used.rate, map(samples, chain([first], frames)), check.finish)


def _frames(unwrapper: Unwrapper) -> Iterator[bytes]:
    source = sys.stdin.fileno()
    with naming(_PIPE):
        while True:
            if os.name == "posix" and not select.select([source], [], [], WAIT_SECONDS)[0]:
                yield b""
            elif data := os.read(source, 4096):
                yield unwrapper.feed(data)
            else:
                return unwrapper.finish()
