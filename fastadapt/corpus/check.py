"""Checking a corpus for every problem at once, and choosing the lexicon that it is trained with."""

import warnings
from collections import defaultdict

import numpy as np

from fastadapt.corpus.corpus import Corpus
from fastadapt.corpus.layouts import scan_corpus
from fastadapt.frontend.spectrum import is_clipped, is_telephone_band
from fastadapt.frontend.utterance import Utterance
from fastadapt.model.topology import MAX_PHONES
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import FastAdaptWarning, InputError, listing, printable
from fastadapt.support.files import PathLike
from fastadapt.text.dictionary import read_lexicon
from fastadapt.text.guessing import letter_lexicon, with_guesses
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, unknown_message, unknown_words

_SILENT = "silent recordings"
_STEADY = "recordings of a steady tone or noise, not speech"
_MAX_SILENT_RMS = 30  # At full scale 32768, a recording without speech is silent below this, and steady above.
_RATE_HZ = 16_000
_MIN_PHONE_SECONDS = 0.03  # A phone has three states, and each takes at least one frame.


def lexicon_for(corpus: Corpus, given: Lexicon | None, *, stress: bool = False) -> tuple[Lexicon, dict[str, str]]:
    """The given lexicon filled in with guesses, and those guesses. Without one, the letters of the words."""
    name = corpus.name
    texts = [utterance.text for utterance in corpus.utterances if utterance.text is not None]
    require(corpus.utterances, f"{name}: the corpus has no utterances")
    require(texts, f"{name}: training needs transcripts, and it has none")
    # An empty lexicon keeps numbers as they are written. With none at all, they would be read in English.
    known = Lexicon.from_entries([]) if given is None else given if stress else given.without_stress()
    words = [word for text in texts for word in normalize(text, known)]
    require(words, f"{name}: the transcripts have no words")
    guessed: dict[str, str] = {}
    if given is None:
        lexicon = letter_lexicon(words)
        require(len(lexicon), f"{name}: no word of the transcripts can be spelled; write words in letters, with spaces")
    else:
        if not any(word in known for word in words):
            raise InputError(unknown_message(unknown_words(words, known), name))
        lexicon, guessed = with_guesses(known, words)
    count = len({phone for phone in lexicon.phones if phone.upper() != "SIL"})
    require(
        count < MAX_PHONES,
        f"{name}: there are {count} {'letters' if given is None else 'phones'}, and a model can have {MAX_PHONES - 1};"
        " give a lexicon with fewer phones",
    )
    return lexicon, guessed


def check_corpus(
    path: PathLike, *, lexicon: Lexicon | PathLike | None = None, training: bool = True, run_commands: bool = False
) -> list[str]:
    """One line for each problem or kind of problem; none for a clean corpus. Only `training` needs every phone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FastAdaptWarning)
        if lexicon is not None:
            lexicon = (lexicon if isinstance(lexicon, Lexicon) else read_lexicon(lexicon)).without_stress()
        corpus = scan_corpus(path, run_commands=run_commands)
    problems = [printable(str(w.message)) for w in caught if w.category is FastAdaptWarning]
    problems += corpus.problems
    if not corpus.utterances:
        return [*problems, f"{path}: no usable utterances"]
    usable = lexicon
    if training and any(utterance.text is not None for utterance in corpus.utterances):
        try:
            usable = lexicon_for(corpus, lexicon)[0]
        except InputError as error:
            problems.append(f"{printable(str(error))}. This stops training")
    words = {u.id: normalize(u.text, usable) for u in corpus.utterances if u.text is not None}
    problems += _check_utterances(corpus, words, usable)
    if not words:
        problems.append(f"{path}: no transcripts, so it serves only to decode and to adapt unsupervised")
    elif lexicon is not None:
        problems += _check_words(corpus.name, [word for spoken in words.values() for word in spoken], lexicon, training)
    return problems


def _check_utterances(corpus: Corpus, words: dict[str, list[str]], lexicon: Lexicon | None) -> list[str]:
    unreadable = []
    found: dict[str, list[str]] = defaultdict(list)
    for speaker, utterances in corpus.by_speaker().items():
        has_speech = False
        for utterance in utterances:
            spoken = words.get(utterance.id)
            if spoken == []:
                found["transcripts with no words"].append(utterance.id)
            try:
                samples = utterance.load(_RATE_HZ)
            except InputError as error:
                unreadable.append(printable(f"{utterance.id}: {error}"))
                continue
            faults = _faults(samples)
            has_speech |= not {_SILENT, _STEADY} & set(faults)
            if len(samples) / _RATE_HZ < _MIN_PHONE_SECONDS * sum(_fewest_phones(w, lexicon) for w in spoken or ()):
                faults.append("recordings too short for their transcripts")
            for fault in faults:
                found[fault].append(utterance.id)
        if not has_speech:
            found["speakers with no usable speech"].append(speaker)
        if len(utterances) == 1:
            found["speakers with only one utterance"].append(speaker)
    return unreadable + [f"{corpus.name}: {kind} ({len(ids)}): {listing(ids, 20)}" for kind, ids in found.items()]


def _faults(samples: Array) -> list[str]:
    """The kinds of faulty recording that these samples belong to."""
    utterance = Utterance(samples, _RATE_HZ)
    if not utterance.activity.has_speech:
        return [_SILENT if samples.std() < _MAX_SILENT_RMS else _STEADY]
    faults = ["clipped recordings"] * is_clipped(samples)
    if is_telephone_band(utterance.band, _RATE_HZ):
        faults.append("telephone-band recordings, which are best trained on with --rate 8000")
    return faults


def _fewest_phones(word: str, lexicon: Lexicon | None) -> int:
    return lexicon.fewest_phones(word) if lexicon is not None and word in lexicon else (len(word) + 1) // 2


def _check_words(name: str, words: list[str], lexicon: Lexicon, training: bool) -> list[str]:
    problems = [unknown_message(unknown, name)] if (unknown := unknown_words(words, lexicon)) else []
    used = {phone for word in set(words) for phones, _ in lexicon.pronunciations(word) for phone in phones}
    if training and (unused := [lexicon.phones[n] for n in np.unique(lexicon.symbols) if n not in used]):
        problems.append(f"{name}: phones that never occur, so cannot be trained: {listing(unused, 100)}")
    return problems
