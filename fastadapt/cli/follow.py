"""The `follow` command, and its display of a passage that is being read aloud."""

import json
import shutil
import sys
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import click

from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK
from fastadapt.api import aligning
from fastadapt.api.inputs import as_profile
from fastadapt.cli import common, say, sources
from fastadapt.cli.keeping import ProfileFile
from fastadapt.formats.alignments import FORMATS, format_of
from fastadapt.formats.loading import load_model
from fastadapt.live.follower import CURRENT, Progress
from fastadapt.support import saving
from fastadapt.support.errors import naming, printable
from fastadapt.text.transcript_files import read_transcript

_STYLES = {CURRENT: "\x1b[7m", OK: "\x1b[32m", DOUBTFUL: "\x1b[33;4m", MISSING: "\x1b[31;9m"}
_PLAIN = "\x1b[0m"


class Screen:
    """The lines of the passage around the current word, drawn over themselves on a terminal."""

    def __init__(self, words: tuple[str, ...]) -> None:
        from rich.cells import cell_len

        self._words = [printable(word) for word in words]
        self._statuses = [""] * len(words)
        self._current = -1
        self._drawn = 0
        width, self._height = shutil.get_terminal_size()
        self._lines: list[list[int]] = []
        room = 0
        for index, word in enumerate(self._words):
            if (columns := cell_len(word) + 1) > room:
                self._lines.append([])
                room = width
            self._lines[-1].append(index)
            room -= columns
        self._line_of = [number for number, line in enumerate(self._lines) for _ in line]

    def show(self, changes: list[Progress]) -> None:
        if self._drawn and not changes:
            return
        for change in changes:
            if change.status == CURRENT:
                self._current = change.index
            else:
                self._statuses[change.index] = change.status
        count = min(len(self._lines), max(self._height - 3, 1))
        first = min(max(self._line_of[max(self._current, 0)] - count // 3, 0), len(self._lines) - count)
        lines = (" ".join(map(self._styled, line)) for line in self._lines[first : first + count])
        back = f"\x1b[{self._drawn}F" if self._drawn else ""
        print(back + "".join(f"{line}\x1b[K\n" for line in lines), end="", flush=True)
        self._drawn = count

    def _styled(self, index: int) -> str:
        style = _STYLES.get(CURRENT if index == self._current else self._statuses[index])
        return style + self._words[index] + _PLAIN if style else self._words[index]


def _print_rows(changes: list[Progress]) -> None:
    for change in changes:
        common.row(f"{change.time:.2f}", change.index, change.text, change.status)


def _print_json(changes: list[Progress]) -> None:
    for change in changes:
        print(json.dumps(asdict(change)), flush=True)


@click.command()
@click.argument("passage")
@click.argument("audio", required=False, metavar="[AUDIO|-]")
@common.model
@common.lexicon
@click.option("--profile", metavar="PROFILE", help="Go on from this profile.")
@click.option("--save", metavar="PROFILE", help="Save the profile here at the end, and on Ctrl-C.")
@click.option("--no-adapt", is_flag=True, help="Do not learn the voice.")
@click.option("-o", "--output", metavar="FILE", help="Write the final alignment here, as align does.")
@click.option("--json", "as_json", is_flag=True, help="Print each change as a line of JSON, and then the alignment.")
@sources.options
def follow(
    passage: str,
    audio: str | None,
    model: str,
    lexicon: str | None,
    profile: str | None,
    save: str | None,
    no_adapt: bool,
    output: str | None,
    as_json: bool,
    **source_options: Any,
) -> None:
    """Follow someone who reads the text file PASSAGE aloud, and mark each word.

    Listen to the microphone until Ctrl-C, to the file AUDIO, or with - to WAV or raw samples on standard input.
    A terminal shows the passage with the current word lit. Elsewhere each change is a line: time, index, word, status.
    """
    inputs = passage, audio, model, lexicon
    if output:
        saving.check_output(output, *inputs, profile, kind=FORMATS[format_of(output)].kind)
    if save:
        saving.check_output(save, *inputs, kind=saving.PROFILE)
    file = ProfileFile(save) if save else None
    text = "\n".join(turn.text for turn in read_transcript(passage).turns)
    loaded = load_model(model, lexicon=lexicon)
    start = as_profile(profile, loaded)
    with sources.opened_source(loaded, audio, **source_options) as source:
        with naming(passage):
            follower = aligning.follow(loaded, text, start, source.rate, adapt=not no_adapt)
        show = _print_json if as_json else Screen(follower.words).show if sys.stdout.isatty() else _print_rows
        show([])
        try:
            for chunk in source.chunks:
                show(follower.feed(chunk))
        finally:  # What was read before a device or a pipe failed still counts.
            last = follower.flush()
            found = follower.finish()
            with ExitStack() as saves:  # These run even if printing, or one of them, fails.
                if output:
                    saves.callback(saving.rescuing, found.save, output)
                if file and not follower.profile.report.frames:
                    say(f"{save}: nothing was read well enough to learn from, so it was not written")
                elif file and not source.is_misread():
                    saves.callback(file.keep, loaded, [follower.profile], start)
                show(last)
                if as_json:
                    print(json.dumps(json.loads(FORMATS["json"].text_of(found))), flush=True)
            rate = f"{found.words_correct_per_minute:.0f} words correct per minute"
            print(f"accuracy {found.accuracy:.0%}, {rate}; {common.running_record(found)}", file=sys.stderr)
