"""Recognising speech: what to listen for, whose profiles to hear it with, and the recogniser."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar
from urllib.parse import unquote

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.recognition import hear
from fastadapt.adaptation.speaker_id import (
    CERTAIN_LOG_ODDS,
    MOST_READY,
    NAMED_LOG_ODDS,
    Voiceprint,
    explain_guest,
    likeliest,
)
from fastadapt.api.examples import ExamplesLike, as_examples, with_labels
from fastadapt.api.inputs import (
    LanguageLike,
    ProfileLike,
    Recordings,
    as_profile,
    decoder_for,
    paired,
    required_decoder,
    speech_in,
)
from fastadapt.audio.reading import Audio
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.formats.loading import ModelLike, as_model, file_identity
from fastadapt.model.model import Model
from fastadapt.room.vts import compensating
from fastadapt.search.commands import SEARCH, Commands
from fastadapt.search.confidence import Kind
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.search.examples import Examples, Taught
from fastadapt.search.keywords import MIN_PHONES, Keywords
from fastadapt.search.results import Listener, Result
from fastadapt.support.arrays import remembered, require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike
from fastadapt.text.grammars.grammar import FREE_WORD, determinize
from fastadapt.text.grammars.reading import Phrases, is_path, read_grammar, read_keywords, source_name
from fastadapt.text.guessing import with_guesses, with_initialisms
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import guesses_message, unknown_message, unknown_words

if TYPE_CHECKING:
    from fastadapt.adaptation.method import Method
    from fastadapt.live.stream import Stream

ProfilesLike: TypeAlias = Mapping[str, ProfileLike] | PathLike


def profile_files(folder: PathLike) -> dict[str, Path]:
    """Each NAME.profile in a folder, by name. Characters that `adapt` escaped in a file's name are restored."""
    require(os.path.isdir(folder), f"{folder}: this is not a folder; give one that holds NAME.profile for each person")
    try:
        files = sorted(path for path in Path(folder).iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from None
    found: dict[str, Path] = {}
    for path in files:
        if path.suffix.lower() == ".profile":
            other = found.setdefault(unquote(path.stem), path)
            require(other is path, f"{path} and {other.name} name one person; rename one of them")
    if files and not found:
        warn(f"{folder}: no file is called NAME.profile, so nobody is enrolled")
    return found


def as_profiles(profiles: ProfilesLike, model: Model) -> dict[str, Profile]:
    named = profile_files(profiles) if isinstance(profiles, str | os.PathLike) else profiles
    require(isinstance(named, Mapping), f"profiles must be a folder or a mapping by name, not {type(named).__name__}")
    loaded = {}
    for name, source in named.items():
        require(isinstance(name, str) and name, f"profiles: a name must be some text, not {name!r}")
        with naming(name):
            profile = as_profile(source, model)
            require(profile and profile.report.frames, "the profile holds no speech to know the voice by; enrol again")
        assert profile
        loaded[name] = profile
    return loaded


T = TypeVar("T")
_REMEMBERED_LISTENERS = 16  # A dialogue goes round this many grammars without building any again.


def listener_for(
    model: Model,
    lm: LanguageLike | None,
    grammar: Phrases | None,
    keywords: Phrases | None,
    threshold: float | None,
    search: dict[str, Any],
    examples: Examples | None = None,
) -> Listener:
    given = [name for name, value in {"lm": lm, "grammar": grammar, "keywords": keywords}.items() if value is not None]
    require(len(given) < 2, f"{' and '.join(given)} each say what to listen for; give only one")
    search = {name: value for name, value in search.items() if value is not None}
    listener: Commands | Keywords | Taught
    if examples and given:
        require(lm is None, "examples are words of a grammar or of keywords, and not of lm; leave one of them out")
        model = with_labels(model, examples)
    if grammar is not None:
        listener = _cached(
            model, grammar, ("grammar", repr(search)), lambda: _commands(model, grammar, search, examples)
        )
        if examples and examples.numbers.keys() & listener.grammar.spellings.keys():
            listener = Taught(examples, replace(listener, threshold=0.0))
    elif keywords is not None:
        require(not search, f"keywords are not decoded, so they have no {listing(search)}; use the threshold")
        listener = _cached(model, keywords, "keywords", lambda: _keywords(model, keywords, examples))
    elif examples:
        require(not search, f"examples alone are not decoded, so they have no {listing(search)}; use the threshold")
        listener = Taught(examples)
    else:
        require(threshold is None, "a threshold is for a grammar or keywords; give one of them, or leave it out")
        return required_decoder(model, lm, **search)
    if threshold is None:
        return listener
    require(isinstance(threshold, Real) and 0 <= threshold <= 1, f"threshold must be from 0 to 1, not {threshold!r}")
    return replace(listener, threshold=float(threshold))


def _cached(model: Model, source: Phrases, kind: Hashable, make: Callable[[], T]) -> T:
    """A stream that goes to and fro between a wake phrase and commands builds each only once, until a file changes."""
    is_file = isinstance(source, str | os.PathLike) and is_path(source)
    if is_file and not os.path.isfile(source):  # type: ignore[arg-type]
        return make()  # A pipe may change unseen.
    key = kind, file_identity(source) if is_file else (repr(source), os.getcwd())  # type: ignore[arg-type]

    def made() -> tuple[T, dict[Path, Hashable]]:
        listener = make()
        imported = listener.grammar.imported if isinstance(listener, Commands) else ()
        return listener, {path: file_identity(path) for path in imported}

    recent: dict[Hashable, Any] = model.derived("listeners", dict)
    if key in recent and any(file_identity(path) != identity for path, identity in recent[key][1].items()):
        recent.pop(key, None)
    return remembered(recent, key, made, _REMEMBERED_LISTENERS)[0]


def _commands(model: Model, source: Phrases, search: dict[str, Any], examples: Examples | None) -> Commands:
    name = source_name(source, "grammar")
    grammar = read_grammar(source, model.lexicon, examples.labels if examples else ())
    with naming(name):
        language = determinize(grammar)
    words = [grammar.spellings[key] for key in language.words if key != FREE_WORD.encode()]
    lexicon = _covering(model.lexicon, words, grammar.texts, name)
    options = SearchOptions.for_language(language, **{**SEARCH, **search})
    return Commands(grammar, Decoder(replace(model, lexicon=lexicon), language, options, Kind.COMMAND))


def _keywords(model: Model, source: Phrases, examples: Examples | None) -> Keywords:
    keywords = read_keywords(source, model.lexicon, examples.labels if examples else ())
    name = source_name(source, "keyword list")
    lexicon = _covering(
        model.lexicon, [word for one in keywords for word in one.words], (one.text for one in keywords), name
    )
    usable = [keyword for keyword in keywords if not unknown_words(keyword.words, lexicon)]
    require(usable, f"{name}: every phrase has a word that cannot be pronounced; add the words with --lexicon")
    if short := [keyword.text for keyword in usable if sum(map(lexicon.fewest_phones, keyword.words)) < MIN_PHONES]:
        warn(
            f"{name}: {listing(short)}: too short to be found reliably in running speech, with under {MIN_PHONES}"
            " phones; choose a longer phrase, or use a grammar for words that are said alone"
        )
    return Keywords.of(replace(model, lexicon=lexicon), usable, examples)


def _covering(lexicon: Lexicon, wanted: Sequence[str], texts: Iterable[str], name: str) -> Lexicon:
    """The lexicon with the texts' initialisms, and guesses for the words that it lacks, of which the user is told."""
    lexicon = with_initialisms(lexicon, texts, wanted)
    lexicon, guessed = with_guesses(lexicon, unknown_words(wanted, lexicon))
    if guessed:
        warn(guesses_message(guessed, name))
    if unknown := unknown_words(wanted, lexicon):
        require(any(word in lexicon for word in wanted), unknown_message(unknown, name))
        warn(f"{unknown_message(unknown, name)}. Until then, phrases with them cannot be recognised")
    return lexicon


def _as_given(model: Model) -> Model:
    """A model follows the room, unless a profile that was applied to it has settled that.

    Models that older releases stored with a map of the features are not marked as fitted.
    """
    return model if model.fitted or model.feature_transform is not None else compensating(model)


class Recognizer:
    """Turns speech into words. Threads may share one.

    Args:
        model: a model, or what `load_model` takes.
        lm: an ARPA or Sphinx binary file, a file of sentences or a list of them; by default the model's own.
        grammar: in place of `lm`, a JSGF or FSG file or its text, or a file or list of phrases. Other speech
            is rejected.
        keywords: in place of `lm`, a file or list of phrases to find in running speech.
        examples: recordings of commands by label, or a folder with a sub-folder for each. Alone, the labels are
            the commands. Beside `grammar` or `keywords`, a label is one of its words.
        threshold: the least confidence, from 0 to 1, at which a command or a keyword is accepted.
        profile: the speaker's profile, or its path.
        profiles: in place of `profile`, several people's by name, or a folder with NAME.profile for each. An
            utterance is heard with its speaker's, and any other voice with none. It is no means of authentication.
        lexicon: a file of pronunciations to add to the model's, or a dict such as {"EcoBee": "IY K OW B IY"}.
        search: language_weight, word_penalty, silence_penalty, beam, word_beam, max_active or top; see
            docs/api.md.
    """

    @one_core
    def __init__(
        self,
        model: ModelLike = "en-us",
        *,
        lm: LanguageLike | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        examples: ExamplesLike | None = None,
        threshold: float | None = None,
        profile: ProfileLike | None = None,
        profiles: ProfilesLike | None = None,
        lexicon: LexiconLike | None = None,
        **search: Any,
    ) -> None:
        require(profile is None or profiles is None, "give one person's profile or several people's, not both")
        self._model = as_model(model, lexicon)
        self._profile = as_profile(profile, self._model)
        self._profiles = {} if profiles is None else as_profiles(profiles, self._model)
        self._voiceprints = {name: Voiceprint.of(self._model, one) for name, one in self._profiles.items()}
        self._ready: dict[str, Model] = {}  # These are the adapted models of the latest people to speak.
        self._threshold = threshold
        self._search = search
        self._examples = None if examples is None else as_examples(examples, self._model)
        self._listener = listener_for(self._model, lm, grammar, keywords, threshold, search, self._examples)
        self._adapted = self._profile.apply(self._model) if self._profile else _as_given(self._model)

    @property
    def profile(self) -> Profile | None:
        return self._profile

    @one_core
    def adapted_to(self, audio: Recordings | Sequence[CorpusEntry]) -> "Recognizer":
        """A recogniser that has learned the voice in one speaker's recordings, from their audio alone.

        It goes on from this one's profile. This one is unchanged.
        """
        require(
            not self._profiles, "this recogniser has several people's profiles; adapt one that has a single profile"
        )
        adapted = copy(self)
        adapted._profile, adapted._adapted = self._learned(self._profile, audio)
        return adapted

    def _learned(self, start: Profile | None, audio: Recordings | Sequence[CorpusEntry]) -> tuple[Profile, Model]:
        from fastadapt.adaptation.learner import Learner
        from fastadapt.adaptation.methods import method_for
        from fastadapt.api.adapting import learn

        start = start if start and start.report.method != "none" else None
        learner = Learner(self._model, method_for(None, start), self._supervisor, start)
        spoken = paired(audio, None)  # type: ignore[arg-type]
        return learn(learner, spoken, skipping=len(spoken) > 1), learner.adapted

    def _supervisor(self) -> Listener | None:
        """What finds the words to learn from. Keywords leave most of the speech without any."""
        if self._listener.transcribes:
            return self._listener
        return None if self._examples else decoder_for(self._model, None)  # Examples may be in another language.

    @one_core
    def decode(self, audio: Audio | CorpusEntry, *, adapt: bool = False) -> Result:
        """The words of a recording, given as a path or (samples, rate), with their times in seconds.

        With `adapt`, the voice is first learned from this recording, and forgotten after it.
        """
        if adapt and not self._profiles:
            return self.adapted_to(audio).decode(audio)  # type: ignore[arg-type]
        speech = speech_in(self._adapted, audio)
        if not self._profiles:
            return hear(self._listener, self._adapted, speech)
        speaker, log_odds = likeliest(self._voiceprints, Voiceprint.heard(self._model, [speech.trimmed()]))
        speaker = speaker if log_odds > NAMED_LOG_ODDS and speech.has_speech else None
        if not speaker and speech.has_speech:
            explain_guest(self._profiles.items(), speech)
        model = self._adapted
        if adapt:
            _, model = self._learned(self._profiles[speaker] if speaker else None, audio)  # type: ignore[arg-type]
        elif speaker:
            model = remembered(self._ready, speaker, lambda: self._profiles[speaker].apply(self._model), MOST_READY)
        result = hear(self._listener, model, speech)
        if speaker and log_odds <= CERTAIN_LOG_ODDS and not (result.words or self._listener.transcribes):
            result = hear(self._listener, self._adapted, speech)  # The wrong person's profile may hide a keyword.
        return replace(result, speaker=speaker)

    @one_core
    def stream(
        self,
        *,
        adapt: bool = False,
        rate: int | None = None,
        method: "str | Method | None" = None,
        half_life: float | None = 60.0,
        pause: float = 0.5,
    ) -> "Stream":
        """Start listening to live audio. Each stream has its own profiles, and belongs to one thread.

        Args:
            adapt: learn each voice while listening, going on from the recogniser's profiles.
            rate: of the audio in Hz; by default the model's.
            method: by default "auto", or that of the profile.
            half_life: seconds of new speech after which the old counts half. None never forgets, and gives all
                voices without a name one profile.
            pause: seconds of quiet that end an utterance. An unfinished sentence gets more, and a
                command that cannot go on less than half.
        """
        from fastadapt.adaptation.learner import Learner
        from fastadapt.adaptation.methods import method_for
        from fastadapt.live.speakers import Speakers
        from fastadapt.live.stream import Stream

        first = None if adapt and self._profile and self._profile.report.method == "none" else self._profile

        def learner_for(profile: Profile | None) -> Learner:
            chosen = method_for(method, profile or first) if adapt or profile else method_for("none", None)
            chosen = chosen if self._listener.judges else chosen.in_stream(self._model)
            require(
                chosen.live or not adapt,
                f"{chosen.name} changes the filter bank, which a live stream cannot; use auto, or adapt=False",
            )
            model = self._model if adapt or profile else self._adapted
            return Learner(model, chosen, profile=profile, half_life=half_life, restarts=False)

        speakers = Speakers(learner_for, first, self._profiles, separates=adapt and half_life is not None)
        return Stream(speakers, self._switched, adapt=adapt, rate=rate, pause=pause)

    def _switched(
        self,
        lm: LanguageLike | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        threshold: float | None = None,
        lexicon: LexiconLike | None = None,
    ) -> Listener:
        if lm is None and grammar is None and keywords is None:
            require(threshold is None, "give the threshold together with its grammar or keywords")
            require(lexicon is None, "give the lexicon together with what to listen for")
            return self._listener
        threshold = self._threshold if threshold is None and lm is None else threshold
        model = as_model(self._model, lexicon)
        search = self._search if keywords is None else {}
        return listener_for(model, lm, grammar, keywords, threshold, search, self._examples if lm is None else None)
