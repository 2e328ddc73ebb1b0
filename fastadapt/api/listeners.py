"""What a recogniser listens for: a language model, a grammar or keywords."""

import os
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

from fastadapt.api.loading import LanguageLike, _identity, _remembered, required_decoder
from fastadapt.model.model import Model
from fastadapt.search.commands import SEARCH, Commands
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.search.dictation import Dictation
from fastadapt.search.keywords import Keywords
from fastadapt.search.protocol import Listener
from fastadapt.support.arrays import require
from fastadapt.support.errors import naming, warn
from fastadapt.support.files import read_bytes
from fastadapt.support.messages import listing
from fastadapt.text.grammars.determinize import determinize
from fastadapt.text.grammars.reading import Phrases, is_path, read_grammar, read_keywords, source_name
from fastadapt.text.guessing import with_guesses
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import guesses_message, unknown_message, unknown_words

T = TypeVar("T")


def listener_for(
    model: Model,
    lm: LanguageLike | None,
    grammar: Phrases | None,
    keywords: Phrases | None,
    threshold: float | None,
    search: dict[str, Any],
) -> Listener:
    given = [name for name, value in {"lm": lm, "grammar": grammar, "keywords": keywords}.items() if value is not None]
    require(len(given) < 2, f"{' and '.join(given)} each say what to listen for; give only one")
    search = {name: value for name, value in search.items() if value is not None}
    listener: Commands | Keywords
    if grammar is not None:
        listener = _cached(model, grammar, ("grammar", repr(search)), lambda: _commands(model, grammar, search))
    elif keywords is not None:
        require(not search, f"keywords are not decoded, so they have no {listing(search)}; use the threshold")
        listener = _cached(model, keywords, "keywords", lambda: _keywords(model, keywords))
    else:
        require(threshold is None, "a threshold is for a grammar or keywords; give one of them, or leave it out")
        return Dictation(required_decoder(model, lm, **search))
    if threshold is None:
        return listener
    require(isinstance(threshold, Real) and 0 <= threshold <= 1, f"threshold must be from 0 to 1, not {threshold!r}")
    return replace(listener, threshold=float(threshold))


def _cached(model: Model, source: Phrases, kind: Hashable, make: Callable[[], T]) -> T:
    """A stream that goes to and fro between a wake phrase and commands builds each only once."""
    key: Hashable = repr(source)
    imports = isinstance(source, str) and "import" in source
    if isinstance(source, str | os.PathLike) and is_path(source):
        key = _identity(source)
        imports = not os.path.isfile(source) or b"import" in read_bytes(source, what="list of phrases").replace(
            b"\0", b""
        )
    return make() if imports else _remembered(model, (kind, key), make)  # a pipe or an imported file may change unseen


def _commands(model: Model, source: Phrases, search: dict[str, Any]) -> Commands:
    name = source_name(source, "grammar")
    grammar = read_grammar(source, model.lexicon)
    with naming(name):
        language = determinize(grammar)
    lexicon = _covering(model.lexicon, (grammar.spellings[key] for key in language.words), name)
    options = SearchOptions.for_language(language, **{**SEARCH, **search})
    return Commands(grammar, Decoder(replace(model, lexicon=lexicon), language, options))


def _keywords(model: Model, source: Phrases) -> Keywords:
    keywords = read_keywords(source, model.lexicon)
    name = source_name(source, "keyword list")
    lexicon = _covering(model.lexicon, (word for keyword in keywords for word in keyword.words), name)
    usable = [keyword for keyword in keywords if not unknown_words(keyword.words, lexicon)]
    require(usable, f"{name}: every phrase has a word that cannot be pronounced; add the words with --lexicon")
    return Keywords.of(model, lexicon, usable)


def _covering(lexicon: Lexicon, words: Iterable[str], name: str) -> Lexicon:
    """The lexicon with guesses for the words that it lacks. The user is told of those, and of the rest."""
    wanted = list(words)
    lexicon, guessed = with_guesses(lexicon, unknown_words(wanted, lexicon))
    if guessed:
        warn(guesses_message(guessed, name))
    if unknown := unknown_words(wanted, lexicon):
        require(any(word in lexicon for word in wanted), unknown_message(unknown, name))
        warn(f"{unknown_message(unknown, name)}. Until then, phrases with them cannot be recognised")
    return lexicon
