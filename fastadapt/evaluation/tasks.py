"""The tasks of the demo: synthetic men and a child, and the men and women of AN4."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastadapt.audio import synthesis
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.arrays import require
from fastadapt.text.dictionary import read_lexicon
from fastadapt.text.lexicon import Lexicon

_RATE = 16000
_ENROLMENT_UTTERANCES = 5
_MIN_UTTERANCES = 10  # A woman of AN4 with fewer would leave too little to test on.


@dataclass(frozen=True)
class Task:
    training: Corpus
    enrol: Corpus
    test: Corpus
    lexicon: Lexicon
    lm: Path | None


def spoken(speaker: str, voice: synthesis.Voice, count: int, seed: int) -> tuple[CorpusEntry, ...]:
    """`count` random sentences in a synthetic voice."""
    random = np.random.default_rng(seed)
    sentences = [" ".join(synthesis.sentence(random)) for _ in range(count)]
    return tuple(
        CorpusEntry(
            f"{speaker}-{n:02}", speaker, (synthesis.speak(voice, text, rate=_RATE, seed=1000 * seed + n), _RATE), text
        )
        for n, text in enumerate(sentences)
    )


def synthetic_task() -> Task:
    """Train on eight synthetic men. A synthetic child enrols with one sentence, and is tested on twenty."""
    voices = zip(np.linspace(0.95, 1.05, 8), [105, 135, 115, 95, 145, 125, 110, 130], strict=True)
    men = tuple(u for n, voice in enumerate(voices) for u in spoken(f"man{n}", synthesis.Voice(*voice), 10, n))
    child = spoken("child", synthesis.Voice(1.3, 260), 21, 99)
    lexicon = Lexicon.from_entries((word, phones, 1.0) for word, phones in synthesis.LEXICON.items())
    return Task(Corpus("men", men), Corpus("enrol", child[:1]), Corpus("test", child[1:]), lexicon, None)


def men_to_women(folder: Path) -> Task:
    """Train on AN4's training men. Each woman with enough speech enrols with her first utterances."""
    files = [folder / "etc" / name for name in ("an4_train.fileids", "an4_test.fileids", "an4.dic", "an4.lm")]
    for file in files:
        require(
            file.is_file(), f"{folder}: not a copy of AN4, as it lacks etc/{file.name}; name the folder that holds etc"
        )
    training, test = map(read_corpus, files[:2])
    everyone = Corpus("an4", training.utterances + test.utterances).by_speaker()
    women = [said for name, said in everyone.items() if name.startswith("f") and len(said) >= _MIN_UTTERANCES]
    return Task(
        training.subset(lambda utterance: utterance.speaker.startswith("m")),
        Corpus("enrol", tuple(u for said in women for u in said[:_ENROLMENT_UTTERANCES])),
        Corpus("test", tuple(u for said in women for u in said[_ENROLMENT_UTTERANCES:])),
        read_lexicon(files[2]),
        files[3],
    )
