import os
import queue
import select
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from fastadapt.api.inputs import samples_of
from fastadapt.api.loading import load_model
from fastadapt.api.recognizing import Recognizer
from fastadapt.audio.chunks import Chunk
from fastadapt.cli import common, listening, say
from fastadapt.live.stream import Stream
from fastadapt.search.results import Result
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, import_extra
from fastadapt.support.messages import printable

_WAIT = 0.1  # seconds without audio after which Ctrl-C is looked for


def _standard_input() -> Iterator[Chunk]:
    source = sys.stdin.fileno()
    first = True
    while True:
        if os.name == "posix" and not select.select([source], [], [], _WAIT)[0]:
            yield b""
        elif chunk := os.read(source, 4096):
            require(
                not (first and chunk.startswith((b"RIFF", b"fLaC", b"OggS", b"ID3"))),
                "standard input has a file's header, but must be raw 16-bit mono samples; name the file instead",
            )
            first = False
            yield chunk
        else:
            return


def _microphone(rate: int) -> Iterator[Chunk]:
    try:
        sounddevice = import_extra("sounddevice", "mic")
    except OSError as error:
        raise InputError(f"cannot use the microphone ({error}); install PortAudio, on Debian libportaudio2") from None
    chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    try:
        with sounddevice.RawInputStream(
            rate, rate // 50, channels=1, dtype="int16", callback=lambda data, *_: chunks.put(bytes(data))
        ):
            while True:
                try:
                    yield chunks.get(timeout=_WAIT)
                except queue.Empty:
                    yield b""
    except sounddevice.PortAudioError as error:
        raise InputError(
            f"cannot record at {rate} Hz ({error}); check the microphone, or give a --rate that it has"
        ) from None


@contextmanager
def _stopping() -> Iterator[threading.Event]:
    """Ctrl-C only sets a flag, so that it never lands in the middle of an update."""
    stop = threading.Event()
    old = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in old.items():
            signal.signal(number, handler)


def _show(stream: Stream, results: list[Result]) -> None:
    """Final words go to standard output. Partial ones and the warp go to standard error, on a terminal in place."""
    for result in results:
        status = f"[warp {stream.profile.warp:.2f}] "
        if sys.stderr.isatty():
            words = printable(result.text)[-max(shutil.get_terminal_size().columns - len(status) - 1, 1) :]
            print("\r\x1b[K" + ("" if result.final else status + words), end="", file=sys.stderr, flush=True)
        elif not result.final:
            print(status + printable(result.text), file=sys.stderr, flush=True)
        if result.final and result.words:
            common.row(result.text)


@click.command()
@click.argument("audio", required=False, metavar="[AUDIO|-]")
@common.model
@common.lm
@listening.phrases
@common.lexicon
@click.option("--profile", metavar="PROFILE", help="Go on from this profile.")
@click.option("--save", metavar="PROFILE", help="Save the profile here at the end, and on Ctrl-C.")
@click.option("--rate", type=int, metavar="HZ", help="Of the microphone or standard input.  [default: the model's]")
@click.option("--no-adapt", is_flag=True, help="Only recognise.")
@common.search
def listen(
    audio: str | None,
    model: str,
    lexicon: str | None,
    save: str | None,
    rate: int | None,
    no_adapt: bool,
    **options: Any,
) -> None:
    """Recognise live speech, and learn the voice meanwhile.

    Listen to the microphone, to the file AUDIO, or with - to raw 16-bit mono samples on standard input.
    """
    if save:
        common.check_output(save, audio, model, lexicon, options["lm"])
    loaded = load_model(model, lexicon=lexicon)
    rate = loaded.front_end.rate if rate is None or audio not in (None, "-") else rate
    stream = Recognizer(loaded, **options).stream(adapt=not no_adapt, rate=rate)
    if audio is None or audio == "-":
        chunks = _standard_input() if audio else _microphone(rate)
    else:
        samples = samples_of(loaded, audio)[1] / 32768
        chunks = (samples[start : start + 2048] for start in range(0, len(samples), 2048))
    with _stopping() as stop:
        try:
            for chunk in chunks:
                _show(stream, stream.feed(chunk))
                if stop.is_set():
                    break
            _show(stream, stream.flush())
        finally:
            # After a failure, a profile that learned nothing must not replace an older one.
            if save and (stream.profile.report.frames or not (sys.exception() or os.path.exists(save))):
                stream.profile.save(save)
                say(save, "saved")
    print(printable(str(stream.profile.report)), file=sys.stderr)
