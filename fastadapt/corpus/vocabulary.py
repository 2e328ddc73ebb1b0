"""The lexicon that a corpus is trained with. `check` calls this too, so it foresees each of these refusals."""

from fastadapt.corpus.corpus import Corpus
from fastadapt.model.topology import MAX_PHONES
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError
from fastadapt.text.guessing import with_guesses
from fastadapt.text.letters import letter_lexicon
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, unknown_message, unknown_words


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
