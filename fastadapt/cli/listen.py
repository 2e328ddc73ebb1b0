import os
import shutil
import sys
from typing import Any

import click

from fastadapt.api.loading import load_model
from fastadapt.api.recognizing import Recognizer
from fastadapt.cli import common, listening, say, sources
from fastadapt.live.stream import Stream
from fastadapt.search.results import Result
from fastadapt.support.errors import InputError
from fastadapt.support.messages import printable


def _show(stream: Stream, results: list[Result]) -> None:
    """Final words go to standard output. Partial ones and the warp go to standard error, on a terminal in place."""
    for result in results:
        status = f"[warp {stream.profile.warp:.2f}] "
        if sys.stderr.isatty():
            words = printable(result.text)[-max(shutil.get_terminal_size().columns - len(status) - 1, 1) :]
            print("\r\x1b[K" + ("" if result.final else status + words), end="", file=sys.stderr, flush=True)
        elif not result.final:
            print(status + printable(result.text), file=sys.stderr, flush=True)
        if result.rejected:
            say(f"confidence {result.confidence:.2f}", "rejected")
        elif result.final and result.words:
            common.row(result.text)


def _show_json(stream: Stream, results: list[Result]) -> None:
    for result in results:
        if result.final and (result.words or result.rejected):
            listening.print_json(result)


@click.command()
@click.argument("audio", required=False, metavar="[AUDIO|-]")
@common.model
@common.lm
@listening.phrases
@common.lexicon
@click.option("--profile", metavar="PROFILE", help="Go on from this profile.")
@click.option("--save", metavar="PROFILE", help="Save the profile here at the end, and on Ctrl-C.")
@click.option("--no-adapt", is_flag=True, help="Only recognise.")
@listening.as_json
@sources.options
@common.search
def listen(
    audio: str | None,
    model: str,
    lexicon: str | None,
    save: str | None,
    no_adapt: bool,
    as_json: bool,
    device: str | None,
    rate: int | None,
    channels: int | None,
    encoding: str | None,
    **options: Any,
) -> None:
    """Recognise live speech, and learn the voice meanwhile.

    Listen to the microphone, to the file AUDIO, or with - to WAV or raw samples on standard input.
    """
    if save:
        common.check_output(save, audio, model, lexicon, options["lm"], options["grammar"], options["keywords"])
    loaded = load_model(model, lexicon=lexicon)
    recognizer = Recognizer(loaded, **options)
    show = _show_json if as_json else _show
    with sources.opened_source(loaded, audio, device, rate, channels, encoding) as source:
        stream = recognizer.stream(adapt=not no_adapt, rate=source.rate)
        try:
            try:
                for chunk in source.chunks:
                    show(stream, stream.feed(chunk))
            except InputError:  # what was said before the device failed still counts
                show(stream, stream.flush())
                raise
            show(stream, stream.flush())
        finally:
            # A profile that learned nothing must not replace an older one after a failure.
            is_worth = stream.profile.report.frames or not (sys.exception() or os.path.exists(save or ""))
            if not source.is_misread() and save and is_worth:
                stream.profile.save(save)
                say(save, "saved")
    print(printable(str(stream.profile.report)), file=sys.stderr)
