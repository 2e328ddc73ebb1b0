"""Where listen and follow get their audio, and how they keep what they have learned."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import click

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speaker_id import CERTAIN_LOG_ODDS, Voiceprint
from fastadapt.api.inputs import as_profile, speech_in
from fastadapt.audio.pipes import ENCODINGS, Format, Unwrapper
from fastadapt.cli import common, say
from fastadapt.live.microphone import WAIT_SECONDS, Microphone, input_devices
from fastadapt.live.raw_format import FormatCheck
from fastadapt.model.model import Model
from fastadapt.support import saving
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, counted, naming, warn
from fastadapt.support.files import PathLike

_PIPE = "standard input"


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
    with _stopping() as stop, _opened(model, audio, device, wanted, given, stop) as source:
        yield replace(source, chunks=_until(stop, source.chunks))


def _until(stop: threading.Event, chunks: Iterator[Array]) -> Iterator[Array]:
    for chunk in chunks:
        yield chunk
        if stop.is_set():
            return


@contextmanager
def _stopping() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets in place of raising, so that it never lands in the middle of an update."""
    stop = threading.Event()
    old = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in old.items():
            signal.signal(number, handler)


@contextmanager
def _opened(
    model: Model, audio: str | None, device: str | None, wanted: Format, given: Mapping[str, Any], stop: threading.Event
) -> Iterator[AudioSource]:
    """The source in the format `wanted`, or in its own. `given` holds the fields that the user stated."""
    if audio is None:
        microphone = Microphone(device, wanted)
        with microphone.opened():
            if (used := microphone.format) != wanted:
                say(f"{used.rate} Hz, {counted(used.channels, 'channel')}, as the device requires", "recording")
            yield AudioSource(used.rate, map(used.samples, microphone.chunks()))
    elif audio == "-":
        yield _piped(model, wanted, given, stop)
    else:
        samples = speech_in(model, audio).samples / 32768
        yield AudioSource(
            model.front_end.rate, (samples[start : start + 2048] for start in range(0, len(samples), 2048))
        )


def _piped(model: Model, wanted: Format, given: Mapping[str, Any], stop: threading.Event) -> AudioSource:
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

    def is_misread() -> bool:
        check.finish()
        return check.is_misread

    return AudioSource(used.rate, map(samples, chain([first], frames)), is_misread)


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


def keep(model: Model, profiles: Sequence[Profile], path: PathLike) -> None:
    """Save the first profile that may take the place of what is at `path` there, and the others beside it."""
    heir = next((profile for profile in profiles if _may_replace(model, profile, path)), None)
    if heir:
        heir.save(path)
        say(path, "saved")
    stem, suffix = os.path.splitext(path)
    for profile in profiles:
        if profile is not heir:
            beside = next(name for n in count(2) if not os.path.lexists(name := f"{stem}-{n}{suffix}"))
            profile.save(beside)
            say(f"{beside}, as this voice may not be the one in {path}", "saved")


def _may_replace(model: Model, profile: Profile, path: PathLike) -> bool:
    """Whether nothing is lost by saving over `path`: it holds no profile, an empty one, or this speaker's."""
    if not os.path.isfile(path) or saving.kind_of(path) != saving.PROFILE:
        return True  # Saving itself refuses a file of another kind.
    try:
        old = as_profile(path, model)
        assert old
        voice = Voiceprint.of(model, old)
    except InputError:  # The profile is another model's, so its speaker cannot be told.
        return False
    return not old.report.frames or voice.log_odds(Voiceprint.of(model, profile)) > CERTAIN_LOG_ODDS
