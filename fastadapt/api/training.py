"""Training a model."""

from typing import Any

from fastadapt.adaptation.methods import check_options
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import Corpus
from fastadapt.formats.loading import installed_english
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.support import parallel
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike, read_lexicon
from fastadapt.text.lexicon import Lexicon
from fastadapt.training import recipe
from fastadapt.training.run import Progress, TrainingOptions

# A letter's sound depends on its neighbours, and letters differ in length more than phones do.
FOR_LETTERS: dict[str, Any] = {"context": "triphone", "states": "auto"}


@one_core
def train(
    corpus: PathLike | Corpus,
    lexicon: LexiconLike | Lexicon | None = None,
    *,
    rate: int | None = None,
    front_end: FrontEnd | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    run_commands: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Model:
    """Train a model. An interrupted run of the same training goes on from its last finished pass.

    Args:
        corpus: a Kaldi data directory, a Sphinx .fileids file, or a folder with a folder for each speaker.
        lexicon: pronunciations, in a file or a dict. Other words are guessed. Without any, letters serve as phones.
        rate: of the model in Hz, 16000 by default. `front_end` gives all the feature settings instead.
        jobs: threads; by default one for each core.
        scheduler: the address of a Dask scheduler, whose workers then do the work.
        run_commands: run the shell commands that a wav.scp may hold.
        progress: called with the name of the next step, the steps done and the steps in all.
        options: context, tying, sat, bank and the others of docs/training.md.
    """
    check_options("train", TrainingOptions, options)
    require(
        rate is None or front_end is None or front_end.rate == rate, "rate and front_end disagree; give one of them"
    )
    settings = TrainingOptions(**(FOR_LETTERS | options if lexicon is None else options))
    front = front_end or FrontEnd.default(16000 if rate is None else rate)
    words = lexicon if isinstance(lexicon, Lexicon | None) else read_lexicon(lexicon)
    speech = as_corpus(corpus, run_commands)
    with parallel.cluster(scheduler) if scheduler else parallel.threads(jobs) as workers:
        return recipe.train(speech, words, front, settings, workers, progress or (lambda *_: None), installed_english)
