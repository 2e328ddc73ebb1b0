"""The `align` command, for one recording or a corpus."""

import sys
from functools import partial
from typing import Any

import click

from fastadapt.alignment.results import LABELS
from fastadapt.api import aligning
from fastadapt.cli import common, say
from fastadapt.corpus.corpus import is_corpus
from fastadapt.formats.alignments import CUES, FORMATS, format_of, writer
from fastadapt.support import saving
from fastadapt.support.arrays import require
from fastadapt.support.errors import printable
from fastadapt.text.transcript import unknown_message


@click.command()
@click.argument("audio")
@common.model
@click.option("--text", metavar="WORDS", help="What was said.")
@click.option(
    "--transcript", metavar="FILE", help="What was said, as text, subtitles, Whisper's JSON, TextGrid, .eaf or .cha."
)
@click.option(
    "--tier", "tiers", multiple=True, metavar="NAME", help="A tier to align.  [default: all that hold speech]"
)
@click.option("--adapt/--no-adapt", default=None, help="First learn each speaker's voice.  [default: unless --profile]")
@click.option("--exact", is_flag=True, help="Trust the transcript, and place every word.")
@click.option(
    "--labels",
    type=click.Choice(LABELS),
    default="typed",
    show_default=True,
    help="Words as they were typed, or the lexicon's.",
)
@click.option("--notes", is_flag=True, help="Give notes such as [laughter] intervals of their own.")
@click.option("--guess/--no-guess", default=True, help="Guess how to say unknown words, or give each the phone spn.")
@click.option("--formants", is_flag=True, help="Measure each vowel's pitch and F1 to F3, for CSV or JSON.")
@common.profile
@common.lexicon
@click.option("--soft", is_flag=True, hidden=True)  # It changes no boundary, as all come from forward-backward.
@click.option(
    "-o", "--output", metavar="PATH", help="A .TextGrid, .ctm, .json, .srt, .vtt or .csv; or a corpus's folder."
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(list(FORMATS), case_sensitive=False),
    help="For a corpus or standard output.  [default: textgrid; ctm]",
)
@click.option(
    "--cues", type=click.Choice(CUES), default="fit", show_default=True, help="Fit subtitles, or keep the transcript's."
)
@click.option("--plot", metavar="FILE", help="Draw the spectrogram with its words and phones, as .png, .svg or .pdf.")
@common.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Align a corpus on the workers of this Dask scheduler.")
@common.run_commands
def align(
    audio: str,
    model: str,
    text: str | None,
    transcript: str | None,
    soft: bool,
    output: str | None,
    kind: str | None,
    cues: str,
    plot: str | None,
    jobs: int | None,
    scheduler: str | None,
    run_commands: bool,
    **options: Any,
) -> None:
    """Find when each word and phone is said in AUDIO, or in each recording of a corpus.

    The transcript need not be exact. Without -o, print CTM lines: name, channel, start, duration, word, confidence.
    Run the same command again to go on with a corpus that was interrupted.
    """
    if options["formants"]:
        chosen = kind or (format_of(output) if output and not is_corpus(audio) else "csv")
        require(chosen in ("csv", "json"), f"a {chosen} file cannot hold --formants; write csv or json")
        kind = chosen
    if is_corpus(audio):
        require(text is None and transcript is None, f"{audio}: a corpus has its own transcripts; give it alone")
        require(plot is None, f"{audio}: --plot draws one recording; name one")
        require(output, f"{audio}: a corpus needs a folder for its alignments; name one with -o")
        assert output
        options |= {"jobs": jobs, "scheduler": scheduler, "run_commands": run_commands, "cues": cues}
        _align_corpus(model, audio, output, format=kind or "textgrid", **options)
        return
    require(scheduler is None, f"{audio}: --scheduler shares out the recordings of a corpus; name a folder")
    inputs = audio, model, transcript, options["profile"], options["lexicon"]
    if output:
        saving.check_output(output, *inputs, kind=FORMATS[format_of(output)].kind)
    if output and kind:
        require(
            format_of(output) == kind,
            f"{output}: this is not the name of a {kind} file; end it in {FORMATS[kind].suffix}",
        )
    if plot:
        from fastadapt.evaluation import plots

        plots.check_picture(plot, *inputs)
    text_of = writer(format_of(output) if output else kind or "ctm", cues)
    found = aligning.align(model, audio, text, transcript=transcript, soft=soft, **options)
    if output:
        saving.rescuing(partial(found.save, cues=cues), output)
    else:
        sys.stdout.write(text_of(found))
    if not aligning.is_far_off(found) and (concerns := aligning.concerns(found)):
        say(f"{audio}: {concerns}", "note")
    if any(found.errors.values()):
        say(f"{audio}: {common.running_record(found)}", "note")
    if plot:
        saving.rescuing(found.plot, plot)


def _align_corpus(model: str, corpus: str, output: str, **options: Any) -> None:
    from fastadapt.api.aligning_corpora import align_corpus

    with common.progress() as progress:
        summary = align_corpus(model, corpus, output, progress=progress, **options)
    for error in summary.failed.values():
        say(error, "error")
    if summary.unknown:
        say(unknown_message(summary.unknown, corpus))
    print(summary)
    if summary.to_check:
        print("To check:")
    for name, concerns in summary.to_check.items():
        print(printable(f"  {name}: {concerns}"))
    if summary.guessed:
        print("Guessed words. To correct one, put its line in a file, and give that as --lexicon:")
    for word, phones in sorted(summary.guessed.items()):
        print(printable(f"  {word} {phones}"))
    if summary.failed:
        raise SystemExit(1)
