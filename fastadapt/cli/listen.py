"""The `listen` command, which recognises live speech."""

import os
import shutil
import sys
from contextlib import ExitStack
from typing import Any

import click

from fastadapt.api.recognizing import Recognizer, profile_files
from fastadapt.cli import common, say, sources
from fastadapt.cli.keeping import ProfileFile
from fastadapt.formats.loading import load_model
from fastadapt.live.stream import Stream
from fastadapt.search.results import Result
from fastadapt.support import saving
from fastadapt.support.errors import printable


def _show(stream: Stream, results: list[Result]) -> None:
    """Final words go to standard output. Partial ones and the warp go to standard error, on a terminal in place."""
    for result in results:
        profile = stream.profiles.get(result.speaker or "", stream.profile)
        status = f"[warp {profile.warp:.2f}] "
        if sys.stderr.isatty():
            words = printable(result.text)[-max(shutil.get_terminal_size().columns - len(status) - 1, 1) :]
            print("\r\x1b[K" + ("" if result.final else status + words), end="", file=sys.stderr, flush=True)
        elif not result.final:
            print(status + printable(result.text), file=sys.stderr, flush=True)
        if result.rejected:
            say(f"confidence {result.confidence:.2f}", "rejected")
        elif result.final and result.words:
            common.row(*[result.speaker or ""] * bool(stream.profiles), result.text)


def _show_json(stream: Stream, results: list[Result]) -> None:
    for result in results:
        if result.final and (result.words or result.rejected):
            common.print_json(result)


@click.command()
@click.argument("audio", required=False, metavar="[AUDIO|-]")
@common.model
@common.lm
@common.phrases
@common.lexicon
@click.option("--profile", metavar="PROFILE", help="Go on from this profile.")
@click.option("--profiles", metavar="FOLDER", help="NAME.profile for each person. Each learns from its own speaker.")
@click.option("--save", metavar="PROFILE", help="Save the profile here at the end; beside it, if this is another's.")
@click.option(
    "--pause", type=float, default=0.5, show_default=True, metavar="SECONDS", help="Of quiet that end an utterance."
)
@click.option("--no-adapt", is_flag=True, help="Only recognise.")
@common.as_json
@sources.options
@common.search
def listen(
    audio: str | None,
    model: str,
    lexicon: str | None,
    profiles: str | None,
    save: str | None,
    pause: float,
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
    With people in --profiles, each line starts with the speaker's name and a tab, and --save is for guests.
    """
    files = {} if profiles is None else profile_files(profiles)
    inputs = audio, model, lexicon, options["lm"], options["grammar"], options["keywords"]
    if save:
        saving.check_output(save, *inputs, *files.values(), kind=saving.PROFILE)
    guests = ProfileFile(save) if save else None
    people = {}
    for name, path in () if no_adapt else files.items():
        if saving.is_read_only(path):
            say(f"{path}: this is read-only, so what is learned of {name} will not be saved")
        else:
            saving.check_output(path, *inputs, kind=saving.PROFILE)
            people[name] = ProfileFile(path)
    loaded = load_model(model, lexicon=lexicon)
    recognizer = Recognizer(loaded, profiles=None if profiles is None else files, **options)
    is_resaved = save and options["profile"] and os.path.realpath(save) == os.path.realpath(options["profile"])
    on_disk = recognizer.profile if is_resaved else None
    show = _show_json if as_json else _show
    with sources.opened_source(loaded, audio, device, rate, channels, encoding) as source:
        stream = recognizer.stream(adapt=not no_adapt, rate=source.rate, pause=pause)
        enrolled = stream.profiles
        try:
            try:
                for chunk in source.chunks:
                    show(stream, stream.feed(chunk))
            finally:  # What was said before a device or a pipe failed still counts.
                show(stream, stream.flush())
        finally:
            with ExitStack() as saves:
                for name, file in () if source.is_misread() else people.items():
                    if (profile := stream.profiles[name]) is not enrolled[name]:
                        saves.callback(file.keep, loaded, [profile], enrolled[name])
                if guests and not source.is_misread():
                    # A profile that learned nothing is saved only where there is none, and not after a failure.
                    blank = [] if sys.exception() or os.path.exists(guests.path) else [stream.profile]
                    changed = [one for one in stream.unnamed or blank if one is not on_disk]
                    guests.keep(loaded, changed, recognizer.profile)
    for name, profile in stream.profiles.items():
        print(printable(f"{name}: {profile.report}"), file=sys.stderr)
    if stream.unnamed or not files:
        print(printable(str(stream.profile.report)), file=sys.stderr)
