"""Adapting to a speaker, at once or an utterance at a time, or to a kind of speaker."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fastadapt.adaptation.auto import Auto
from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.method import Method, reported
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech, in_batches
from fastadapt.adaptation.warp import likeliest_warp, warp_scores
from fastadapt.api.inputs import (
    LanguageLike,
    ProfileLike,
    Recordings,
    Texts,
    as_corpus,
    as_profile,
    decoder_for,
    paired,
    speech_of,
)
from fastadapt.audio.reading import Audio
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.model.model import Model
from fastadapt.model.ubm import Ubm
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike
from fastadapt.text.transcript import check_words, normalize

LEAST_VOICED_FRAMES = 12  # A warp needs this many voiced frames, which is about one syllable.
BATCH_FRAMES = 30_000  # This many frames of speech are held in memory at a time.


@one_core
def adapt(
    model: ModelLike,
    audio: Recordings,
    text: Texts = None,
    *,
    method: str | Method | None = None,
    lm: LanguageLike | None = None,
    lexicon: LexiconLike | None = None,
    profile: ProfileLike | None = None,
    **options: Any,
) -> Profile:
    """Learn a speaker's voice.

    Args:
        model: a model, or what `load_model` takes.
        audio: a path or (samples, rate), or a list of them.
        text: what each recording says. Without it, the words are recognised first, with `lm`.
        method: a name from docs/methods.md, or your own Method; by default "auto", or that of `profile`.
        lm: an ARPA file, a file of sentences or a list of them; by default the model's own.
        lexicon: a file or a dict of pronunciations to add to the model's.
        profile: an earlier profile of this speaker, to continue.
        options: of the method.

    Returns:
        The profile. Whatever its report notes is also given as a FastAdaptWarning.
    """
    model = as_model(model, lexicon)
    learner = learner_for(model, method, lm, profile, None, options, own_lm=True)
    return learn(learner, paired(audio, text))


def learner_for(
    model: Model,
    method: str | Method | None,
    lm: LanguageLike | None,
    profile: ProfileLike | None,
    half_life: float | None,
    options: dict[str, Any],
    *,
    own_lm: bool,
) -> Learner:
    """With `own_lm`, the model's language model serves where `lm` is None."""
    earlier = as_profile(profile, model)

    def decoder() -> Any:
        return decoder_for(model, lm) if own_lm or lm is not None else None

    return Learner(model, method_for(method, earlier, **options), decoder, earlier, half_life)


def learn(
    learner: Learner, spoken: Iterable[tuple[Audio | CorpusEntry, str | None]], *, skipping: bool = False
) -> Profile:
    """Add recordings with their transcripts. If one is refused, the learner is left as it was."""
    began = time.perf_counter()
    before = learner.profile
    notes = dict[str, None]()
    try:
        speech = speech_of(learner.model, spoken, skipping, learner.method.compensates)
        for batch in in_batches(speech, BATCH_FRAMES):
            check_words([(one.name, one.words) for one in batch if one.words], learner.model.lexicon)
            notes |= dict.fromkeys(learner.add(batch).report.notes)
    except BaseException:
        learner.restore(before)
        raise
    for note in notes:
        warn(note)
    learner.profile = reported(learner.profile, notes=tuple(notes), elapsed=time.perf_counter() - began)
    return learner.profile


class Adapter:
    """Adapts an utterance at a time, for a caller that has its own decoder.

    Args:
        half_life: seconds of new speech after which the old counts half; None never forgets.
        lm: recognise speech that comes without text. With neither, only its warp is learned.

    The other arguments are those of `adapt`.
    """

    def __init__(
        self,
        model: ModelLike,
        *,
        method: str | Method | None = None,
        lm: LanguageLike | None = None,
        lexicon: LexiconLike | None = None,
        profile: ProfileLike | None = None,
        half_life: float | None = None,
        **options: Any,
    ) -> None:
        self._learner = learner_for(as_model(model, lexicon), method, lm, profile, half_life, options, own_lm=False)

    @one_core
    def add(self, audio: Recordings, text: Texts = None) -> Profile:
        """Learn from more speech, and return the new profile."""
        return learn(self._learner, paired(audio, text))

    @property
    def profile(self) -> Profile:
        return self._learner.profile


@one_core
def estimate_warp(model: ModelLike, audio: Recordings) -> float:
    """A speaker's warp factor, from one or more recordings and no transcript.

    Above 1, the speaker's formants are higher than the model's. Kaldi's factor is the inverse.
    """
    return warp_of(as_model(model), [recording for recording, _ in paired(audio, None)])


def warp_of(model: Model, recordings: Iterable[Audio | CorpusEntry], *, skipping: bool = False) -> float:
    scores = np.zeros(1)
    voiced = 0
    names = []
    for speech in speech_of(model, ((recording, None) for recording in recordings), skipping):
        scores = scores + warp_scores(Ubm.of(model), [speech])
        voiced = voiced + len(speech.voiced)
        names.append(speech.name)
    require(
        voiced >= LEAST_VOICED_FRAMES,
        f"{listing(names)}: too little voiced speech to find a warp; record a whole sentence",
    )
    return likeliest_warp(scores)


@one_core
def adapt_group(
    model: ModelLike,
    corpus: PathLike | Corpus,
    *,
    method: str | None = None,
    unsupervised: bool = False,
    lm: LanguageLike | None = None,
    lexicon: LexiconLike | None = None,
    run_commands: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    template: str | None = None,
    **options: Any,
) -> Model:
    """Make one model for the kind of speaker in a corpus, such as children or people with one accent.

    Args:
        corpus: as for `train`. Utterances without a transcript are recognised first, with `lm`.
        method: "auto", with any options after colons.
        unsupervised: ignore the transcripts.
        run_commands: run the shell commands that a wav.scp may hold.
        progress: called with the name of the next step, the steps done and the steps in all.
        template: keep the model as it is, and add the group under this name to the starts that `auto` chooses from.

    The other arguments are those of `adapt`.

    Returns:
        A model like any other: it can be saved, adapted to one speaker, and exported.
    """
    from fastadapt.adaptation.group import group_model

    loaded = as_model(model, lexicon)
    chosen = method_for(method, None, **options)
    if not isinstance(chosen, Auto):
        raise InputError(f"a group is adapted with auto, not with {chosen.name}; leave the method out")
    is_name = isinstance(template, str) and template.strip() and template.isprintable()
    require(template is None or is_name, f"a template's name must be some text on one line, not {template!r}")
    speech = as_corpus(corpus, run_commands)
    speakers = {name: partial(_read, loaded, said, unsupervised) for name, said in speech.by_speaker().items()}
    with naming(speech.name):
        decoder = partial(decoder_for, loaded, lm)
        return group_model(loaded, speakers, chosen, decoder, progress or (lambda *_: None), template)


def transcribed(utterances: Sequence[CorpusEntry], unsupervised: bool) -> list[tuple[CorpusEntry, str | None]]:
    return [(one, one.text if not unsupervised and normalize(one.text or "") else None) for one in utterances]


def _read(model: Model, utterances: Sequence[CorpusEntry], unsupervised: bool) -> Iterator[Speech]:
    for one in speech_of(model, transcribed(utterances, unsupervised), skipping=True):
        try:
            check_words([(one.name, one.words)] if one.words else [], model.lexicon)
        except InputError as error:
            warn(f"skipped {error}")
        else:
            yield one
