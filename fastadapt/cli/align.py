from pathlib import Path

import click

from fastadapt.api import aligning
from fastadapt.cli import common
from fastadapt.formats.alignments import ctm_lines, write_alignment


@click.command()
@click.argument("audio")
@common.model
@click.option("--text", required=True, metavar="WORDS", help="What was said.")
@common.profile
@common.lexicon
@click.option("--soft", is_flag=True, help="Align by forward-backward, not Viterbi.")
@click.option("-o", "--output", metavar="FILE", help="A .TextGrid with words and phones, or a .ctm.")
def align(
    audio: str, model: str, text: str, profile: str | None, lexicon: str | None, soft: bool, output: str | None
) -> None:
    """Find when each word of a transcript is said in AUDIO.

    Without -o, print CTM lines: name, channel, start, duration, word, confidence.
    """
    if output:
        common.check_output(output, audio, model, profile, lexicon)
    found = aligning.align(model, audio, text, profile=profile, lexicon=lexicon, soft=soft)
    name = Path(audio).stem
    if output:
        write_alignment(output, name, found.duration, found.words, found.phones)
    else:
        for line in ctm_lines(name, found.words):
            common.row(line)
