from pathlib import Path

import click

from fastadapt.api.adapting import warp_of
from fastadapt.api.loading import load_model
from fastadapt.cli import common, say
from fastadapt.formats.kaldi.export import spk2warp_lines
from fastadapt.support import saving
from fastadapt.support.errors import InputError
from fastadapt.support.saving import write_text


@click.command()
@common.audio
@common.model
@click.option("--spk2warp", metavar="FILE", help="Also write Kaldi's table, whose factors are the inverse of ours.")
@common.run_commands
def warp(audio: tuple[str, ...], model: str, spk2warp: str | None, run_commands: bool) -> None:
    """Print the warp factor of the one speaker of AUDIO, or of each speaker of a corpus.

    It needs no transcript. Above 1, the speaker's formants are higher than the model's.
    """
    corpus = common.corpus_in(audio, run_commands)
    warps = {}
    if spk2warp:
        common.check_output(spk2warp, *audio, model, kind=saving.WARPS)
    loaded = load_model(model)
    speakers = corpus.by_speaker() if corpus else {Path(audio[0]).stem: common.recordings(audio)}
    for speaker, utterances in speakers.items():
        try:
            warps[speaker] = warp_of(loaded, utterances, skipping=bool(corpus))
            common.row(speaker, f"{warps[speaker]:.3f}")
        except InputError as error:
            say(error, "error")
    if spk2warp and warps:
        write_text(spk2warp, "".join(f"{line}\n" for line in spk2warp_lines(warps)))
    raise SystemExit(len(warps) < len(speakers))
