"""The `decode` command, which recognises recordings."""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import click

from fastadapt.adaptation.profile import Profile
from fastadapt.api.examples import as_examples
from fastadapt.api.recognizing import Recognizer
from fastadapt.cli import common, say
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.formats.loading import load_model
from fastadapt.search.results import Result
from fastadapt.support import parallel
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, warn
from fastadapt.support.saving import safe_name


@click.command()
@common.audio
@common.model
@common.lm
@common.phrases
@click.option("--profile", metavar="PROFILE", help="The speaker's profile; for a corpus, also a folder of them.")
@click.option("--adapt", is_flag=True, help="First learn each speaker from this audio. Files count as one speaker's.")
@common.lexicon
@common.as_json
@common.jobs
@common.search
@common.run_commands
def decode(
    audio: tuple[str, ...],
    model: str,
    lm: str | None,
    profile: str | None,
    adapt: bool,
    lexicon: str | None,
    as_json: bool,
    jobs: int | None,
    run_commands: bool,
    **search: Any,
) -> None:
    """Print the name and the words of each recording in AUDIO, or in a corpus."""
    corpus = common.corpus_in(audio, run_commands)
    loaded = load_model(model, lexicon=lexicon)
    folder = profile if profile and os.path.isdir(profile) else None
    require(corpus or not folder, f"{folder}: a folder of profiles is for a corpus; name one profile in it")
    if search["examples"] is not None:  # Every speaker's recogniser shares them, so they are read once.
        search["examples"] = as_examples(search["examples"], loaded)
    shared = Recognizer(loaded, lm=lm, profile=None if folder else profile, **search)

    @lru_cache(maxsize=8)
    def recognizer(speaker: str, own: Profile | None) -> Recognizer:
        if own:
            return Recognizer(loaded, lm=lm, profile=own, **search)
        if not folder:
            return shared
        if (path := Path(folder, f"{safe_name(speaker)}.profile")).exists():
            return Recognizer(loaded, lm=lm, profile=path, **search)
        warn(f"{folder}: there is no profile for {speaker}, who starts unadapted")
        return shared

    utterances = corpus.utterances if corpus else common.recordings(audio)
    by_speaker = corpus.by_speaker() if corpus else {"": list(utterances)}
    profiles: dict[str, Profile | None] = {}

    def learned(_: None, speaker: str) -> Profile | None:
        with suppress(InputError):  # Decoding reports what is wrong with each file.
            return recognizer(speaker, None).adapted_to(by_speaker[speaker]).profile
        return None

    def words(_: None, utterance: CorpusEntry) -> Result | InputError:
        try:
            return recognizer(utterance.speaker, profiles.get(utterance.speaker)).decode(utterance)
        except InputError as error:  # One bad file must not cost the rest.
            return error

    failed = False
    with parallel.threads(jobs) as workers:
        if adapt:
            profiles.update(zip(by_speaker, workers(learned, None, list(by_speaker)), strict=True))
        for utterance, found in zip(utterances, workers(words, None, utterances), strict=True):
            if isinstance(found, InputError):
                say(found, "error")
                failed = True
            elif as_json:
                common.print_json(found, name=utterance.id)
            else:
                common.row(utterance.id, found.text)
    raise SystemExit(failed)
