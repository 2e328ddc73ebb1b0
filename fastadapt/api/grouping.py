"""Adapting a model to a kind of speaker."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from fastadapt.adaptation.auto import Auto
from fastadapt.adaptation.group import group_model
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.api.inputs import speech_of
from fastadapt.api.loading import LanguageLike, as_corpus, decoder_for
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.model.model import Model
from fastadapt.support.errors import InputError, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.transcript import check_words, normalize


@one_core
def adapt_group(
    model: ModelLike,
    corpus: PathLike | Corpus,
    *,
    method: str | None = None,
    unsupervised: bool = False,
    lm: LanguageLike | None = None,
    lexicon: PathLike | None = None,
    run_commands: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **options: Any,
) -> Model:
    """Make one model for the kind of speaker in a corpus, such as children or people with one accent.

    Args:
        corpus: as for `train`. Utterances without a transcript are recognised first, with `lm`.
        method: "auto", with any options after colons.
        unsupervised: ignore the transcripts.
        run_commands: run the shell commands that a wav.scp may hold.
        progress: called with the name of the next step, the steps done and the steps in all.

    The other arguments are those of `adapt`.

    Returns:
        A model like any other: it can be saved, adapted to one speaker, and exported.
    """
    loaded = as_model(model, lexicon)
    chosen = method_for(method, None, **options)
    if not isinstance(chosen, Auto):
        raise InputError(f"a group is adapted with auto, not with {chosen.name}; leave the method out")
    speech = as_corpus(corpus, run_commands)
    speakers = {name: partial(_read, loaded, said, unsupervised) for name, said in speech.by_speaker().items()}
    with naming(speech.name):
        return group_model(loaded, speakers, chosen, partial(decoder_for, loaded, lm), progress or (lambda *_: None))


def _read(model: Model, utterances: Sequence[CorpusEntry], unsupervised: bool) -> Iterator[Speech]:
    spoken = ((one, one.text if not unsupervised and normalize(one.text or "") else None) for one in utterances)
    for one in speech_of(model, spoken, skipping=True):
        try:
            check_words([(one.name, one.words)] if one.words else [], model.lexicon)
        except InputError as error:
            warn(f"skipped {error}")
        else:
            yield one
