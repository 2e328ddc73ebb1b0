"""The lexicon that a corpus is trained with."""

from fastadapt.corpus.corpus import Corpus
from fastadapt.support.arrays import require
from fastadapt.support.errors import warn
from fastadapt.text.guessing import with_guesses
from fastadapt.text.letters import letter_lexicon
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import guesses_message, normalize


def lexicon_for(corpus: Corpus, given: Lexicon | None, *, stress: bool = False) -> Lexicon:
    """The given lexicon with guesses for the words that it lacks, or without one, the words' letters."""
    texts = [utterance.text for utterance in corpus.utterances if utterance.text is not None]
    require(corpus.utterances, f"{corpus.name}: the corpus has no utterances")
    require(texts, f"{corpus.name}: training needs transcripts, and it has none")
    if given is None:
        empty = Lexicon.from_entries([])  # with no lexicon at all, numbers would be read in English
        letters = letter_lexicon(word for text in texts for word in normalize(text, empty))
        require(len(letters), f"{corpus.name}: the transcripts have no words in letters; write the words out")
        return letters
    given = given if stress else given.without_stress()
    words = dict.fromkeys(word for text in texts for word in normalize(text, given))
    if not any(word in given for word in words):  # it is another language's, which the caller reports
        return given
    lexicon, guessed = with_guesses(given, words)
    if guessed:
        warn(guesses_message(guessed, corpus.name))
    return lexicon
