from pathlib import Path

import click

from fastadapt.api.adapting import learn, learner_for
from fastadapt.api.inputs import paired
from fastadapt.api.loading import load_model
from fastadapt.cli import common, say
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.support.saving import safe_name
from fastadapt.text.transcript import normalize


@click.command()
@common.audio
@common.model
@click.option("-o", "--output", required=True, metavar="PROFILE", help="Where to save it; for a corpus, a folder.")
@click.option("--text", multiple=True, metavar="WORDS", help="What was said, once for each file, in order.")
@click.option("--method", metavar="NAME", help="With any options after colons, as in mllr:shape=full.  [default: auto]")
@click.option("--profile", metavar="PROFILE", help="An earlier profile of this speaker, to continue.")
@click.option("--unsupervised", is_flag=True, help="Ignore a corpus's transcripts.")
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
    lm: str | None,
    lexicon: str | None,
    run_commands: bool,
) -> None:
    """Learn a voice from AUDIO, or each voice of a corpus.

    Without --text, the words are recognised first.
    """
    corpus = common.corpus_in(audio, run_commands)
    common.check_output(output, *audio, model, lm, lexicon, folder=bool(corpus))
    loaded = load_model(model, lexicon=lexicon)
    learner = learner_for(loaded, method, lm, profile, None, {}, own_lm=True)
    if not corpus:
        learned = learn(learner, paired(audio, text if text and not unsupervised else None))
        learned.save(output)
        common.row(learned.report)
        return
    require(not text and not profile, f"{corpus.name}: --text and --profile are for one speaker's files, not a corpus")
    blank = learner.profile
    failed = False
    for speaker, utterances in corpus.by_speaker().items():
        learner.restore(blank)
        spoken = [(u, u.text if not unsupervised and normalize(u.text or "") else None) for u in utterances]
        try:
            learned = learn(learner, spoken, skipping=True)
            learned.save(Path(output, f"{safe_name(speaker)}.profile"))
            common.row(speaker, learned.report)
        except InputError as error:
            say(f"{speaker}: {error}", "error")
            failed = True
    raise SystemExit(failed)
