"""The commands that learn a voice: `adapt` and `warp`."""

from pathlib import Path

import click

from fastadapt.api.adapting import adapt_group, learn, learner_for, transcribed, warp_of
from fastadapt.api.inputs import paired
from fastadapt.cli import common, say
from fastadapt.formats.loading import load_model
from fastadapt.model.model import Model
from fastadapt.support import saving
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, counted


@click.command()
@common.audio
@common.model
@click.option("-o", "--output", required=True, metavar="PATH", help="The profile; for a corpus, a folder of them.")
@click.option("--text", multiple=True, metavar="WORDS", help="What was said, once for each file, in order.")
@click.option("--method", metavar="NAME", help="With any options after colons, as in mllr:shape=full.  [default: auto]")
@click.option("--profile", metavar="PROFILE", help="An earlier profile of this speaker, to continue.")
@click.option("--unsupervised", is_flag=True, help="Ignore a corpus's transcripts.")
@click.option("--group", is_flag=True, help="Save one model for the corpus's kind of speaker, in place of profiles.")
@click.option(
    "--template", metavar="NAME", help="With --group: save the same model, with the group as a start for auto."
)
@common.lm
@common.lexicon
@common.run_commands
def adapt(
    audio: tuple[str, ...],
    model: str,
    output: str,
    text: tuple[str, ...],
    method: str | None,
    profile: str | None,
    unsupervised: bool,
    group: bool,
    template: str | None,
    lm: str | None,
    lexicon: str | None,
    run_commands: bool,
) -> None:
    """Learn a voice from AUDIO, or each voice of a corpus.

    Without --text, the words are recognised first.
    """
    corpus = common.corpus_in(audio, run_commands)
    kind = saving.MODEL if group else saving.PROFILE
    saving.check_output(output, *audio, model, lm, lexicon, kind=kind, folder=bool(corpus) and not group)
    require(corpus or not group, "--group learns from a corpus; give a folder with a folder for each speaker")
    require(group or template is None, "--template names a group; give --group too")
    if corpus:
        require(not text and not profile, f"{corpus.name}: --text and --profile are for one speaker, not a corpus")
    loaded = load_model(model, lexicon=lexicon)
    if corpus and group:
        with common.progress() as progress:
            adapted = adapt_group(
                loaded, corpus, method=method, unsupervised=unsupervised, lm=lm, progress=progress, template=template
            )
        saving.rescuing(adapted.save, output)
        common.row(f"{output}: {_group_summary(adapted, template)}")
        return
    learner = learner_for(loaded, method, lm, profile, None, {}, own_lm=True)
    if not corpus:
        learned = learn(learner, paired(audio, text if text and not unsupervised else None))
        saving.rescuing(learned.save, output)
        common.row(learned.report)
        return
    blank = learner.profile
    failed = False
    for speaker, utterances in corpus.by_speaker().items():
        learner.restore(blank)
        try:
            learned = learn(learner, transcribed(utterances, unsupervised), skipping=True)
            saving.rescuing(learned.save, Path(output, f"{saving.safe_name(speaker)}.profile"))
            common.row(speaker, learned.report)
        except InputError as error:
            say(f"{speaker}: {error}", "error")
            failed = True
    raise SystemExit(failed)


def _group_summary(model: Model, template: str | None) -> str:
    if template is not None:
        made = model.templates[template]
        return f"with the template {template}, of typical warp {made.warp:.2f} and tempo {made.tempo:.2f}"
    typical = f"typical warp {model.info['group_warp']:.2f} and tempo {model.info['group_tempo']:.2f}"
    return f"a model of {counted(model.info['group_speakers'], 'speaker')}, with {typical}"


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
        saving.check_output(spk2warp, *audio, model, kind=saving.WARPS)
    loaded = load_model(model)
    speakers = corpus.by_speaker() if corpus else {Path(audio[0]).stem: common.recordings(audio)}
    for speaker, utterances in speakers.items():
        try:
            warps[speaker] = warp_of(loaded, utterances, skipping=bool(corpus))
            common.row(speaker, f"{warps[speaker]:.3f}")
        except InputError as error:
            say(error, "error")
    if spk2warp and warps:
        from fastadapt.formats.kaldi.export import spk2warp_lines

        saving.write_text(spk2warp, "".join(f"{line}\n" for line in spk2warp_lines(warps)))
    raise SystemExit(len(warps) < len(speakers))
